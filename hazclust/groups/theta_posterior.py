"""The values of θ that the groups' totals allow, as a few nodes with weights.

Taking θ as known would make the intervals of shrunk ratios too short, and of no width at θ = 0.
The prior is flat in √θ and in the log of the common level, which Laplace's method integrates out.
The coefficients and the baseline's shape stay at their estimates.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from hazclust._typing import FloatArray, IntArray
from hazclust.likelihood.frailties import Frailties

FrailtiesAt = Callable[[float, IntArray, FloatArray], Frailties]  # given θ, d and s

_SMALLEST_ROOT = 2e-3
_NEGLIGIBLE = 9.0  # fall in the log density
_POINTS = 14


class Totals(NamedTuple):
    """By group: d, s, and the part of s before entry under left truncation."""

    events: IntArray
    expected: FloatArray
    before_entry: FloatArray

    def take(self, rows: IntArray) -> "Totals":
        return Totals(self.events[rows], self.expected[rows], self.before_entry[rows])


class Node(NamedTuple):
    """A value of θ, the factor on every s that goes with it, and its weight."""

    theta: float
    level: float
    weight: float


def theta_nodes(
    frailties_at: FrailtiesAt, totals: Totals, estimate: float, limit: float, count: int
) -> list[Node]:
    """Return a quadrature rule for the posterior of θ."""
    top = min(max(3.0, 3 * np.sqrt(estimate)), np.sqrt(max(0.9 * limit, estimate)))
    roots = np.geomspace(_SMALLEST_ROOT, top, _POINTS)
    level = totals.events.sum() / (totals.expected - totals.before_entry).sum()

    def at(theta: float) -> tuple[float, float]:
        nonlocal level  # each search starts where the last one ended
        level, log_density = _level(frailties_at, totals, theta, level)
        return level, log_density

    for _ in range(6):
        log_density = np.array([at(root**2)[1] for root in roots])
        held = np.flatnonzero(log_density > log_density.max() - _NEGLIGIBLE)
        low, high = roots[max(held[0] - 1, 0)], roots[min(held[-1] + 1, _POINTS - 1)]
        if len(held) >= 9 and high - low < 15 * np.diff(roots).min():
            break
        roots = np.linspace(low, high, _POINTS)
    fine = np.linspace(roots[0], roots[-1], 1000)
    density = np.exp(
        PchipInterpolator(roots, np.maximum(log_density - log_density.max(), -99))(fine)
    )
    mass = np.r_[0, np.cumsum(density[1:] + density[:-1])]
    scores, weights = np.polynomial.hermite_e.hermegauss(count)
    thetas = np.interp(special.ndtr(scores), mass / mass[-1], fine) ** 2
    return [
        Node(theta, at(theta)[0], weight)
        for theta, weight in zip(thetas, weights / weights.sum(), strict=True)
    ]


def _level(
    frailties_at: FrailtiesAt, totals: Totals, theta: float, start: float
) -> tuple[float, float]:
    """Return the best factor on every s at this θ, and the log-likelihood integrated over it."""
    d, s, before = totals
    parts = [(1, d, s)] + [(-1, 0 * d, before)] * bool(before.any())
    log_level, low, high = np.log(start), -np.inf, np.inf
    for _ in range(60):
        value, slope, information = d.sum() * log_level, float(d.sum()), 0.0
        for sign, events, unscaled in parts:
            scaled = np.exp(log_level) * unscaled
            moments = frailties_at(theta, events, scaled)
            fitted = np.exp(moments.log_mean) * scaled
            value += sign * moments.log_moment.sum()
            slope -= sign * fitted.sum()
            information += sign * fitted @ (1 + moments.log_mean_slopes(scaled[None])[0])
        information = max(information, 1e-2)
        step = np.clip(slope / information, -1, 1)
        low, high = (log_level, high) if slope > 0 else (low, log_level)
        if abs(step) < 1e-5:
            log_level += step
            break
        log_level = log_level + step if low < log_level + step < high else (low + high) / 2
    return float(np.exp(log_level)), float(value - np.log(information) / 2)
