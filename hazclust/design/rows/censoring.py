"""The value of the user's status that says "no event yet", for rows that end at a cut."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hazclust._messages import Notes, counted, listing, show
from hazclust._typing import BoolArray
from hazclust.design.rows.outcome import Outcome
from hazclust.design.rows.status import causes_in, event_code, names_censoring, read_status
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
        return _of_column(status, evaluator.notes)
    return _of_condition(status, evaluator)


def _of_column(status: Variable, notes: Notes) -> tuple[BoolArray, Censoring]:
    name, value = _quoted(status.node.value), status.value
    has_causes = causes_in(value) is not None
    code = 0.0
    if not has_causes:
        condition = f'status="{name} == value"'
        if event_code(read_status(status, ~value.missing, Notes(), condition)[1]) == 2:
            code = 1.0
            read_status(status, ~value.missing, notes, condition)  # warns of a name like CNSR
    numbers = as_numbers(value)
    codes = numbers.values
    if names_censoring(status.node.label) and not code and (not has_causes or 0 in codes):
        # As in CDISC's files, where every positive code is a reason for censoring.
        code = float(codes[codes > 0].min()) if (codes > 0).any() else 1.0
        notes.warn(
            f"The name {name} speaks of censoring, so rows that end at a cut were given "
            f"{name} = {show(code)}, and 0 is the event.",
            f'To confirm that, give status="{name} == 0"; if not, status="{name} != 0".',
        )
    elif has_causes and 0 not in codes:
        _warn_of_new_code(name, 0, value, notes)
    rows = np.flatnonzero(codes == code)
    new = bool(code) if numbers.kind == "logical" else int(code)
    return ~value.missing & (codes != code), Censoring(rows[0] if len(rows) else None, new)


def _quoted(name: str) -> str:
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
    spelt = _quoted(name)
    codes = ["censored"] if isinstance(column, Factor) else [0] if len(others) else [0, 1]
    for code in [] if column.kind == "date" else codes:
        table = as_table({name: [code]})
        trial = Evaluator(table, Notes(), {name: column.kind}, evaluator.fitted)
        if as_numbers(trial.variable(status.node).value).values[0] == 0:
            if len(others):
                _warn_of_new_code(spelt, code, column, evaluator.notes)
            return event, Censoring(None, bool(code) if column.kind == "logical" else code)
    raise DataError(
        f"{text} does not say which value of {name} means censoring. Name that one, as in "
        f'status="{spelt} != value"; the others keep their codes.'
    )


def _warn_of_new_code(name: str, code: object, column: Value, notes: Notes) -> None:
    if isinstance(column, Factor):
        values = [repr(level) for level in column.without_unused().levels]
    else:
        values = [label_of(number) for number in np.unique(column.values[~column.missing])]
    notes.warn(
        f"It is not clear which of {counted(len(values), 'value')} of {name} means censoring "
        f"({listing(values, quote=False)}), so rows that end at a cut were given the new code "
        f"{show(code)}.",
        f'To use your own, name it, as in status="{name} != value"; the others keep their codes.',
    )


def warn_of_events_at_cuts(status: Variable, outcome: Outcome, evaluator: Evaluator) -> None:
    """Warn if the event is the very value that `split_follow_up` took for censoring.

    R and earlier releases recode 1/2 as 0/1, so a program may go on to write ``status == 1``.
    """
    table = evaluator.table
    if "id" not in table or "period" not in table:
        return
    ids, periods = table.column("id"), table.column("period")
    if periods.dtype.kind not in "iuf" or len(status.sources) != 1:
        return
    (name,) = status.sources
    rows = pd.DataFrame({"id": ids.array, "period": periods.array, "exit": outcome.exit})
    goes_on = (
        rows["period"] < rows.groupby("id", observed=True)["period"].transform("max")
    ).to_numpy(bool, na_value=False)
    if goes_on.any():
        # Recurrent events also end all rows but the last, though each at a time of its own.
        at_cuts = rows[goes_on].groupby("period")["exit"].nunique().max() == 1
        is_misread = at_cuts and outcome.event[goes_on].all()
        found = f"all {counted(int(goes_on.sum()))} that end at a cut"
    else:  # the rows of one period
        codes = evaluator.columns[name]
        is_misread = (
            isinstance(codes, Numbers)
            and "entry" in table
            and periods.nunique() == 1
            and {*codes.values[outcome.event]} == {1}
            and {*codes.values[~outcome.event & ~codes.missing]} == {2}
        )
        found = f"the {counted(int(outcome.event.sum()))} where {name} is 1 and not 2"
    if is_misread:
        evaluator.notes.warn(
            f"{status.node.label} makes events of {found}, so events and censoring seem to be "
            "swapped. split_follow_up keeps the status's coding, and does not turn 1/2 into 0/1.",
            "Write the event as you would before splitting, and give split_follow_up that same "
            "condition as its status.",
        )
