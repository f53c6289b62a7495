"""The record of a fit, from which all results are read."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from hazclust._numerics.intervals import critical
from hazclust._numerics.weighted_statistics import effective_size
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort, Grouping, NewRows
from hazclust.estimation.clusters import ClusterSummary
from hazclust.estimation.loop import Iteration
from hazclust.estimation.notes import Note
from hazclust.estimation.options import Options
from hazclust.exceptions import HazClustError
from hazclust.graph.clustering import Clustering
from hazclust.likelihood.base import GroupSummary, distributions_at
from hazclust.likelihood.cox.step_baseline import StepBaseline
from hazclust.likelihood.frailty_posterior import FrailtyPosterior, IndependentPosterior
from hazclust.likelihood.nested.posterior import NestedPosterior
from hazclust.likelihood.parameters import Specification
from hazclust.likelihood.risk import risk_scores

Need = Literal["likelihood", "counts", "clusters", "frailty", "second level"]

# Under weights the objective is a pseudo-likelihood, and the sums of events are not counts.
_REFUSALS: dict[Need, str] = {
    "likelihood": "{what} does not hold for a fit with weights=.",
    "counts": "{what} does not hold for a fit with weights=.",
    "clusters": "A fit with penalty=0 has no clusters. Use a positive penalty.",
    "frailty": '{what} needs a frailty, and this model has frailty="none". Fit with a frailty.',
    "second level": "{what} needs a model with two levels. Give it within=.",
}


class Variance(NamedTuple):
    """The frailty's variance at one level of grouping."""

    level: int  # 0 for the groups, 1 for the outer groups
    name: str  # "theta" or "theta_outer"
    position: int  # among the parameters
    theta: float


class Uncertainty(NamedTuple):
    """The sources of error in a prediction, with the gradients of each group's s and log û.

    They are the working parameters. The Cox baseline adds the factors on its bins, and then
    standard normal errors for the jumps within the bins.
    """

    covariance: FloatArray
    expected_gradient: FloatArray
    log_frailty_gradient: FloatArray


class Peers(NamedTuple):
    """How the covariates and strata limit a comparison of the groups of one level."""

    is_alone: BoolArray  # the group has a category to itself, so its ratio is 1 by construction
    traits: tuple[str, ...]  # the terms that describe groups, and not patients


@dataclass(frozen=True)
class Weighting:
    """The counts to report of a weighted fit, whose `GroupSummary` holds weighted ones."""

    events: IntArray  # by group
    effective_patients: float

    @classmethod
    def of(cls, cohort: Cohort) -> Weighting | None:
        if cohort.weight is None:
            return None
        events = np.bincount(cohort.group[cohort.event], minlength=cohort.group.max() + 1)
        return cls(events, effective_size(cohort.patients.weight_or_one))


