"""The gamma frailty."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from hazclust._typing import FloatArray, IntArray
from hazclust.families.frailties.base import Frailty


class Gamma(Frailty):
    """Mean 1 and variance θ."""

    name = "gamma"
    theta_meaning = "variance of the frailty"

    def log_moment(self, d: IntArray, s: FloatArray, theta: float) -> FloatArray:
        # Σ log(1 + jθ) over j < d, where a difference of log-gammas would cancel at small θ.
        steps = theta * np.arange(d.max(initial=0))
        share = steps / (1 + steps)
        rising = np.zeros((3, len(steps) + 1))
        np.cumsum([np.log1p(steps), share, share * (1 - share)], axis=1, out=rising[:, 1:])

        log_rate = np.log1p(theta * s)
        weight = theta * s / (1 + theta * s)
        shape = d + 1 / theta
        moment = rising[:, d]
        moment[0] -= shape * log_rate
        moment[1] += log_rate / theta - shape * weight
        moment[2] += (2 * weight - log_rate) / theta - shape * weight * (1 - weight)
        return moment

    def posterior_quantiles(
        self, d: IntArray, s: FloatArray, theta: float, levels: Sequence[float]
    ) -> FloatArray:
        return special.gammaincinv(d + 1 / theta, np.array(levels)[:, None]) / (s + 1 / theta)

    def kendall_tau(self, theta: float) -> float:
        return theta / (theta + 2)

    def median_hazard_ratio(self, theta: float) -> float:
        smaller_share = special.betaincinv(1 / theta, 1 / theta, 0.25)
        return float((1 - smaller_share) / smaller_share)
