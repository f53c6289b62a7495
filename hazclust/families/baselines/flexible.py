"""Baselines with knots: piecewise-constant hazards, and a spline of the log hazard."""

from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from hazclust._typing import FloatArray, IntArray
from hazclust.exceptions import DataError, HazClustError, LimitError
from hazclust.families.baselines.base import Baseline, Curve, FollowUp, Knots
from hazclust.families.jet import Jet

MAX_KNOTS = 100
_EVENTS_PER_DEFAULT_KNOT = 20
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_CELLS_PER_INTERVAL = 24
_TAIL_CELL = 0.2  # width in log time of the quadrature cells after the last knot


class _LogLinearBaseline(Baseline):
    """log h0 is linear in the link parameters, each of which is the log of a hazard."""

    has_knots = True

    def _name_parameters(self, stem: str, count: int) -> None:
        self.parameter_names = tuple(f"{stem}{i + 1}" for i in range(count))
        self.positive = (True,) * count
        self.multipliers = tuple(range(count))

    def starts(self, follow_up: FollowUp) -> list[list[float]]:
        return [[np.log(follow_up.weibull_scale())] * len(self.positive)]

    def rescale_time(self, link: list[Jet], log_factor: float) -> list[Jet]:
        return [log_hazard - log_factor for log_hazard in link]

    @staticmethod
    def _linear(link: FloatArray, basis: FloatArray) -> Curve:
        return Curve(link @ basis, basis, lambda weights: np.zeros((len(link), len(link))))


class Piecewise(_LogLinearBaseline):
    """A constant hazard in each of (0, k1], (k1, k2], ..., (kn, ∞)."""

    name = "piecewise"

    def __init__(self, knots: Sequence[float] = ()):
        super().__init__(knots)
        self._name_parameters("lambda", len(knots) + 1)

    @classmethod
    def for_events(cls, event_times: FloatArray, knots: Knots) -> Baseline:
        return cls(_interior_knots(knots, event_times, max_by_default=7, above=0.0).tolist())

    @property
    def steps(self) -> tuple[float, ...]:
        return self.knots

    def prepare(self, times: FloatArray) -> FloatArray:
        return times

    def log_hazard(self, link: FloatArray, times: FloatArray) -> Curve:
        interval = np.searchsorted(self.knots, times)
        return self._linear(link, np.eye(len(link))[:, interval])

    def cumulative_hazard(self, link: FloatArray, times: FloatArray) -> Curve:
        edges = np.array([0.0, *self.knots, np.inf])[:, None]
        by_interval = np.clip(times, edges[:-1], edges[1:]) - edges[:-1]
        by_interval *= np.exp(link)[:, None]
        return Curve(by_interval.sum(0), by_interval, lambda w: np.diag(by_interval @ w))


class _Panels(NamedTuple):
    """Quadrature rules for the hazard over a number of intervals of time."""

    basis: FloatArray  # parameters by nodes by intervals
    weights: FloatArray  # nodes by intervals

    def masses(self, link: FloatArray) -> FloatArray:
        return self.weights * np.exp(np.tensordot(link, self.basis, 1))

    def gradient(self, masses: FloatArray) -> FloatArray:
        return np.einsum("pns,ns->ps", self.basis, masses)

    def hessian(self, masses: FloatArray) -> FloatArray:
        basis = self.basis.reshape(len(self.basis), -1)
        return (basis * masses.ravel()) @ basis.T


class _SplineTimes(NamedTuple):
    """Distinct times, each reached by whole cells of a fixed grid and then part of one."""

    position: IntArray  # of each time among the distinct ones
    basis: FloatArray
    cells: _Panels
    cells_before: IntArray
    remainders: _Panels
    before_first_knot: FloatArray


