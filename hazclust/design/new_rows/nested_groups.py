"""The groups of new rows under two levels, numbered as in `NewRows`."""

import numpy as np
import pandas as pd

from hazclust._messages import Notes, counted, listing, show
from hazclust._typing import IntArray
from hazclust.design.new_rows.groups import find_groups
from hazclust.design.rows.nesting import Nesting
from hazclust.exceptions import DataError


def find_nested_groups(
    own: pd.Series | None,
    top: pd.Series | None,
    n_rows: int,
    name: str,
    labels: pd.Index,
    nesting: Nesting,
    follows_own: bool,
    notes: Notes,
) -> IntArray:
    """Place rows by their labels at the two levels, of which at least one is given.

    If `follows_own`, a label that names one group of the fit also settles the outer group.
    """
    n_groups, of_group = len(labels), nesting.of_group
    codes, distinct = pd.factorize(nesting.own_labels)
    label = outer = np.full(n_rows, -1)
    if own is not None:
        label = find_groups(own, name, distinct, notes)
    has_outer = np.zeros(n_rows, bool)
    if top is not None:
        outer = find_groups(top, nesting.name, nesting.labels, notes)
        has_outer = top.notna().to_numpy()

    keys = pd.Index(codes.astype(np.int64) * len(nesting.labels) + of_group)
    group = np.where(outer >= 0, keys.get_indexer(label * len(nesting.labels) + outer), -1)
    if own is not None:
        named = label if len(distinct) == n_groups else find_groups(own, name, labels, Notes())
        group = np.where((named >= 0) & (follows_own | ~has_outer | (label < 0)), named, group)
        if (moved := (named >= 0) & (group < 0)).any():
            notes.warn(
                f"{name} has {listing(labels[np.unique(named[moved])], 3)} under another "
                f"{nesting.name} than in the fit, so that counts as a new group.",
                f"To predict with the group's own frailty, give its {nesting.name} as in the fit.",
            )
        if (unclear := (label >= 0) & (group < 0) & ~has_outer).any():
            raise DataError(
                f"The labels of {name} repeat from one {nesting.name} to the next, and "
                f"{counted(int(unclear.sum()))} of the new data cannot be placed without it. Fill "
                f"in the column {show(nesting.name)}, or give within=."
            )
    if top is None and own is not None and ((group < 0) & own.notna().to_numpy()).any():
        notes.warn(
            f"The new data have no column {show(nesting.name)}, so their new groups are predicted "
            f"as from a new {nesting.name} too.",
            "Add the column, or give within=. If the population's average is meant, say "
            "marginal=True.",
        )
    return np.where((group < 0) & (outer >= 0), n_groups + outer, group)
