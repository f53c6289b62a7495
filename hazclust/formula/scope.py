"""The state of an evaluation, which operators and functions read and add to."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pandas.api.types import infer_dtype

from hazclust._limits import check_design_size
from hazclust._messages import Notes, listing
from hazclust._typing import FloatArray, IntArray
from hazclust.exceptions import DataError
from hazclust.formula.level_order import Sorting, with_sortings
from hazclust.formula.syntax import Node
from hazclust.frames.labels import parse_numbers
from hazclust.frames.table import DataTable
from hazclust.frames.values import Factor, Numbers, Value, to_factor


class FittedConstant(NamedTuple):
    """A statistic of a column, such as its median or a spline's knots."""

    what: str  # the start of a sentence, as in "median(x) is"
    x: Numbers
    statistic: Callable[[FloatArray], Any]  # of sorted values
    found: Any
    is_date: bool


class Scope(ABC):
    """The table, the columns read from it so far, and what the fit has learnt from them."""

    def __init__(
        self,
        table: DataTable,
        notes: Notes,
        kinds: Mapping[str, str] | None = None,
        fitted: Mapping[str, Any] | None = None,
        context: Mapping[str, Any] | None = None,
        patient: IntArray | None = None,
    ) -> None:
        self.patient = patient  # of each row, with -1 where it is unknown
        self.context = context or {}
        self.table = table
        self.notes = notes
        self.fitting = kinds is None
        self.kinds = kinds or {}
        self.fitted = dict(fitted or {})
        self.columns: dict[str, Value] = {}
        self.factor_columns: set[str] = set()
        self.fitted_constants: list[FittedConstant] = []
        self.missing_as_false: dict[Node, Value] = {}  # the left sides of %in% with missing values
        self._sources: dict[str, None] = {}
        self._root: Node | None = None
        self._n_basis_columns = 0

    @abstractmethod
    def evaluate(self, node: Node) -> Value: ...

    def remember(self, node: Node, fit: Callable[[], Any]) -> Any:
        if self.fitting and node.text not in self.fitted:
            self.fitted[node.text] = fit()
        return self.fitted[node.text]

    def reserve_columns(self, count: int) -> None:
        self._n_basis_columns += count
        check_design_size(len(self.table), self._n_basis_columns)

    def as_factor(self, value: Value) -> Factor:
        """Read a value as a factor, noting the columns that are used as one."""
        if self.columns.get(value.name) is value:
            self.factor_columns.add(value.name)
        if isinstance(value, Numbers) and value.merged and self.fitting:
            raise DataError(
                f"{value.name} has different labels that are the same number: "
                f"{listing(value.merged)}. Give them one spelling or, to keep them apart, "
                'convert the column with astype("category").'
            )
        return self.marked_if_sorted(value)

    def marked_if_sorted(self, value: Value) -> Factor:
        """Give a value's labels, marked if their order comes from sorting."""
        factor = to_factor(value)
        if not self.fitting:
            return factor
        if value.kind == "text":
            labels = factor.without_unused().levels
            return with_sortings(factor, [Sorting(value.name, labels, True)])
        if self.columns.get(value.name) is value and self._would_be_sorted_in_r(value):
            return with_sortings(factor, [Sorting(value.name, factor.levels, False)])
        return factor

    def _would_be_sorted_in_r(self, column: Value) -> bool:
        """Detect numbers held as text, and words that astype("category") may have sorted."""
        if isinstance(column, Numbers):
            source = self.table.column(column.name)
            return column.kind == "number" and infer_dtype(source, skipna=True) == "string"
        is_sorted = list(column.levels) == sorted(column.levels)
        return column.kind == "factor" and is_sorted and parse_numbers(column.levels) is None
