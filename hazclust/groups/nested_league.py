"""Shrunk ratios and ranks under two levels, from draws of all the frailties together.

The groups of one outer group are correlated, and `league.py` takes groups as independent. The draws
use the same normal scores every time, assigned by the groups' events and cumulative hazards. So the
table does not vary between calls, nor with the order of the rows or the names of the groups.
"""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from hazclust._limits import check_limit
from hazclust._typing import FloatArray, IntArray
from hazclust.estimation.fit import Fit
from hazclust.groups.frailty import check_inner_groups
from hazclust.groups.funnel import Comparison
from hazclust.groups.theta_posterior import Totals, theta_nodes
from hazclust.likelihood.base import distributions_at
from hazclust.likelihood.nested.frailties import NestedFrailties
from hazclust.likelihood.nested.grid import TwoLevels
from hazclust.likelihood.nested.quantiles import SCORES, Conditional, outer_quantiles

MAX_DRAWN_GROUPS = 30_000
_DRAWS = (2_000, 10_000)  # the fewest, for very many groups, and the most
_CELLS = 20_000_000
_TAILS = (0.025, 0.975)


def nested_ranks(fit: Fit, totals: Totals, comparison: Comparison) -> dict[str, np.ndarray]:
    """Compare each group with the average of its set, weighted by the expected events."""
    level, sets, expected = comparison.level, comparison.sets, comparison.counts.expected
    advice = 'To compare the outer groups, give level="outer". For these, see frailties.'
    check_limit(len(sets), MAX_DRAWN_GROUPS, "groups to rank under two levels", advice)
    check_inner_groups(fit)
    draws = _draws(fit, totals, level)
    frailties = np.exp(fit.log_frailties[0][-len(sets) :] if level else fit.groups.log_frailty)
    table = np.ones((6, len(sets)))
    for members in np.split(np.argsort(sets, kind="stable"), np.cumsum(np.bincount(sets))[:-1]):
        weights = np.maximum(expected[members], 1e-300)
        shares, own = weights / weights.sum(), draws[members]
        ratios = np.exp(own - own.max(0))  # with hardly an event, the common scale can overflow
        ratios /= shares @ ratios
        shrunk = frailties[members] / (shares @ frailties[members])
        lower, upper = np.quantile(ratios, _TAILS, axis=1)
        ranks = np.argsort(np.argsort(own, axis=0), axis=0) + 1
        table[:, members] = (
            shrunk,
            np.minimum(lower, shrunk),
            np.maximum(upper, shrunk),
            (ratios > 1).mean(1),
            *np.quantile(ranks, _TAILS, axis=1, method="inverted_cdf"),
        )
    names = ("shrunk", "shrunk_lower", "shrunk_upper", "chance_worse", "rank_lower", "rank_upper")
    return dict(zip(names, (*table[:4], *table[4:].astype(int)), strict=True))


def _draws(fit: Fit, totals: Totals, level: int) -> FloatArray:
    """Return a level's log frailties, as groups by draws, over the errors of all parameters."""
    order = np.lexsort((totals.expected, totals.events))
    outer, outer_order = pd.factorize(fit.grouping.codes(1)[order])
    totals, drawn = totals.take(order), outer_order if level else order
    fitted = distributions_at(fit.specification, fit.working)

    def inner_at(theta: float, d: IntArray, s: FloatArray) -> NestedFrailties:
        return NestedFrailties(fitted._replace(inner=fitted.outer, theta=theta), d, s, outer)

    def outer_at(theta: float, d: IntArray, s: FloatArray) -> NestedFrailties:
        return NestedFrailties(fitted._replace(theta_outer=theta), d, s, outer)

    count, rng, parts = np.clip(_CELLS // len(drawn), *_DRAWS), np.random.default_rng(0), []
    errors = _errors_of_expected(fit, order, rng)
    nodes = partial(theta_nodes, totals=totals, limit=np.inf)
    for one, other in product(
        nodes(inner_at, estimate=fit.theta, count=3 if level else 5),
        nodes(outer_at, estimate=fit.theta_outer, count=5 if level else 3),
    ):
        distributions = TwoLevels(fitted.outer, one.theta, fitted.outer, other.theta)
        joint = NestedFrailties(distributions, totals.events, other.scale * totals.expected, outer)
        size = int(np.ceil(count * one.weight * other.weight / 2))
        parts.append(_at_one_node(joint, other.scale * errors, level, size, rng))
    return np.hstack(parts)[np.argsort(drawn)]


def _errors_of_expected(fit: Fit, order: IntArray, rng: np.random.Generator) -> FloatArray:
    """Return independent errors of the groups' cumulative hazards, one SD in each row."""
    covariance, gradient, _ = fit.uncertainty
    variances, axes = np.linalg.eigh(covariance)
    errors = (axes * np.sqrt(np.maximum(variances, 0))).T @ gradient[:, order]
    # Any rotation would do; this one does not depend on how the parameters are written.
    left, _, right = np.linalg.svd(errors @ rng.standard_normal(errors.T.shape))
    return (left @ right).T @ errors


def _at_one_node(
    joint: NestedFrailties, errors: FloatArray, level: int, size: int, rng: np.random.Generator
) -> FloatArray:
    """Draw `size` times, and add the antithetic draws."""

    def scores(count: int) -> FloatArray:
        drawn = np.clip(rng.standard_normal((count, size)), -5.9, 5.9)
        return np.hstack([drawn, -drawn])

    w = outer_quantiles(joint.nodes, joint.log_weights)
    if level:
        # The slope of E[w] in a group's s is minus the covariance of w with that group's frailty.
        gaps = joint.nodes - (joint.weights * joint.nodes).sum(1, keepdims=True)
        slopes = -((joint.weights * gaps)[joint.outer] * joint.means).sum(1)
        log_frailty = _lookup(w, scores(len(w)))
        return log_frailty + joint.members @ (errors * slopes).T @ scores(len(errors))
    w = w[joint.outer]
    given = Conditional.given(joint.distributions, joint.events, joint.expected, w)
    of_outer, own = scores(len(joint.nodes))[joint.outer], scores(len(w))
    log_frailty = _lookup(w + given.log_mean, of_outer)
    log_frailty += _lookup(given.scale, of_outer) * _lookup(given.deviation, own)
    return log_frailty + joint.log_mean_slopes(errors).T @ scores(len(errors))


def _lookup(table: FloatArray, scores: FloatArray) -> FloatArray:
    """Interpolate each row of a table, whose columns are `SCORES`, at that row's scores."""
    cell, within = np.divmod((scores - SCORES[0]) / (SCORES[1] - SCORES[0]), 1)
    low, high = (np.take_along_axis(table, cell.astype(int) + i, 1) for i in (0, 1))
    return low + within * (high - low)
