"""The rows of a fit, and rows to predict for, as frozen records of clean arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from hazclust._typing import BoolArray, Counts, FloatArray, IntArray
from hazclust.frames.table import align, aligned_frame

# Every array of a Cohort with a value for each row, and its role. `take` and saving both read this.
COLUMNS = {
    "entry": "value",
    "exit": "value",
    "event": "value",
    "design": "value",
    "offset": "value",
    "group": "unit",  # numbered without gaps, so afresh in a subset
    "outer": "unit",
    "stratum": "value",  # keeps its number, which picks a baseline
    "patient": "unit",
    "person": "unit",
    "weight": "value",
    "source": "label",  # like the index, it has no meaning in a subset
}


# When a design column acts: always (None), in the period (start, stop], or times log t ("log").
Timing = tuple[float, float] | Literal["log"] | None


def in_strata_with_events(stratum: IntArray | None, event: BoolArray) -> BoolArray:
    """Mark the rows that bear on the likelihood. The others have a hazard of zero."""
    if stratum is None:
        return np.ones(len(event), bool)
    return np.greater(np.bincount(stratum, event), 0)[stratum]


def rows_by_stratum(stratum: IntArray, count: int = 0) -> list[IntArray]:
    """Return the rising positions of the rows of each stratum, for at least `count` strata."""
    sizes = np.bincount(stratum, minlength=count)
    order = np.argsort(stratum.astype(np.min_scalar_type(len(sizes))), kind="stable")
    return np.split(order, np.cumsum(sizes)[:-1])


def earliest_rows(patient: IntArray, exit: FloatArray) -> IntArray:
    """Return the position of each patient's earliest row, in the order of their numbers."""
    order = np.lexsort((exit, patient))
    return order[np.r_[True, np.diff(patient[order]) > 0]]


NEW_GROUP = -1  # the code of a group that is unseen, missing or not given


@dataclass(frozen=True, eq=False)
class Grouping:
    """The groups of a fit (level 0) and any outer groups that they are nested in (level 1).

    A group of new rows has one of three kinds of code, which only this class tells apart: 0 to
    G − 1 for the G fitted groups, G + c for a new group within the fitted outer group c, and
    `NEW_GROUP` for a group of which nothing is known.
    """

    n_groups: int
    _outer: IntArray | None = None  # the outer group of each group
    _labels: tuple[pd.Index, ...] = ()  # by level; only a Schema's grouping has them

    @property
    def is_nested(self) -> bool:
        return self._outer is not None

    @property
    def levels(self) -> range:
        return range(1 + self.is_nested)

    def codes(self, level: int) -> IntArray:
        """Return, for each fitted group, the number of its group at this level."""
        return self._outer if level and self._outer is not None else np.arange(self.n_groups)

    def count(self, level: int) -> int:
        """Return the number of groups at this level."""
        return int(self.codes(level).max()) + 1 if level else self.n_groups

    @property
    def n_independent_units(self) -> int:
        return self.count(self.levels[-1])

    def labels(self, level: int) -> pd.Index:
        return self._labels[level].copy()

    def level_named(self, name: str) -> int:
        """Return 1 if this is the name of the outer groups' column, and else 0."""
        return int(self.is_nested and name == str(self._labels[1].name))

    def is_fitted(self, group: IntArray) -> BoolArray:
        return (group >= 0) & (group < self.n_groups)

    def is_new_within(self, group: IntArray) -> BoolArray:
        """Mark the codes of new groups within a fitted outer group."""
        return group >= self.n_groups

    @property
    def new_within(self) -> IntArray:
        """The code of a new group within each outer group; empty with one level."""
        return self.n_groups + np.arange(self.count(1) if self.is_nested else 0)

    def as_new(self, group: IntArray) -> IntArray:
        """Recode fitted groups as new ones, which stay within their outer groups."""
        if self._outer is None:
            return np.full_like(group, NEW_GROUP)
        return np.r_[self.new_within[self._outer], self.new_within, NEW_GROUP][group]

    def codes_in_subset(self, group: IntArray) -> IntArray:
        """Return each group's code in a fit to a subset, whose rows are in these groups."""
        kept, codes = np.unique(group), np.full(self.n_groups, NEW_GROUP)
        if self._outer is not None:  # a group that was left out may still have a fitted outer one
            kept_outer, new = np.unique(self._outer[kept]), np.full(self.count(1), NEW_GROUP)
            new[kept_outer] = len(kept) + np.arange(len(kept_outer))
            codes = new[self._outer]
        codes[kept] = np.arange(len(kept))
        return codes


