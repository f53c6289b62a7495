"""Recognising the clusters that this process has returned to the user, if they depend on û.

A fingerprint of each cluster's outcomes recognises the same rows under any index. The index serves
where rows were dropped or the outcome changed, for as long as the earlier result holds its rows.
The answer depends on what the process did before, so it may raise a warning but is never stored.
"""

import weakref
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.estimation.fit import Fit
from hazclust.estimation.options import MAX_CLUSTERS

FEWEST_ROWS = 30
_FEWEST_WHOLE_GROUPS = 5  # fewer may by chance be those that an ordinary column marks
_FEWEST_MATCHED = 10  # rows inside a cluster, and rows outside it, to match it by the index
_MOST_BY_INDEX = 5  # fits; each costs a pass over every column
_SAMPLED_ROWS = 2000  # to count a column's levels

# Rows that an earlier fit also had, with their cluster, score without û and group in that fit.
_SharedRows = tuple[IntArray, IntArray, FloatArray, IntArray]


class _Clusters(NamedTuple):
    """Nothing of any patient outlives the result: the labels go when its rows do."""

    fingerprints: frozenset[int]
    fit: weakref.ref[Fit]
    cohort: weakref.ref[Cohort]
    labels: list[IntArray]  # one array, or none


_HANDED_OUT: deque[_Clusters] = deque(maxlen=100)


def remember(fit: Fit, cohort: Cohort, labels: IntArray) -> None:
    """Keep what is needed to recognise each cluster that depends on û."""
    if not (fit.options.with_frailty and fit.groups_differ) or len(labels) < FEWEST_ROWS:
        return
    if any(own is labels for each in list(_HANDED_OUT) for own in each.labels):
        return
    scores, group = _scores_without_frailty(fit, cohort), cohort.patients.group
    prints = _fingerprints(_row_marks(cohort), cohort.to_rows(labels))
    kept = frozenset(m for i, m in enumerate(prints) if _needs_frailty(labels == i, scores, group))
    if kept:
        held = [labels]
        of_fit = weakref.ref(fit, lambda _: held.clear())
        of_rows = weakref.ref(cohort, lambda _: held.clear())
        _HANDED_OUT.append(_Clusters(kept, of_fit, of_rows, held))


def handed_out_columns(cohort: Cohort) -> Iterator[str]:
    """Yield the columns in which some level is a cluster that was handed out."""
    earlier = list(_HANDED_OUT)
    if not earlier or len(cohort.exit) < FEWEST_ROWS:
        return
    known = frozenset[int]().union(*(each.fingerprints for each in earlier))
    marks = shared = None  # computed only if some column has few levels
    for name, column in cohort.variables.items():
        if column.iloc[:: max(len(column) // _SAMPLED_ROWS, 1)].nunique() > MAX_CLUSTERS:
            continue
        if marks is None or shared is None:
            marks = _row_marks(cohort)
            shared = list(islice(_shared_rows(earlier, cohort), _MOST_BY_INDEX))
        codes = pd.factorize(column, use_na_sentinel=False)[0]
        by_index = (_has_cluster(codes[cohort.given_rows], each) for each in shared)
        if not known.isdisjoint(_fingerprints(marks, codes)) or any(by_index):
            yield str(name)


def _shared_rows(earlier: list[_Clusters], cohort: Cohort) -> Iterator[_SharedRows]:
    """Match rows by their index with each earlier fit that still has its rows, latest first."""
    for each in reversed(earlier):
        fit, fitted, labels = each.fit(), each.cohort(), next(iter(each.labels), None)
        if fit is None or fitted is None or labels is None:
            continue
        index, new_index = fitted.given_index, cohort.given_index
        if not index.is_unique or index.nlevels != new_index.nlevels:
            continue
        at = index.get_indexer(new_index)
        if len(rows := np.flatnonzero(at >= 0)) >= FEWEST_ROWS:
            patient = fitted.patient_or_row[fitted.given_rows][at[rows]]
            scores = _scores_without_frailty(fit, fitted)
            yield rows, labels[patient], scores[patient], fitted.patients.group[patient]


def _has_cluster(codes: IntArray, shared: _SharedRows) -> bool:
    """Say whether, among the shared rows, a level of the column is exactly one of the clusters."""
    rows, labels, scores, group = shared
    width = labels.max() + 1
    cells = np.bincount(codes[rows] * width + labels, minlength=(codes.max() + 1) * width)
    table = cells.reshape(-1, width)
    is_match = (table == table.sum(0)) & (table == table.sum(1)[:, None])
    is_match &= np.minimum(table, len(rows) - table) >= _FEWEST_MATCHED
    return any(_needs_frailty(labels == i, scores, group) for i in np.nonzero(is_match)[1])


def _scores_without_frailty(fit: Fit, cohort: Cohort) -> FloatArray:
    return fit.clustered_scores(cohort.patients, np.zeros(len(fit.group_sizes)))


def _needs_frailty(inside: BoolArray, scores: FloatArray, group: IntArray) -> bool:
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