class Spline(_LogLinearBaseline):
    """log h0 is a natural cubic spline in log t; the parameters are the hazards at the knots.

    The outer knots are the first and last event times. The hazard is constant before the first,
    which keeps its integral finite, and a power of t after the last.
    """

    name = "spline"
    has_log_time_term = True

    def __init__(self, knots: Sequence[float] = ()):
        super().__init__(knots)
        self._name_parameters("hazard", len(knots))
        self._log_knots = np.log(knots)
        self._cardinal = CubicSpline(self._log_knots, np.eye(len(knots)), bc_type="natural")

    @classmethod
    def for_events(cls, event_times: FloatArray, knots: Knots) -> Baseline:
        first, last = event_times.min(), event_times.max()
        if first == last:
            raise DataError(
                f"A spline needs events at different times, but all are at {first:g}. "
                'Use baseline="exponential".'
            )
        inner = _interior_knots(knots, event_times, max_by_default=3, above=first)
        return cls([float(first), *inner.tolist(), float(last)])

    def prepare(self, times: FloatArray) -> _SplineTimes:
        distinct, position = np.unique(times, return_inverse=True)
        knots = self._log_knots
        log_time = np.maximum(np.log(distinct), knots[0])
        inside = np.linspace(knots[:-1], knots[1:], _CELLS_PER_INTERVAL, endpoint=False, axis=1)
        tail = np.arange(knots[-1], log_time.max(initial=knots[-1]) + _TAIL_CELL, _TAIL_CELL)
        edges = np.concatenate([inside.ravel(), tail])
        cells_before = np.searchsorted(edges, log_time, side="right") - 1
        return _SplineTimes(
            position,
            self._basis(log_time),
            self._panels(edges[:-1], edges[1:]),
            cells_before,
            self._panels(edges[cells_before], log_time),
            np.minimum(distinct, self.knots[0]),
        )

    def log_hazard(self, link: FloatArray, times: _SplineTimes) -> Curve:
        return self._linear(link, times.basis[:, times.position])

    def cumulative_hazard(self, link: FloatArray, times: _SplineTimes) -> Curve:
        cell_masses, remainder_masses = times.cells.masses(link), times.remainders.masses(link)
        early = np.exp(link[0]) * times.before_first_knot
        running = np.cumsum(np.pad(times.cells.gradient(cell_masses), ((0, 0), (1, 0))), axis=1)
        gradient = running[:, times.cells_before] + times.remainders.gradient(remainder_masses)
        gradient[0] += early

        def hessian(weights: FloatArray) -> FloatArray:
            at_time = np.bincount(times.position, weights)
            ending_in_cell = np.bincount(times.cells_before, at_time, running.shape[1])
            passing_cell = np.cumsum(ending_in_cell[::-1])[::-1][1:]
            total = times.cells.hessian(cell_masses * passing_cell)
            total += times.remainders.hessian(remainder_masses * at_time)
            total[0, 0] += early @ at_time
            return total

        # The basis functions sum to one, so the gradient sums to the value.
        return Curve(gradient.sum(0)[times.position], gradient[:, times.position], hessian)

    def _basis(self, log_time: FloatArray) -> FloatArray:
        last = self._log_knots[-1]
        beyond = np.maximum(log_time - last, 0)[..., None]
        basis = self._cardinal(np.minimum(log_time, last)) + beyond * self._cardinal(last, 1)
        return np.ascontiguousarray(np.moveaxis(basis, -1, 0))

    def _panels(self, start: FloatArray, stop: FloatArray) -> _Panels:
        half = (stop - start) / 2
        log_time = start + half * (_NODES[:, None] + 1)
        return _Panels(self._basis(log_time), half * _WEIGHTS[:, None] * np.exp(log_time))


def _interior_knots(
    knots: Knots, event_times: FloatArray, *, max_by_default: int, above: float
) -> FloatArray:
    """Return rising knots between `above` and the last event, with events between them."""
    last = event_times.max()
    if knots is None:
        count = min(max_by_default, len(event_times) // _EVENTS_PER_DEFAULT_KNOT)
        return _quantile_knots(count, event_times, above)
    if isinstance(knots, Integral) and not isinstance(knots, bool) and int(knots) >= 0:
        _check_count(int(knots))
        placed = _quantile_knots(int(knots), event_times, above)
        if len(placed) < int(knots):
            raise HazClustError(
                f"The event times are too few or too tied for knots={knots}: only {len(placed)} "
                "of those quantiles differ. Ask for fewer, or give the times as a list."
            )
        return placed

    given = _as_times(knots)
    outside = given[(given <= above) | (given >= last)]
    if len(outside):
        raise HazClustError(
            f"Knots must lie above {above:g} and below the last event time, {last:g}, but "
            f"{outside[0]:g} does not. Give interior knots only, in the unit of the times."
        )
    events = np.bincount(np.searchsorted(given, event_times), minlength=len(given) + 1)
    if not events.all():
        empty = int(np.argmin(events))
        raise HazClustError(
            f"No event falls between {np.r_[0, given][empty]:g} and {given[empty]:g}, so the "
            "hazard there cannot be estimated. Remove or move one of these knots."
        )
    return given


def _quantile_knots(count: int, event_times: FloatArray, above: float) -> FloatArray:
    # Knots at observed times keep tied events on the same side in any time unit.
    probabilities = np.arange(1, count + 1) / (count + 1)
    knots = np.unique(np.quantile(event_times, probabilities, method="inverted_cdf"))
    return knots[(knots > above) & (knots < event_times.max())]


def _as_times(knots: object) -> FloatArray:
    try:
        given = np.asarray(knots, dtype=float)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    if given.ndim != 1 or not np.isfinite(given).all() or len(np.unique(given)) < len(given):
        raise HazClustError(
            f"knots must be a count, such as 3, or a list of different times, such as [7, 30]; "
            f"got {knots!r}."
        )
    _check_count(len(given))
    return np.sort(given)


def _check_count(count: int) -> None:
    if count > MAX_KNOTS:
        raise LimitError(f"{count:,} knots are past the limit of {MAX_KNOTS}. Use fewer.")
