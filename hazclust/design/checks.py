"""Whether the rows in use can support the model: its rank, and factors that repeat the groups."""

from collections.abc import Iterator, Sequence
from itertools import compress, pairwise

import numpy as np
from scipy.linalg import qr, solve_triangular

from hazclust._messages import Notes, counted, listing, show
from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Timing
from hazclust.design.rows.outcome import Outcome
from hazclust.exceptions import DataError
from hazclust.formula.functions.time_varying import WHOLE_EFFECT, period_labels
from hazclust.frames.values import Factor

_ROUNDING = 1e-13  # a spread this small, relative to the values, is rounding error
_COLLINEAR = 1e-7  # the share of a centred column's length that other columns leave unexplained
_NO_SPREAD = 1e-20  # of a column's sum of squares over all rows


def check_rank(design: FloatArray, names: Sequence[str], stratum: IntArray | None) -> None:
    """Refuse constant and collinear columns, whatever their units and origins."""
    n_rows, n_columns = design.shape
    if not n_columns:
        return
    unit = centred_to_unit_length(design, names, stratum)
    if is_clearly_independent(unit.T @ unit):
        return
    if n_columns >= n_rows:
        raise DataError(
            f"The model has {counted(n_columns, 'coefficient')} but only {counted(n_rows)}. "
            "Use fewer covariates or levels, and leave out identifiers."
        )
    if found := first_dependence(unit, names):
        raise DataError(
            f"{found}"
            f"{'' if stratum is None else ' within the strata'}: it duplicates them or is a "
            "linear combination of them, so their effects cannot be told apart. Leave one out; "
            "for high powers of a variable, centre it or use poly()."
        )


def is_clearly_independent(correlations: FloatArray) -> bool:
    """Screen for full rank. False is inconclusive: cross-products square the condition number."""
    return bool(np.linalg.eigvalsh(correlations)[0] > 1e-9)


def first_dependence(unit: FloatArray, names: Sequence[str]) -> str | None:
    """Name the first of these columns of unit length that the earlier ones explain, and those."""
    triangle = qr(unit, mode="raw", overwrite_a=True, check_finite=False)[1]
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < _COLLINEAR)
    if not len(dependent):
        return None
    j = int(dependent[0])
    weights = np.abs(solve_triangular(triangle[:j, :j], triangle[:j, j]))
    partners = compress(names, weights > 1e-5 * weights.max())
    return f"{names[j]} is collinear with {listing(partners, 12, quote=False)}"


def centre_within(column: FloatArray, cell: IntArray) -> None:
    """Subtract each cell's mean, in place."""
    column -= (np.bincount(cell, column) / np.maximum(np.bincount(cell), 1))[cell]


def centred_to_unit_length(
    design: FloatArray, names: Sequence[str], stratum: IntArray | None
) -> FloatArray:
    """Centre the columns within strata and scale them, refusing any that is constant."""
    unit = np.empty_like(design, order="F")
    for name, column, centred in zip(names, design.T, unit.T, strict=True):
        low, high = float(column.min()), float(column.max())
        size = max(abs(low), abs(high))
        if not size < 1e150:
            raise DataError(f"{name} has values as large as {size:.3g}. Rescale or correct it.")
        if high - low <= _ROUNDING * size:
            empty = " No row has this combination of levels." if size == 0 and "]" in name else ""
            raise DataError(
                f"{name} is constant: it is {show(high)} in all {counted(len(column))} used."
                f"{empty} Leave it out; the baseline hazard takes the place of an intercept."
            )
        if size < 1e-150:
            raise DataError(f"{name} has no value larger than {size:.3g}. Rescale it.")
        np.subtract(column, column.mean(), out=centred)
        centred /= high - low
        if stratum is not None:
            centre_within(centred, stratum)
            if np.abs(centred).max() < 1e-9:
                raise DataError(
                    f"{name} is constant within each stratum with events, so their baselines "
                    "already hold its effect. Leave it out of the covariates or the strata."
                )
        centred /= np.sqrt(np.einsum("i,i", centred, centred))
    return unit


