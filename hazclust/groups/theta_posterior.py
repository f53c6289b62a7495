"""The posterior of θ given the groups' totals, as a few quadrature nodes with weights.

Taking θ as known would make the intervals of shrunk ratios too short, and of no width at θ = 0.
The prior is flat in √θ and in the log of the hazards' common scale, which Laplace's method
integrates out. The coefficients and the baseline's shape stay at their estimates.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from hazclust._typing import FloatArray, IntArray
from hazclust.likelihood.frailties import Frailties

FrailtiesAt = Callable[[float, IntArray, FloatArray], Frailties]  # given θ, d and s

_SMALLEST_SD = 2e-3
_NEGLIGIBLE = 9.0  # fall in the log density
_POINTS = 14


class Totals(NamedTuple):
    """By group: the events d, the cumulative hazard s, and the part of s before delayed entry."""

    events: IntArray
    expected: FloatArray
    before_entry: FloatArray

    def take(self, rows: IntArray) -> "Totals":
        return Totals(self.events[rows], self.expected[rows], self.before_entry[rows])


class Node(NamedTuple):
    """A value of θ, the factor on every s that goes with it, and its weight."""

    theta: float
    scale: float
    weight: float


def theta_nodes(
    frailties_at: FrailtiesAt, totals: Totals, estimate: float, limit: float, count: int
) -> list[Node]:
    """Return a quadrature rule for the posterior of θ."""
    largest = min(max(3.0, 3 * np.sqrt(estimate)), np.sqrt(max(0.9 * limit, estimate)))
    roots = np.geomspace(_SMALLEST_SD, largest, _POINTS)
    scale = totals.events.sum() / (totals.expected - totals.before_entry).sum()

    def at(theta: float) -> tuple[float, float]:
        nonlocal scale  # each search starts where the last one ended
        scale, log_density = _best_scale(frailties_at, totals, theta, scale)
        return scale, log_density

    for _ in range(6):
        log_density = np.array([at(root**2)[1] for root in roots])
        kept = np.flatnonzero(log_density > log_density.max() - _NEGLIGIBLE)
        low, high = roots[max(kept[0] - 1, 0)], roots[min(kept[-1] + 1, _POINTS - 1)]
        if len(kept) >= 9 and high - low < 15 * np.diff(roots).min():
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


def _best_scale(
    frailties_at: FrailtiesAt, totals: Totals, theta: float, start: float
) -> tuple[float, float]:
    """Return the best factor on every s at this θ, and the log-likelihood integrated over it."""
    d, s, before = totals
    parts = [(1, d, s)] + [(-1, 0 * d, before)] * bool(before.any())
    log_scale, low, high = np.log(start), -np.inf, np.inf
    for _ in range(60):
        value, slope, information = d.sum() * log_scale, float(d.sum()), 0.0
        for sign, events, unscaled in parts:
            scaled = np.exp(log_scale) * unscaled
            moments = frailties_at(theta, events, scaled)
            fitted = np.exp(moments.log_mean) * scaled
            value += sign * moments.log_moment.sum()
            slope -= sign * fitted.sum()
            information += sign * fitted @ (1 + moments.log_mean_slopes(scaled[None])[0])
        information = max(information, 1e-2)
        step = np.clip(slope / information, -1, 1)
        low, high = (log_scale, high) if slope > 0 else (low, log_scale)
        if abs(step) < 1e-5:
            log_scale += step
            break
        log_scale = log_scale + step if low < log_scale + step < high else (low + high) / 2
    return float(np.exp(log_scale)), float(value - np.log(information) / 2)
