"""Whether a resample, or the rows outside a fold, can estimate all that the whole cohort can."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from hazclust._limits import check_limit
from hazclust._messages import counted, listing
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort, in_strata_with_events
from hazclust.design.fitted_terms import FittedTerm, fitted_terms
from hazclust.design.schema import Schema
from hazclust.likelihood.base import Likelihood
from hazclust.likelihood.build import build_likelihood
from hazclust.likelihood.parameters import Specification
from hazclust.likelihood.time_varying import time_factors

MAX_REFITTED_ROWS = 2_000_000_000  # a resample keeps a byte for each row's cluster
_NO_INFORMATION = 1e-10  # where a typical coefficient has about 1


def check_refits(count: int, n_rows: int, what: str, advice: str) -> None:
    """Refuse more fits than can be finished."""
    check_limit(count, MAX_REFITTED_ROWS // n_rows, f"{what} for {counted(n_rows)}", advice)


def stratum_lies_in_one(unit: IntArray, stratum: IntArray) -> BoolArray:
    """Mark the rows whose stratum has no row in another unit, such as a group or a fold."""
    one_of_them = np.empty(stratum.max(initial=0) + 1, int)
    one_of_them[stratum] = unit
    return np.equal(np.bincount(stratum, unit != one_of_them[stratum]), 0)[stratum]


def what_is_lacking(
    sample: Cohort, specification: Specification, whole: Likelihood, schema: Schema
) -> str | None:
    """Name what these rows lack for an estimate of every coefficient, as in "no events"."""
    if not sample.event.any():
        return "no events"
    for start, stop in _periods(specification):
        if not (sample.event & (start < sample.exit) & (sample.exit <= stop)).any():
            return f"no events in the period ({start:g}, {stop:g}] of tvc()"
    if not (p := specification.n_coefficients):
        return None
    directions = whole.directions()[:p, :p]
    information = directions.T @ _information(sample, specification) @ directions
    if not np.isfinite(information).all():  # the fit itself will say why
        return None
    sizes, axes = np.linalg.eigh(information)
    if sizes[0] > _NO_INFORMATION:
        return None
    flat = np.abs(directions @ axes[:, sizes <= _NO_INFORMATION]).max(1)
    flat *= np.ptp(whole.cohort.design, axis=0)
    columns = flat > 1e-5 * flat.max()
    levels = [
        level
        for term in fitted_terms(schema)
        if columns[list(term.columns)].any()
        for level in _absent_levels(term, sample, whole.cohort)
    ]
    if levels:
        return f"no patient at {listing(levels, 3, quote=False)}"
    names = listing([schema.names[j] for j in np.flatnonzero(columns)], quote=False)
    where = " within the strata" * (sample.stratum is not None)
    if columns.sum() == 1:
        return f"no variation in {names}{where}"
    return f"nothing to tell apart the effects of {names}{where}"


def _periods(specification: Specification) -> Iterator[tuple[float, float]]:
    cuts = specification.time_varying.cuts if specification.time_varying else ()
    return pairwise([0, *cuts, np.inf])


def _information(sample: Cohort, specification: Specification) -> FloatArray:
    """Return the covariance of the design among the rows that the likelihood compares."""
    p = specification.n_coefficients
    if specification.is_cox:
        at_zero = np.r_[np.zeros(p), np.full(specification.n_parameters - p, -np.inf)]
        hessian = build_likelihood(sample, specification)(at_zero).hessian
        return -hessian[:p, :p] / sample.weight_or_one[sample.event].sum()
    total, strata = np.zeros((p, p)), sample.stratum_or_zero
    has_hazard = in_strata_with_events(sample.stratum, sample.event)
    for start, stop in _periods(specification):
        rows = has_hazard & (sample.entry_or_zero < stop) & (start < sample.exit)
        design, stratum = sample.design[rows] - specification.centre, strata[rows]
        if specification.time_varying:
            design *= time_factors(specification.timing, np.minimum(sample.exit[rows], stop))
        sizes = np.maximum(np.bincount(stratum), 1)
        for column in design.T:
            column -= (np.bincount(stratum, column) / sizes)[stratum]
        total += design.T @ design / len(design)
    return total


def _absent_levels(term: FittedTerm, sample: Cohort, whole: Cohort) -> Iterator[str]:
    """Name the levels of a factor, or the cells of crossed factors, that the sample lacks."""
    if not all(member.levels for member in term.members):
        return

    def is_at(cohort: Cohort, columns: tuple[int, ...]) -> BoolArray:
        if columns:
            return np.not_equal(cohort.design[:, columns[0]], 0)
        return ~np.any(cohort.design[:, term.columns], axis=1)  # the reference has no column

    for cell, columns in term.cells():
        if not is_at(sample, columns).any():
            count = len(np.unique(whole.patient_or_row[is_at(whole, columns)]))
            yield f"level {':'.join(cell)} of {term.label} ({counted(count, 'patient')} in all)"
