"""The value of the user's status that says "no event yet", for rows that end at a cut."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hazclust._messages import Remarks, counted, listing, show
from hazclust._typing import BoolArray
from hazclust.design.status import causes_in, names_censoring, read_status
from hazclust.exceptions import DataError
from hazclust.formula.evaluator import Evaluator, Variable
from hazclust.frames.labels import label_of
from hazclust.frames.table import as_table
from hazclust.frames.values import Factor, Numbers, Value, as_numbers


class Censoring(NamedTuple):
    """A censored row whose status can be copied or, if there is none, a new code."""

    row: int | None
    code: Any = None


def read_censoring(status: Variable, evaluator: Evaluator) -> tuple[BoolArray, Censoring]:
    """Give the events, and how the status, a column or a condition, codes censoring."""
    if status.node.kind == "name":
        return _of_column(status, evaluator.remarks)
    return _of_condition(status, evaluator)


def _of_column(status: Variable, remarks: Remarks) -> tuple[BoolArray, Censoring]:
    name, value = _spelt(status.node.value), status.value
    has_causes = causes_in(value) is not None
    code = 0.0
    if not has_causes:
        condition = f'status="{name} == value"'
        if read_status(status, ~value.missing, Remarks(), condition)[1].endswith("2"):
            code = 1.0
            read_status(status, ~value.missing, remarks, condition)  # warns of a name like CNSR
    numbers = as_numbers(value)
    codes = numbers.values
    if names_censoring(status.node.label) and not code and (not has_causes or 0 in codes):
        # As in CDISC's files, where every positive code is a reason for censoring.
        code = float(codes[codes > 0].min()) if (codes > 0).any() else 1.0
        remarks.warn(
            f"The name {name} speaks of censoring, so rows that end at a cut were given "
            f"{name} = {show(code)}, and 0 is the event.",
            f'To confirm that, give status="{name} == 0"; if not, status="{name} != 0".',
        )
    elif has_causes and 0 not in codes:
        _warn_of_new_code(name, 0, value, remarks)
    rows = np.flatnonzero(codes == code)
    new = bool(code) if numbers.kind == "logical" else int(code)
    return ~value.missing & (codes != code), Censoring(rows[0] if len(rows) else None, new)


def _spelt(name: str) -> str:
    return name if name.replace(".", "_").isidentifier() else f"`{name}`"


def _of_condition(status: Variable, evaluator: Evaluator) -> tuple[BoolArray, Censoring]:
    text, value = status.node.text, status.value
    if not isinstance(value, Numbers) or value.kind != "logical":
        raise DataError(f'status must be a column or a condition, as in "died == 1"; got {text}.')
    event, others = value.values == 1, np.flatnonzero(value.values == 0)
    columns = [evaluator.columns[name].take(others) for name in status.sources]
    states = pd.DataFrame({c.name: c.codes if isinstance(c, Factor) else c.values for c in columns})
    if len(states.drop_duplicates()) == 1:
        return event, Censoring(others[0])
    if len(columns) > 1:
        raise DataError(
            f"{text} does not say which values of {listing(status.sources, quote=False)} mean "
            "censoring. Compute the event as one column first, and give its name."
        )
    (name,), (column,) = status.sources, columns
    if isinstance(column, Numbers) and (~column.missing).any():
        lowest = int(np.nanargmin(np.abs(column.values)))
        if column.values[lowest] == 0 or names_censoring(name):
            return event, Censoring(others[lowest])
    spelt = _spelt(name)
    codes = ["censored"] if isinstance(column, Factor) else [0] if len(others) else [0, 1]
    for code in [] if column.kind == "date" else codes:
        table = as_table({name: [code]})
        trial = Evaluator(table, Remarks(), {name: column.kind}, evaluator.fitted)
        if as_numbers(trial.variable(status.node).value).values[0] == 0:
            if len(others):
                _warn_of_new_code(spelt, code, column, evaluator.remarks)
            return event, Censoring(None, bool(code) if column.kind == "logical" else code)
    raise DataError(
        f"{text} does not say which value of {name} means censoring. Name that one, as in "
        f'status="{spelt} != value"; the others keep their codes.'
    )


def _warn_of_new_code(name: str, code: object, column: Value, remarks: Remarks) -> None:
    if isinstance(column, Factor):
        values = [repr(level) for level in column.without_unused().levels]
    else:
        values = [label_of(number) for number in np.unique(column.values[~column.missing])]
    remarks.warn(
        f"It is not clear which of {counted(len(values), 'value')} of {name} means censoring "
        f"({listing(values, quote=False)}), so rows that end at a cut were given the new code "
        f"{show(code)}.",
        f'To use your own, name it, as in status="{name} != value"; the others keep their codes.',
    )
