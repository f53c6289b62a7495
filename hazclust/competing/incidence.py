"""Cumulative incidence from the causes' cumulative hazards, with its gradient.

With independent frailties the event-free survival is S = exp(−ΣΛ_k), where Λ_k is each fit's own
prediction. Over a step in time, S's fall is shared among the causes as the rises of the Λ_k are.
So the incidences and S sum to one on any grid, and Richardson's extrapolation keeps that.
The jumps of a Cox baseline are left to product_limit.py.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hazclust._typing import FloatArray
from hazclust.competing.product_limit import gains, product_limit, slopes_of_gains
from hazclust.nonparametric.risk_sets import ROUNDING, distinct
from hazclust.prediction.hazards import Hazards, Jumps, Times, ValueAndGradient
from hazclust.prediction.predictor import Predictor

# Over five even nodes: the whole step, its halves and its quarters, and Romberg's weights for them.
_STEPS = ((0, 4), (0, 2), (2, 4), (0, 1), (1, 2), (2, 3), (3, 4))
_BEST = np.repeat([1, -20, 64], [1, 2, 4]) / 45
_ERROR = np.repeat([1, -5, 4], [1, 2, 4]) / 45  # of the next best rule
_TOLERANCE = 2e-8  # as a share of all who have had an event
_NARROWEST = 2.0**-40
_STEEPEST = 8.0  # past this rise in ΣΛ, the nodes may all lie after everything has happened
_MOST_JUMPS = 600
_MOST_FOR_GRADIENTS = 100  # which cost far more, and need fewer digits


class _Node(NamedTuple):
    """The Λ_k at one time, as causes by rows, and the gradient of each."""

    cumulative: FloatArray
    gradients: list[FloatArray]


def curves(
    predictors: Sequence[Predictor], times: FloatArray, which: str
) -> Iterator[ValueAndGradient]:
    """At each rising time, yield the incidences as causes by rows, or −log S as a single cause.

    The gradients of the fits stand one below the other, on a first axis.
    """
    if any(each.hazards.is_step for each in predictors):
        return _over_jumps(predictors, times, part=int(which == "survival"))
    if which == "incidence":
        return _smooth_incidences(predictors, times)
    nodes = (_node(predictors, time) for time in times)
    return (ValueAndGradient(h.sum(0)[None], np.concatenate(g)[:, None]) for h, g in nodes)


def _smooth_incidences(
    predictors: Sequence[Predictor], times: FloatArray
) -> Iterator[ValueAndGradient]:
    total, wanted = _Total(_node(predictors, 0.0)), set(times.tolist())
    breakpoints = np.concatenate([each.hazards.breakpoints for each in predictors])
    earliest = _earliest_start(predictors)
    if times[0] == 0:
        yield total.so_far()
    for lower, upper in pairwise(_edges_up_to(times, breakpoints, earliest)):
        if upper > earliest:
            last = _node(predictors, upper)
            _add_smoothly(total, partial(_node_within, predictors, lower, upper), last)
        if upper in wanted:
            yield total.so_far()


def _over_jumps(
    predictors: Sequence[Predictor], times: FloatArray, part: int
) -> Iterator[ValueAndGradient]:
    """Yield one part of `product_limit`, with its gradient from fewer steps."""
    hazards, earliest = [each.hazards for each in predictors], _earliest_start(predictors)
    fine, coarse = (
        _edges_up_to(times, _edges_at_jumps(hazards, most), earliest)
        for most in (_MOST_JUMPS, _MOST_FOR_GRADIENTS)
    )
    if len(fine) <= len(coarse) or not len(hazards[0].zero().gradient):
        return (each[part] for each in product_limit(predictors, fine, times))
    plain = [Predictor(each.fit, each.rows, with_gradient=False) for each in predictors]
    pairs = zip(
        product_limit(plain, fine, times), product_limit(predictors, coarse, times), strict=True
    )
    return (ValueAndGradient(exact[part].value, rough[part].gradient) for exact, rough in pairs)


def _earliest_start(predictors: Sequence[Predictor]) -> float:
    return float(np.min(predictors[0].start, initial=np.inf))


def _edges_up_to(times: FloatArray, edges: FloatArray, earliest: float) -> FloatArray:
    edges = np.r_[earliest, edges]
    return np.unique(np.r_[0, edges[(edges >= earliest) & (edges < times[-1])], times])


class _Total:
    """The running incidences and their gradients."""

    def __init__(self, first: _Node):
        self.last_node, self._value = first, np.zeros(first.cumulative.shape)
        self._gradients = [np.zeros((len(g), *self._value.shape)) for g in first.gradients]
        # The slopes in the last node's Λ wait for those of the next step, to be chained once.
        self._waiting = np.zeros((len(self._value), *self._value.shape))

    def add(self, nodes: Sequence[_Node]) -> None:
        """Add a panel of five nodes, of which the first is `last_node`."""
        slopes = [self._waiting, *(np.zeros(self._waiting.shape) for _ in nodes[1:])]
        has_gradient = len(self._gradients[0]) > 0
        for (a, b), weight in zip(_STEPS, _BEST, strict=True):
            gained = weight * gains(nodes[a].cumulative, nodes[b].cumulative)
            self._value += gained
            if has_gradient:
                by_end = weight * slopes_of_gains(nodes[a].cumulative, nodes[b].cumulative)
                slopes[a] -= by_end + gained
                slopes[b] += by_end
        for node, slope in zip(nodes[:-1] if has_gradient else (), slopes, strict=False):
            for total, more in zip(self._gradients, _chained(node, slope), strict=True):
                total += more
        self.last_node, self._waiting = nodes[-1], slopes[-1]

    def so_far(self) -> ValueAndGradient:
        rest = np.concatenate(_chained(self.last_node, self._waiting))
        return ValueAndGradient(np.clip(self._value, 0, 1), np.concatenate(self._gradients) + rest)


def _chained(node: _Node, slopes: FloatArray) -> list[FloatArray]:
    # Where no one is left the slope is zero, and the hazard's gradient may have overflowed.
    return [
        np.where(slope.any(0), gradient, 0)[:, None] * slope
        for gradient, slope in zip(node.gradients, slopes, strict=True)
    ]


def _node(predictors: Sequence[Predictor], times: Times) -> _Node:
    found = [each.cumulative_hazard(times) for each in predictors]
    return _Node(np.array([each.value for each in found]), [each.gradient for each in found])


def _node_within(predictors: Sequence[Predictor], lower: float, upper: float, v: float) -> _Node:
    """Return the node at v, from 0 to 1. Nodes crowd toward a start, where Λ may be steep."""
    start = predictors[0].start
    begin, power = (np.clip(start, lower, upper), 3) if np.any(start >= lower) else (lower, 1)
    return _node(predictors, begin + (upper - begin) * v**power)


def _add_smoothly(total: _Total, node_at: Callable[[float], _Node], last: _Node) -> None:
    """Add the panels from v = 0 to 1, halving each until two extrapolations agree in every row."""
    allowed = _TOLERANCE * -np.expm1(-last.cumulative.sum(0)) + 1e-13
    panels = [(0.0, 1.0, node_at(0.5), last)]
    while panels:
        v, width, middle, end = panels.pop()
        nodes = [total.last_node, node_at(v + width / 4), middle, node_at(v + 3 * width / 4), end]
        cumulative = np.stack([node.cumulative for node in nodes], axis=1)
        firsts, lasts = np.transpose(_STEPS)
        error = np.abs(_ERROR @ gains(cumulative[:, firsts], cumulative[:, lasts]))
        before, after = cumulative[:, [0, -1]].sum(0)
        is_steep = (after - before > _STEEPEST) & (np.exp(-before) > allowed)
        if width > _NARROWEST and ((error > allowed).any() or is_steep.any()):
            panels.append((v + width / 2, width / 2, nodes[3], end))
            panels.append((v, width / 2, nodes[1], middle))
        else:
            total.add(nodes)


def _edges_at_jumps(hazards: Sequence[Hazards], most: int) -> FloatArray:
    """Return edges between which, unless the jumps were thinned, only one thing happens."""
    stepped = [each for each in hazards if each.is_step]
    jumps, n_smooth = _thinned([each.jumps for each in stepped], most), len(hazards) - len(stepped)
    edges = [jumps, *(each.breakpoints for each in hazards)]
    if n_smooth:
        edges.append(jumps * (1 - 3 * ROUNDING))
    if n_smooth > 1:
        last = stepped[0].last_by_stratum.max()
        edges.append(last * np.linspace(0, 1, most // 2) ** 2)
    return np.concatenate(edges)


def _thinned(by_cause: Sequence[Jumps], most: int) -> FloatArray:
    """Return the times of the jumps. Of many, runs of small ones are joined."""
    every = np.concatenate([jumps.times for jumps in by_cause])
    times = distinct(np.sort(every))
    if len(times) <= most:
        return times
    shares = np.concatenate([jumps.sizes / jumps.sizes.sum() for jumps in by_cause]) / len(by_cause)
    sizes = np.bincount(np.searchsorted(times, every, side="right") - 1, shares) + 1 / len(times)
    sizes *= most / 2
    ends_run = np.diff(np.floor(np.cumsum(sizes) + 1e-6), prepend=-1) > 0
    return times[ends_run | np.r_[sizes[1:] > 1, True]]
