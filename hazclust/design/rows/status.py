"""Which rows are events, and which value of the status says "no event yet" at a cut.

No message here guesses which value means the event.
"""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hazclust._messages import Notes, counted, listing, show
from hazclust._typing import BoolArray, FloatArray
from hazclust.design.rows.outcome import Outcome, OutcomeVariables
from hazclust.exceptions import DataError
from hazclust.formula.evaluator import Evaluator, Variable
from hazclust.frames.labels import label_of
from hazclust.frames.table import as_table
from hazclust.frames.values import Factor, Numbers, Value, as_numbers, refuse_malformed_numbers

_MOST_STATES = 4  # censored, and a few causes
_MOST_LISTED = 10
_NAMES_CENSORING = re.compile(r"cnsr|(?:is[._]?)?censored", re.IGNORECASE)
_ORDER = "The order is Surv(time, status) or Surv(entry, exit, status)."
_COMPETING = (
    "If the values are causes that compete, fit each cause in that way, and join the fits with "
    "hazclust.CompetingRisks."
)


def names_censoring(name: str) -> bool:
    """Tell a name such as CNSR, whose 1 is seldom the event."""
    return bool(_NAMES_CENSORING.fullmatch(name))


def read_status(
    status: Variable, in_subset: BoolArray, notes: Notes, example: str | None = None
) -> tuple[BoolArray, str]:
    """Give the events of all rows, and the words that define an event.

    The coding is read from rows that will be dropped too: ones that are left after every 2
    has gone are still censored. ``example`` shows the caller's way to write a condition.
    """
    name = status.node.label
    example = example or f"Surv(time, {name} == value)"
    try:
        numbers = as_numbers(status.value)
    except DataError:
        if not isinstance(status.value, Factor):
            raise
        refuse_malformed_numbers(status.value)
        raise _unclear_status(name, status.value, example) from None
    event, code = _events(numbers, in_subset)
    if event is None:
        raise _unclear_status(name, numbers, example)
    if names_censoring(name):
        notes.warn(
            f"{name} = {code} was read as the event, though the name speaks of censoring.",
            f"Check the coding, and name the event: {example}.",
        )
    is_condition = numbers.kind == "logical" and status.node.kind != "name"
    return event, name if is_condition else f"{name} = {code}"


def check_status_coding(definition: str, of_model: str) -> None:
    """Refuse other rows in whose status 1 would mean the opposite of what it did in the model's."""
    if event_code(definition) != event_code(of_model):
        raise DataError(
            f"An event was {of_model} in the model's own rows, but would be {definition} in these. "
            "Code the status alike, and check that there are events."
        )


def event_code(definition: str) -> int:
    """Return the number that means an event, given the words that `read_status` returned."""
    return 2 if definition.endswith(" = 2") else 1


def causes_in(status: Value) -> FloatArray | None:
    """Give the codes of a status that holds several causes, as a few whole numbers."""
    if not isinstance(status, Numbers) or status.kind != "number":
        return None
    codes = np.unique(status.values[~status.missing])
    are_whole = np.isfinite(codes).all() and (codes == np.abs(codes).round()).all()
    return status.values if are_whole and 2 < len(codes) <= _MOST_LISTED else None


def _events(numbers: Numbers, in_subset: BoolArray) -> tuple[BoolArray | None, str]:
    values = numbers.values
    if numbers.kind == "logical":
        return values == 1, "True"
    zero, one, two, missing = values == 0, values == 1, values == 2, numbers.missing
    binary = zero | one | missing
    if binary.all() or (binary[in_subset].all() and zero[in_subset].any()):
        return one, "1"
    return (two if (one | two | missing).all() else None), "2"


def _tally(value: Value) -> list[tuple[object, int]]:
    if isinstance(value, Factor):
        codes, counts = np.unique(value.codes[~value.missing], return_counts=True)
        return [(value.levels[code], int(n)) for code, n in zip(codes, counts, strict=True)]
    values, counts = np.unique(value.values[~value.missing], return_counts=True)
    return list(zip(values.tolist(), counts.tolist(), strict=True))


def _unclear_status(name: str, value: Value, example: str) -> DataError:
    if value.kind == "date":
        return DataError(f"{name} holds dates, where the status belongs. {_ORDER}")
    tally = _tally(value)
    shown = listing((f"{show(v)} ({counted(n)})" for v, n in tally), _MOST_LISTED, quote=False)
    is_time = isinstance(value, Numbers) and len(tally) > _MOST_LISTED
    may_be_causes = 2 < len(tally) <= _MOST_LISTED
    return DataError(
        f"{name} has the values {shown}, so it is not clear which is the event. Code it as 0/1, "
        "False/True or 1/2 (2 is the event), or write a condition with the value that means the "
        f"event in your data: {example}."
        + (f" If {name} is a time, it is in the place of the status. {_ORDER}" if is_time else "")
        + (f" {_COMPETING}" if may_be_causes else "")
    )


def refuse_swapped(outcome: OutcomeVariables) -> None:
    """Refuse a status with the many values of a time, beside a time with the few of a status."""
    status = outcome.status
    if status is None or not isinstance(status.value, Numbers) or status.value.kind != "number":
        return
    values = status.value.values
    if (np.isin(values, (0, 1, 2)) | np.isnan(values)).all():
        return
    n_values = len(_tally(status.value))
    for time in filter(None, (outcome.exit, outcome.entry)):
        states = [state for state, _ in _tally(time.value)]
        is_origin = time is not outcome.exit and states == [0]
        if 0 < len(states) <= _MOST_STATES < n_values and not is_origin:
            raise DataError(
                f"{time.node.label} and {status.node.label} seem to be swapped: the time, "
                f"{time.node.label}, is only ever {listing(states)}, and the status, "
                f"{status.node.label}, has {n_values:,} different values. {_ORDER}"
            )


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
