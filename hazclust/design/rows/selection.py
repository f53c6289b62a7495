"""Which rows are used: the subset, and one mask for every missing value."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from hazclust._messages import Notes, counted, listing, rows_at, shorten
from hazclust._typing import BoolArray
from hazclust.exceptions import DataError, FormulaError
from hazclust.formula.evaluator import Evaluator, Variable
from hazclust.formula.fitted_constants import note_fitted_constants
from hazclust.formula.syntax import parse
from hazclust.frames.columns import read_column
from hazclust.frames.lookalikes import warn_of_suspect_labels
from hazclust.frames.table import align, as_series
from hazclust.frames.values import Factor, Numbers, as_numbers

# These can give a missing value by design. From any other call, that is a failed calculation.
_MAY_GIVE_MISSING = ("cut", "factor", "ordered", "C", "NA", "np.nan")


def read_subset(subset: Any, evaluator: Evaluator) -> tuple[BoolArray, BoolArray]:
    """Mark the rows that a mask, index labels or an expression select, and those undecided."""
    table, notes = evaluator.table, evaluator.notes
    none = np.zeros(len(table), dtype=bool)
    if subset is None:
        return ~none, none
    if isinstance(subset, str):
        condition = _condition(subset, evaluator)
    else:
        column = as_series(list(subset) if isinstance(subset, set) else subset, "subset")
        if infer_dtype(column.dropna().to_numpy()) != "boolean":
            return _labelled_rows(column, table.index), none
        mask = align(subset, table.index, "subset")
        condition = as_numbers(read_column(mask, "subset", Notes()))
    if n_unknown := int(condition.missing.sum()):
        notes.note(f"The subset leaves out {counted(n_unknown)} whose condition is missing.")
    return condition.values == 1, condition.missing


def _condition(text: str, evaluator: Evaluator) -> Numbers:
    value = evaluator.variable(parse(text)).value
    if not isinstance(value, Numbers) or value.kind != "logical":
        raise FormulaError(f"subset must be a condition, such as age >= 65; got {shorten(text)}.")
    for name, column in evaluator.columns.items():
        if isinstance(column, Factor):
            warn_of_suspect_labels(column.without_unused().levels, name, evaluator.notes)
    note_fitted_constants(evaluator, np.ones(len(value), bool))
    # Rows that a plain `x %in% c(...)` leaves out for a missing x need no warning.
    warn_of_missing_as_false(evaluator, value.values == 1)
    return value


def _labelled_rows(labels: pd.Series, index: pd.Index) -> BoolArray:
    wanted = pd.Index(labels.tolist())
    if wanted.has_duplicates and (index.is_unique or wanted.isin([0, 1]).all()):
        raise DataError(
            f"subset repeats index labels, such as {listing(wanted[wanted.duplicated()], 1)}. "
            "List each row once; for a mask of 0 and 1, write subset=(mask == 1)."
        )
    known = index.unique()
    positions = known.get_indexer(wanted)
    if (positions < 0).any():
        absent = wanted[positions < 0]
        raise DataError(
            f"subset has {counted(len(absent), 'label')} not in the index of the data: "
            f"{listing(absent)}. Give index labels, a boolean mask or a condition."
        )
    return np.isin(known.get_indexer(index), positions)


def find_missing(
    variables: Sequence[Variable],
    evaluator: Evaluator,
    considered: BoolArray,
    already_missing: Mapping[str, BoolArray] | None = None,
) -> dict[str, BoolArray]:
    """Mark, under the name of their cause, the considered rows in which a value is missing."""
    missing_by_cause = dict(already_missing or {})
    made: list[tuple[Variable, BoolArray]] = []
    for variable in variables:
        missing = variable.value.missing & considered
        if not missing.any():
            continue
        unexplained = missing.copy()
        for name in variable.sources:
            cause = evaluator.columns[name].missing & missing
            unexplained &= ~cause
            if cause.any():
                missing_by_cause[name] = missing_by_cause.get(name, False) | cause
        if unexplained.any():
            made.append((variable, unexplained))
    lost_anyway = union(missing_by_cause, len(considered))
    for variable, rows in made:
        if (rows := rows & ~lost_anyway).any():
            _report_undefined(variable, rows, evaluator)
            missing_by_cause[variable.node.label] = rows
    return missing_by_cause


def union(missing_by_cause: Mapping[str, BoolArray], n_rows: int) -> BoolArray:
    """Mark the rows that have any missing value."""
    rows = np.zeros(n_rows, dtype=bool)
    for mask in missing_by_cause.values():
        rows |= mask
    return rows


def _inputs(variable: Variable, row: int, evaluator: Evaluator) -> str:
    shown = []
    for name in variable.sources:
        value = evaluator.columns[name]
        if isinstance(value, Numbers):
            shown.append(f"{name} = {listing([value.values[row]])}")
        elif value.codes[row] >= 0:
            shown.append(f"{name} = {listing([value.levels[value.codes[row]]])}")
    return ", ".join(shown[:4])


def _report_undefined(variable: Variable, rows: BoolArray, evaluator: Evaluator) -> None:
    label = shorten(variable.node.label)
    example = _inputs(variable, int(rows.argmax()), evaluator)
    if not any(node.value in _MAY_GIVE_MISSING for node in variable.node.walk()):
        raise DataError(
            f"{label} is undefined in {rows_at(rows, evaluator.table.index)}, where {example}. "
            "Change the expression, or correct or remove those rows."
        )
    # The finding is kept in the summary, so a patient's values go with the advice.
    evaluator.notes.warn(
        f"{label} has no value in {counted(int(rows.sum()))} and counts as missing there.",
        f"The first has {example}. To keep such rows, cover all values with the levels or "
        "breaks (see include.lowest=TRUE).",
    )


def refuse_infinite(variables: Sequence[Variable], evaluator: Evaluator, used: BoolArray) -> None:
    """Refuse an infinity in a row that is used."""
    for variable in variables:
        if isinstance(variable.value, Factor):
            continue
        infinite = np.isinf(variable.value.values)
        infinite = (infinite.any(axis=1) if infinite.ndim > 1 else infinite) & used
        if infinite.any():
            raise DataError(
                f"{shorten(variable.node.label)} is infinite in "
                f"{rows_at(infinite, evaluator.table.index)}, where "
                f"{_inputs(variable, int(infinite.argmax()), evaluator)}. Correct or remove "
                "those rows, or change the expression."
            )


def warn_of_missing_as_false(evaluator: Evaluator, used: BoolArray) -> None:
    """Point out where %in% keeps a row that == would have left missing."""
    for node, value in evaluator.missing_as_false.items():
        if count := int((value.missing & used).sum()):
            evaluator.notes.warn(
                f"{value.name} is missing in {counted(count)}, for which {shorten(node.text)} "
                "is false, as in R.",
                "To count them as missing, write the condition with == and |.",
            )


def describe_missing(missing_by_cause: Mapping[str, BoolArray]) -> str:
    """List the causes of missing rows, the commonest first."""
    counts = Counter({name: int(rows.sum()) for name, rows in missing_by_cause.items()})
    return listing((f"{name}: {count:,}" for name, count in counts.most_common()), 12, quote=False)
