"""The groups of new rows: found among the fitted ones, with warnings of likely mistakes."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from hazclust._messages import Notes, closest, listing, show
from hazclust._typing import IntArray
from hazclust.design.rows.groups import read_groups
from hazclust.exceptions import DataError
from hazclust.frames.cells import mentions_sas_zero, with_true_zeros
from hazclust.frames.labels import label_of, look_alike_key, match_labels, parse_number
from hazclust.frames.table import DataTable
from hazclust.frames.values import recode

FOR_POPULATION = "If the population's average is meant, say marginal=True."
_MOST_COLUMNS_SEARCHED = 200


def find_groups(column: pd.Series, name: str, known: pd.Index, notes: Notes) -> IntArray:
    """Give the position of each row's group among those of the fit, or -1."""
    spellings = [label_of(value) for value in known.tolist()]
    if not mentions_sas_zero(spellings):
        column = with_true_zeros(column, name, notes)
    labels = read_groups(column, name, Notes()).labels.without_unused()
    positions = match_labels(labels.levels, spellings)
    unseen = [label for label, at in zip(labels.levels, positions, strict=True) if at < 0]
    if unseen:
        keys = {look_alike_key(spelling) for spelling in spellings}
        if near := [label for label in unseen if look_alike_key(label) in keys]:
            notes.warn(
                f"{name} has {listing(near)}, which looks like a group of the fit but is spelt "
                "differently, and so counts as a new group.",
                "Use the spelling of the fit to predict with that group's frailty.",
            )
        elif len(unseen) == len(positions) == len(spellings) > 3:
            notes.warn(
                f"{name} has as many groups as the fit, but none of its labels: "
                f"{listing(unseen, 3)}, where the fit had {listing(spellings, 3)}. All count as "
                "new groups.",
                f"Use the labels of the fit to predict with their frailties. {FOR_POPULATION}",
            )
    return recode(labels.codes, np.array(positions, dtype=np.intp))


def warn_of_misspelt_column(
    keyword: str, given: str, name: str, table: DataTable, notes: Notes
) -> None:
    """Warn of ``groups="hosptal"``, which would be the label of one new group."""
    if closest(given, [name, *table.names]) and not any(map(str.isdigit, given)):
        notes.warn(
            f"{keyword}={show(given)} is neither a column of the new data nor a group of the fit, "
            "so it counts as a new group.",
            f"The columns are: {listing(table.names, 12)}. {FOR_POPULATION}",
        )


def warn_of_absent_groups(
    name: str | None,
    known: pd.Index,
    table: DataTable,
    predictors: Collection[str],
    outcome: Collection[str],
    notes: Notes,
) -> None:
    """Warn of rows without groups, unless they are plainly patients of no group in particular.

    ``name`` is the group column, or None if the fit was given the groups as values.
    """
    others = [column for column in table.names if column not in (*predictors, *outcome)]
    candidate = (name and closest(name, others)) or _column_of_groups(table, others, known)
    in_index = name is not None and name in table.index.names
    has_outcome = any(column in table and column not in predictors for column in outcome)
    is_cohort = has_outcome and len(table) > len(known)
    if name is not None and not (candidate or in_index or is_cohort):
        return
    if name is None:
        cause = "The groups of the fit were given as values, and the new rows have none"
    else:
        cause = f"The new data have no column {show(name)}"
    if in_index:
        remedy = "It is in the index: call reset_index() first."
    elif candidate:
        remedy = (
            f"To use each group's own frailty, give the groups, as in groups={show(candidate)}."
        )
    else:
        remedy = "To use each group's own frailty, give groups= a column name or a label a row."
    notes.warn(
        f"{cause}, so every row is predicted as from a new group.", f"{remedy} {FOR_POPULATION}"
    )


def warn_of_absent_outer_groups(
    name: str, known: pd.Index, table: DataTable, used: Collection[str], notes: Notes
) -> None:
    """Warn of rows without groups whose outer ones seem to be there under another name."""
    others = [column for column in table.names if column not in used]
    if name in table.index.names:
        remedy = "It is in the index: call reset_index() first."
    elif candidate := closest(name, others) or _column_of_groups(table, others, known):
        remedy = f"To use what is known of each, give them, as in within={show(candidate)}."
    else:
        return
    notes.warn(
        f"The new data have no column {show(name)}, so every row is predicted as from a new "
        "outer group.",
        f"{remedy} {FOR_POPULATION}",
    )


def _column_of_groups(table: DataTable, names: Sequence[str], known: pd.Index) -> str | None:
    spellings = {label_of(value) for value in known.tolist()}
    are_numbers = all(parse_number(spelling) is not None for spelling in spellings)
    # Small whole numbers are in many columns, so numbers must cover most of the groups.
    fewest = max(4, 0.8 * len(spellings)) if are_numbers else 1
    for name in names[:_MOST_COLUMNS_SEARCHED]:
        try:
            distinct = table.column(name).dropna().unique()
        except (DataError, TypeError, NotImplementedError):
            continue  # a column that the model does not use may hold anything
        if len(distinct) <= 2 * len(spellings):
            n_known = len(spellings.intersection(map(label_of, distinct)))
            if n_known >= max(fewest, len(distinct) / 2):
                return name
    return None
