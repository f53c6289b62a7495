"""A baseline hazard integrated over intervals (start, stop]: alone, or times a power of t.

`start` and `stop` have a value for each row, or one for all rows, and may be zero.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from hazclust._typing import FloatArray, IntArray
from hazclust.families.baselines.base import Baseline, Curve

_NODES, _WEIGHTS = legendre.leggauss(12)
# Legendre series of the integral, from −1, of the polynomial that is 1 at one node and 0 at others.
_PARTIAL = legendre.legint(np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1)), lbnd=-1)
# In log time, closest where the events are. Below the first edge, log h0 is taken as linear.
_NEAR = np.array([0.25, 0.5, 1, 1.5, 2.5, 3.5, 5, 7, 10, 14, 18, 24, 32])
_EDGES = np.r_[-_NEAR[::-1], 0, _NEAR]
_ROWS_AT_ONCE = 512


class PowerTerms(NamedTuple):
    """The derivatives of ∫ h0(t) t^k dt that involve k."""

    by_power: FloatArray
    by_power_twice: FloatArray
    by_power_and_link: FloatArray  # parameters by rows


class PlainIntegral:
    """H0(stop) − H0(start)."""

    def __init__(self, baseline: Baseline, start: FloatArray, stop: FloatArray):
        self._stop = _FromZero(baseline, stop)
        self._start = None
        if start.any():
            self._start = _FromZero(baseline, start[:1] if (start == start[0]).all() else start)

    def at(self, link: FloatArray, power: FloatArray | None) -> tuple[Curve, None]:
        upper = self._stop.at(link)
        if self._start is None:
            return upper, None
        lower = self._start.at(link)

        def hessian(weights: FloatArray) -> FloatArray:
            of_lower = weights if len(lower.value) > 1 else weights.sum(keepdims=True)
            return upper.hessian(weights) - lower.hessian(of_lower)

        return Curve(upper.value - lower.value, upper.gradient - lower.gradient, hessian), None


class _FromZero:
    """H0, also at time zero."""

    def __init__(self, baseline: Baseline, times: FloatArray):
        self._baseline = baseline
        self._is_positive = None if times.all() else times > 0
        self._times = baseline.prepare(times if times.all() else np.where(times > 0, times, 1.0))

    def at(self, link: FloatArray) -> Curve:
        curve, kept = self._baseline.cumulative_hazard(link, self._times), self._is_positive
        if kept is None:
            return curve
        return Curve(curve.value * kept, curve.gradient * kept, lambda w: curve.hessian(w * kept))


class PowerIntegral:
    """∫ h0(t) t^k dt, with a power k for each row.

    In v = log t the integrand is exp(log h0 + (1 + k) v). All rows share Gauss-Legendre nodes on
    fixed panels, so the baseline is evaluated only there. Part of a panel takes the integral of the
    polynomial through its nodes. The integral from zero is infinite if the hazard rises as 1/t.
    """

    def __init__(self, baseline: Baseline, start: FloatArray, stop: FloatArray):
        self._baseline = baseline
        start, stop = np.broadcast_arrays(start, stop)
        self._from_zero = (start == 0) & (stop > 0)
        logs = np.log(np.r_[start[start > 0], stop[stop > 0], 1.0])
        knots = np.log(baseline.knots)
        low, high = min(logs.min(), knots.min(initial=0) - 1) - 1, logs.max() + 1
        edges = np.union1d(
            np.r_[np.arange(-32, low - 8, -8), _EDGES, np.arange(32, high + 8, 8)], knots
        )
        lowest = 0 if (start == 0).any() else np.searchsorted(edges, logs.min(), side="right") - 1
        self._edges = edges[lowest : np.searchsorted(edges, logs.max(), side="right") + 1]
        self._half = np.diff(self._edges)[:, None] / 2
        self._nodes = (self._edges[:-1, None] + self._half * (_NODES + 1)).ravel()
        # Two more points give the value and the slope of log h0 at the first edge.
        self._times = baseline.prepare(np.exp(np.r_[self._nodes, self._edges[0] - np.arange(2)]))
        self._start, self._stop = self._place(start), self._place(stop)

    def at(self, link: FloatArray, power: FloatArray | None) -> tuple[Curve, PowerTerms]:
        assert power is not None
        curve = self._baseline.log_hazard(link, self._times)
        v, slopes, size = self._nodes, curve.gradient[:, :-2], len(link)
        table = np.vstack([np.ones(len(v)), v, v**2, slopes, slopes * v])
        sums = np.empty((len(table), len(power)))
        for rows, masses in self._masses(curve.value[:-2], power):
            sums[:, rows] = table @ masses.T

        # Below the first edge v0 the integral is exp(log h0(v0) + (1 + k) v0) / rate.
        edge, (log_hazard, below) = self._edges[0], curve.value[-2:]
        at_edge, lower = curve.gradient.T[-2:]
        rate, rise = 1 + power + log_hazard - below, at_edge - lower
        inverse = np.where(self._from_zero & (rate > 0), 1 / rate, 0.0)
        tail = inverse * np.exp(np.minimum(log_hazard + (1 + power) * edge, 600))
        by_power, by_link = edge - inverse, at_edge[:, None] - rise[:, None] * inverse
        mixed = by_link * by_power + rise[:, None] * inverse**2
        sums += tail * np.vstack(
            [np.ones(len(tail)), by_power, by_power**2 + inverse**2, by_link, mixed]
        )
        value = np.where(self._from_zero & (rate <= 0), np.inf, np.maximum(sums[0], 0))

        def hessian(weights: FloatArray) -> FloatArray:
            on_nodes = np.zeros(len(v))
            for rows, masses in self._masses(curve.value[:-2], power):
                on_nodes += weights[rows] @ masses
            in_tail = weights * tail
            total = curve.hessian(np.r_[on_nodes, in_tail @ (1 - inverse), in_tail @ inverse])
            total = total + (slopes * on_nodes) @ slopes.T + (by_link * in_tail) @ by_link.T
            return total + np.outer(rise, rise) * (in_tail @ inverse**2)

        powers = PowerTerms(sums[1], sums[2], sums[3 + size :])
        return Curve(value, sums[3 : 3 + size], hessian), powers

    def _place(self, times: FloatArray) -> tuple[IntArray, FloatArray]:
        """Return each time's panel, and the weights of its nodes up to that time."""
        v = np.where(times > 0, np.log(np.maximum(times, 1e-300)), self._edges[0])
        panel = np.searchsorted(self._edges, v, side="right") - 1
        x = (v - self._edges[panel]) / self._half[panel, 0] - 1
        weights = legendre.legvander(x, len(_NODES)) @ _PARTIAL * self._half[panel]
        return panel, weights * (x > -1)[:, None]

    def _masses(
        self, log_hazard: FloatArray, power: FloatArray
    ) -> Iterator[tuple[slice, FloatArray]]:
        """Yield each node's part of each row's integral, some rows at a time."""
        panels, whole = np.arange(len(self._half)), self._half * _WEIGHTS
        for begin in range(0, len(power), _ROWS_AT_ONCE):
            rows = slice(begin, begin + _ROWS_AT_ONCE)
            own = rows if len(self._from_zero) > 1 else slice(None)
            first, before = self._start[0][own], self._start[1][own]
            last, within = self._stop[0][own], self._stop[1][own]
            weights = ((first[:, None] <= panels) & (panels < last[:, None]))[..., None] * whole
            weights[np.arange(len(last)), last] += within
            weights[np.arange(len(first)), first] -= before
            masses = np.outer(1 + power[rows], self._nodes) + log_hazard
            np.exp(np.clip(masses, -600, 600, out=masses), out=masses)
            masses *= weights.reshape(len(last), -1)
            yield rows, masses


def integral(
    baseline: Baseline, start: FloatArray, stop: FloatArray, with_power: bool
) -> PlainIntegral | PowerIntegral:
    """Prepare the integrals, whatever the parameters."""
    return (PowerIntegral if with_power else PlainIntegral)(baseline, start, stop)
