"""The inverse Gaussian frailty."""

from collections.abc import Callable

import numpy as np
from scipy import special

from hazclust._typing import FloatArray, IntArray
from hazclust.families.frailties.base import Frailty
from hazclust.families.frailties.series import interpolated, log_series


class InverseGaussian(Frailty):
    """Mean 1 and variance θ."""

    name = "inverse_gaussian"
    needs_whole_events = True
    theta_meaning = "variance of the frailty"

    def log_moment(self, d: IntArray, s: FloatArray, theta: float) -> FloatArray:
        # With r = √(1 + 2θs), the moment is r^−d exp(−2s/(1 + r)) times a polynomial in θ/(2r):
        # the finite series of the Bessel function K of order d − 1/2.
        root = np.sqrt(1 + 2 * theta * s)
        log_root = 0.5 * np.log1p(2 * theta * s)
        slope = theta * s / root**2  # of log r in log θ
        curvature = slope * (1 - 2 * slope)
        log_argument = np.log(theta / 2) - log_root
        series, mean_power, power_variance = interpolated(
            _log_polynomial, np.maximum(d - 1, 0), log_argument
        )
        decay = 2 * s / (1 + root)
        decay_slope = (root - 1) / (2 * root)
        return np.array(
            [
                series - d * log_root - decay,
                mean_power * (1 - slope) - d * slope + decay * decay_slope,
                power_variance * (1 - slope) ** 2
                - (mean_power + d) * curvature
                + decay * (slope / (2 * root) - decay_slope**2),
            ]
        )

    def log_density(self, theta: float) -> Callable[[FloatArray], FloatArray]:
        return lambda log_u: -0.5 * log_u - 2 * np.sinh(log_u / 2) ** 2 / theta


def _log_polynomial(degree: IntArray, log_argument: FloatArray) -> FloatArray:
    """Return the log of the Bessel series, with two derivatives in the log of its argument."""
    log_factorial = special.gammaln(np.arange(1, 2 * degree.max(initial=0) + 2))

    def terms(which: IntArray, j: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        n, power = degree[which], j.astype(float)
        coefficient = log_factorial[n + j] - log_factorial[n - j] - log_factorial[j]
        return coefficient + power * log_argument[which], power, np.zeros(1)

    return log_series(degree + 1, terms)
