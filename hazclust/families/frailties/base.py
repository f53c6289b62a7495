"""What a frailty distribution must supply, and what follows from that.

For a group, d is its number of events and s its cumulative hazard Σ H0(t) exp(x'β). The paper's
marginal likelihood (2) needs only the moment E[U^d exp(−U s)], and its û (3) is a ratio of two.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import integrate, optimize

from hazclust._typing import Counts, FloatArray, IntArray
from hazclust.exceptions import HazClustError

_GRID = np.linspace(-1, 1, 601)
_GROUPS_AT_ONCE = 500


class FrailtyMoments(NamedTuple):
    """The log moment at (d, s) and the log of the posterior mean there, with derivatives."""

    log_moment: FloatArray
    by_log_theta: FloatArray  # like all derivatives in θ here, in log θ
    by_log_theta_twice: FloatArray
    log_mean: FloatArray
    log_mean_by_s: FloatArray
    log_mean_by_log_theta: FloatArray


class LogPrior(NamedTuple):
    """The log density of w = log U, with its derivatives in w and in log θ."""

    value: FloatArray
    slope: FloatArray
    curvature: FloatArray
    by_log_theta: FloatArray
    by_log_theta_twice: FloatArray


class Frailty(ABC):
    """A family of distributions of the frailty U, indexed by θ, with U = 1 at θ = 0."""

    name: ClassVar[str]
    theta_meaning: ClassVar[str]
    n_parameters: ClassVar[int] = 1
    theta_limit: ClassVar[float] = np.inf
    needs_whole_events: ClassVar[bool] = False
    can_nest: ClassVar[bool] = False  # it has a `log_prior`, which is concave

    @abstractmethod
    def log_moment(self, d: IntArray, s: FloatArray, theta: float) -> FloatArray:
        """Return log E[U^d exp(−U s)] and its first two derivatives in log θ, as three rows."""

    def log_density(self, theta: float) -> Callable[[FloatArray], FloatArray]:
        """Return the log density of log U, up to a constant.

        A family that has closed forms for the posterior quantiles and the median hazard ratio
        can override those instead.
        """
        raise NotImplementedError

    def log_prior(self, w: FloatArray, theta: float) -> LogPrior:
        """Return the normalised log density of log U, for the outer of two levels."""
        raise NotImplementedError

    def check_events(self, events: Counts) -> None:
        """Refuse numbers of events that the family cannot handle."""
        if self.needs_whole_events and events.dtype.kind == "f":
            raise HazClustError(
                f'frailty="{self.name}" is computed for whole numbers of events, and weights= '
                'makes them fractions. Use frailty="gamma" or "lognormal", or freq_weights= if '
                "the weights count repeated rows."
            )

    def start(self, variance: float) -> float:
        """Return a start for θ, given a rough variance of the frailties."""
        return variance

    def log_moments(self, d: IntArray, s: FloatArray, theta: float, count: int) -> FloatArray:
        """Return `log_moment` at d, d + 1, ..., with shape (count, 3, len(d))."""
        orders = (d + np.arange(count)[:, None]).ravel()
        moments = self.log_moment(orders, np.tile(s, count), theta)
        return moments.reshape(3, count, len(d)).swapaxes(0, 1)

    def moments(self, d: IntArray, s: FloatArray, theta: float) -> FrailtyMoments:
        """Return the log moment and the log posterior mean, from the moments at d to d + 2."""
        moments = self.log_moments(d, s, theta, 3)
        # With no data, every use multiplies these by zero; and a stable frailty has no mean.
        moments[1:, :, (s == 0) & (d == 0)] = 0.0
        at_d, above, two_above = moments
        log_mean = above[0] - at_d[0]
        by_s = -np.exp(log_mean) * np.expm1(two_above[0] - above[0] - log_mean)
        return FrailtyMoments(at_d[0], at_d[1], at_d[2], log_mean, by_s, above[1] - at_d[1])

    def posterior_quantiles(
        self, d: IntArray, s: FloatArray, theta: float, probabilities: Sequence[float]
    ) -> FloatArray:
        """Return the posterior quantiles of U, as probabilities by groups."""
        log_prior = self.log_density(theta)
        # These only place the grid; without data, a stable frailty has no moments.
        zeroth, first, second = self.log_moments(
            d, np.where((d == 0) & (s == 0), 1e-3, s), theta, 3
        )[:, 0]
        centre = first - zeroth
        spread = np.sqrt(np.maximum(second - 2 * first + zeroth, 1e-12))
        # One grid follows the posterior; the other resolves a prior much sharper than that.
        around_one = _stretched_grid(min(theta, 1.0), 40.0)
        quantiles = np.empty((len(probabilities), len(d)))
        for start in range(0, len(d), _GROUPS_AT_ONCE):
            part = slice(start, start + _GROUPS_AT_ONCE)
            own = centre[part, None] + spread[part, None] * _stretched_grid(1.0, 40.0)
            log_u = np.sort(np.hstack([own, np.broadcast_to(around_one, own.shape)]))
            with np.errstate(over="ignore"):
                log_p = log_prior(log_u) + d[part, None] * log_u - s[part, None] * np.exp(log_u)
            density = np.exp(log_p - log_p.max(1, keepdims=True))
            mass = integrate.cumulative_trapezoid(density, log_u, initial=0)
            for row, (cdf, grid) in enumerate(zip(mass / mass[:, -1:], log_u, strict=True)):
                quantiles[:, start + row] = np.interp(probabilities, cdf, grid)
        return np.exp(quantiles)

    def kendall_tau(self, theta: float) -> float:
        """Return Kendall's τ of two times in one group: 4 ∫ s L(s) L''(s) ds − 1."""
        half_width = 25 + 6 * np.sqrt(min(theta, 1e3))
        log_s = np.arange(-half_width, half_width, 0.2)
        moments = self.log_moments(np.zeros(len(log_s), int), np.exp(log_s), theta, 3)[:, 0]
        return float(4 * 0.2 * np.exp(2 * log_s + moments[0] + moments[2]).sum() - 1)

    def median_hazard_ratio(self, theta: float) -> float:
        """Return the median of the larger over the smaller of two groups' frailties."""
        log_u = _stretched_grid(min(np.sqrt(theta), 1.0), 40.0, np.linspace(-1, 1, 8001))
        log_p = self.log_density(theta)(log_u)
        density = np.exp(log_p - log_p.max())
        cdf = integrate.cumulative_trapezoid(density, log_u, initial=0)

        def share_below(log_ratio: float) -> float:
            shifted = np.interp(log_u + log_ratio, log_u, cdf)
            return integrate.trapezoid(density * shifted, log_u) / cdf[-1] ** 2

        return float(np.exp(optimize.brentq(lambda x: share_below(x) - 0.75, 0, 80)))


class NoFrailty(Frailty):
    """U = 1 in every group."""

    name = "none"
    theta_meaning = ""
    n_parameters = 0

    def log_moment(self, d: IntArray, s: FloatArray, theta: float) -> FloatArray:
        moment = np.zeros((3, len(s)))
        moment[0] = -s
        return moment

    def moments(self, d: IntArray, s: FloatArray, theta: float) -> FrailtyMoments:
        return FrailtyMoments(-s, *np.zeros((len(FrailtyMoments._fields) - 1, len(s))))

    def posterior_quantiles(
        self, d: IntArray, s: FloatArray, theta: float, probabilities: Sequence[float]
    ) -> FloatArray:
        return np.ones((len(probabilities), len(d)))


def _stretched_grid(scale: float, half_width: float, uniform: FloatArray = _GRID) -> FloatArray:
    """Return points on ±half_width, evenly spaced within ±scale and sparser beyond."""
    return scale * np.sinh(uniform * np.arcsinh(half_width / scale))