@dataclass(frozen=True)
class Cohort:
    """The rows used in a fit, in the user's order: finite, checked and complete."""

    entry: FloatArray | None  # None without entry times; may hold zeros
    exit: FloatArray  # positive, and after entry
    event: BoolArray
    design: FloatArray  # rows by coefficients, no intercept, column-major
    offset: FloatArray | None
    group: IntArray  # positions in Schema.group_labels, all of which occur
    stratum: IntArray | None  # positions in Schema.stratum_labels; some may have no event
    index: pd.Index
    variables: pd.DataFrame  # the cleaned source columns of the design, strata and offset
    # Numbered in the order of each patient's earliest row. None if every row is its own patient.
    patient: IntArray | None = None
    weight: FloatArray | None = None  # positive, on the scale of design/rows/weights.py
    source: IntArray | None = None  # under freq_weights, the user's row that each repeats; rising
    outer: IntArray | None = None  # under within=, positions in Nesting.labels, all of which occur
    # The ids, where some are in several groups; `patient` then counts them once in each.
    person: IntArray | None = None

    @cached_property
    def grouping(self) -> Grouping:
        n_groups = int(self.group.max()) + 1
        if self.outer is None:
            return Grouping(n_groups)
        outer_of_group = np.empty(n_groups, np.intp)
        outer_of_group[self.group] = self.outer
        return Grouping(n_groups, outer_of_group)

    @property
    def groups_by_level(self) -> list[IntArray]:
        """Each row's group, and then any outer group."""
        return [self.group] if self.outer is None else [self.group, self.outer]

    @property
    def independent_unit(self) -> IntArray:
        """Each row's group at the highest level: those groups are independent."""
        return self.groups_by_level[-1]

    @cached_property
    def informative_units(self) -> BoolArray:
        """Mark the independent units that have a row in a stratum with events."""
        informative = in_strata_with_events(self.stratum, self.event)
        return np.bincount(self.independent_unit, informative) > 0

    @property
    def weight_or_one(self) -> FloatArray:
        return np.ones(len(self.exit)) if self.weight is None else self.weight

    def mean(self, by_row: FloatArray, rows: BoolArray | slice = slice(None)) -> FloatArray:
        """Average over these rows, with any weights."""
        return np.average(by_row[rows], 0, self.weight_or_one[rows])

    def events_by_group(self) -> Counts:
        """Return d: whole numbers, or else sums of weights."""
        weights = None if self.weight is None else self.weight[self.event]
        return np.bincount(self.group[self.event], weights, self.group.max() + 1)

    @cached_property
    def given_rows(self) -> IntArray | slice:
        """One row for each of the user's: under freq_weights, its first copy."""
        if self.source is None:
            return slice(None)
        return np.flatnonzero(np.diff(self.source, prepend=-1))

    @property
    def given_index(self) -> pd.Index:
        return self.index[self.given_rows]

    def aligned(self, values: Any, what: str) -> pd.Series:
        """Put a column for the user's rows in the order of these."""
        return align(values, self.given_index, what).iloc[self._given_row_of_each]

    def aligned_frame(self, data: Any) -> pd.DataFrame:
        """Do the same for a frame, and number its rows from 0."""
        frame = aligned_frame(data, self.given_index)
        return frame.iloc[self._given_row_of_each].reset_index(drop=True)

    @property
    def _given_row_of_each(self) -> IntArray | slice:
        if self.source is None:
            return slice(None)
        return np.cumsum(np.diff(self.source, prepend=-1) > 0) - 1

    @property
    def entry_or_zero(self) -> FloatArray:
        return np.zeros(len(self.exit)) if self.entry is None else self.entry

    @property
    def stratum_or_zero(self) -> IntArray:
        return np.zeros(len(self.exit), int) if self.stratum is None else self.stratum

    @cached_property
    def first_rows(self) -> IntArray | slice:
        """Each patient's earliest row."""
        return slice(None) if self.patient is None else earliest_rows(self.patient, self.exit)

    @cached_property
    def patients(self) -> Cohort:
        """The earliest row of each patient, from which their risk score is taken."""
        first = self.first_rows
        return self if isinstance(first, slice) else self.take(first)

    @property
    def patient_or_row(self) -> IntArray:
        return np.arange(len(self.exit)) if self.patient is None else self.patient

    @property
    def is_end(self) -> BoolArray:
        """Mark the rows whose exit is an event or a real censoring, and no mere split."""
        if self.patient is None:
            return np.ones(len(self.exit), bool)
        order = np.lexsort((self.exit, self.patient))
        row, following = order[:-1], order[1:]
        goes_on = np.zeros(len(order), bool)
        goes_on[row] = (self.patient[row] == self.patient[following]) & (
            self.exit[row] >= self.entry_or_zero[following]
        )
        return self.event | ~goes_on

    def to_rows(self, by_patient: np.ndarray) -> np.ndarray:
        """Give each row the value of its patient."""
        return by_patient if self.patient is None else by_patient[self.patient]

    def total_by_patient(self, by_row: np.ndarray) -> FloatArray:
        return np.bincount(self.patient_or_row, by_row).astype(float)

    def take(self, rows: IntArray, copy: IntArray | None = None) -> Cohort:
        """Return these rows, without their labels and source variables.

        Rows with different numbers in `copy` never share a unit, so that a group drawn twice
        counts as two groups.
        """
        columns: dict[str, Any] = {}
        for name, role in COLUMNS.items():
            column = None if role == "label" else getattr(self, name)
            if column is not None:
                column = np.asfortranarray(column[rows])
                if role == "unit":
                    keys = column if copy is None else copy * len(self.exit) + column
                    column = np.unique(keys, return_inverse=True)[1]
            columns[name] = column
        return Cohort(**columns, index=pd.RangeIndex(len(rows)), variables=pd.DataFrame())

    def as_new_rows(self) -> NewRows:
        """Return the fitted rows as rows to predict for."""
        complete = np.ones(len(self.exit), bool)
        return NewRows(self.design, self.offset, self.group, self.stratum, complete, self.index)


