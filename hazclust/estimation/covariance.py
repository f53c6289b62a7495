"""The covariance of the working parameters, from the likelihood without the penalty."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hazclust._limits import check_fit_size
from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.likelihood.base import Evaluation, Likelihood
from hazclust.likelihood.build import build_likelihood
from hazclust.likelihood.parameters import Specification


def inverse_information(likelihood: Likelihood, at: Evaluation) -> FloatArray | None:
    """Return (−H)⁻¹, with zeros for a θ on the boundary; None if −H is not positive definite."""
    information = -at.hessian
    for theta in likelihood.specification.theta_positions:
        # Off the maximum, the curvature in log θ includes the slope, which swamps it at small θ.
        information[theta, theta] += at.gradient[theta]
    return _inverse(information, likelihood.free_directions(at.working))


def inverse_outer_product(likelihood: Likelihood, working: FloatArray) -> FloatArray | None:
    """Return the inverse of the outer product of the groups' scores; None if it is singular."""
    scores = likelihood.by_group(working).scores
    directions = likelihood.free_directions(working)
    return _inverse(scores.T @ scores, directions) if len(scores) > directions.shape[1] else None


def check_sandwich_size(cohort: Cohort, specification: Specification) -> None:
    """Refuse errors over patients that would not fit in memory. Each patient costs as a group."""
    if not cohort.group.any() or cohort.person is not None:
        n_patients = int(cohort.patient_or_row.max()) + 1
        check_fit_size(len(cohort.exit), specification.peak_bytes(cohort, n_patients))


def sandwich_likelihoods(likelihood: Likelihood) -> list[Likelihood]:
    """Return the likelihood grouped by the sandwich's units: outer groups, groups or patients.

    Where patients are in several groups, it also comes by patient, and by patient within group.
    """
    cohort = likelihood.cohort
    check_sandwich_size(cohort, likelihood.specification)

    def by(units: IntArray) -> Likelihood:
        return build_likelihood(replace(cohort, group=units, outer=None), likelihood.specification)

    if len(likelihood.events) == 1:
        return [by(cohort.patient_or_row)]
    if cohort.person is None:
        return [likelihood]
    pairs = cohort.person * len(cohort.exit) + cohort.independent_unit
    return [likelihood, by(cohort.person), by(np.unique(pairs, return_inverse=True)[1])]


def count_sandwich_units(units: Sequence[Likelihood]) -> int:
    """Return the smallest number of units, not counting those in strata without events."""
    return min(int(each.cohort.informative_units.sum()) for each in units)


def sandwich(units: Sequence[Likelihood], working: FloatArray, bread: FloatArray) -> FloatArray:
    """Return the sandwich over the `sandwich_likelihoods`, with Stata's factor G/(G − 1)."""
    parts = []
    for likelihood in units:
        scores = likelihood.by_group(working).scores[likelihood.cohort.informative_units]
        # At a penalised estimate the scores do not sum to zero.
        influence = (scores - scores.mean(0)) @ bread
        parts.append(influence.T @ influence * (len(scores) / (len(scores) - 1)))
    return combined(parts)


def combined(parts: Sequence[FloatArray]) -> FloatArray:
    """Return the only sandwich, or V(group) + V(patient) − V(both) (Cameron et al. 2011)."""
    if len(parts) == 1:
        return parts[0]
    # In few groups the difference can be negative in some direction. There nothing is subtracted.
    total = parts[0] + parts[1]
    scale = np.sqrt(np.maximum(np.diag(total), 1e-300))
    variances, axes = np.linalg.eigh(total / scale / scale[:, None])
    kept = variances > 1e-12 * variances.max(initial=0)
    axes, roots = axes[:, kept], np.sqrt(variances[kept])
    whiten = axes / roots / scale[:, None]
    shares, turn = np.linalg.eigh(whiten.T @ parts[2] @ whiten)
    root = (axes * roots * scale[:, None]) @ turn * np.sqrt(np.where(shares < 1, 1 - shares, 1))
    return root @ root.T


def flattest(likelihood: Likelihood, at: Evaluation) -> int:
    """Return the parameter that moves most along the direction of least information."""
    directions = likelihood.free_directions(at.working)
    axis = directions @ np.linalg.eigh(-directions.T @ at.hessian @ directions)[1][:, 0]
    return int(np.argmax(np.abs(axis) / np.maximum(np.abs(directions).max(1), 1e-300)))


def _inverse(information: FloatArray, directions: FloatArray) -> FloatArray | None:
    curvatures, axes = np.linalg.eigh(directions.T @ information @ directions)
    if len(curvatures) and curvatures[0] <= 1e-15 * curvatures[-1]:
        return None
    root = directions @ axes / np.sqrt(curvatures)
    return root @ root.T