@dataclass(frozen=True)
class Fit:
    """A fitted model. It holds nothing about single patients, and is enough to predict from."""

    specification: Specification
    options: Options
    names: tuple[str, ...]
    working: FloatArray
    covariance: FloatArray  # of `working`; zero for a θ on the boundary, NaN if there is none
    loglike: float
    groups: GroupSummary
    group_sizes: IntArray  # in patients
    n_rows: int
    unpenalised_working: FloatArray
    unpenalised_loglike: float
    loglike_without_frailty: float
    found_maximum: bool  # of the unpenalised likelihood
    clusters: ClusterSummary | None
    history: tuple[Iteration, ...]
    notes: tuple[Note, ...]
    steps: StepBaseline | None = None  # of the Cox baseline
    weighting: Weighting | None = None
    outer: IntArray | None = None  # under within=, the outer group of each group
    loglikes_at_zero: tuple[float, ...] = ()  # with two levels: unpenalised, with each θ at zero
    n_recurrent: int = 0  # patients with several events and no frailty of their own
    n_shared: int = 0  # patients who are in several groups
    peers: tuple[Peers, ...] = ()  # by level from the inner one; kept only when the rows go
    infinite: tuple[int, ...] | None = None  # coefficients with no finite estimate; kept likewise

    def lacks(self, need: Need) -> bool:
        """Say whether this fit is without something that a method needs."""
        return {
            "likelihood": self.weighting is not None,
            "counts": self.weighting is not None,
            "clusters": self.clusters is None,
            "frailty": not self.specification.has_frailty,
            "second level": not self.grouping.is_nested,
        }[need]

    def require(self, need: Need, what: str = "This", instead: str = "") -> None:
        """Refuse `what` if the fit lacks what it needs, and say what to do `instead`."""
        if self.lacks(need):
            raise HazClustError(f"{_REFUSALS[need].format(what=what)} {instead}".rstrip())

    @property
    def df(self) -> float:
        """The degrees of freedom of intervals. They are infinite: inference is asymptotic."""
        return np.inf

    def critical(self, alpha: float) -> float:
        """Return the multiple of a standard error that gives a two-sided interval."""
        return critical(alpha, self.df)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        groups, steps = self.groups, self.steps
        own = self.covariance, groups.expected_gradient, groups.log_frailty_gradient
        if steps is None:
            return Uncertainty(*own)
        n_noises = steps.n_noises
        rest = np.zeros((n_noises, len(groups.events)))
        return Uncertainty(
            linalg.block_diag(steps.covariance, np.eye(n_noises)),
            np.vstack([own[1], steps.expected_gradient, rest]),
            np.vstack([own[2], steps.log_frailty_gradient, rest]),
        )

    @cached_property
    def frailty_posterior(self) -> FrailtyPosterior:
        return self.frailty_posterior_at(self.working)

    @cached_property
    def posterior_without_frailty(self) -> FrailtyPosterior:
        return self.frailty_posterior_at(self.specification.with_log_theta(self.working, -np.inf))

    def frailty_posterior_at(self, working: FloatArray) -> FrailtyPosterior:
        """Return the frailties' posterior, given the groups' d and s, at these variances."""
        n_new = len(self.grouping.new_within) + 1
        d = np.pad(self.groups.events, (0, n_new))
        s = np.pad(self.groups.expected, (0, n_new))
        gradient = np.pad(self.uncertainty.expected_gradient, ((0, 1), (0, n_new)))
        distributions = distributions_at(self.specification, working)
        position = self.specification.baseline_block.stop
        if not distributions.theta_outer:
            frailty, theta = distributions.inner, distributions.theta
            return IndependentPosterior(frailty, theta, position, d, s, gradient)
        outer = np.r_[self.grouping.codes(1), np.arange(n_new)]
        return NestedPosterior(distributions, position, d, s, gradient, outer)

    @cached_property
    def log_frailties(self) -> tuple[FloatArray, FloatArray]:
        """Log û and its gradient: in the groups, and then in a new one of each outer group."""
        value, gradient = self.groups.log_frailty, self.uncertainty.log_frailty_gradient
        if not self.grouping.is_nested:
            return value, gradient
        codes = self.grouping.new_within
        new = self.frailty_posterior.moments(codes, np.zeros(len(codes)))
        return np.r_[value, new.log_mean], np.hstack([gradient, new.mean_gradient()[:-1]])

    @property
    def converged(self) -> bool:
        return not any(note.is_failure for note in self.notes)

    @property
    def failure(self) -> str:
        return " ".join(note.text for note in self.notes if note.is_failure)

    @property
    def theta(self) -> float:
        return self.thetas[0] if self.thetas else 0.0

    @property
    def theta_outer(self) -> float:
        return self.thetas[1] if self.specification.is_nested else 0.0

    @property
    def thetas(self) -> tuple[float, ...]:
        """The variances that the model has, by level from the inner one."""
        return self.specification.thetas_at(self.working)

    @property
    def variances(self) -> tuple[Variance, ...]:
        """Each of the `thetas` with its level, name and position."""
        names, positions = self.specification.theta_names, self.specification.theta_positions
        return tuple(map(Variance, range(len(names)), names, positions, self.thetas))

    @property
    def groups_differ(self) -> bool:
        return any(self.thetas)

    def loglike_at_zero(self, level: int) -> float:
        """Return the maximum with this level's θ at zero; NaN if it or the fit's was not found."""
        found = self.loglikes_at_zero or (self.loglike_without_frailty,)
        return found[level] if self.found_maximum and not self.lacks("likelihood") else np.nan

    @cached_property
    def grouping(self) -> Grouping:
        return Grouping(len(self.group_sizes), self.outer)

    @property
    def group_events(self) -> IntArray:
        """Each group's events, counted without weights."""
        return self.groups.events if self.weighting is None else self.weighting.events

    @property
    def has_unequal_weights(self) -> bool:
        if self.weighting is None:
            return False
        # The effective size is of first rows; weights that change later show in the events.
        found = np.r_[self.weighting.effective_patients, self.groups.events]
        return not np.allclose(found, np.r_[self.n_patients, self.weighting.events], 1e-9)

    @property
    def n_patients(self) -> int:
        return int(self.group_sizes.sum())

    @property
    def aic(self) -> float:
        return self._criterion(2.0)

    @property
    def bic(self) -> float:
        return self._criterion(float(np.log(self.n_patients)))

    def _criterion(self, per_parameter: float) -> float:
        value = per_parameter * len(self.names) - 2 * self.loglike
        return np.nan if self.lacks("likelihood") else value

    def clustered_scores(self, rows: Cohort | NewRows, log_frailty: FloatArray) -> FloatArray:
        """Return the score that is clustered: η, less log û under cluster_on="patient"."""
        log_frailty = log_frailty * self.options.with_frailty
        return risk_scores(self.specification, rows, self.working, log_frailty)

    def clusters_of(self, rows: Cohort | NewRows, log_frailty: FloatArray) -> IntArray:
        """Return the cluster, from 0, of rows that were not fitted, given log û by their groups."""
        return self.cluster_summary.assign(self.clustered_scores(rows, log_frailty))

    @property
    def cluster_summary(self) -> ClusterSummary:
        """The `clusters`, for code that cannot do without them."""
        self.require("clusters")
        assert self.clusters is not None
        return self.clusters


@dataclass(frozen=True)
class Assignment:
    """What a fit says of each patient."""

    risks: FloatArray  # with log û, whatever was clustered
    clustering: Clustering | None
