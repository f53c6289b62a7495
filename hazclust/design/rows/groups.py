"""Group labels of any type: coded for the fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hazclust._messages import Notes
from hazclust._typing import IntArray
from hazclust.design.request import Repeats
from hazclust.design.rows.patients import Patients
from hazclust.frames.cells import warn_of_undecoded
from hazclust.frames.columns import factorize
from hazclust.frames.labels import label_of
from hazclust.frames.lookalikes import warn_of_stray_marks, warn_of_suspect_labels
from hazclust.frames.values import Factor, make_factor

_LARGEST_SET = 5  # patients in a matched set or a litter, as against a hospital


@dataclass(frozen=True)
class Groups:
    """The groups of all rows, and the user's own value for each label."""

    labels: Factor
    originals: dict[str, Any]
    column: str = ""  # of the table, where the labels are the model's


def read_groups(column: pd.Series, name: str, notes: Notes) -> Groups:
    """Read a group column, in which 3, 3.0 and "3" are one group."""
    codes, distinct = factorize(column, name)
    warn_of_undecoded(distinct, name, notes)
    distinct = [label_of(value) if isinstance(value, bytes) else value for value in distinct]
    spellings = [label_of(value) for value in distinct]
    originals: dict[str, Any] = {}
    for spelling, value in zip(spellings, distinct, strict=True):
        # A missing value turns whole numbers into floats; that should not show in the labels.
        whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
        if isinstance(originals.get(spelling, ""), str):
            originals[spelling] = int(value) if whole else value
    return Groups(make_factor(codes, spellings, "text", name), originals)


def separate_repeated_groups(
    groups: Groups | None,
    outer: Groups | None,
    patients: Patients | None,
    repeats: Repeats | None,
    notes: Notes,
) -> Groups | None:
    """Under freq_weights, give each copy of a patient a group, if the groups are the patients."""
    if groups is None or repeats is None:
        return groups
    source, copy, labels = repeats.source, repeats.number, groups.labels
    rows = pd.DataFrame(
        {
            "group": labels.codes,
            "outer": 0 if outer is None else outer.labels.codes,
            "patient": source if patients is None else patients.codes,
            "count": np.bincount(source)[source],
        }
    )[(copy == 0) & ~repeats.has_no_count]
    rows = rows[(rows >= 0).all(axis=1)]
    by_group = rows.groupby(["outer", "group"])
    sizes = by_group["patient"].nunique()
    if not (sizes == 1).all():
        counts_groups = by_group["count"].nunique().max() == 1 and rows["count"].max() > 1
        if counts_groups and (sizes.mean() <= _LARGEST_SET or rows["count"].nunique() > 1):
            notes.warn(
                f"{repeats.name} is the same throughout each {labels.name}, but the copies of a "
                f"row stay in its {labels.name}.",
                f'If the groups are patients, add id="{labels.name}". If it counts other whole '
                "groups, such as pairs, repeat them yourself and give each copy its own label.",
            )
        return groups
    keys = np.where(labels.missing, -1, labels.codes * (copy.max() + 1) + copy)
    distinct, codes = np.unique(np.r_[-1, keys], return_inverse=True)
    names = [
        labels.levels[code] + f" (copy {number + 1})" * bool(number)
        for code, number in zip(*np.divmod(distinct[1:], copy.max() + 1), strict=True)
    ]
    notes.note(f"Each {labels.name} is one patient, so each copy is a group of its own.")
    apart = replace(labels, codes=codes[1:] - 1, levels=tuple(names))
    return replace(groups, labels=apart, originals={n: groups.originals.get(n, n) for n in names})


def code_groups(
    groups: Groups | None, rows: IntArray | slice, n_rows: int, notes: Notes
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
    if any(isinstance(value, str) for value in originals):
        warn_of_suspect_labels(order, used.name, notes)
        warn_of_stray_marks(order, used.name, notes)
    return used.with_levels(order).codes, pd.Index(originals, name=used.name, tupleize_cols=False)


def warn_of_few_groups(labels: pd.Index, notes: Notes) -> None:
    """Warn of too few groups for a frailty."""
    if len(labels) in (2, 3):
        notes.warn(
            f"{labels.name} has only {len(labels)} groups, too few to estimate a frailty variance "
            "reliably.",
            "Consider making it a covariate or strata.",
        )
