"""The outcome: its times, their checks, and the rule for rows without follow-up."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hazclust._messages import Notes, counted, listing, rows_at, show
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.exceptions import DataError
from hazclust.formula.evaluator import Evaluator, Variable
from hazclust.formula.terms import OutcomeNodes
from hazclust.frames.values import as_numbers

ZeroTimes = str | float

_NEGLIGIBLE = 1e-9  # of the typical time
_DOUBLE_ROUNDING = 1e-14  # of the entry time
SINGLE_ROUNDING = 1.2e-7


@dataclass(frozen=True)
class Outcome:
    """The times and events of some rows, and the names of the times."""

    entry: FloatArray | None
    exit: FloatArray
    event: BoolArray
    entry_name: str
    exit_name: str

    @property
    def follow_up(self) -> FloatArray:
        with np.errstate(invalid="ignore"):  # infinite times are refused by name
            return self.exit if self.entry is None else self.exit - self.entry

    def take(self, rows: BoolArray | IntArray | slice) -> "Outcome":
        entry = None if self.entry is None else self.entry[rows].copy()
        exit, event = self.exit[rows].copy(), self.event[rows].copy()
        return Outcome(entry, exit, event, self.entry_name, self.exit_name)

    def in_period(self, start: float, stop: float) -> tuple[IntArray, BoolArray]:
        """Give the rows at risk in a period, and which of them have their event in it."""
        at_risk = self.exit > start
        if self.entry is not None:
            at_risk &= self.entry < stop
        rows = np.flatnonzero(at_risk)
        return rows, self.event[rows] & (self.exit[rows] <= stop)

    def describe_zero(self, zero: BoolArray) -> str:
        """Say what the marked rows, which have no follow-up, have in common."""
        if self.exit[zero].any():
            return f"{self.exit_name} equals the entry time {self.entry_name}"
        return f"{self.exit_name} is 0"


class OutcomeVariables(NamedTuple):
    """The arguments of Surv(...), evaluated on all rows."""

    entry: Variable | None
    exit: Variable
    status: Variable | None

    @classmethod
    def of(cls, nodes: OutcomeNodes, evaluator: Evaluator) -> "OutcomeVariables":
        return cls(
            evaluator.variable(nodes.entry) if nodes.entry else None,
            evaluator.variable(nodes.exit),
            evaluator.variable(nodes.status) if nodes.status else None,
        )

    @property
    def given(self) -> list[Variable]:
        return [*filter(None, self)]


def read_outcome(variables: OutcomeVariables) -> Outcome:
    """Read the times. Every row is an event until the caller applies its coding of the status."""
    entry = None if variables.entry is None else _read_time(variables.entry)
    exit = _read_time(variables.exit)
    entry_name = "" if variables.entry is None else variables.entry.node.label
    return Outcome(entry, exit, np.ones(len(exit), bool), entry_name, variables.exit.node.label)


def _read_time(variable: Variable) -> FloatArray:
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


def _rounding_errors(lengths: FloatArray) -> BoolArray:
    """Mark the lengths that are negligible, and far below all the others.

    A steeply falling hazard gives true times that are as small, but they trail off gradually.
    So the gap must be wide beside the spread of the others, on the scale of logarithms.
    """
    sizes = np.abs(lengths)
    positive = sizes[sizes > 0]
    if len(positive) and positive.min() <= _NEGLIGIBLE * positive.max():
        logs = np.log(np.sort(positive))
        for last in np.flatnonzero(np.diff(logs) > np.log(1e5))[::-1]:
            lower, median, upper = np.quantile(logs[last + 1 :], [0.25, 0.5, 0.75])
            is_apart = logs[last + 1] - logs[last] > 6 * (upper - lower)
            # A few huge times, such as a code for "unknown", do not make the others small.
            is_rare = last + 1 < 0.75 * len(logs)
            if is_apart and is_rare and logs[last] - median <= np.log(_NEGLIGIBLE):
                return np.less(sizes, np.exp(logs[last] + 1))
    return np.equal(sizes, 0)


def _leaves_on_entry(entry: FloatArray, follow_up: FloatArray) -> BoolArray:
    sizes = np.abs(follow_up)
    zero = _rounding_errors(follow_up) | (sizes <= _DOUBLE_ROUNDING * np.abs(entry))
    # One of the two times may have been through single precision, as Stata's floats have.
    near = zero | (sizes <= SINGLE_ROUNDING * np.abs(entry))
    if near.any() and not near.all() and sizes[~near].min() > 100 * sizes[near].max():
        return near
    return zero


def remove_rounding(outcome: Outcome, used: BoolArray, notes: Notes) -> Outcome:
    """Make exactly zero the follow-up of the used rows where it is zero but for rounding."""
    outcome, rows = outcome.take(slice(None)), np.flatnonzero(used)
    entry, exit, follow_up = outcome.entry, outcome.exit, outcome.follow_up[rows]
    if entry is None:
        zero = _rounding_errors(follow_up)
        exit[rows[zero]] = 0
    else:
        origin = rows[_rounding_errors(np.append(entry[rows], exit[rows]))[: len(rows)]]
        entry[origin] = 0
        zero = _leaves_on_entry(entry[rows], follow_up)
        exit[rows[zero]] = entry[rows[zero]]
    if count := np.count_nonzero(follow_up[zero]):
        notes.note(
            f"The follow-up is zero but for rounding (at most {np.abs(follow_up[zero]).max():.2g}) "
            f"in {counted(int(count))}, and counts as zero."
        )
    return outcome


def check_times(outcome: Outcome, used: BoolArray, index: pd.Index) -> None:
    """Refuse negative times, and exits before entry."""
    entry, exit = outcome.entry, outcome.exit
    for times, name in ((entry, outcome.entry_name), (exit, outcome.exit_name)):
        if times is not None and (negative := (times < 0) & used).any():
            raise DataError(
                f"{name} is negative in {rows_at(negative, index)}: {listing(times[negative], 3)}."
                " Times count from the origin; correct or remove those rows."
            )
    if entry is not None and (backward := (exit < entry) & used).any():
        first = backward.argmax()
        advice = "Correct or remove those rows."
        if not (exit > entry)[used].any():
            advice = "The two seem to be swapped: the order is Surv(entry, exit, status)."
        raise DataError(
            f"The exit time {outcome.exit_name} is not after the entry time {outcome.entry_name} "
            f"in {rows_at(backward, index)}: entry {show(entry[first])}, exit {show(exit[first])}. "
            f"{advice}"
        )


def move_zero_times(
    outcome: Outcome, spells: Outcome, rule: ZeroTimes, index: pd.Index, notes: Notes
) -> None:
    """Give the rows without follow-up a little, in place, so that their densities exist.

    ``spells`` is the same follow-up without its splits.
    """
    zero = outcome.follow_up == 0
    if not zero.any():
        return
    state, at_origin = outcome.describe_zero(zero), not outcome.exit[zero].any()
    if zero.all():
        raise DataError(f"{state} in all {counted(len(zero))}. Check the time column.")
    noun = "time" if at_origin else "follow-up"
    if rule == "raise":
        raise DataError(
            f"{state} in {rows_at(zero, index)}, and the {noun} must be positive. "
            'Use zero_times="half", "drop" or a number.'
        )
    finding = (
        f"{state} in {counted(int(zero.sum()))} and was set to{'' if at_origin else ' it plus'}"
    )
    if isinstance(rule, str):
        times = spells.exit if at_origin else spells.follow_up
        length = float(times[spells.follow_up > 0].min()) / 2
        notes.warn(
            f"{finding} {length:.6g}, half the smallest positive {noun}.",
            'Choose otherwise with zero_times="drop", "raise" or a number.',
        )
    else:
        length = float(rule)
        notes.note(f"{finding} {length:.6g}, as zero_times asks.")
    start = outcome.exit[zero]
    if (start + length == start).any():
        raise DataError(
            f"{state} in {rows_at(zero, index)}, and {length:.3g} is too little to add to it. "
            'Give zero_times a larger number, or "drop".'
        )
    outcome.exit[zero] = start + length
