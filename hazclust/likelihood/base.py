"""The marginal log-likelihood of the shared-frailty model, whatever the baseline.

Patient i of group g has the hazard h0(t) u_g exp(x'β), equation (1) of the paper, with event
indicator δ and time y. Integrating the frailty out gives its equation (2),

    ℓ = Σ_g [ Σ_i δ_gi (log h0(y_gi) + x_gi'β) + m(d_g, s_g) ],

    d_g = Σ_i δ_gi                      the group's events,
    s_g = Σ_i H0(y_gi) exp(x_gi'β)      its expected events at frailty 1,
    m(d, s) = log E[U^d exp(−U s)]      the log moment: the paper's log (−1)^d 𝓛^(d)(s).

With entry times or tvc(), a row's part of s is ∫ h0(t) exp(x(t)'β) dt over its time at risk.
With weights, each row's terms in the three sums are multiplied by its weight.

All derivatives follow from m at d, d + 1 and d + 2. The predicted frailty, equation (3), is
û = exp(m(d + 1, s) − m(d, s)) = −∂m/∂s, and its posterior variance is v = ∂²m/∂s² = −û ∂log û/∂s.
For φ = (β, ψ) and τ = log θ:

    ∂ℓ/∂φ     = Σ_g [ Σ_i δ ∂(log h0 + x'β)/∂φ − û_g ∂s_g/∂φ ]
    ∂ℓ/∂τ     = Σ_g ∂m/∂τ
    ∂²ℓ/∂φ∂φ' = Σ_g [ Σ_i δ ∂²log h0/∂φ∂φ' − û_g ∂²s_g/∂φ∂φ' + v_g (∂s_g/∂φ)(∂s_g/∂φ)' ]
    ∂²ℓ/∂φ∂τ  = −Σ_g û_g (∂log û_g/∂τ) ∂s_g/∂φ
    ∂²ℓ/∂τ²   = Σ_g ∂²m/∂τ²

`frailty_term` computes the parts that hold m. A subclass of `Likelihood` supplies the rest.
With two levels, Σ m becomes the integral in nested/frailties.py, and v a covariance matrix.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hazclust._numerics.newton import Point
from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.families import FrailtyMoments, NoFrailty
from hazclust.likelihood.frailties import Frailties, IndependentFrailties
from hazclust.likelihood.nested.frailties import NestedFrailties
from hazclust.likelihood.nested.grid import TwoLevels, membership
from hazclust.likelihood.parameters import Specification
from hazclust.likelihood.risk import risk_scores
from hazclust.likelihood.time_varying import time_factors

LARGEST_THETA = 1e6


class GroupSummary(NamedTuple):
    """Each group's d, s and predicted frailty. Gradients are parameters by groups."""

    events: IntArray  # d
    expected: FloatArray  # s
    expected_gradient: FloatArray
    log_frailty: FloatArray  # log û, of both levels together
    log_frailty_gradient: FloatArray


@dataclass(frozen=True)
class Evaluation(Point):
    """The likelihood at some working parameters."""

    groups: GroupSummary


class GroupSums(NamedTuple):
    """A quantity for each group, as a function of the working parameters."""

    value: FloatArray
    gradient: FloatArray  # parameters by groups
    hessian: Callable[[FloatArray], FloatArray]  # weights by group -> weighted sum of Hessians


class ByGroup(NamedTuple):
    """Each group's log-likelihood and score, the Hessian of their total, and the frailties."""

    values: FloatArray
    scores: FloatArray  # groups by parameters
    hessian: FloatArray
    groups: GroupSummary


