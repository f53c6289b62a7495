"""From the columns and keywords of new rows to their groups, at one level or two."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from hazclust._messages import Notes
from hazclust._typing import IntArray
from hazclust.design.new_rows.groups import (
    find_groups,
    warn_of_absent_groups,
    warn_of_absent_outer_groups,
    warn_of_misspelt_column,
)
from hazclust.design.new_rows.nested_groups import find_nested_groups
from hazclust.design.request import UNNAMED_GROUPS
from hazclust.design.rows.nesting import Nesting
from hazclust.exceptions import DataError
from hazclust.formula.syntax import parse
from hazclust.frames.table import DataTable, given_column


class KnownGroups(NamedTuple):
    """The groups of a fit, with what tells whether new rows should have had them."""

    column: str | None
    labels: pd.Index
    nesting: Nesting | None
    outcome: str
    predictors: Collection[str]
    has_formula: bool

    def place(
        self, table: DataTable, groups: Any, within: Any, marginal: bool, notes: Notes
    ) -> IntArray:
        """Number the rows' groups as in `NewRows`. If `marginal`, no trouble is reported."""
        new: IntArray = np.full(len(table), -1, dtype=np.intp)
        if self.column is None:
            return new
        own = label_column(groups, self.column, table, "groups")
        top = self.nesting and label_column(within, self.nesting.column, table, "within")
        if not marginal:
            return self._find(table, own, top, groups, within, notes)
        with suppress(DataError):  # no frailty is used, but validation asks which groups are new
            return self._find(table, own, top, groups, within, Notes())
        return new

    def _find(
        self,
        table: DataTable,
        own: pd.Series | None,
        top: pd.Series | None,
        groups: Any,
        within: Any,
        notes: Notes,
    ) -> IntArray:
        """Match the labels of both levels. The keywords say how the user gave them."""
        assert self.column is not None
        group: IntArray = np.full(len(table), -1, dtype=np.intp)
        nesting = self.nesting
        if own is None and within is None and len(self.labels) > 1:
            self._warn_of_absence(table, notes)
        if nesting and own is None and top is None:
            used = [*self.predictors, *self._outcome_columns]
            warn_of_absent_outer_groups(nesting.column, nesting.labels, table, used, notes)
        name = self.column if groups is None else "groups"
        if nesting and not (own is None and top is None):
            # groups="H05" moves the patients there, whatever country the frame gives them.
            is_column = is_list_like(groups) or (isinstance(groups, str) and groups in table)
            is_moved = groups is not None and within is None and not is_column
            group = find_nested_groups(
                own, top, len(table), name, self.labels, nesting, is_moved, notes
            )
            if isinstance(within, str) and within not in table and (group < 0).any():
                warn_of_misspelt_column("within", within, nesting.column, table, notes)
        elif own is not None:
            group = find_groups(own, name, self.labels, notes)
        is_new = (group < 0) | (group >= len(self.labels))
        if isinstance(groups, str) and groups not in table and is_new.any():
            warn_of_misspelt_column("groups", groups, self.column, table, notes)
        return group

    def _warn_of_absence(self, table: DataTable, notes: Notes) -> None:
        used = [*self.predictors, *([self.nesting.column] if self.nesting else [])]
        name = self.column if self._is_column else None
        warn_of_absent_groups(name, self.labels, table, used, self._outcome_columns, notes)

    @property
    def _is_column(self) -> bool:
        return self.column != UNNAMED_GROUPS and self.has_formula

    @property
    def _outcome_columns(self) -> list[str]:
        nodes = parse(self.outcome).walk() if self._is_column else ()
        return [node.value for node in nodes if node.kind == "name"]


def label_column(given: Any, name: str | None, table: DataTable, keyword: str) -> pd.Series | None:
    """Return the labels that a keyword gives, or else those of the column named at the fit."""
    if given is not None:
        return given_column(given, table, keyword)
    return table.column(name) if name is not None and name in table else None
