"""The description of a fitted design, which holds no patient's values."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from hazclust._messages import Notes
from hazclust.cohort import Cohort, Grouping, NewRows, Timing
from hazclust.design.data_options import StoredDataOptions
from hazclust.design.encoding import Encoding, encode_rows
from hazclust.design.new_rows.new_data import NewData
from hazclust.design.rows.nesting import Nesting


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
    data_options: StoredDataOptions | None = field(
        default=None, repr=False
    )  # version 0.1.0 did not keep it
    nesting: Nesting | None = None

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
    def level_names(self) -> list[str]:
        """The names of the groups' columns, from the inner one."""
        return [*filter(None, (self.group_name, self.outer_name))]

    def level_column(self, name: str, cohort: Cohort) -> pd.Series:
        """Return each row's label at the level of this name."""
        if self.nesting and name == self.nesting.name:
            return pd.Series(self.nesting.labels[cohort.outer], name=name)
        return pd.Series(self.group_labels[cohort.group], name=name)

    def encode(
        self,
        data: Any,
        *,
        groups: Any = None,
        within: Any = None,
        strata: Any = None,
        offset: Any = None,
        marginal: bool = False,
        ignores_groups: bool = False,
    ) -> NewRows:
        """Encode new rows with the levels, centres and knots of the fit.

        ``groups``, ``within``, ``strata`` and ``offset`` replace the columns named at the fit. Each
        is a column name, one value for all rows, or a value for each row. An incomplete row has
        zeros for its design, offset and stratum. ``marginal`` says that the groups will not be
        used, so that nothing is said of their absence.
        """
        if isinstance(data, NewData):
            groups, within, strata, offset = data.groups, data.within, data.strata, data.offset
            data, marginal = data.data, data.marginal or ignores_groups
        labels, notes = (self.group_labels, self.stratum_labels), Notes()
        with notes.delivered():
            return encode_rows(
                self.encoding,
                *labels,
                self.outcome,
                data,
                notes,
                groups=groups,
                strata=strata,
                offset=offset,
                marginal=marginal,
                within=within,
                nesting=self.nesting,
            )
