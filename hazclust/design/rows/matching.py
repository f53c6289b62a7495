"""Whether two fits are to the same rows, and which row of one is which of the other."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hazclust._typing import BoolArray, IntArray
from hazclust.cohort import Cohort
from hazclust.design.rows.patients import number_patients

_ROUNDING = 1e-10  # relative error of arithmetic; far too small to separate tied times
_LOST_DIGITS = 1e-6  # relative error of a time that an imputation program wrote to a file


class Match(NamedTuple):
    """The pairing of two fits' rows. If they are not the same, it shows where they differ."""

    is_same: bool
    rows: IntArray  # for each row of the first fit, its position in the other, or -1
    other_outcome: BoolArray  # the paired row has another exit time or event
    other_entry: BoolArray


def matching_rows(
    first: Cohort,
    other: Cohort,
    *,
    events_may_differ: bool = False,
    times_may_be_imputed: bool = False,
    rows_may_differ: bool = False,
) -> Match:
    """Pair the rows by their index labels or, failing that, by position.

    A pairing holds if the outcomes agree under it. Events differ between the fits of competing
    causes. Between imputations, so may the entry times and up to half of the outcomes; and so may
    the rows, if a subset depends on an imputed column.
    """
    tolerance = _LOST_DIGITS if times_may_be_imputed else _ROUNDING

    def paired(rows: IntArray, is_allowed: bool) -> Match:
        outcome = ~np.isclose(first.exit, other.exit[rows], tolerance, 0)
        if not events_may_differ:
            outcome |= first.event != other.event[rows]
        entry = ~np.isclose(first.entry_or_zero, other.entry_or_zero[rows], tolerance, 0)
        outcome, entry = outcome & (rows >= 0), entry & (rows >= 0)
        agrees = not outcome.any() and (times_may_be_imputed or not entry.any())
        return Match(is_allowed and agrees, rows, outcome, entry)

    in_order, is_as_long = np.arange(len(first.exit)), len(first.exit) == len(other.exit)
    rows = in_order if first.index.equals(other.index) else _by_label(first.index, other.index)
    n_shared = int((rows >= 0).sum())
    is_labelled = n_shared > 0 if rows_may_differ else is_as_long and n_shared == len(rows)
    by_label = paired(rows, is_labelled)
    if by_label.is_same:
        return by_label
    trusts_labels = is_labelled or rows_may_differ
    if is_as_long and ((by_position := paired(in_order, True)).is_same or not trusts_labels):
        return by_position
    # Where outcomes were imputed, only the labels can show that the rows are the same.
    is_imputed = times_may_be_imputed and by_label.other_outcome.sum() <= n_shared // 2
    return by_label._replace(is_same=bool(trusts_labels and is_imputed))


def _by_label(first: pd.Index, other: pd.Index) -> IntArray:
    """Pair rows by their label and, where that is repeated, by their order."""
    codes = pd.factorize(first.to_flat_index().append(other.to_flat_index()))[0]
    keys = []
    for own in np.split(codes, [len(first)]):
        repeat = pd.Series(own).groupby(own).cumcount().to_numpy()
        keys.append(pd.Index(repeat * (len(codes) + 1) + own))
    rows: IntArray = keys[1].get_indexer(keys[0])
    return rows


def in_order_of(first: Cohort, other: Cohort, rows: IntArray) -> Cohort:
    """Return the other fit's rows in the first's order, with its labels and its times.

    `rows` must pair them all. The patients are numbered again, in the new order.
    """
    moved = other.take(rows)
    return replace(
        moved,
        entry=None if other.entry is None else first.entry_or_zero,
        exit=first.exit,
        index=first.index,
        source=first.source,
        variables=other.variables.iloc[rows].set_axis(first.variables.index),
        patient=None if moved.patient is None else number_patients(moved.patient, moved.exit),
    )


def has_other_groups(first: Cohort, other: Cohort, rows: IntArray) -> bool:
    """Tell whether the paired rows are grouped differently, whatever the groups are called."""
    levels = (first.group, other.group), (first.independent_unit, other.independent_unit)
    for own, theirs in levels:
        one, two = own[rows >= 0].astype(np.int64), theirs[rows[rows >= 0]]
        n_pairs = len(np.unique(one * (theirs.max() + 1) + two))
        if n_pairs > min(len(np.unique(one)), len(np.unique(two))):
            return True
    return False
