"""Knowing again the clusters, shaped by û, that this process has handed out.

A fingerprint of each cluster's outcomes serves for the same rows under any index. The index serves
where rows were dropped or the outcome changed, for as long as the earlier result holds its rows.
"""

import weakref
from collections import deque
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.estimation.fit import Fit

FEWEST_ROWS = 30
_FEWEST_WHOLE_GROUPS = 5  # fewer may by chance be those that an ordinary column marks
_FEWEST_MATCHED = 10  # rows inside a cluster, and rows outside it, to know it by the index
_MOST_BY_INDEX = 5  # fits; each costs a pass over every column


class _Clusters(NamedTuple):
    """Nothing of any patient outlives the result: the labels go when its rows do."""

    fingerprints: frozenset[int]
    fit: weakref.ref[Fit]
    cohort: weakref.ref[Cohort]
    labels: list[IntArray]  # one array, or none


_HANDED_OUT: deque[_Clusters] = deque(maxlen=100)


def remember(fit: Fit, cohort: Cohort, labels: IntArray) -> None:
    """Keep the means to know each cluster that û has shaped."""
    if not (fit.options.with_frailty and fit.groups_differ) or len(labels) < FEWEST_ROWS:
        return
    if any(own is labels for each in list(_HANDED_OUT) for own in each.labels):
        return
    scores, group = _scores_without_frailty(fit, cohort), cohort.patients.group
    prints = _fingerprints(_row_marks(cohort), cohort.to_rows(labels))
    shaped = frozenset(m for i, m in enumerate(prints) if _is_shaped(labels == i, scores, group))
    if shaped:
        held = [labels]
        of_fit, of_rows = (
            weakref.ref(fit, lambda _: held.clear()),
            weakref.ref(cohort, lambda _: held.clear()),
        )
        _HANDED_OUT.append(_Clusters(shaped, of_fit, of_rows, held))


class HandedOut:
    """The clusters handed out so far, set against the rows of a new model."""

    def __init__(self, cohort: Cohort):
        self._cohort, self._earlier = cohort, list(_HANDED_OUT)
        self._known = frozenset[int]().union(*(each.fingerprints for each in self._earlier))

    def __bool__(self) -> bool:
        return bool(self._earlier)

    def has_one_in(self, codes: IntArray) -> bool:
        """Say whether any level of a column is one of the clusters."""
        if not self._known.isdisjoint(_fingerprints(self._marks, codes)):
            return True
        codes = codes[self._cohort.given_rows]
        for rows, labels, scores, group in self._by_index:
            width = labels.max() + 1
            cells = np.bincount(codes[rows] * width + labels, minlength=(codes.max() + 1) * width)
            table = cells.reshape(-1, width)
            is_match = (table == table.sum(0)) & (table == table.sum(1)[:, None])
            is_match &= np.minimum(table, len(rows) - table) >= _FEWEST_MATCHED
            if any(_is_shaped(labels == i, scores, group) for i in np.nonzero(is_match)[1]):
                return True
        return False

    @cached_property
    def _marks(self) -> FloatArray:
        return _row_marks(self._cohort)

    @cached_property
    def _by_index(self) -> list[tuple[IntArray, IntArray, FloatArray, IntArray]]:
        """For the last few fits, the shared rows with their cluster, score and group then."""
        found: list[tuple[IntArray, IntArray, FloatArray, IntArray]] = []
        for each in reversed(self._earlier):
            fit, cohort, labels = each.fit(), each.cohort(), next(iter(each.labels), None)
            if fit is None or cohort is None or labels is None:
                continue
            index, own_index = cohort.given_index, self._cohort.given_index
            if not index.is_unique or index.nlevels != own_index.nlevels:
                continue
            at = index.get_indexer(own_index)
            rows = np.flatnonzero(at >= 0)
            if len(rows) >= FEWEST_ROWS:
                scores = _scores_without_frailty(fit, cohort)
                then = cohort.patient_or_row[cohort.given_rows][at[rows]]
                found.append((rows, labels[then], scores[then], cohort.patients.group[then]))
            if len(found) == _MOST_BY_INDEX:
                break
        return found


def _scores_without_frailty(fit: Fit, cohort: Cohort) -> FloatArray:
    return fit.clustered_scores(cohort.patients, np.zeros(len(fit.group_sizes)))


def _is_shaped(inside: BoolArray, scores: FloatArray, group: IntArray) -> bool:
    """Say whether it takes û to pick these patients out."""
    own, sizes = scores[inside], np.bincount(group)
    if not len(own) or not ((scores >= own.min()) & (scores <= own.max()) & ~inside).any():
        return False
    counts = np.bincount(group[inside], minlength=len(sizes))
    n_whole = np.count_nonzero(counts[counts == sizes])
    cuts_a_group = n_whole < np.count_nonzero(counts)
    n_others = np.count_nonzero(sizes) - n_whole
    return bool(cuts_a_group or min(n_whole, n_others) >= _FEWEST_WHOLE_GROUPS)


def _row_marks(cohort: Cohort) -> FloatArray:
    """Return a whole number for each outcome, so small that their sums are exact."""
    return (pd.util.hash_array(np.where(cohort.event, cohort.exit, -cohort.exit)) >> 36) * 1.0


def _fingerprints(marks: FloatArray, codes: IntArray) -> list[int]:
    sums, counts = np.bincount(codes, marks).tolist(), np.bincount(codes).tolist()
    return [hash(pair) for pair in zip(sums, counts, strict=True)]
