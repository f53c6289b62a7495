"""The law of the frailty in each group of a fit, and in new ones: all that predictions ask of it.

Groups are numbered as in `NewRows`. Someone who survives a cumulative hazard `more`, at frailty 1,
adds that to their group's s. A gradient has a row for each source in `Fit.uncertainty`, and a last
one of zeros for the caller to fill.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.families import Frailty


class PosteriorMoments(NamedTuple):
    """The frailty, given the group's data and `more`. The gradients hold `more` fixed."""

    log_moment: FloatArray  # less its value at more = 0, it is log S
    log_mean: FloatArray
    log_mean_by_more: FloatArray
    moment_gradient: Callable[[], FloatArray]
    mean_gradient: Callable[[], FloatArray]  # of log_mean


class FrailtyPosterior(ABC):
    """The posterior laws of the frailties."""

    @abstractmethod
    def log_moment(self, group: IntArray, more: FloatArray) -> FloatArray:
        """Return that part of `updated` alone."""

    @abstractmethod
    def updated(self, group: IntArray, more: FloatArray) -> PosteriorMoments:
        """Return the moments of the frailty."""

    @abstractmethod
    def log_quantiles(
        self, group: IntArray, more: FloatArray, levels: Sequence[float]
    ) -> FloatArray:
        """Return quantiles of the log frailty, as levels by cases."""

    def shared_quantiles(
        self, group: IntArray, more: FloatArray, levels: Sequence[float]
    ) -> FloatArray:
        """Return those of the outer log frailty alone, which without one is zero."""
        return np.zeros((len(levels), len(group)))

    def correlation(self, one: int, other: int) -> float:
        """Return the correlation of the log frailties that two groups' intervals allow for."""
        return float(one == other)


class IndependentPosterior(FrailtyPosterior):
    """One level. The arrays end with the new groups, which have no data."""

    def __init__(
        self,
        frailty: Frailty,
        theta: float,
        position: int,
        d: IntArray,
        s: FloatArray,
        s_gradient: FloatArray,
    ):
        self._frailty, self._theta, self._position = frailty, theta, position
        self._d, self._s, self._s_gradient = d, s, s_gradient

    def log_moment(self, group: IntArray, more: FloatArray) -> FloatArray:
        return self._frailty.log_moment(self._d[group], self._s[group] + more, self._theta)[0]

    def updated(self, group: IntArray, more: FloatArray) -> PosteriorMoments:
        found = self._frailty.moments(self._d[group], self._s[group] + more, self._theta)

        def chained(by_s: FloatArray, by_log_theta: FloatArray) -> FloatArray:
            gradient = self._s_gradient[:, group] * by_s
            if self._theta:
                gradient[self._position] += by_log_theta
            return gradient

        return PosteriorMoments(
            found.log_moment,
            found.log_mean,
            found.log_mean_by_s,
            lambda: chained(-np.exp(found.log_mean), found.by_log_theta),
            lambda: chained(found.log_mean_by_s, found.log_mean_by_log_theta),
        )

    def log_quantiles(
        self, group: IntArray, more: FloatArray, levels: Sequence[float]
    ) -> FloatArray:
        d, s = self._d[group], self._s[group] + more
        found = self._frailty.posterior_quantiles(d, s, self._theta, levels)
        return np.log(found + np.finfo(float).tiny)
