"""The frailties of groups within outer groups, given their events.

Group h of outer group c has the frailty Z = V_c U_h. Given w = log V the groups are independent, so
the outer group's term in the log-likelihood is

    log ∫ p(w) exp Σ_h [ d_h w + m(d_h, e^w s_h) ] dw.

Its derivatives are posterior means and covariances of those of the log integrand. In s they are −ẑ
and the covariance of the Z: a diagonal, for the variance given w, and a term of low rank for each
outer group.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from hazclust._typing import FloatArray, IntArray
from hazclust.families import LogPrior
from hazclust.likelihood.frailties import Frailties, Root, ThetaDerivatives, matched_gamma
from hazclust.likelihood.nested.grid import TwoLevels, membership, outer_nodes


class NestedFrailties(Frailties):
    """Arrays are groups, or outer groups, by nodes. At θ_outer = 0 the only node is w = 0."""

    def __init__(
        self,
        distributions: TwoLevels,
        d: IntArray,
        s: FloatArray,
        outer: IntArray,
        negligible: float = 32.0,
    ):
        self.distributions, self.events, self.expected, self.outer = distributions, d, s, outer
        self.members = membership(outer)
        if distributions.theta_outer:
            self.nodes, log_spacing = outer_nodes(distributions, d, s, outer, negligible)
            self.prior = distributions.outer.log_prior(self.nodes, distributions.theta_outer)
        else:
            self.nodes = log_spacing = np.zeros((self.members.shape[0], 1))
            self.prior = LogPrior(*[self.nodes] * len(LogPrior._fields))
        self.given = distributions.given(d, s, self.nodes[outer])
        terms = self.prior.value + log_spacing + self.members @ self.given.log_moment
        terms += (self.members @ d)[:, None] * self.nodes
        log_integral, self.log_weights = normalised(terms)
        self.weights = np.exp(self.log_weights)
        self._sizes = np.bincount(outer)
        self.log_moment = self._shared_out(log_integral)
        self.means = np.exp(self.nodes[outer] + self.given.log_mean)  # of Z, given w
        self._mean = self._average(self.means)
        self.log_mean = np.log(self._mean)

    def by_log_thetas(self) -> ThetaDerivatives:
        given, outer = self.given, self.outer
        inner_slope = self.members @ given.by_log_theta
        slopes = np.array([inner_slope, self.prior.by_log_theta])
        means = (slopes * self.weights).sum(2)
        centred = slopes - means[..., None]
        hessian = np.einsum("ick,jck->ij", centred * self.weights, centred)
        hessian[0, 0] += self._average(given.by_log_theta_twice).sum()
        hessian[1, 1] += (self.weights * self.prior.by_log_theta_twice).sum()
        gaps = self.means - self._mean[:, None]
        of_mean = np.array([self._average(gaps * each[outer]) for each in centred])
        of_mean[0] += self._average(self.means * given.log_mean_by_log_theta)
        scores = np.array([self._average(given.by_log_theta), self._shared_out(means[1])])
        return ThetaDerivatives(scores, hessian, of_mean / self._mean)

    def log_mean_slopes(self, of_s: FloatArray) -> FloatArray:
        shared = (self._shared @ (self._shared.T @ of_s.T)).T
        return -(of_s * self._own_variance + shared) / self._mean

    def root(self, log_frailty: FloatArray) -> Root:
        scale = np.exp((log_frailty - self.log_mean) / 2)
        own, shared, back = np.sqrt(self._own_variance), self._shared, self._shared.T
        return Root(
            lambda y: scale * (own * y[: len(own)] + shared @ y[len(own) :]),
            lambda x: np.concatenate([own * scale * x, back @ (scale * x)]),
        )

    def draw(self, rng: np.random.Generator) -> FloatArray:
        chances = rng.random((len(self.weights), 1))
        node = (self.weights.cumsum(1)[:, :-1] < chances).sum(1)[self.outer]
        at = np.arange(len(node)), node
        inner = matched_gamma(self.given.log_mean[at], self.given.log_mean_by_s[at], rng)
        return np.exp(self.nodes[self.outer, node]) * inner

    def by_outer_node(self, values: FloatArray, outer: IntArray) -> sparse.csr_array:
        """Put each row of values under the nodes of its outer group, among those of all."""
        count = self.nodes.shape[1]
        columns = (outer[:, None] * count + np.arange(count)).ravel()
        starts = np.arange(len(outer) + 1) * count
        return sparse.csr_array((values.ravel(), columns, starts), (len(outer), self.nodes.size))

    @cached_property
    def _own_variance(self) -> FloatArray:
        """The mean over w of the variance of Z given w."""
        shrinkage = np.maximum(-self.given.log_mean_by_s, 0) * np.exp(self.nodes)[self.outer]
        return self._average(self.means * shrinkage)

    @cached_property
    def _shared(self) -> sparse.csr_array:
        """A root of the covariance over w of the means of Z."""
        gaps = (self.means - self._mean[:, None]) * np.sqrt(self.weights)[self.outer]
        return self.by_outer_node(gaps, self.outer)

    def _average(self, by_node: FloatArray) -> FloatArray:
        return np.einsum("gk,gk->g", self.weights[self.outer], by_node)

    def _shared_out(self, by_outer: FloatArray) -> FloatArray:
        """Divide what belongs to an outer group evenly among its groups."""
        return (by_outer / self._sizes)[self.outer]


def normalised(log_terms: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the log of each row's sum, and the logs of the terms' shares in it."""
    peak = log_terms.max(1, keepdims=True)
    log_total = np.log(np.exp(log_terms - peak).sum(1, keepdims=True))
    return (peak + log_total)[:, 0], log_terms - peak - log_total
