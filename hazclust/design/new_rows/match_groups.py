"""From the columns and keywords of new rows to their groups, coded as `Grouping` describes."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from hazclust._messages import Notes, closest, counted, listing, show
from hazclust._typing import IntArray
from hazclust.cohort import NEW_GROUP, Grouping
from hazclust.design.new_rows.new_data import NewData
from hazclust.design.request import UNNAMED_GROUPS, column_names
from hazclust.design.rows.groups import read_groups
from hazclust.design.rows.nesting import Nesting
from hazclust.exceptions import DataError
from hazclust.formula.terms import OutcomeNodes
from hazclust.frames.cells import mentions_sas_zero, with_true_zeros
from hazclust.frames.labels import label_of, look_alike_key, match_labels, parse_number
from hazclust.frames.table import DataTable, given_column
from hazclust.frames.values import recode

_FOR_POPULATION = "If the population's average is meant, say marginal=True."
_MOST_COLUMNS_SEARCHED = 200


class FittedGroups(NamedTuple):
    """The groups of a fit, with the columns that tell whether new rows should have had them."""

    column: str | None
    grouping: Grouping
    nesting: Nesting | None
    predictors: Collection[str]
    outcome: OutcomeNodes | None  # None without a formula

    def match(self, table: DataTable, new: NewData, are_used: bool, notes: Notes) -> IntArray:
        """Code the rows' groups. Problems are reported only if the groups will be used."""
        if self.column is not None:
            inner = label_column(new.groups, self.column, table, "groups")
            outer = self.nesting and label_column(new.within, self.nesting.column, table, "within")
            if are_used:
                return self._match(table, new, inner, outer, notes)
            with suppress(DataError):  # validation still asks which groups are new
                return self._match(table, new, inner, outer, Notes())
        return np.full(len(table), NEW_GROUP, dtype=np.intp)

    def _match(
        self,
        table: DataTable,
        new: NewData,
        inner: pd.Series | None,
        outer: pd.Series | None,
        notes: Notes,
    ) -> IntArray:
        assert self.column is not None
        groups, within, nesting = new.groups, new.within, self.nesting
        if inner is None and within is None:
            self._warn_of_absence(table, outer is None, notes)
        name = self.column if groups is None else "groups"
        if inner is None and outer is None:
            return np.full(len(table), NEW_GROUP, dtype=np.intp)
        if nesting is None:
            group = find_groups(inner, name, self.grouping.labels(0), notes)
        else:
            # groups="H05" moves the patients there, whatever country the frame gives them.
            is_column = is_list_like(groups) or (isinstance(groups, str) and groups in table)
            is_moved = groups is not None and within is None and not is_column
            group = self._match_nested(inner, outer, len(table), name, is_moved, notes)
            if isinstance(within, str) and within not in table and (group == NEW_GROUP).any():
                _warn_of_misspelt_column("within", within, nesting.column, table, notes)
        has_new = not self.grouping.is_fitted(group).all()
        if isinstance(groups, str) and groups not in table and has_new:
            _warn_of_misspelt_column("groups", groups, self.column, table, notes)
        return group

    def _match_nested(
        self,
        inner: pd.Series | None,
        outer: pd.Series | None,
        n_rows: int,
        name: str,
        is_moved: bool,
        notes: Notes,
    ) -> IntArray:
        """Match both levels. If `is_moved`, a fitted group's label also sets the outer group."""
        nesting, labels = self.nesting, self.grouping.labels(0)
        assert nesting is not None
        codes, distinct = pd.factorize(nesting.own_labels)
        label = unit = np.full(n_rows, -1)  # positions among the inner and the outer labels
        has_outer = np.zeros(n_rows, bool)
        if inner is not None:
            label = find_groups(inner, name, distinct, notes)
        if outer is not None:
            unit = find_groups(outer, nesting.name, nesting.labels, notes)
            has_outer = outer.notna().to_numpy()

        keys = pd.Index(codes.astype(np.int64) * len(nesting.labels) + nesting.of_group)
        group = np.where(unit >= 0, keys.get_indexer(label * len(nesting.labels) + unit), -1)
        if inner is not None:
            are_unique = len(distinct) == len(labels)
            named = label if are_unique else find_groups(inner, name, labels, Notes())
            group = np.where((named >= 0) & (is_moved | ~has_outer | (label < 0)), named, group)
            if (moved := (named >= 0) & (group < 0)).any():
                notes.warn(
                    f"{name} has {listing(labels[np.unique(named[moved])], 3)} under another "
                    f"{nesting.name} than in the fit, so that counts as a new group.",
                    f"To predict with the group's own frailty, give its {nesting.name} as in the "
                    "fit.",
                )
            if (unclear := (label >= 0) & (group < 0) & ~has_outer).any():
                raise DataError(
                    f"The labels of {name} repeat from one {nesting.name} to the next, and "
                    f"{counted(int(unclear.sum()))} of the new data cannot be placed without it. "
                    f"Fill in the column {show(nesting.name)}, or give within=."
                )
            if outer is None and ((group < 0) & inner.notna().to_numpy()).any():
                notes.warn(
                    f"The new data have no column {show(nesting.name)}, so their new groups are "
                    f"predicted as from a new {nesting.name} too.",
                    f"Add the column, or give within=. {_FOR_POPULATION}",
                )
        return np.where(group < 0, np.r_[self.grouping.new_within, NEW_GROUP][unit], group)

    def _warn_of_absence(self, table: DataTable, lacks_outer: bool, notes: Notes) -> None:
        name, outcome, nesting = None, [], self.nesting
        if self.outcome and self.column != UNNAMED_GROUPS:
            name, outcome = self.column, column_names(self.outcome.given)
        if self.grouping.n_groups > 1:
            used = [*self.predictors, *([nesting.column] if nesting else [])]
            _warn_of_absent_groups(name, self.grouping.labels(0), table, used, outcome, notes)
        if nesting and lacks_outer:
            used = [*self.predictors, *outcome]
            _warn_of_absent_outer_groups(nesting.column, nesting.labels, table, used, notes)


