"""The lognormal frailty."""

from collections.abc import Callable

import numpy as np
from scipy import special

from hazclust._typing import FloatArray, IntArray
from hazclust.families.frailties.base import Frailty

_NEGLIGIBLE = 36.0  # the integrand is cut where it has fallen by this much, in logs
_MOST_NODES = 2000  # enough for θ up to several thousand
_POINTS_AT_ONCE = 1024


class Lognormal(Frailty):
    """log U is normal with mean 0 and variance θ."""

    name = "lognormal"
    theta_meaning = "variance of the log frailty"

    def log_moment(self, d: IntArray, s: FloatArray, theta: float) -> FloatArray:
        moment = np.empty((3, len(d)))
        for start in range(0, len(d), _POINTS_AT_ONCE):
            part = slice(start, start + _POINTS_AT_ONCE)
            moment[:, part] = _integrate(d[part], s[part], theta)
        return moment

    def log_density(self, theta: float) -> Callable[[FloatArray], FloatArray]:
        return lambda log_u: -0.5 * log_u**2 / theta

    def median_hazard_ratio(self, theta: float) -> float:
        return float(np.exp(np.sqrt(2 * theta) * special.ndtri(0.75)))


def _integrate(d: IntArray, s: FloatArray, theta: float) -> FloatArray:
    """Integrate over log U by the trapezoid rule, on a grid fitted to each integrand.

    The rule converges geometrically here, also where the integrand is too skew for
    Gauss-Hermite nodes (large θ, few events).
    """
    with np.errstate(divide="ignore"):
        log_s = np.log(s)
    lambert = special.wrightomega(log_s + np.log(theta) + d * theta)
    mode = d * theta - lambert
    large = lambert > 1  # where that difference cancels
    mode[large] = np.log(lambert[large] / theta) - log_s[large]
    expected = np.exp(log_s + mode)
    width = np.sqrt(theta / (1 + lambert))

    def drop(step: FloatArray) -> FloatArray:
        return expected * (np.expm1(step) - step) + step**2 / (2 * theta)

    def cut_off(step: FloatArray) -> FloatArray:
        # Newton steps on a convex function stay outside the root, so stopping early is safe.
        for _ in range(4):
            step = step - (drop(step) - _NEGLIGIBLE) / (expected * np.expm1(step) + step / theta)
        return step

    gaussian_reach = np.sqrt(2 * _NEGLIGIBLE) * width
    exponential_reach = np.log1p(2 * _NEGLIGIBLE / (expected + 1e-200)) + 1
    left, right = cut_off(-gaussian_reach), cut_off(np.minimum(gaussian_reach, exponential_reach))
    needed = np.nan_to_num((right - left) / np.minimum(0.6 * width, 0.3)).max()
    n_nodes = int(min(needed, _MOST_NODES)) + 2
    step = left + (right - left) * np.linspace(0, 1, n_nodes)[:, None]

    weight = np.exp(-drop(step))
    total = weight.sum(0)
    energy = (mode + step) ** 2 / (2 * theta)
    mean = (weight * energy).sum(0) / total
    variance = (weight * (energy - mean) ** 2).sum(0) / total
    log_peak = d * mode - expected - mode**2 / (2 * theta)
    area = total * (right - left) / ((n_nodes - 1) * np.sqrt(2 * np.pi * theta))
    return np.array([log_peak + np.log(area), mean - 0.5, variance - mean])
