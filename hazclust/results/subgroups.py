"""The public result of `HazClustResults.subgroups`."""

from dataclasses import dataclass

import pandas as pd

from hazclust._storage.records import Versioned
from hazclust.frames.printing import printable


@dataclass(frozen=True, repr=False, eq=False)
class SubgroupResults(Versioned):
    """The outcome of `HazClustResults.subgroups`.

    Attributes
    ----------
    count : int
        The number of separate subgroups. 1 means that any clusters are only bands of risk. Print
        the result to see whether the subgroups are merely the groups, or one variable's values.
    table : pandas.DataFrame
        A row for each valley between two subgroups: its ``position`` on the score, and its
        ``depth``, the share by which the density there lies below the lower peak beside it.
    """

    count: int
    table: pd.DataFrame
    _verdict: str

    def __repr__(self) -> str:
        return printable(f"{self._verdict}." + f"\n\n{self.table.round(2)}" * (self.count > 1))
