"""Flexible baselines: piecewise-constant hazards, and a spline of the log hazard."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from hazclust._typing import FloatArray, IntArray
from hazclust.exceptions import DataError
from hazclust.families.baselines.base import Baseline, Curve, FollowUp, Knots
from hazclust.families.baselines.knots import interior_knots
from hazclust.families.jet import Jet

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
        return cls(interior_knots(knots, event_times, max_by_default=7, above=0.0).tolist())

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
        inner = interior_knots(knots, event_times, max_by_default=3, above=first)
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
