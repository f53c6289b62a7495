"""Whether the rows in use can support the model: rank, and events where they are needed."""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
from scipy.linalg import qr, solve_triangular

from hazclust._messages import Remarks, counted, listing, show
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.design.matrix import CodedTerm
from hazclust.exceptions import DataError
from hazclust.formula.syntax import Node
from hazclust.frames.values import Factor, Value

_ROUNDING = 1e-13  # a spread this small, relative to the values, is rounding error
_COLLINEAR = 1e-7  # the share of a centred column's length that other columns leave unexplained
_FEWEST_EVENTS_PER_COEFFICIENT = 5


def check_rank(design: FloatArray, names: Sequence[str], stratum: IntArray | None) -> None:
    """Refuse constant and collinear columns, whatever their units and origins."""
    n_rows, n_columns = design.shape
    if not n_columns:
        return
    unit = _centred_to_unit_length(design, names, stratum)
    # The cross-product squares the condition number: it can clear a design, but not convict one.
    if np.linalg.eigvalsh(unit.T @ unit)[0] > 1e-9:
        return
    if n_columns >= n_rows:
        raise DataError(
            f"The model has {counted(n_columns, 'coefficient')} but only {counted(n_rows)}. "
            "Use fewer covariates or levels, and leave out identifiers."
        )
    triangle = qr(unit, mode="raw", overwrite_a=True, check_finite=False)[1]
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < _COLLINEAR)
    if len(dependent):
        j = int(dependent[0])
        weights = np.abs(solve_triangular(triangle[:j, :j], triangle[:j, j]))
        partners = compress(names, weights > 1e-5 * weights.max())
        raise DataError(
            f"{names[j]} is collinear with {listing(partners, 12, quote=False)}"
            f"{'' if stratum is None else ' within the strata'}: it duplicates them or is a "
            "linear combination of them, so their effects cannot be told apart. Leave one out; "
            "for high powers of a variable, centre it or use poly()."
        )


def _centred_to_unit_length(
    design: FloatArray, names: Sequence[str], stratum: IntArray | None
) -> FloatArray:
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
            centred -= (np.bincount(stratum, centred) / np.bincount(stratum))[stratum]
            if np.abs(centred).max() < 1e-9:
                raise DataError(
                    f"{name} is constant within each stratum, so the baselines of the strata "
                    "already hold its effect. Leave it out of the covariates or the strata."
                )
        centred /= np.sqrt(np.einsum("i,i", centred, centred))
    return unit


def _without_events(labels: Factor, event: BoolArray) -> list[int]:
    return list(np.flatnonzero(np.bincount(labels.codes, event, len(labels.levels)) == 0))


def warn_of_absorbed_groups(
    factors: Sequence[Factor | None], group: IntArray, n_groups: int, remarks: Remarks
) -> None:
    """Warn of a factor that is the groups again, which leaves the frailty nothing to explain."""
    for factor in factors:
        if factor is not None and len(factor.levels) == n_groups > 1:
            level_of_group = np.empty(n_groups, dtype=np.intp)
            level_of_group[group] = factor.codes
            if (level_of_group[group] == factor.codes).all():
                remarks.warn(
                    f"{factor.name} has a level for each group, so no variation between the "
                    "groups is left for a frailty.",
                    "Use the groups either for the frailty or as a covariate or strata.",
                )


def warn_of_scarce_events(
    design: FloatArray,
    term_columns: Sequence[tuple[CodedTerm, Sequence[int]]],
    names: Sequence[str],
    values: Mapping[Node, Value],
    event: BoolArray,
    remarks: Remarks,
) -> None:
    """Warn of coefficients that will be infinite, and of too many for the events."""
    rows = np.flatnonzero(event)
    for term, columns in term_columns:
        factors = [value for node, _ in term if isinstance(value := values[node], Factor)]
        if len(factors) == len(term):
            _warn_of_barren_levels(factors, event, remarks)
            continue
        for j in columns:
            column, at_events = design[:, j], design[:, j][rows]
            value = at_events[0]
            if (at_events == value).all() and value in (column.min(), column.max()):
                remarks.warn(
                    f"There are no events where {names[j]} is not {show(value)} "
                    f"({counted(int((column != value).sum()))}), so its coefficient is infinite.",
                    "Leave it out, or remove those rows.",
                )
    n_columns = design.shape[1]
    if len(rows) < _FEWEST_EVENTS_PER_COEFFICIENT * n_columns:
        remarks.warn(
            f"There are very few events per parameter: {counted(len(rows), 'event')} for "
            f"{counted(n_columns, 'coefficient')}, fewer than {_FEWEST_EVENTS_PER_COEFFICIENT} "
            "each.",
            "Estimates and intervals may be unreliable; use fewer covariates or levels.",
        )


def _warn_of_barren_levels(factors: list[Factor], event: BoolArray, remarks: Remarks) -> None:
    if len(factors) > 1 and any(_without_events(factor, event) for factor in factors):
        for factor in factors:
            _warn_of_barren_levels([factor], event, remarks)
        return
    cells = factors[0].codes
    for factor in factors[1:]:
        cells = np.unique(cells * len(factor.levels) + factor.codes, return_inverse=True)[1]
    barren = np.flatnonzero(np.bincount(cells, event) == 0)
    if len(barren):
        examples = [int((cells == cell).argmax()) for cell in barren]
        labels = [":".join(f.levels[f.codes[row]] for f in factors) for row in examples]
        remarks.warn(
            f"{':'.join(factor.name for factor in factors)} has no events in the level "
            f"{listing(labels)} ({counted(int(np.isin(cells, barren).sum()))}), so a "
            "coefficient is infinite.",
            "Merge it with another level, or remove its rows.",
        )
