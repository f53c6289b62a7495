"""One whole fit, from the maximum of the likelihood to the record that results are read from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort, NewRows
from hazclust.estimation import notices
from hazclust.estimation.build import build_likelihood
from hazclust.estimation.cluster_notices import about_clusters
from hazclust.estimation.clusters import ClusterSummary, FirstSteps, find_clusters
from hazclust.estimation.covariance import flattest, inverse_information, sandwich
from hazclust.estimation.cox.likelihood import CoxLikelihood
from hazclust.estimation.cox.steps import Steps, fitted_steps
from hazclust.estimation.group_laws import GroupLaws, IndependentLaws
from hazclust.estimation.likelihood import Likelihood, Posterior, laws_at
from hazclust.estimation.loop import Iteration
from hazclust.estimation.maximum import Maximum, find_maximum
from hazclust.estimation.nested.laws import NestedLaws
from hazclust.estimation.newton import maximise
from hazclust.estimation.notices import Notice
from hazclust.estimation.options import Options
from hazclust.estimation.parameters import Specification
from hazclust.estimation.risk import risk_scores
from hazclust.estimation.threads import one_thread
from hazclust.estimation.weighting import Weighting, over_units
from hazclust.exceptions import DataError, DataWarning, HazClustError
from hazclust.graph.clustering import Clustering

NOISES_IN_A_STRATUM = 2  # of the jumps before a prediction's start, and of those after it


class Uncertainty(NamedTuple):
    """The sources of error in a prediction, with the groups' slopes in them.

    They are the working parameters. The Cox baseline adds the factors on its bins, and then
    standard normal noises for the jumps within the bins.
    """

    covariance: FloatArray
    expected_gradient: FloatArray
    log_frailty_gradient: FloatArray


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
    notices: tuple[Notice, ...]
    steps: Steps | None = None  # of the Cox baseline
    weighting: Weighting | None = None
    outer: IntArray | None = None  # under within=, the outer group of each group
    loglikes_at_zero: tuple[float, ...] = ()  # with two levels: unpenalised, with each θ at zero

    @cached_property
    def uncertainty(self) -> Uncertainty:
        posterior, steps = self.posterior, self.steps
        own = self.covariance, posterior.expected_gradient, posterior.log_frailty_gradient
        if steps is None:
            return Uncertainty(*own)
        n_noises = NOISES_IN_A_STRATUM * len(steps.last_follow_up)
        rest = np.zeros((n_noises, len(posterior.events)))
        return Uncertainty(
            linalg.block_diag(steps.covariance, np.eye(n_noises)),
            np.vstack([own[1], steps.expected_gradient, rest]),
            np.vstack([own[2], steps.log_frailty_gradient, rest]),
        )

    @cached_property
    def laws(self) -> GroupLaws:
        return self.laws_at(self.working)

    @cached_property
    def laws_without_frailty(self) -> GroupLaws:
        return self.laws_at(self.specification.with_log_theta(self.working, -np.inf))

    def laws_at(self, working: FloatArray) -> GroupLaws:
        """Return the laws of the groups' frailties, given their d and s, at these variances."""
        n_new = 1 if self.outer is None else self.n_top_groups + 1
        d, s = (
            np.pad(self.posterior.events, (0, n_new)),
            np.pad(self.posterior.expected, (0, n_new)),
        )
        gradient = np.pad(self.uncertainty.expected_gradient, ((0, 1), (0, n_new)))
        laws, position = (
            laws_at(self.specification, working),
            self.specification.baseline_block.stop,
        )
        if self.outer is None or not laws.theta_outer:
            return IndependentLaws(laws.inner, laws.theta, position, d, s, gradient)
        return NestedLaws(laws, position, d, s, gradient, np.r_[self.outer, np.arange(n_new)])

    @cached_property
    def log_frailties(self) -> tuple[FloatArray, FloatArray]:
        """Log û and its gradient: in the groups, and then in a new one of each outer group."""
        value, gradient = self.posterior.log_frailty, self.uncertainty.log_frailty_gradient
        if self.outer is None:
            return value, gradient
        new = self.laws.updated(
            len(value) + np.arange(self.n_top_groups), np.zeros(self.n_top_groups)
        )
        return np.r_[value, new.log_mean], np.hstack([gradient, new.mean_gradient()[:-1]])

    @property
    def converged(self) -> bool:
        return not any(notice.is_failure for notice in self.notices)

    @property
    def failure(self) -> str:
        return " ".join(notice.text for notice in self.notices if notice.is_failure)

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
    def n_top_groups(self) -> int:
        return len(self.group_sizes) if self.outer is None else int(self.outer.max()) + 1

    @property
    def group_events(self) -> IntArray:
        """Each group's events, counted without weights."""
        return self.posterior.events if self.weighting is None else self.weighting.events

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


