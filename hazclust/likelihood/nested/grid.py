"""Nodes for the integral over each outer group's log frailty w.

The integrand, p(w) Π_h exp(d_h w + m(d_h, e^w s_h)), is log-concave but may be far from normal, as
with few events and a large variance. The trapezoid rule converges geometrically all the same, on a
grid that follows its mode, width and tails.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hazclust._typing import FloatArray, IntArray
from hazclust.families import Frailty, FrailtyMoments

_MOST_NODES = 400
_MOST_STEPS = 100
_STRETCH = 0.05  # the nodes thin out in the left tail, which under the gamma can be very long


class TwoLevels(NamedTuple):
    """The frailty distribution and its variance at each level."""

    inner: Frailty
    theta: float
    outer: Frailty
    theta_outer: float

    def given(self, d: IntArray, s: FloatArray, w: FloatArray) -> FrailtyMoments:
        """Return the inner moments, given outer log frailties as groups by nodes."""
        scaled = (s[:, None] * np.exp(w)).ravel()
        found = self.inner.moments(np.repeat(d, w.shape[1]), scaled, self.theta)
        return FrailtyMoments(*(part.reshape(w.shape) for part in found))


def membership(outer: IntArray) -> sparse.csc_array:
    """Return the matrix that adds up groups, in rows, to their outer groups."""
    return sparse.csc_array((np.ones(len(outer)), outer, np.arange(len(outer) + 1)))


def outer_nodes(
    distributions: TwoLevels, d: IntArray, s: FloatArray, outer: IntArray, negligible: float
) -> tuple[FloatArray, FloatArray]:
    """Return w and the log of its spacing, as outer groups by nodes.

    The grid ends where the log integrand has fallen by `negligible`.
    """
    members = membership(outer)
    events = (members @ d)[:, None]

    def integrand(w: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return its log, its slope, and the negative of its curvature."""
        prior = distributions.outer.log_prior(w, distributions.theta_outer)
        own = distributions.given(d, s, w[outer])
        scaled = s[:, None] * np.exp(w[outer])
        fitted = scaled * np.exp(own.log_mean)
        information = members @ np.maximum(fitted * (1 + scaled * own.log_mean_by_s), 0)
        return (
            prior.value + events * w + members @ own.log_moment,
            prior.slope + events - members @ fitted,
            information - prior.curvature,
        )

    # The start takes each group as a normal measurement of w, with the variance θ + 1/(d + ½).
    precision = (s > 0) / (distributions.theta + 1 / (d + 0.5))
    measured = np.log((d + 0.5) / (s + 0.5))
    total = members @ precision + 1 / distributions.theta_outer
    mode = (members @ (precision * measured) / total)[:, None]
    low, high, longest = np.full_like(mode, -np.inf), np.full_like(mode, np.inf), 1.0
    for _ in range(_MOST_STEPS):
        peak, slope, information = integrand(mode)
        is_far = slope**2 > 0.02 * information
        if not is_far.any():
            break
        low, high = np.where(slope > 0, mode, low), np.where(slope > 0, high, mode)
        moved = mode + np.clip(slope / information, -longest, longest)
        moved = np.where((low < moved) & (moved < high), moved, (low + high) / 2)
        mode, longest = np.where(is_far, moved, mode), longest + 0.5

    # A Newton step on a concave function ends outside the root, so stopping early is safe.
    ends = np.sqrt(2 * negligible / information) * np.array([-1, 1])
    ends[:, 1:] = np.minimum(ends[:, 1:], np.log1p(2 * negligible / information) + 1)
    steps_left = 1 if information.min() > 30 else 3
    for _ in range(_MOST_STEPS):
        value, slope, _ = integrand(mode + ends)
        # With two large variances the slope can be so slight that a whole step would overflow.
        furthest = 2 * ends[:, 1]
        ends = ends - (value - peak + negligible) / slope
        steps_left -= not (ends[:, 1] > furthest).any()
        ends[:, 1] = np.minimum(ends[:, 1], furthest)
        if not steps_left:
            break
    left, right = np.hsplit(ends, 2)
    left = np.maximum(left / (1 + _STRETCH), -2 * np.log1p(-left / (2 * _STRETCH)))
    needed = np.nan_to_num((right - left) * np.sqrt(information / 0.75**2 + 1 / 0.4**2)).max()
    count = int(np.clip(needed, 8, _MOST_NODES)) + 2
    t = left + (right - left) * np.linspace(0, 1, count)
    spacing = (right - left) / (count - 1) * (1 + _STRETCH * np.exp(-t / 2))
    return mode + t - 2 * _STRETCH * np.expm1(-t / 2), np.log(spacing)
