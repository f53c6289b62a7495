"""Groups within outer groups: which column is which, and their joint coding."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hazclust._messages import Notes, counted, listing
from hazclust._typing import IntArray
from hazclust.design.rows.groups import Groups, code_groups
from hazclust.exceptions import DataError
from hazclust.frames.labels import label_of


@dataclass(frozen=True, eq=False)
class Nesting:
    """The outer groups of a fit."""

    column: str
    labels: pd.Index  # named as the column is to be shown
    of_group: IntArray  # each group's position in `labels`
    own_labels: pd.Index  # each group's label in its own column, where it need not be unique

    @property
    def name(self) -> str:
        return str(self.labels.name)


class CodedGroups(NamedTuple):
    """The groups of the rows in use, at one level or two."""

    group: IntArray
    labels: pd.Index
    inner: Groups | None
    outer: IntArray | None = None
    nesting: Nesting | None = None


def code_levels(
    inner: Groups | None,
    outer: Groups | None,
    in_either_order: bool,
    rows: IntArray | slice,
    n_rows: int,
    notes: Notes,
) -> CodedGroups:
    """Number the groups. A label under two outer groups makes two groups, as in R."""
    if inner is None or outer is None:
        return CodedGroups(*code_groups(inner, rows, n_rows, notes), inner)
    coded = [(groups, *code_groups(groups, rows, n_rows, notes)) for groups in (inner, outer)]
    if in_either_order:
        coded.sort(key=lambda level: -len(level[2]))
    (inner, own, own_labels), (outer, outer_codes, outer_labels) = coded
    # Labels that need no outer one keep their order, and so that of a fit with one level.
    pairs, group = np.unique(
        own.astype(np.int64) * len(outer_labels) + outer_codes, return_inverse=True
    )
    of_own, of_group = np.divmod(pairs, len(outer_labels))
    shared = own_labels[np.bincount(of_own) > 1]
    if len(shared) and in_either_order:
        raise DataError(
            f"{own_labels.name} and {outer_labels.name} are crossed, not nested: "
            f"{listing(shared, 3)} of {own_labels.name} can be found under more than one "
            f"{outer_labels.name}. hazclust fits no crossed frailties, so make one of the two a "
            f"covariate or strata. If each {outer_labels.name} numbers its own groups, write "
            f"(1 | {outer_labels.name}/{own_labels.name})."
        )
    _check_counts(len(pairs), own_labels, outer_labels)
    labels = own_labels
    if len(shared):
        order = np.lexsort((of_own, of_group))
        group, of_own, of_group = np.argsort(order)[group], of_own[order], of_group[order]
        labels = joined_labels(outer_labels[of_group], own_labels[of_own])
        notes.note(
            f"{counted(len(shared), 'label')} of {own_labels.name} ({listing(shared, 3)}) can be "
            f"found under more than one {outer_labels.name}. As in R, each counts as a separate "
            f"group there, which makes {len(labels):,} groups, named as in {labels[0]}."
        )
    nesting = Nesting(outer.column, outer_labels, of_group, own_labels[of_own])
    return CodedGroups(group, labels, inner, outer_codes, nesting)


def joined_labels(outer: pd.Index, own: pd.Index) -> pd.Index:
    """Name groups as outer/own, with quotes if a slash in a label would make two alike."""
    pairs = [(label_of(a), label_of(b)) for a, b in zip(outer.tolist(), own.tolist(), strict=True)]
    labels = pd.Index([f"{a}/{b}" for a, b in pairs], name=own.name)
    quoted = [f"{a!r}/{b!r}" for a, b in pairs]
    return labels if labels.is_unique else pd.Index(quoted, name=own.name)


def _check_counts(n_groups: int, own: pd.Index, outer: pd.Index) -> None:
    if len(outer) < 2:
        raise DataError(
            f"{outer.name} has one value in the rows used, and an outer level needs at least two "
            "groups. Fit one level."
        )
    if n_groups == len(outer):
        remedy = (
            f'They seem to be swapped: give groups="{outer.name}", within="{own.name}", or write '
            f"(1 | {own.name}/{outer.name})."
            if len(own) < len(outer)
            else "Fit one level."
        )
        raise DataError(
            f"Each {outer.name} holds only one {own.name}, so the two levels cannot be told apart. "
            f"{remedy}"
        )