def label_column(given: Any, name: str | None, table: DataTable, keyword: str) -> pd.Series | None:
    """Return the labels that a keyword gives, or else those of the column named at the fit."""
    if given is not None:
        return given_column(given, table, keyword)
    return table.column(name) if name is not None and name in table else None


def find_groups(column: pd.Series, name: str, known: pd.Index, notes: Notes) -> IntArray:
    """Give the position of each row's group among those of the fit, or -1."""
    spellings = [label_of(value) for value in known.tolist()]
    if not mentions_sas_zero(spellings):
        column = with_true_zeros(column, name, notes)
    labels = read_groups(column, name, Notes()).labels.without_unused()
    positions = match_labels(labels.levels, spellings)
    if unseen := [label for label, at in zip(labels.levels, positions, strict=True) if at < 0]:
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
                f"Use the labels of the fit to predict with their frailties. {_FOR_POPULATION}",
            )
    return recode(labels.codes, np.array(positions, dtype=np.intp))


def _warn_of_misspelt_column(
    keyword: str, given: str, name: str, table: DataTable, notes: Notes
) -> None:
    """Warn of ``groups="hosptal"``, which would be the label of one new group."""
    if closest(given, [name, *table.names]) and not any(map(str.isdigit, given)):
        notes.warn(
            f"{keyword}={show(given)} is neither a column of the new data nor a group of the fit, "
            "so it counts as a new group.",
            f"The columns are: {listing(table.names, 12)}. {_FOR_POPULATION}",
        )


def _warn_of_absent_groups(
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
        f"{cause}, so every row is predicted as from a new group.", f"{remedy} {_FOR_POPULATION}"
    )


def _warn_of_absent_outer_groups(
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
        f"{remedy} {_FOR_POPULATION}",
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
