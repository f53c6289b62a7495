"""Which rows are events. No message here guesses which value means the event."""

import re

import numpy as np

from hazclust._messages import Notes, counted, listing, show
from hazclust._typing import BoolArray, FloatArray
from hazclust.design.rows.outcome import OutcomeVariables
from hazclust.exceptions import DataError
from hazclust.formula.evaluator import Variable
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
    times, status = outcome.times, outcome.status
    if status is None or not isinstance(status.value, Numbers) or status.value.kind != "number":
        return
    values = status.value.values
    if (np.isin(values, (0, 1, 2)) | np.isnan(values)).all():
        return
    n_values = len(_tally(status.value))
    for time in reversed(times):
        states = [state for state, _ in _tally(time.value)]
        is_origin = time is not times[-1] and states == [0]
        if 0 < len(states) <= _MOST_STATES < n_values and not is_origin:
            raise DataError(
                f"{time.node.label} and {status.node.label} seem to be swapped: the time, "
                f"{time.node.label}, is only ever {listing(states)}, and the status, "
                f"{status.node.label}, has {n_values:,} different values. {_ORDER}"
            )
