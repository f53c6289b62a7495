"""Times and events: their coding, their checks and the rule for time zero."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from hazclust._typing import BoolArray, FloatArray
from hazclust.exceptions import DataError, HazClustError
from hazclust.formula.evaluator import Variable
from hazclust.formula.messages import Remarks, counted, listing, rows_at, show
from hazclust.formula.values import Labels, as_numbers, refuse_spoilt_numbers

ZeroTimes = str | float


@dataclass(frozen=True)
class Outcome:
    """The outcome of the rows in use."""

    entry: FloatArray | None
    exit: FloatArray
    event: BoolArray


def check_zero_times(rule: object) -> None:
    """Refuse a value of ``zero_times`` that is no rule."""
    if isinstance(rule, str):
        valid = rule in ("half", "drop", "raise")
    else:
        valid = isinstance(rule, Real) and not isinstance(rule, bool) and 0 < float(rule) < np.inf
    if not valid:
        raise HazClustError(
            f'zero_times must be "half", "drop", "raise" or a positive number; got {show(rule)}.'
        )


def read_time(variable: Variable) -> FloatArray:
    """Give the times of all rows."""
    time = as_numbers(variable.value)
    if time.kind == "date":
        raise DataError(
            f"{time.name} holds dates, and a time is a duration. Subtract the origin, as in "
            "Surv(end - start, status), which counts days."
        )
    if time.kind == "logical" and not time.missing.all():
        raise DataError(
            f"{time.name} holds True and False, not times. The order is Surv(time, status) or "
            "Surv(entry, exit, status)."
        )
    return time.values


def read_status(status: Variable, in_subset: BoolArray) -> tuple[BoolArray, str]:
    """Give the events of all rows, and the words that define an event.

    The coding is read from rows that will be dropped too: ones that are left after every 2
    has gone are still censored.
    """
    name = status.node.label
    try:
        numbers = as_numbers(status.value)
    except DataError:
        if not isinstance(status.value, Labels):
            raise
        refuse_spoilt_numbers(status.value)
        levels = status.value.without_unused().levels
        raise _unclear_status(name, list(levels), int((~status.value.missing).sum())) from None
    values = numbers.values
    if numbers.kind == "logical":
        return values == 1, f"{name} = True" if status.node.kind == "name" else name
    zero, one, two, missing = values == 0, values == 1, values == 2, numbers.missing
    binary = zero | one | missing
    if binary.all() or (binary[in_subset].all() and zero[in_subset].any()):
        return one, f"{name} = 1"
    if (one | two | missing).all():
        return two, f"{name} = 2"
    raise _unclear_status(name, list(np.unique(values[~missing])), int((~missing).sum()))


def _unclear_status(name: str, values: list[object], n_rows: int) -> DataError:
    example = next((v for v in values if str(v).casefold().startswith(("de", "di", "y"))), None)
    example = 1 if 1 in values else example or values[-1]
    return DataError(
        f"{name} has the values {listing(values)} in its {counted(n_rows)}, so it is not clear "
        "which is the event. Code it as 0/1, False/True or 1/2 (2 is the event), or name the "
        f"event with an expression, such as Surv(time, {name} == {show(example)})."
    )


def at_time_zero(entry: FloatArray | None, exit: FloatArray) -> BoolArray:
    """Mark the rows whose follow-up starts and ends at the origin."""
    zero: BoolArray = exit == 0
    return zero if entry is None else zero & (entry == 0)


def check_times(outcome: Outcome, entry_name: str, exit_name: str, index: pd.Index) -> None:
    """Refuse negative times, and exits that are not after entry."""
    entry, exit = outcome.entry, outcome.exit
    for times, name in ((entry, entry_name), (exit, exit_name)):
        if times is not None and (negative := times < 0).any():
            raise DataError(
                f"{name} is negative in {rows_at(negative, index)}: {listing(times[negative], 3)}."
                " Times count from the origin; correct or remove those rows."
            )
    if entry is not None and (empty := (exit <= entry) & ~at_time_zero(entry, exit)).any():
        first = empty.argmax()
        raise DataError(
            f"The exit time {exit_name} is not after the entry time {entry_name} in "
            f"{rows_at(empty, index)}: entry {show(entry[first])}, exit {show(exit[first])}. "
            "Correct or remove those rows."
        )


def move_zero_times(
    outcome: Outcome, rule: ZeroTimes, name: str, index: pd.Index, remarks: Remarks
) -> Outcome:
    """Give times of zero a positive value, where the densities exist."""
    zero = outcome.exit == 0
    if not zero.any():
        return outcome
    if zero.all():
        raise DataError(f"{name} is 0 in all {counted(len(zero))}. Check the time column.")
    if rule == "raise":
        raise DataError(
            f"{name} is 0 in {rows_at(zero, index)}, and times must be positive. "
            'Use zero_times="half", "drop" or a number.'
        )
    finding = f"{name} is 0 in {counted(int(zero.sum()))} and was set to"
    if isinstance(rule, str):
        time = float(outcome.exit[~zero].min()) / 2
        remarks.warn(
            f"{finding} {time:.6g}, half the smallest positive time.",
            'Choose otherwise with zero_times="drop", "raise" or a number.',
        )
    else:
        time = float(rule)
        remarks.note(f"{finding} {time:.6g}, as zero_times asks.")
    return Outcome(outcome.entry, np.where(zero, time, outcome.exit), outcome.event)
