"""The record of a fit, from which all results are read."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort, NewRows
from hazclust.estimation.clusters import ClusterSummary
from hazclust.estimation.loop import Iteration
from hazclust.estimation.notes import Note
from hazclust.estimation.options import Options
from hazclust.estimation.weighting import Weighting
from hazclust.exceptions import HazClustError
from hazclust.graph.clustering import Clustering
from hazclust.likelihood.base import Posterior, laws_at
from hazclust.likelihood.cox.step_baseline import StepBaseline
from hazclust.likelihood.frailty_posterior import FrailtyPosterior, IndependentPosterior
from hazclust.likelihood.nested.posterior import NestedPosterior
from hazclust.likelihood.parameters import Specification
from hazclust.likelihood.risk import risk_scores


class Uncertainty(NamedTuple):
    """The sources of error in a prediction, with the groups' slopes in them.

    They are the working parameters. The Cox baseline adds the factors on its bins, and then
    standard normal noises for the jumps within the bins.
    """

    covariance: FloatArray
    expected_gradient: FloatArray
    log_frailty_gradient: FloatArray


class Peers(NamedTuple):
    """What the covariates and strata do to a comparison of the groups of one level."""

    is_alone: BoolArray  # the group has a level of its own, so its ratio is 1 by construction
    traits: tuple[str, ...]  # the terms that describe groups, and not patients


@dataclass(frozen=True)
class Fit:
    """A fitted model. It holds nothing about single patients, and is enough to predict from."""

    specification: Specification
    options: Options
    names: tuple[str, ...]
    working: FloatArray
    covariance: FloatArray  # of `working`; zero for a θ on the boundary, NaN if there is none
    loglike: float
    posterior: Posterior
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

    @cached_property
    def uncertainty(self) -> Uncertainty:
        posterior, steps = self.posterior, self.steps
        own = self.covariance, posterior.expected_gradient, posterior.log_frailty_gradient
        if steps is None:
            return Uncertainty(*own)
        n_noises = steps.n_noises
        rest = np.zeros((n_noises, len(posterior.events)))
        return Uncertainty(
            linalg.block_diag(steps.covariance, np.eye(n_noises)),
            np.vstack([own[1], steps.expected_gradient, rest]),
            np.vstack([own[2], steps.log_frailty_gradient, rest]),
        )

    @cached_property
    def frailty_posterior(self) -> FrailtyPosterior:
        return self.laws_at(self.working)

    @cached_property
    def laws_without_frailty(self) -> FrailtyPosterior:
        return self.laws_at(self.specification.with_log_theta(self.working, -np.inf))

    def laws_at(self, working: FloatArray) -> FrailtyPosterior:
        """Return the laws of the groups' frailties, given their d and s, at these variances."""
        n_new = 1 if self.outer is None else self.n_independent_units + 1
        d = np.pad(self.posterior.events, (0, n_new))
        s = np.pad(self.posterior.expected, (0, n_new))
        gradient = np.pad(self.uncertainty.expected_gradient, ((0, 1), (0, n_new)))
        distributions = laws_at(self.specification, working)
        position = self.specification.baseline_block.stop
        if self.outer is None or not distributions.theta_outer:
            return IndependentPosterior(
                distributions.inner, distributions.theta, position, d, s, gradient
            )
        return NestedPosterior(
            distributions, position, d, s, gradient, np.r_[self.outer, np.arange(n_new)]
        )

    @cached_property
    def log_frailties(self) -> tuple[FloatArray, FloatArray]:
        """Log û and its gradient: in the groups, and then in a new one of each outer group."""
        value, gradient = self.posterior.log_frailty, self.uncertainty.log_frailty_gradient
        if self.outer is None:
            return value, gradient
        new = self.frailty_posterior.updated(
            len(value) + np.arange(self.n_independent_units), np.zeros(self.n_independent_units)
        )
        return np.r_[value, new.log_mean], np.hstack([gradient, new.mean_gradient()[:-1]])

    @property
    def converged(self) -> bool:
        return not any(note.is_failure for note in self.notes)

    @property
    def failure(self) -> str:
        return " ".join(note.text for note in self.notes if note.is_failure)

    @property
    def theta(self) -> float:
        return self.specification.frailty_at(self.working)[1]

    @property
    def theta_outer(self) -> float:
        return self.specification.theta_outer_at(self.working)

    @property
    def thetas(self) -> tuple[float, ...]:
        """The variances that the model has, by level from the inner one."""
        return (self.theta, self.theta_outer)[: len(self.specification.theta_names)]

    @property
    def groups_differ(self) -> bool:
        return any(self.thetas)

    def loglike_at_zero(self, level: int) -> float:
        """Return the maximum with this level's θ at zero; NaN if it or the fit's was not found."""
        found = self.loglikes_at_zero or (self.loglike_without_frailty,)
        return found[level] if self.found_maximum and self.weighting is None else np.nan

    def is_known(self, rows: NewRows) -> BoolArray:
        """Mark the rows that are in a group of the fit."""
        return (rows.group >= 0) & (rows.group < len(self.group_sizes))

    @property
    def n_independent_units(self) -> int:
        return len(self.group_sizes) if self.outer is None else int(self.outer.max()) + 1

    @property
    def group_events(self) -> IntArray:
        """Each group's events, counted without weights."""
        return self.posterior.events if self.weighting is None else self.weighting.events

    @property
    def has_unequal_weights(self) -> bool:
        if self.weighting is None:
            return False
        # The effective size is of first rows; weights that change later show in the events.
        found = np.r_[self.weighting.effective_patients, self.posterior.events]
        return not np.allclose(found, np.r_[self.n_patients, self.weighting.events], 1e-9)

    def refuse_if_weighted(self, what: str, instead: str) -> None:
        if self.weighting is not None:
            raise HazClustError(f"{what} does not hold for a fit with weights=. {instead}")

    @property
    def n_patients(self) -> int:
        return int(self.group_sizes.sum())

    @property
    def aic(self) -> float:
        return self._criterion(2.0)

    @property
    def bic(self) -> float:
        return self._criterion(float(np.log(self.n_patients)))

    def _criterion(self, price: float) -> float:
        return np.nan if self.weighting else price * len(self.names) - 2 * self.loglike

    def clustered_scores(self, rows: Cohort | NewRows, log_frailty: FloatArray) -> FloatArray:
        """Return the score on which clusters are made: η, less log û if they are of patients."""
        log_frailty = log_frailty * self.options.with_frailty
        return risk_scores(self.specification, rows, self.working, log_frailty)

    def clusters_of(self, rows: Cohort | NewRows, log_frailty: FloatArray) -> IntArray:
        """Return the cluster, from 0, of rows that were not fitted, given log û by their groups."""
        return self.require_clusters().assign(self.clustered_scores(rows, log_frailty))

    def require_clusters(self) -> ClusterSummary:
        if self.clusters is None:
            raise HazClustError("A fit with penalty=0 has no clusters. Use a positive penalty.")
        return self.clusters


@dataclass(frozen=True)
class Assignment:
    """What a fit says of each patient."""

    risks: FloatArray  # with log û, whatever was clustered
    clustering: Clustering | None
