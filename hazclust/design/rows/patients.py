"""The patient to whom each row belongs, and what must hold among the rows of one patient."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hazclust._messages import Notes, counted, listing, show
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import earliest_rows
from hazclust.design.request import UNNAMED_ID, ModelRequest, Repeats
from hazclust.design.rows.outcome import (
    SINGLE_ROUNDING,
    Outcome,
    ZeroTimes,
    move_zero_times,
    remove_rounding,
)
from hazclust.exceptions import DataError
from hazclust.frames.columns import factorize
from hazclust.frames.labels import label_of
from hazclust.frames.lookalikes import warn_of_alike_ids
from hazclust.frames.values import Factor, recode

_IF_REUSED = (
    "If they are controls used in several matched sets, fit with the sets as groups= and "
    'frailty="none", and validate on each patient once.'
)


@dataclass(frozen=True)
class Patients:
    """The ids of some rows. The labels are for errors only, since notes are saved with a fit."""

    name: str
    codes: IntArray  # positions in labels; -1 where the id is missing
    labels: list[Any]
    persons: IntArray | None = None  # the ids, where `codes` counts a patient once in each group

    def take(self, rows: IntArray | slice) -> "Patients":
        persons = None if self.persons is None else self.persons[rows]
        return replace(self, codes=self.codes[rows], persons=persons)

    def shared_persons(self) -> IntArray | None:
        """Number the ids consecutively, if any of them is in several groups."""
        if self.persons is None:
            return None
        persons, distinct = pd.factorize(self.persons)
        return persons if len(distinct) < len(pd.unique(self.codes)) else None

    def with_repeats_apart(self, repeats: Repeats) -> "Patients":
        """Under freq_weights, count each repeat as a new patient."""
        keys = np.where(self.codes < 0, -1, repeats.number * len(self.labels) + self.codes)
        distinct, codes = np.unique(np.r_[-1, keys], return_inverse=True)
        labels = [self.labels[key % len(self.labels)] for key in distinct[1:]]
        return Patients(self.name, codes[1:] - 1, labels)

    def having(self, rows: BoolArray) -> BoolArray:
        """Mark all rows of the patients who have one of these."""
        return np.isin(self.codes, self.codes[rows]) & (self.codes >= 0)

    def named(self, rows: IntArray) -> str:
        """Count and list the patients of these rows."""
        labels = [self.labels[code] for code in pd.unique(self.codes[rows])]
        return f"{counted(len(labels), 'patient')} ({self.name} {listing(labels)})"

    def neighbours(self, outcome: Outcome, among: BoolArray) -> tuple[IntArray, IntArray]:
        """Pair each row with the same patient's next, in the order of patient and time."""
        rows = np.flatnonzero(among & (np.bincount(self.codes + 1)[self.codes + 1] > 1))
        times = [t[rows] for t in (outcome.exit, outcome.entry) if t is not None]
        rows = rows[np.lexsort((*times, self.codes[rows]))]
        same = np.diff(self.codes[rows]) == 0
        return rows[:-1][same], rows[1:][same]


def read_patients(column: pd.Series, name: str) -> Patients:
    """Read an id column, in which 3, 3.0 and "3" are one patient."""
    codes, labels = factorize(column, name)
    if column.dtype.kind not in "iu":
        spellings = [label_of(label) for label in labels]
        merged = factorize(pd.Series(spellings, dtype=object), name)[0]
        codes = recode(codes, np.where([bool(s.strip()) for s in spellings], merged, -1))
        labels = [labels[first] for first in np.unique(merged, return_index=True)[1]]
    return Patients(name, codes, labels)


def number_patients(codes: IntArray, exit: FloatArray) -> IntArray:
    """Number the patients in the order in which their earliest rows stand."""
    earliest = np.sort(earliest_rows(codes, exit))
    numbers = np.empty(codes.max() + 1, dtype=np.intp)
    numbers[codes[earliest]] = np.arange(len(earliest))
    return numbers[codes]


def _whole_spells(
    patients: Patients, outcome: Outcome, used: BoolArray
) -> tuple[Outcome, BoolArray]:
    """Undo splitting: mark the first row of each unbroken spell, and give it the spell's end."""
    whole, is_first = outcome.take(slice(None)), used.copy()
    if outcome.entry is not None:
        earlier, later = patients.neighbours(outcome, used & (outcome.follow_up > 0))
        is_split = (outcome.exit[earlier] == outcome.entry[later]) & ~outcome.event[earlier]
        earlier, later = earlier[is_split], later[is_split]
        is_first[later] = False
        first, last = earlier[is_first[earlier]], later[~np.isin(later, earlier)]
        whole.exit[first], whole.event[first] = outcome.exit[last], outcome.event[last]
    return whole, is_first


