"""The gamma frailty."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from hazclust._typing import Counts, FloatArray, IntArray
from hazclust.families.frailties.base import Frailty, FrailtyMoments, LogPrior

# log Γ(z) less Stirling's formula is the sum of these over z, z³, z⁵, ...
_STIRLING = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188])[:, None]
_STIRLING_FROM = 15.0  # where its error falls below rounding


class Gamma(Frailty):
    """Mean 1 and variance θ."""

    name = "gamma"
    theta_meaning = "variance of the frailty"
    can_nest = True

    def log_moment(self, d: IntArray, s: FloatArray, theta: float) -> FloatArray:
        log_rate = np.log1p(theta * s)
        weight = theta * s / (1 + theta * s)
        shape = d + 1 / theta
        moment = _rising_fractional(d, theta) if d.dtype.kind == "f" else _rising(d, theta)
        moment[0] -= shape * log_rate
        moment[1] += log_rate / theta - shape * weight
        moment[2] += (2 * weight - log_rate) / theta - shape * weight * (1 - weight)
        return moment

    def moments(self, d: IntArray, s: FloatArray, theta: float) -> FrailtyMoments:
        shape, rate = 1 + theta * d, 1 + theta * s
        log_mean, by_log_theta = np.log1p(theta * d) - np.log1p(theta * s), 1 / rate - 1 / shape
        value, first, second = self.log_moment(d, s, theta)
        return FrailtyMoments(value, first, second, log_mean, -theta / rate, by_log_theta)

    def log_prior(self, w: FloatArray, theta: float) -> LogPrior:
        growth = np.expm1(w)
        energy, (value, first, second) = (growth - w) / theta, _log_density_at_one(theta)
        return LogPrior(
            value - energy, -growth / theta, -np.exp(w) / theta, first + energy, second - energy
        )

    def posterior_quantiles(
        self, d: IntArray, s: FloatArray, theta: float, probabilities: Sequence[float]
    ) -> FloatArray:
        shape, rate = d + 1 / theta, s + 1 / theta
        return special.gammaincinv(shape, np.array(probabilities)[:, None]) / rate

    def kendall_tau(self, theta: float) -> float:
        return theta / (theta + 2)

    def median_hazard_ratio(self, theta: float) -> float:
        smaller_share = special.betaincinv(1 / theta, 1 / theta, 0.25)
        return float((1 - smaller_share) / smaller_share)


def _log_density_at_one(theta: float) -> tuple[float, float, float]:
    """Return a log a − a − log Γ(a) for a = 1/θ, with its first two derivatives in log θ."""
    a = 1 / theta
    if a < _STIRLING_FROM:
        slope = a * (special.digamma(a) - np.log(a))
        curvature = a - a**2 * special.zeta(2, a) - slope
        return a * np.log(a) - a - special.gammaln(a), slope, curvature
    powers = 2 * np.arange(len(_STIRLING)) + 1
    series = _STIRLING[:, 0] * theta**powers
    value = -np.log(2 * np.pi * theta) / 2 - series.sum()
    return value, -0.5 - series @ powers, -series @ powers**2


def _rising(d: IntArray, theta: float) -> FloatArray:
    """Return log(θ^d Γ(1/θ + d)/Γ(1/θ)), with its first two derivatives in log θ."""
    # It is Σ log(1 + jθ) over j < d. A difference of log-gammas would cancel at small θ.
    steps = theta * np.arange(d.max(initial=0))
    share = steps / (1 + steps)
    rising = np.zeros((3, len(steps) + 1))
    np.cumsum([np.log1p(steps), share, share * (1 - share)], axis=1, out=rising[:, 1:])
    return rising[:, d]


def _rising_fractional(d: Counts, theta: float) -> FloatArray:
    """Return the same for any d, at small θ by Stirling's series."""
    a = 1 / theta
    if a < _STIRLING_FROM:
        slope = a * (special.digamma(a + d) - special.digamma(a))
        curvature = a**2 * (special.polygamma(1, a + d) - special.polygamma(1, a))
        value = special.gammaln(a + d) - special.gammaln(a) - d * np.log(a)
        return np.array([value, d - slope, slope + curvature])
    growth, share = np.log1p(theta * d), 1 / (1 + theta * d)
    powers = 2 * np.arange(len(_STIRLING))[:, None] + 1
    series = _STIRLING * theta**powers
    value, first, second = ((series * (share ** (powers + k) - 1)) for k in range(3))
    first, second = powers * first, powers * (powers + 1) * second
    return np.array(
        [
            (a + d - 0.5) * growth - d + value.sum(0),
            d - a * growth - (1 - share) / 2 + first.sum(0),
            a * growth - d * share - share * (1 - share) / 2 + (second - first).sum(0),
        ]
    )
