"""The arguments that describe the rows to predict for, packed by each public method."""

from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class NewData:
    """The arguments of ``predict``, as the user gave them. Nothing is checked yet."""

    data: Any  # None for the rows of the fit
    _: KW_ONLY
    # These replace the columns named at the fit. Each is a column name, one value for all rows,
    # or a value for each row.
    groups: Any = None
    within: Any = None
    strata: Any = None
    offset: Any = None
    # These say what the prediction is conditional on.
    marginal: bool = False
    entry: Any = None
    given: Any = None
    frailty: Any = None

    @property
    def replaces_columns(self) -> bool:
        return any(v is not None for v in (self.groups, self.within, self.strata, self.offset))
