"""One whole fit, from the maximum of the likelihood to the `Fit`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from hazclust._numerics.newton import maximise
from hazclust._numerics.threads import one_thread
from hazclust._typing import FloatArray
from hazclust.design.advice.dependence import count_recurrent, count_shared
from hazclust.estimation import notes
from hazclust.estimation.cluster_notes import about_clusters, about_loop, about_penalty
from hazclust.estimation.clusters import FirstSteps, find_clusters
from hazclust.estimation.covariance import (
    combined,
    count_sandwich_units,
    flattest,
    inverse_information,
    sandwich,
    sandwich_likelihoods,
)
from hazclust.estimation.fit import Assignment, Fit, Weighting
from hazclust.estimation.loop import Iteration
from hazclust.estimation.maximum import Maximum
from hazclust.estimation.options import Options
from hazclust.exceptions import DataError, DataWarning
from hazclust.likelihood.base import Likelihood
from hazclust.likelihood.cox.likelihood import CoxLikelihood
from hazclust.likelihood.cox.step_baseline import StepBaseline, fitted_steps
from hazclust.likelihood.parameters import Specification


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
    is_robust = options.cov_type == "robust"
    units = sandwich_likelihoods(likelihood) if is_robust else [likelihood]
    if is_robust and (n_units := count_sandwich_units(units)) < 2:
        raise DataError(
            "Robust standard errors compare groups, or patients if there are none, and only one "
            "bears on the coefficients. Leave out groups= or check id=. Without weights, "
            'cov_type="nonrobust" also serves.'
        )
    findings = list(notes.about_maximum(likelihood, maximum.newton, names, options))
    covariance = inverse_information(likelihood, unpenalised)
    if covariance is None:
        findings.append(notes.no_standard_errors(names[flattest(likelihood, unpenalised)]))
    found_maximum = not any(note.is_failure for note in findings)

    at, covariance_at, clusters = unpenalised, unpenalised, None
    history: tuple[Iteration, ...] = ()
    if options.penalty == 0:
        assignment = Assignment(likelihood.risk_scores(at), None)
    else:
        # Without a maximum to start from, more iterations would only repeat the failure slowly.
        rounds = options if found_maximum else replace(options, maxiter=1)
        run, clusters = find_clusters(
            likelihood, unpenalised, rounds, similarity0, disp, first_steps
        )
        at, history = run.at, tuple(run.history)
        risks = run.risks if options.with_frailty else likelihood.risk_scores(at)
        assignment = Assignment(risks, run.clustering)
        if found_maximum:
            findings += about_loop(run, options)
        findings += about_clusters(clusters, options)
        if found_maximum and covariance is not None:
            shifts = _shifts(specification, at.working, unpenalised.working, covariance)
            findings += about_penalty(shifts, names, options.penalty)
            own = inverse_information(likelihood, at)
            if own is None:
                findings.append(notes.BORROWED_STANDARD_ERRORS)
            else:
                covariance, covariance_at = own, at

    bread, weighting = None, Weighting.of(likelihood.cohort)
    if covariance is None:
        covariance = np.full_like(at.hessian, np.nan)
    elif is_robust:
        bread, covariance = covariance, sandwich(units, covariance_at.working, covariance)
        findings += notes.about_sandwich(n_units, len(names), weighting is not None)
    if found_maximum:
        findings += notes.about_frailty_level(likelihood, at)
        findings += notes.about_log_time(likelihood, at)
        findings += notes.about_truncation(likelihood, at)
        findings += notes.about_scale(specification, specification.to_link(at.working)[0], names)

    fit = Fit(
        specification,
        options,
        tuple(names),
        at.working,
        covariance,
        at.value,
        at.groups,
        np.bincount(likelihood.cohort.patients.group),
        len(likelihood.cohort.exit),
        unpenalised.working,
        unpenalised.value,
        maximum.loglike_without_frailty,
        found_maximum,
        clusters,
        history,
        tuple(findings),
        _step_baseline(likelihood, units, at.working, covariance, bread),
        weighting,
        likelihood.outer,
        maximum.loglikes_at_zero,
        count_recurrent(likelihood.cohort, specification.has_frailty),
        count_shared(likelihood.cohort),
    )
    return fit, assignment


def _step_baseline(
    likelihood: Likelihood,
    units: Sequence[Likelihood],
    working: FloatArray,
    covariance: FloatArray,
    bread: FloatArray | None,
) -> StepBaseline | None:
    """Return the Cox baseline, if there is one, with errors over the same units as the fit's."""
    cox = [each for each in units if isinstance(each, CoxLikelihood)]
    if not cox:
        return None
    found = [fitted_steps(each, working, covariance, bread) for each in cox]
    steps = found[0] if units[0] is likelihood else found[0].as_one_group()
    return replace(steps, covariance=combined([each.covariance for each in found]))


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


def infinite_coefficients(fit: Fit, likelihood: Likelihood) -> dict[int, float]:
    """Return the coefficients that have no finite estimate, by position, as −∞ or ∞."""
    if not any(note.category is DataWarning for note in fit.notes):
        return {}
    at = likelihood(fit.unpenalised_working)
    newton = maximise(likelihood, at, likelihood.free_directions(at.working), 0)
    moving = notes.still_moving(likelihood, newton)
    coefficients = moving[moving < fit.specification.n_coefficients]
    return {int(i): float(np.copysign(np.inf, at.working[i])) for i in coefficients}


def model_based(fit: Fit, likelihood: Likelihood) -> Fit:
    """Return a robust fit with the covariance that ``cov_type="nonrobust"`` would have given."""
    for working in (fit.working, fit.unpenalised_working):
        covariance = inverse_information(likelihood, likelihood(working))
        if covariance is not None:
            return replace(fit, covariance=covariance)
    return fit