def join_rows(
    patients: Patients | None, outcome: Outcome, used: BoolArray, notes: Notes
) -> Outcome:
    """Remove rounding at the joins of a patient's rows, and in the length of whole spells."""
    if patients is None or outcome.entry is None:
        return remove_rounding(outcome, used, notes)
    entry, exit = outcome.entry.copy(), outcome.exit
    earlier, later = patients.neighbours(outcome, used & (outcome.follow_up > 0))
    slip = np.abs(entry[later] - exit[earlier])
    rounded = (slip > 0) & (slip <= SINGLE_ROUNDING * exit[earlier]) & (exit[earlier] < exit[later])
    entry[later[rounded]] = exit[earlier[rounded]]
    if rounded.any():
        notes.note(
            f"{outcome.entry_name} is the patient's previous exit but for rounding (at most "
            f"{slip[rounded].max():.2g}) in {counted(int(rounded.sum()))}, and counts as equal."
        )
    whole, is_first = _whole_spells(patients, replace(outcome, entry=entry), used)
    clean = remove_rounding(whole, is_first, notes)
    return replace(outcome, entry=clean.entry, exit=np.where(whole.exit == exit, clean.exit, exit))


def refuse_overlaps(patients: Patients, outcome: Outcome, used: BoolArray) -> None:
    """Refuse a patient who is at risk twice at once."""
    if outcome.entry is None:
        if len(repeated := patients.neighbours(outcome, used)[0]):
            raise DataError(
                f"The rows of {patients.named(repeated)} overlap: without entry times, each "
                "starts at 0. If they follow one another, write Surv(entry, exit, status). If they "
                "run side by side, as two eyes or the gaps between events do, give "
                f"groups={show(patients.name)} and no id=. {_IF_REUSED} If they are duplicates, "
                "remove them."
            )
        return
    earlier, later = patients.neighbours(outcome, used & (outcome.follow_up > 0))
    overlap = outcome.entry[later] < outcome.exit[earlier]
    if overlap.any():
        spans = [
            f"({show(outcome.entry[row])}, {show(outcome.exit[row])}]"
            for row in (earlier[overlap][0], later[overlap][0])
        ]
        raise DataError(
            f"The rows of {patients.named(later[overlap])} overlap in time; the first has "
            f"{spans[0]} and {spans[1]}. A patient is at risk once at a time: correct the times or "
            "remove duplicates. If each centre numbers its own patients, join centre and number "
            f"into one id. {_IF_REUSED}"
        )


def refuse_two_groups(patients: Patients, groups: Factor, used: BoolArray) -> None:
    """Refuse a patient whose rows are in different groups."""
    rows = np.flatnonzero(used)
    codes, group = patients.codes[rows], groups.codes[rows]
    one_group = np.empty(len(patients.labels), dtype=np.intp)
    one_group[codes] = group
    wrong = rows[np.isin(codes, codes[one_group[codes] != group])]
    if len(wrong):
        own = pd.unique(group[codes == patients.codes[wrong[0]]])
        raise DataError(
            f"The rows of {patients.named(wrong)} are in more than one group of {groups.name}; "
            f"the first is in {listing(groups.levels[code] for code in own)}. A patient has one "
            "frailty: give all their rows one group, such as the first. If each group numbers its "
            f"own patients, join group and number into one id. {_IF_REUSED}"
        )


def one_in_each_group(
    patients: Patients | None, levels: Sequence[Factor], has_frailty: bool
) -> Patients | None:
    """Without a frailty, count a patient once in each of their groups, as a matched sample does."""
    if patients is None or has_frailty or not levels:
        return patients
    codes = patients.codes
    for level in levels:
        keys = np.where(codes < 0, -1, codes * (len(level.levels) + 1) + level.codes + 1)
        codes = pd.factorize(np.r_[-1, keys])[0][1:] - 1
    known = codes >= 0
    person = np.empty(codes.max() + 1, np.intp)
    person[codes[known]] = patients.codes[known]
    labels = [patients.labels[code] for code in person]
    return Patients(patients.name, codes, labels, patients.codes)


def patients_of(request: ModelRequest) -> Patients | None:
    """Read the ids, which come first because what is fitted to a column counts patients."""
    if (column := request.columns.get("id")) is None:
        return None
    name = "id" if column == UNNAMED_ID else column
    patients = read_patients(request.table.column(column), name)
    if (patients.codes < 0).all():
        raise DataError(f"{name} is missing in every row. Fill it in, or leave id= out.")
    warn_of_alike_ids(patients.labels, name, request.notes)
    return patients.with_repeats_apart(request.repeats) if request.repeats else patients


def move_zero_times_of(
    patients: Patients | None, outcome: Outcome, rule: ZeroTimes, index: pd.Index, notes: Notes
) -> None:
    """Give the rows without follow-up a little, and refuse any overlaps that come of it."""
    zero = outcome.follow_up == 0
    if patients is None or not zero.any():
        move_zero_times(outcome, outcome, rule, index, notes)
        return
    whole, is_first = _whole_spells(patients, outcome, np.ones(len(zero), bool))
    move_zero_times(outcome, whole.take(is_first), rule, index, notes)
    if outcome.entry is None:
        return
    earlier, later = patients.neighbours(outcome, patients.having(zero))
    overlap = outcome.entry[later] < outcome.exit[earlier]
    if overlap.any():
        start = outcome.entry[later[overlap][0]]
        raise DataError(
            f"In {patients.named(later[overlap])}, a row without follow-up has no room for any, "
            f"since another row covers the time just after {show(start)}. "
            'Set the times of such events apart, or leave those rows out with zero_times="drop".'
        )