@one_thread()
def fit_model(
    likelihood: Likelihood,
    maximum: Maximum,
    names: Sequence[str],
    options: Options,
    similarity0: sparse.csr_array | None = None,
    disp: bool = False,
    first_steps: FirstSteps | None = None,
) -> tuple[Fit, Assignment]:
    """Go on from the unpenalised maximum to the clusters and the standard errors.

    Fits that differ only in their penalty can share work through one `first_steps`.
    """
    specification, unpenalised = likelihood.specification, maximum.newton.at
    units = over_units(likelihood) if options.cov_type == "robust" else likelihood
    if options.cov_type == "robust" and units.n_top_groups < 2:
        raise DataError('cov_type="robust" compares groups, and there is only one. Give groups=.')
    findings = list(notices.about_maximum(likelihood, maximum.newton, names, options))
    covariance = inverse_information(likelihood, unpenalised)
    if covariance is None:
        findings.append(notices.no_standard_errors(names[flattest(likelihood, unpenalised)]))
    found_maximum = not any(notice.is_failure for notice in findings)

    at, covariance_at, clusters = unpenalised, unpenalised, None
    history: tuple[Iteration, ...] = ()
    if options.penalty == 0:
        assignment = Assignment(likelihood.risk_scores(at), None)
    else:
        # Without a maximum to start from, more rounds would only repeat the failure slowly.
        rounds = options if found_maximum else replace(options, maxiter=1)
        run, clusters = find_clusters(
            likelihood, unpenalised, rounds, similarity0, disp, first_steps
        )
        at, history = run.at, tuple(run.history)
        risks = run.risks if options.with_frailty else likelihood.risk_scores(at)
        assignment = Assignment(risks, run.clustering)
        if found_maximum:
            findings += notices.about_loop(run, options)
        findings += about_clusters(clusters, options)
        if found_maximum and covariance is not None:
            shifts = _shifts(specification, at.working, unpenalised.working, covariance)
            findings += notices.about_penalty(shifts, names, options.penalty)
            own = inverse_information(likelihood, at)
            if own is None:
                findings.append(notices.BORROWED_STANDARD_ERRORS)
            else:
                covariance, covariance_at = own, at

    bread, steps, weighting = None, None, Weighting.of(likelihood.cohort)
    if covariance is None:
        covariance = np.full_like(at.hessian, np.nan)
    elif options.cov_type == "robust":
        bread, covariance = covariance, sandwich(units, covariance_at, covariance)
        findings += notices.about_sandwich(units.n_top_groups, len(names), weighting is not None)
    if found_maximum:
        findings += notices.about_frailty_level(likelihood, at)
        findings += notices.about_log_time(likelihood, at)
        findings += notices.about_truncation(likelihood, at)
        findings += notices.about_scale(specification, specification.to_link(at.working)[0], names)
    if isinstance(units, CoxLikelihood):
        steps = fitted_steps(units, at.working, covariance, bread)
        steps = steps if units is likelihood else steps.as_one_group()

    fit = Fit(
        specification,
        options,
        tuple(names),
        at.working,
        covariance,
        at.value,
        at.posterior,
        np.bincount(likelihood.cohort.patients.group),
        len(likelihood.cohort.exit),
        unpenalised.working,
        unpenalised.value,
        maximum.loglike_without_frailty,
        found_maximum,
        clusters,
        history,
        tuple(findings),
        steps,
        weighting,
        likelihood.outer,
        maximum.loglikes_at_zero,
    )
    return fit, assignment


def _shifts(
    specification: Specification, working: FloatArray, origin: FloatArray, covariance: FloatArray
) -> FloatArray:
    """Return how far the coefficients and θ lie from `origin`, in its standard errors."""
    p, errors = specification.n_coefficients, np.sqrt(np.diag(covariance))
    shifts = np.zeros(len(working))
    shifts[:p] = np.abs(working[:p] - origin[:p]) / errors[:p]
    for theta in set(specification.theta_positions) - set(specification.fixed_at_zero(origin)):
        shifts[theta] = abs(np.expm1(working[theta] - origin[theta])) / errors[theta]
    return shifts


def refit(fit: Fit, cohort: Cohort) -> tuple[Fit, Likelihood]:
    """Fit the same model to other rows, with the same knots, k and number of clusters."""
    needed = 1 if fit.specification.is_cox else len(fit.specification.baselines)
    if len(np.unique(cohort.stratum_or_zero[cohort.event])) < needed:
        raise DataError(
            "These rows, or one of their strata, have no events. Merge any stratum whose events "
            "come from very few patients."
        )
    options = replace(fit.options, cov_type="nonrobust")
    if fit.clusters is not None:
        n_clusters, n_neighbors = len(fit.clusters.sizes), fit.clusters.n_neighbors
        options = replace(options, n_clusters=n_clusters, n_neighbors=n_neighbors)
    likelihood = build_likelihood(cohort, fit.specification)
    maximum = find_maximum(likelihood, None, options.maxiter_inner)
    return fit_model(likelihood, maximum, fit.names, options)[0], likelihood


def infinite_coefficients(fit: Fit, likelihood: Likelihood) -> dict[int, float]:
    """Return the coefficients that have no finite estimate, by position, as −∞ or ∞."""
    if not any(notice.category is DataWarning for notice in fit.notices):
        return {}
    at = likelihood(fit.unpenalised_working)
    newton = maximise(likelihood, at, likelihood.free_directions(at.working), 0)
    moving = notices.still_moving(likelihood, newton)
    coefficients = moving[moving < fit.specification.n_coefficients]
    return {int(i): float(np.copysign(np.inf, at.working[i])) for i in coefficients}


def model_based(fit: Fit, likelihood: Likelihood) -> Fit:
    """Return a robust fit with the covariance that ``cov_type="nonrobust"`` would have given."""
    for working in (fit.working, fit.unpenalised_working):
        covariance = inverse_information(likelihood, likelihood(working))
        if covariance is not None:
            return replace(fit, covariance=covariance)
    return fit
