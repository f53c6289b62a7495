"""The description of a fitted design, which holds no patient's values."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from hazclust._messages import Notes
from hazclust.cohort import Cohort, Grouping, NewRows, Timing
from hazclust.design.encoding import Encoding, encode_rows
from hazclust.design.new_rows.match_groups import FittedGroups
from hazclust.design.new_rows.new_data import NewData
from hazclust.design.rows.nesting import Nesting
from hazclust.design.rows.outcome import ZeroTimes
from hazclust.formula.syntax import column_node, parse
from hazclust.formula.terms import OutcomeNodes, parse_formula


@dataclass(frozen=True)
class StoredDataOptions:
    """What `with_data` needs of a model's `DataOptions`: plain values, none a patient's."""

    outcome: tuple[str | None, str, str | None]  # the expressions for entry, exit and status
    columns: dict[str, str]  # "id", "weights" or "freq_weights" -> its column
    subset: str | None  # a condition
    has_listed_subset: bool  # a mask or labels, which mean nothing for other rows
    zero_times: ZeroTimes
    missing: str
    fitted: dict[str, Any]  # as in Encoding, for the outcome and the subset


@dataclass(frozen=True, eq=False)
class Schema:
    """Names, levels and notes for the reports, and the means to encode new rows."""

    formula: str | None
    outcome: str
    event_definition: str
    names: tuple[str, ...]  # of the design columns
    terms: dict[str, tuple[int, ...]]  # term label -> its design columns
    factor_levels: dict[str, tuple[str, ...]]  # the reference first
    group_name: str | None
    group_labels: pd.Index
    strata_name: str | None
    stratum_labels: tuple[str, ...]
    variable_names: tuple[str, ...]  # the columns of Cohort.variables
    categorical_variables: tuple[str, ...]
    n_dropped: int  # rows outside the subset do not count
    notes: tuple[str, ...]
    encoding: Encoding = field(repr=False)
    id_name: str | None = None
    count_name: str | None = None  # the column of freq_weights
    timing: tuple[Timing, ...] = ()  # of each design column; empty without tvc()
    data_options: StoredDataOptions | None = field(default=None, repr=False)  # None from 0.1.0
    nesting: Nesting | None = None  # read it through `grouping`

    @property
    def grouping(self) -> Grouping:
        labels, nesting = self.group_labels, self.nesting
        if nesting is None:
            return Grouping(len(labels), None, (labels,))
        return Grouping(len(labels), nesting.of_group, (labels, nesting.labels))

    @property
    def outer_name(self) -> str | None:
        return self.nesting.name if self.nesting else None

    @property
    def outer_column(self) -> str | None:
        return self.nesting.column if self.nesting else None

    @property
    def level_names(self) -> list[str]:
        """The names of the groups' columns, from the inner one."""
        return [*filter(None, (self.group_name, self.outer_name))]

    def level_column(self, name: str, cohort: Cohort, as_given: bool = False) -> pd.Series:
        """Return each row's label at this level; `as_given` omits any prefix of the outer label."""
        level = self.grouping.level_named(name)
        labels = self.grouping.labels(level)
        if as_given and self.nesting and not level:
            labels = self.nesting.own_labels
        return pd.Series(labels[cohort.groups_by_level[level]], name=name)

    def outcome_nodes(self, has_entry: bool) -> OutcomeNodes | None:
        """Return the arguments of the fit's Surv(...), or None if an old file is ambiguous."""
        if self.formula is not None:
            return parse_formula(self.formula)[0]
        if self.data_options is not None:
            names = [parse(text).value for text in self.data_options.outcome if text]
        else:  # 0.1.0 kept only the label, which is ambiguous if a name holds a comma
            names = self.outcome[len("Surv(") : -1].split(", ")
            if len(names) != 2 + has_entry:
                return None
        *entry, exit, status = names
        # An entry time that is also a covariate was set apart from it by brackets.
        covariates = {f"({name})": name for name in self.encoding.matrix_columns or ()}
        start = column_node(covariates.get(entry[0], entry[0])) if entry else None
        return OutcomeNodes(self.outcome, start, column_node(exit), column_node(status))

    @property
    def entry_column(self) -> str | None:
        """The name of the entry times, if they are a plain column."""
        nodes = self.outcome_nodes(has_entry=True)
        return nodes.entry.value if nodes and nodes.entry and nodes.entry.kind == "name" else None

    def encode(self, new: NewData, ignores_groups: bool = False) -> NewRows:
        """Encode new rows with the levels, centres and knots of the fit, and give any warnings.

        If the groups will not be used, nothing is said of their absence.
        """
        notes = Notes()
        with notes.delivered():
            return self.encode_with(notes, new, ignores_groups)

    def encode_with(self, notes: Notes, new: NewData, ignores_groups: bool = False) -> NewRows:
        """Do the same, and leave the warnings in `notes`."""
        encoding = self.encoding
        outcome = self.outcome_nodes(has_entry=True) if self.formula else None
        groups = FittedGroups(
            encoding.group_column, self.grouping, self.nesting, encoding.kinds, outcome
        )
        return encode_rows(encoding, groups, self.stratum_labels, new, ignores_groups, notes)
