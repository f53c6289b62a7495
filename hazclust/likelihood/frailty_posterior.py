"""The posterior distribution of the frailty in fitted and new groups, as predictions use it.

Groups are numbered as in `Grouping`. Conditioning on a new patient's survival adds their cumulative
hazard at frailty 1, `extra_hazard`, to the group's s. A gradient has a row for each source in
`Fit.uncertainty`, and a last one of zeros for the caller to fill.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.families import Frailty


class PosteriorMoments(NamedTuple):
    """Moments given the group's data and `extra_hazard`, which the gradients hold fixed."""

    log_moment: FloatArray  # less its value at extra_hazard = 0, it is log S
    log_mean: FloatArray
    log_mean_by_hazard: FloatArray
    moment_gradient: Callable[[], FloatArray]
    mean_gradient: Callable[[], FloatArray]  # of log_mean


class FrailtyPosterior(ABC):
    """The posterior distributions of the frailties."""

    @abstractmethod
    def log_moment(self, group: IntArray, extra_hazard: FloatArray) -> FloatArray:
        """Return that part of `moments` alone."""

    @abstractmethod
    def moments(self, group: IntArray, extra_hazard: FloatArray) -> PosteriorMoments:
        """Return the moments of the frailty."""

    @abstractmethod
    def log_quantiles(
        self, group: IntArray, extra_hazard: FloatArray, probabilities: Sequence[float]
    ) -> FloatArray:
        """Return quantiles of the log frailty, as probabilities by cases."""

    def outer_log_quantiles(
        self, group: IntArray, extra_hazard: FloatArray, probabilities: Sequence[float]
    ) -> FloatArray:
        """Return those of the outer log frailty alone, which without one is zero."""
        return np.zeros((len(probabilities), len(group)))

    def correlation(self, one: int, other: int) -> float:
        """Return the correlation of the log frailties that two groups' intervals allow for."""
        return float(one == other)


@dataclass(frozen=True, eq=False)
class IndependentPosterior(FrailtyPosterior):
    """One level. The arrays end with the new groups, which have no data."""

    frailty: Frailty
    theta: float
    position: int  # of θ among the parameters
    d: IntArray
    s: FloatArray
    s_gradient: FloatArray

    def log_moment(self, group: IntArray, extra_hazard: FloatArray) -> FloatArray:
        s = self.s[group] + extra_hazard
        return self.frailty.log_moment(self.d[group], s, self.theta)[0]

    def moments(self, group: IntArray, extra_hazard: FloatArray) -> PosteriorMoments:
        found = self.frailty.moments(self.d[group], self.s[group] + extra_hazard, self.theta)

        def chained(by_s: FloatArray, by_log_theta: FloatArray) -> FloatArray:
            gradient = self.s_gradient[:, group] * by_s
            if self.theta:
                gradient[self.position] += by_log_theta
            return gradient

        return PosteriorMoments(
            found.log_moment,
            found.log_mean,
            found.log_mean_by_s,
            lambda: chained(-np.exp(found.log_mean), found.by_log_theta),
            lambda: chained(found.log_mean_by_s, found.log_mean_by_log_theta),
        )

    def log_quantiles(
        self, group: IntArray, extra_hazard: FloatArray, probabilities: Sequence[float]
    ) -> FloatArray:
        d, s = self.d[group], self.s[group] + extra_hazard
        found = self.frailty.posterior_quantiles(d, s, self.theta, probabilities)
        return np.log(found + np.finfo(float).tiny)
