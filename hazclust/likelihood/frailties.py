"""The frailties' posterior as the likelihood uses it, given each group's d and s."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hazclust._typing import FloatArray
from hazclust.families import FrailtyMoments


class ThetaDerivatives(NamedTuple):
    """Derivatives in the log of each variance."""

    scores: FloatArray  # of the log moments, as variances by groups
    hessian: FloatArray  # of their total
    log_mean: FloatArray


class Root(NamedTuple):
    """R and R' as products with a vector, where R R' is the frailties' posterior covariance."""

    times: Callable[[FloatArray], FloatArray]
    transposed_times: Callable[[FloatArray], FloatArray]


class Frailties(ABC):
    """The joint posterior of the groups' frailties."""

    log_moment: FloatArray  # each group's part in the log-likelihood
    log_mean: FloatArray  # log û

    @abstractmethod
    def by_log_thetas(self) -> ThetaDerivatives:
        """Return the derivatives in the variances, the inner one first."""

    @abstractmethod
    def log_mean_slopes(self, of_s: FloatArray) -> FloatArray:
        """Return the slopes of log û, given those of s; both are parameters by groups."""

    @abstractmethod
    def root(self, log_frailty: FloatArray) -> Root:
        """Return a root of the covariance, with each variance times exp(log_frailty)/û."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> FloatArray:
        """Draw the frailties from their posterior, or from a distribution close to it."""


class IndependentFrailties(Frailties):
    """One level of grouping."""

    def __init__(self, moments: FrailtyMoments):
        self._moments = moments
        self.log_moment, self.log_mean = moments.log_moment, moments.log_mean

    def by_log_thetas(self) -> ThetaDerivatives:
        moments = self._moments
        return ThetaDerivatives(
            moments.by_log_theta[None],
            np.full((1, 1), moments.by_log_theta_twice.sum()),
            moments.log_mean_by_log_theta[None],
        )

    def log_mean_slopes(self, of_s: FloatArray) -> FloatArray:
        return of_s * self._moments.log_mean_by_s

    def root(self, log_frailty: FloatArray) -> Root:
        spread = np.sqrt(np.maximum(-self._moments.log_mean_by_s, 0) * np.exp(log_frailty))
        return Root(spread.__mul__, spread.__mul__)

    def draw(self, rng: np.random.Generator) -> FloatArray:
        return matched_gamma(self.log_mean, self._moments.log_mean_by_s, rng)


def matched_gamma(log_mean: FloatArray, by_s: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Draw gamma variates with the posterior's mean and variance: exact for a gamma frailty."""
    scale = np.maximum(-by_s, 1e-12)
    return rng.gamma(np.exp(log_mean) / scale, scale)
