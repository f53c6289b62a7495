"""Group labels of any type: coded for the fit, and found again in new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hazclust._typing import IntArray
from hazclust.formula.columns import factorize
from hazclust.formula.labels import label_of, look_alike_key, match_labels, warn_of_suspect_labels
from hazclust.formula.messages import Remarks, listing
from hazclust.formula.values import Labels, make_labels, recode


@dataclass(frozen=True)
class Groups:
    """The groups of all rows, and the user's own value for each label."""

    labels: Labels
    originals: dict[str, Any]


def read_groups(column: pd.Series, name: str) -> Groups:
    """Read a group column, in which 3, 3.0 and "3" are one group."""
    codes, distinct = factorize(column, name)
    spellings = [label_of(value) for value in distinct]
    originals: dict[str, Any] = {}
    for spelling, value in zip(spellings, distinct, strict=True):
        # A gap turns whole numbers into floats; that should not show in the labels.
        whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
        if isinstance(originals.get(spelling, ""), str):
            originals[spelling] = int(value) if whole else value
    return Groups(make_labels(codes, spellings, "text", name), originals)


def code_groups(
    groups: Groups | None, rows: IntArray | slice, n_rows: int, remarks: Remarks
) -> tuple[IntArray, pd.Index]:
    """Number the groups that occur in ``rows``, in the order of their sorted labels."""
    if groups is None:
        return np.zeros(n_rows, dtype=np.intp), pd.Index(["all"])
    used = groups.labels.take(rows).without_unused()
    try:
        order = sorted(used.levels, key=groups.originals.__getitem__)
    except TypeError:
        order = list(used.levels)
    originals = [groups.originals[label] for label in order]
    if any(isinstance(value, str | bytes) for value in originals):
        warn_of_suspect_labels(order, used.name, remarks)
    if len(order) in (2, 3):
        remarks.warn(
            f"{used.name} has only {len(order)} groups, too few to estimate a frailty variance "
            "reliably.",
            "Consider making it a covariate or strata.",
        )
    return used.with_levels(order).codes, pd.Index(originals, name=used.name, tupleize_cols=False)


def find_groups(column: pd.Series, name: str, known: pd.Index, remarks: Remarks) -> IntArray:
    """Give the position of each row's group among those of the fit, or -1."""
    labels = read_groups(column, name).labels.without_unused()
    spellings = [label_of(value) for value in known.tolist()]
    positions = match_labels(labels.levels, spellings)
    unseen = [label for label, at in zip(labels.levels, positions, strict=True) if at < 0]
    if unseen:
        keys = {look_alike_key(spelling) for spelling in spellings}
        if near := [label for label in unseen if look_alike_key(label) in keys]:
            remarks.warn(
                f"{name} has {listing(near)}, which looks like a group of the fit but is spelt "
                "differently, and so counts as a new group.",
                "Use the spelling of the fit to predict with that group's frailty.",
            )
    return recode(labels.codes, np.array(positions, dtype=np.intp))