def warn_of_absorbed_groups(
    factors: Sequence[Factor | None], group: IntArray, n_groups: int, notes: Notes
) -> None:
    """Warn of a factor that is the groups again, which leaves the frailty nothing to explain."""
    for factor in factors:
        if factor is not None and len(factor.levels) == n_groups > 1:
            level_of_group = np.empty(n_groups, dtype=np.intp)
            level_of_group[group] = factor.codes
            if (level_of_group[group] == factor.codes).all():
                notes.warn(
                    f"{factor.name} has a level for each group, so no variation between the "
                    "groups is left for a frailty.",
                    "Use the groups either for the frailty or as a covariate or strata.",
                )


def check_rank_over_time(
    design: FloatArray,
    names: Sequence[str],
    timing: Sequence[Timing],
    outcome: Outcome,
    stratum: IntArray | None,
) -> None:
    """Do as `check_rank` on follow-up split at every cut, with a level for each period."""
    if not timing:
        return check_rank(design, names, stratum)
    # A column times log t is redundant only if the same column without log t is.
    kept = [when != "log" for when in timing]
    design, names = design[:, kept], list(compress(names, kept))
    spans = np.array([when or (0.0, np.inf) for when in compress(timing, kept)])
    periods = list(pairwise(np.unique(spans).tolist()))
    _refuse_empty_periods(periods, outcome)
    unit = centred_to_unit_length(design, names, stratum)

    def blocks() -> Iterator[tuple[IntArray, FloatArray]]:
        for start, stop in periods:
            rows = outcome.in_period(start, stop)[0]
            acting = np.flatnonzero((spans[:, 0] <= start) & (stop <= spans[:, 1]))
            cell = np.zeros(len(rows), np.intp) if stratum is None else stratum[rows]
            block = np.empty((len(rows), len(acting)), order="F")
            for column, j in zip(block.T, acting, strict=True):
                column[:] = unit[:, j][rows]
                centre_within(column, cell)
            yield acting, block

    products = np.zeros((len(names), len(names)))
    for acting, block in blocks():
        products[np.ix_(acting, acting)] += block.T @ block
    within = "" if stratum is None else " within each stratum"
    for name in compress(names, np.diag(products) < _NO_SPREAD):
        raise DataError(
            f"{name} cannot be estimated: its variable is constant{within} among those at risk at "
            "any one time of its period. Use fewer cuts in tvc(), merge levels, or leave it out; "
            "tvc() brings its own level for each period."
        )
    lengths = np.sqrt(np.diag(products))
    if is_clearly_independent(products / np.outer(lengths, lengths)):
        return None
    triangles = [np.zeros((len(names), len(names)))]
    for acting, block in blocks():
        triangles.append(np.zeros((min(block.shape), len(names))))
        triangles[-1][:, acting] = np.linalg.qr(block, mode="r")
    if found := first_dependence(np.vstack([*triangles[1:], triangles[0]]) / lengths, names):
        raise DataError(
            f"{found} among those at risk at the time, so their effects cannot be told apart. "
            f"{WHOLE_EFFECT} If few are at risk in a period, use fewer cuts or merge levels."
        )
    return None


def _refuse_empty_periods(periods: Sequence[tuple[float, float]], outcome: Outcome) -> None:
    times = outcome.exit[outcome.event]
    for (start, stop), label in zip(periods, period_labels(periods), strict=True):
        if not ((times > start) & (times <= stop)).any():
            raise DataError(
                f"There are no events in the period {label} of tvc(), so no effect can be "
                f"estimated there. The events lie between {show(times.min())} and "
                f"{show(times.max())}: move or remove a cut, and give the cuts in the unit of "
                f"{outcome.exit_name}."
            )