@dataclass(frozen=True)
class NewRows:
    """Rows to predict for, one per input row, encoded as in the fit."""

    design: FloatArray  # zeros in incomplete rows
    offset: FloatArray | None
    group: IntArray  # coded as Grouping describes
    stratum: IntArray | None
    complete: BoolArray  # False where a covariate, the stratum or the offset is missing
    index: pd.Index
    # What the caller says of each row: see `entry`, `given` and `frailty` in predict().
    entry: FloatArray | None = None
    given: FloatArray | None = None
    log_frailty: FloatArray | None = None
    weight: FloatArray | None = None  # in a mean over the rows

    @property
    def weight_or_one(self) -> FloatArray:
        return np.ones(len(self.group)) if self.weight is None else self.weight

    def take(self, rows: IntArray | slice) -> NewRows:
        columns: dict[str, Any] = {k: v if v is None else v[rows] for k, v in vars(self).items()}
        return NewRows(**columns)

    def distinct(self) -> NewRows:
        """Return the distinct rows, each with the total weight of its duplicates."""
        others = self.offset, self.group, self.stratum, self.entry, self.given, self.log_frailty
        kind = np.zeros(len(self.group), np.int64)
        for column in (*self.design.T, *(each for each in others if each is not None)):
            codes, values = pd.factorize(column, use_na_sentinel=False)
            kind = pd.factorize(kind * len(values) + codes)[0]
        first = np.unique(kind, return_index=True)[1]
        return replace(self.take(first), weight=np.bincount(kind, self.weight_or_one).astype(float))

    def in_new_groups(self) -> NewRows:
        """Return the same rows, as if nothing were known of their groups."""
        return replace(self, group=np.full(len(self.group), NEW_GROUP))