class Likelihood(ABC):
    """The likelihood of one model for one cohort, on the working scale."""

    def __init__(self, cohort: Cohort, specification: Specification):
        self.cohort = cohort
        self.specification = specification
        self.events = cohort.events_by_group()
        self.outer = cohort.grouping.codes(1) if cohort.grouping.is_nested else None
        specification.frailty.check_events(self.events)
        self._directions: dict[tuple[int, ...], FloatArray] = {}

    @abstractmethod
    def starts(self, beta: FloatArray) -> list[FloatArray]:
        """Return start values for all parameters but θ, given those of the coefficients."""

    @abstractmethod
    def _by_group(self, working: FloatArray) -> ByGroup: ...

    def __call__(self, working: FloatArray) -> Evaluation:
        """Evaluate; where the parameters are impossible, the result is not finite."""
        with np.errstate(all="ignore"):
            values, scores, hessian, groups = self._by_group(working)
            return Evaluation(working, float(values.sum()), scores.sum(0), hessian, groups)

    def by_group(self, working: FloatArray) -> ByGroup:
        """Evaluate, with a value and a score for each independent unit."""
        with np.errstate(all="ignore"):
            values, scores, hessian, groups = self._by_group(working)
            values, scores = map(self.to_independent_units, (values, scores))
            return ByGroup(values, scores, hessian, groups)

    def to_independent_units(self, by_group: FloatArray) -> FloatArray:
        """Add up the groups' values by outer group, if there are two levels."""
        return by_group if self.outer is None else membership(self.outer) @ by_group

    def most_events(self, position: int) -> float:
        """Return the most events that share one frailty, at the level of the θ in this position."""
        is_inner = position == self.specification.theta_positions[0]
        events = self.events if is_inner else self.to_independent_units(1.0 * self.events)
        return float(events.max())

    def frailties(self, working: FloatArray, d: IntArray, s: FloatArray) -> Frailties:
        """Return the frailties' posterior; it holds NaN where a θ or s is out of range."""
        distributions = distributions_at(self.specification, working)
        limit = min(distributions.inner.theta_limit, LARGEST_THETA)
        is_in_range = distributions.theta < limit and distributions.theta_outer < limit
        if not (is_in_range and np.isfinite(s).all()):
            unknown = np.full((len(FrailtyMoments._fields), len(d)), np.nan)
            return IndependentFrailties(FrailtyMoments(*unknown))
        if distributions.theta_outer and self.outer is not None:
            return NestedFrailties(distributions, d, s, self.outer)
        return IndependentFrailties(distributions.inner.moments(d, s, distributions.theta))

    def risk_scores(self, at: Evaluation, with_frailty: bool = True) -> FloatArray:
        """Return η for every patient, or else x'β + offset."""
        log_frailty = at.groups.log_frailty * with_frailty
        return risk_scores(self.specification, self.cohort.patients, at.working, log_frailty)

    def expected_before_entry(self, working: FloatArray) -> FloatArray:
        """Return the part of each group's s that was not time at risk; only truncation has any."""
        return np.zeros(len(self.events))

    def intercept_scores(self, at: Evaluation) -> FloatArray:
        """Return each independent unit's score for a constant in the log hazard: d − û s."""
        groups, before = at.groups, self.expected_before_entry(at.working)
        at_entry = self.frailties(at.working, np.zeros_like(self.events), before).log_mean
        expected = np.exp(groups.log_frailty) * groups.expected - np.exp(at_entry) * before
        return self.to_independent_units(self.events - expected)

    def free_directions(self, working: FloatArray) -> FloatArray:
        """Return the `directions` in which these parameters may move: not θ, if it is zero."""
        return self.directions(self.specification.fixed_at_zero(working))

    def directions(self, fixed: tuple[int, ...] = ()) -> FloatArray:
        """Return columns that span the free parameters, each a step of comparable effect."""
        if fixed not in self._directions:
            self._directions[fixed] = self._whiten(fixed)
        return self._directions[fixed]

    def _whiten(self, fixed: tuple[int, ...]) -> FloatArray:
        p, size = self.specification.n_coefficients, self.specification.n_parameters
        free = np.delete(np.arange(size), fixed)
        directions = np.eye(size)[:, free]
        coefficients = free[free < p]
        if len(coefficients):
            root = linalg.cholesky(self._second_moments[np.ix_(coefficients, coefficients)])
            directions[coefficients, : len(root)] = linalg.solve_triangular(root, np.eye(len(root)))
        return directions

    @cached_property
    def _second_moments(self) -> FloatArray:
        centred = self.cohort.design - self.specification.centre
        if self.specification.time_varying:
            centred *= time_factors(self.specification.timing, self.cohort.exit)
        moments = centred.T @ centred / len(centred)
        # A resample can lose a level; the fit then fails on its Hessian, with a message.
        diagonal = np.diag(moments)
        return moments + np.diag(np.where(diagonal > 0, 1e-13 * diagonal, 1.0))


def distributions_at(specification: Specification, working: FloatArray) -> TwoLevels:
    """Return the frailty distribution and variance of each level. A missing level has θ = 0."""
    theta, theta_outer, *_ = *specification.thetas_at(working), 0.0, 0.0
    frailty = specification.frailty
    return TwoLevels(frailty if theta else NoFrailty(), theta, frailty, theta_outer)


def frailty_term(
    specification: Specification, d: IntArray, s: GroupSums, frailties: Frailties
) -> ByGroup:
    """Return m(d, s) for each group, with its score and the Hessian of its total."""
    mean = np.exp(frailties.log_mean)
    log_frailty_gradient = frailties.log_mean_slopes(s.gradient)
    weighted = s.gradient * mean
    gradient = -weighted
    hessian = -s.hessian(mean) - weighted @ log_frailty_gradient.T
    if specification.has_frailty:
        by_theta, first = frailties.by_log_thetas(), specification.theta_positions[0]
        thetas = slice(first, first + len(by_theta.scores))
        log_frailty_gradient[thetas], gradient[thetas] = by_theta.log_mean, by_theta.scores
        mixed = -weighted @ by_theta.log_mean.T
        hessian[:, thetas], hessian[thetas] = mixed, mixed.T
        hessian[thetas, thetas] = by_theta.hessian
    groups = GroupSummary(d, s.value, s.gradient, frailties.log_mean, log_frailty_gradient)
    return ByGroup(frailties.log_moment, gradient.T, hessian, groups)
