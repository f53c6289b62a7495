"""The frailties' posterior under two levels: a mixture over the nodes of each outer group.

A new group in a known outer group is one more member without data, and so is a new outer group.
An extra hazard in one group then only changes the weights of the nodes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from hazclust._typing import FloatArray, IntArray
from hazclust.families import FrailtyMoments
from hazclust.likelihood.frailty_posterior import FrailtyPosterior, PosteriorMoments
from hazclust.likelihood.nested.frailties import NestedFrailties, normalised
from hazclust.likelihood.nested.grid import TwoLevels
from hazclust.likelihood.nested.quantiles import (
    SCORES,
    Conditional,
    interpolate_rows,
    outer_quantiles,
)

_NEGLIGIBLE = 45.0  # survival down to 1e-15 keeps four digits
_CASES_AT_ONCE = 1000


class NestedPosterior(FrailtyPosterior):
    """Two levels. The arrays end with the new groups, which have no data."""

    def __init__(
        self,
        distributions: TwoLevels,
        position: int,
        d: IntArray,
        s: FloatArray,
        s_gradient: FloatArray,
        outer: IntArray,
    ):
        self._fitted = NestedFrailties(distributions, d, s, outer, _NEGLIGIBLE)
        self._position, self._s_gradient = position, s_gradient
        self._n_known = len(outer) - outer[-1] - 1
        self._rest = self._fitted.log_weights[outer] - self._fitted.given.log_moment

    def log_moment(self, group: IntArray, extra_hazard: FloatArray) -> FloatArray:
        return self._reweighted(group, extra_hazard)[0]

    def moments(
        self, group: IntArray, extra_hazard: FloatArray, inner_only: bool = False
    ) -> PosteriorMoments:
        """Return the frailty's moments; if `inner_only`, `log_mean` omits the outer one."""
        fitted, outer = self._fitted, self._fitted.outer[group]
        log_moment, log_weights, given = self._reweighted(group, extra_hazard)
        weights, w = np.exp(log_weights), fitted.nodes[outer]
        means = np.exp(w + given.log_mean)
        log_mean, tilted = normalised(log_weights + given.log_mean + (0.0 if inner_only else w))
        tilted = np.exp(tilted)
        direct = (tilted * given.log_mean_by_s * np.exp(w)).sum(1)

        def of_integrand(by_node: FloatArray) -> FloatArray:
            """Add up the gradients of the log integrand at the nodes, with these weights."""
            gradient = (fitted.by_outer_node(by_node, outer) @ self._node_gradients).T
            by_s = (by_node * (fitted.means[group] - means)).sum(1)
            gradient += self._s_gradient[:, group] * by_s
            by_log_theta = given.by_log_theta - fitted.given.by_log_theta[group]
            gradient[self._position] += (by_node * by_log_theta).sum(1)
            return gradient

        def mean_gradient() -> FloatArray:
            gradient = of_integrand(tilted - weights) + self._s_gradient[:, group] * direct
            gradient[self._position] += (tilted * given.log_mean_by_log_theta).sum(1)
            return gradient

        by_hazard = direct - ((tilted - weights) * means).sum(1)
        return PosteriorMoments(
            log_moment, log_mean, by_hazard, lambda: of_integrand(weights), mean_gradient
        )

    def log_quantiles(
        self,
        group: IntArray,
        extra_hazard: FloatArray,
        probabilities: Sequence[float],
        inner_only: bool = False,
    ) -> FloatArray:
        """Return quantiles of the log frailty; if `inner_only`, without the outer one."""
        fitted = self._fitted

        def at_scores(group: IntArray, extra_hazard: FloatArray) -> FloatArray:
            w = self._outer_at_scores(group, extra_hazard)
            shift = 0 * w if inner_only else w
            if not fitted.distributions.theta:
                return shift
            d, s = fitted.events[group], fitted.expected[group] + extra_hazard
            return Conditional.given(fitted.distributions, d, s, w).marginal(shift)

        return _at_probabilities(at_scores, group, extra_hazard, probabilities)

    def outer_log_quantiles(
        self, group: IntArray, extra_hazard: FloatArray, probabilities: Sequence[float]
    ) -> FloatArray:
        return _at_probabilities(self._outer_at_scores, group, extra_hazard, probabilities)

    def correlation(self, one: int, other: int) -> float:
        fitted, both = self._fitted, np.array([one, other])
        outer = fitted.outer[one]
        if one == other or outer != fitted.outer[other]:
            return float(one == other)
        weights, logs = fitted.weights[outer], np.log(fitted.means[both] + 1e-300)
        own = np.log1p(-fitted.given.log_mean_by_s[both] / np.exp(fitted.given.log_mean[both]))
        # A new group's own frailty is averaged over, and is no part of its interval.
        own = own @ weights * (both < self._n_known)
        covariance = np.cov(logs, aweights=weights, ddof=0) + np.diag(own)
        return float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))

    def _outer_at_scores(self, group: IntArray, extra_hazard: FloatArray) -> FloatArray:
        nodes = self._fitted.nodes[self._fitted.outer[group]]
        return outer_quantiles(nodes, self._reweighted(group, extra_hazard)[1])

    def _reweighted(
        self, group: IntArray, extra_hazard: FloatArray
    ) -> tuple[FloatArray, FloatArray, FrailtyMoments]:
        """Return log S, the nodes' new log weights, and the group's moments at each."""
        fitted = self._fitted
        w = fitted.nodes[fitted.outer[group]]
        d, s = fitted.events[group], fitted.expected[group] + extra_hazard
        given = fitted.distributions.given(d, s, w)
        return *normalised(self._rest[group] + given.log_moment), given

    @cached_property
    def _node_gradients(self) -> FloatArray:
        """The gradient of each outer group's log integrand, as all their nodes by sources."""
        fitted = self._fitted
        gradients = -(fitted.by_outer_node(fitted.means, fitted.outer).T @ self._s_gradient.T)
        gradients[:, self._position] += (fitted.members @ fitted.given.by_log_theta).ravel()
        gradients[:, self._position + 1] += fitted.prior.by_log_theta.ravel()
        return gradients


def _at_probabilities(
    at_scores: Callable[[IntArray, FloatArray], FloatArray],
    group: IntArray,
    extra_hazard: FloatArray,
    probabilities: Sequence[float],
) -> FloatArray:
    scores = special.ndtri(np.array(probabilities))
    quantiles = np.empty((len(group), len(scores)))
    for start in range(0, len(group), _CASES_AT_ONCE):
        part = slice(start, start + _CASES_AT_ONCE)
        found = at_scores(group[part], extra_hazard[part])
        quantiles[part] = interpolate_rows(scores, np.broadcast_to(SCORES, found.shape), found)
    return quantiles.T
