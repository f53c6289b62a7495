"""The lognormal frailty."""

from collections.abc import Callable

import numpy as np
from scipy import special

from hazclust._typing import FloatArray, IntArray
from hazclust.families.frailties.base import Frailty, FrailtyMoments, LogPrior

_NEGLIGIBLE = 36.0  # the integrand is cut where it has fallen by this much, in logs
_MAX_NODES = 2000  # enough for θ up to several thousand
_POINTS_AT_ONCE = 1024
_ONE_GRID_UP_TO = 10.0  # beyond this θ, the integrands at d and d + 2 can lie too far apart


class Lognormal(Frailty):
    """log U is normal with mean 0 and variance θ."""

    name = "lognormal"
    theta_meaning = "variance of the log frailty"
    can_nest = True

    def log_moment(self, d: IntArray, s: FloatArray, theta: float) -> FloatArray:
        return _in_parts(d, s, theta, with_mean=False)

    def moments(self, d: IntArray, s: FloatArray, theta: float) -> FrailtyMoments:
        if theta > _ONE_GRID_UP_TO:
            return super().moments(d, s, theta)
        found = _in_parts(d, s, theta, with_mean=True)
        found[3:, (s == 0) & (d == 0)] = 0.0  # with no data, û is 1
        return FrailtyMoments(*found)

    def log_prior(self, w: FloatArray, theta: float) -> LogPrior:
        energy, curvature = w**2 / (2 * theta), np.full_like(w, -1 / theta)
        value = -energy - np.log(2 * np.pi * theta) / 2
        return LogPrior(value, -w / theta, curvature, energy - 0.5, -energy)

    def log_density(self, theta: float) -> Callable[[FloatArray], FloatArray]:
        return lambda log_u: -0.5 * log_u**2 / theta

    def median_hazard_ratio(self, theta: float) -> float:
        return float(np.exp(np.sqrt(2 * theta) * special.ndtri(0.75)))


def _in_parts(d: IntArray, s: FloatArray, theta: float, with_mean: bool) -> FloatArray:
    found = np.empty((6 if with_mean else 3, len(d)))
    for start in range(0, len(d), _POINTS_AT_ONCE):
        part = slice(start, start + _POINTS_AT_ONCE)
        found[:, part] = _integrate(d[part], s[part], theta, with_mean)
    return found


def _integrate(d: IntArray, s: FloatArray, theta: float, with_mean: bool) -> list[FloatArray]:
    """Integrate over log U by the trapezoid rule, on a grid fitted to each integrand.

    The rule converges geometrically here, also where the integrand is too skew for
    Gauss-Hermite nodes (large θ, few events). `with_mean` adds the rest of `FrailtyMoments`.
    """
    with np.errstate(divide="ignore"):
        log_s = np.log(s)
    lambert = special.wrightomega(log_s + np.log(theta) + d * theta)
    mode = d * theta - lambert
    large = lambert > 1  # where that difference cancels
    mode[large] = np.log(lambert[large] / theta) - log_s[large]
    expected = np.exp(log_s + mode)
    width = np.sqrt(theta / (1 + lambert))

    def cut_off(step: FloatArray, tilt: int) -> FloatArray:
        # Newton steps on a convex function stay outside the root, so stopping early is safe.
        for _ in range(4):
            growth = np.expm1(step)
            drop = expected * (growth - step) + step**2 / (2 * theta) - tilt * step
            step = step - (drop - _NEGLIGIBLE) / (expected * growth + step / theta - tilt)
        return step

    tilt = 2 * with_mean  # the grid must also hold the integrand times U²
    gaussian_bound = np.sqrt(2 * _NEGLIGIBLE) * width
    exponential_bound = np.log1p(2 * _NEGLIGIBLE / (expected + 1e-200)) + 1
    left = cut_off(-gaussian_bound, 0)
    right = cut_off(np.minimum(gaussian_bound + 2 * tilt * width**2, exponential_bound), tilt)
    spacing = np.minimum(0.6 * width, 0.27 if with_mean else 0.3)
    n_nodes = int(min(np.nan_to_num((right - left) / spacing).max(), _MAX_NODES)) + 2
    step = left + (right - left) * np.linspace(0, 1, n_nodes)[:, None]

    growth = np.expm1(step)
    weight = np.exp(expected * (step - growth) - step**2 / (2 * theta))
    total = weight.sum(0)

    def average(*factors: FloatArray) -> FloatArray:
        return np.einsum(",".join(["kn"] * (len(factors) + 1)) + "->n", weight, *factors) / total

    energy = (mode + step) ** 2 / (2 * theta)
    mean = average(energy)
    energy -= mean
    log_peak = d * mode - expected - mode**2 / (2 * theta)
    area = total * (right - left) / ((n_nodes - 1) * np.sqrt(2 * np.pi * theta))
    found = [log_peak + np.log(area), mean - 0.5, average(energy, energy) - mean]
    if with_mean:
        rise = average(growth)
        growth -= rise
        by_s = -np.exp(mode) * average(growth, growth) / (1 + rise)
        found += [mode + np.log1p(rise), by_s, average(growth, energy) / (1 + rise)]
    return found
