"""Quantiles of the log frailties of two levels, tabulated at the normal scores `SCORES`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import integrate, special
from scipy.interpolate import CubicSpline

from hazclust._typing import FloatArray, IntArray
from hazclust.likelihood.nested.grid import TwoLevels

SCORES = np.linspace(-6, 6, 49)
_MIDDLE = len(SCORES) // 2
_FINER = 12  # times as many points as nodes, for the distribution function of w


class Conditional(NamedTuple):
    """For each group, log U = log_mean + scale × deviation, with the first two by the score of w.

    The deviations are those at the median of w, by the score of U. For the gamma that is exact;
    the lognormal's shape changes with w, but very little.
    """

    log_mean: FloatArray
    scale: FloatArray
    deviation: FloatArray

    @classmethod
    def given(
        cls, distributions: TwoLevels, d: IntArray, s: FloatArray, w: FloatArray
    ) -> Conditional:
        s = np.maximum(s, 1e-100)  # without any data, the moments would take the mean as 1
        moments = distributions.given(d, s, w)
        spread = np.sqrt(np.log1p(-moments.log_mean_by_s / np.exp(moments.log_mean)) + 1e-300)
        quantiles = distributions.inner.posterior_quantiles(
            d, s * np.exp(w[:, _MIDDLE]), distributions.theta, special.ndtr(SCORES).tolist()
        )
        deviation = np.log(quantiles.T + np.finfo(float).tiny) - moments.log_mean[:, [_MIDDLE]]
        return cls(moments.log_mean, spread / spread[:, [_MIDDLE]], deviation)

    def marginal(self, shift: FloatArray | float) -> FloatArray:
        """Return the quantiles of log U + shift, where the shift is by the score of w."""
        centre = self.log_mean + shift
        table = centre[..., None] + self.scale[..., None] * self.deviation[:, None]
        falls = centre[:, 0] > centre[:, -1]
        table[falls] = table[falls, ::-1]
        middle = table[:, [_MIDDLE], _MIDDLE]
        by_w, by_u = table[:, :, _MIDDLE] - middle, table[:, _MIDDLE] - middle
        # Invert along the score that matters more, and sum over the other: that sum is smooth.
        turned = np.ptp(by_w[:, 16:-16], axis=1) > np.ptp(by_u[:, 16:-16], axis=1)
        table[turned] = table[turned].swapaxes(1, 2)
        curves = np.maximum.accumulate(table[:, ::2], axis=2).reshape(-1, len(SCORES))
        weights = np.exp(-(SCORES[::2] ** 2) / 2)
        points = middle + np.sign(SCORES) * np.hypot(by_w, by_u)
        points = np.maximum.accumulate(points, axis=1)
        reached = interpolate_rows(np.repeat(points, len(weights), axis=0), curves, SCORES)
        below = weights @ special.ndtr(reached).reshape(len(table), len(weights), -1)
        return interpolate_rows(SCORES, special.ndtri(below / weights.sum()), points)


def outer_quantiles(nodes: FloatArray, log_weights: FloatArray) -> FloatArray:
    """Return the quantiles of w from its quadrature rule, with a row for each distribution."""
    count = nodes.shape[1]
    finer = CubicSpline(np.arange(count), np.eye(count))(np.linspace(0, count - 1, _FINER * count))
    below = integrate.cumulative_trapezoid(np.exp(log_weights @ finer.T), initial=0)
    scores = special.ndtri(np.clip(below / below[:, -1:], 1e-13, 1 - 1e-13))
    return interpolate_rows(SCORES, scores, nodes @ finer.T)


def interpolate_rows(x: FloatArray, known: FloatArray, values: FloatArray) -> FloatArray:
    """Do `numpy.interp` for each row of `known`, in one call. The other two may be one row."""
    low, span = known[:, :1], np.maximum(known[:, -1:] - known[:, :1], 1e-300)
    apart = 2.0 * np.arange(len(known))[:, None]
    wanted = np.clip(x - low, 0, span) / span + apart
    flat = ((known - low) / span + apart).ravel(), np.broadcast_to(values, known.shape).ravel()
    return np.interp(wanted, *flat)
