"""Evaluation of parsed expressions on a table, over a fixed list of functions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from hazclust._limits import check_design_size
from hazclust._messages import Notes, listing, shorten, show, suggestion
from hazclust._typing import IntArray
from hazclust.exceptions import DataError, FormulaError
from hazclust.formula.context import constant_from_plain, plain_constant, refuse_name_in_both
from hazclust.formula.fitted_constants import FittedConstant
from hazclust.formula.functions.arithmetic import FUNCTIONS
from hazclust.formula.functions.bases import BASIS_FUNCTIONS
from hazclust.formula.functions.calls import Call
from hazclust.formula.functions.dates import DATE_FUNCTIONS
from hazclust.formula.functions.factors import FACTOR_FUNCTIONS
from hazclust.formula.functions.rms import RMS_FUNCTIONS
from hazclust.formula.functions.summaries import SUMMARY_FUNCTIONS
from hazclust.formula.level_order import Sorting, with_sortings
from hazclust.formula.operators import apply_binary, apply_unary
from hazclust.formula.refusals import refuse_if_not_offered
from hazclust.formula.syntax import Node
from hazclust.frames.columns import read_column, read_column_as
from hazclust.frames.labels import parse_numbers
from hazclust.frames.table import DataTable
from hazclust.frames.values import Factor, Numbers, Value, to_factor

_FUNCTIONS = {
    **FUNCTIONS,
    **SUMMARY_FUNCTIONS,
    **DATE_FUNCTIONS,
    **FACTOR_FUNCTIONS,
    **BASIS_FUNCTIONS,
    **RMS_FUNCTIONS,
}
_CONSTANTS = {
    **dict.fromkeys(("TRUE", "True", "T"), (1.0, "logical")),
    **dict.fromkeys(("FALSE", "False", "F"), (0.0, "logical")),
    **dict.fromkeys(("Inf", "np.inf"), (np.inf, "number")),
    **dict.fromkeys(("pi", "np.pi"), (np.pi, "number")),
    **dict.fromkeys(("NA", "np.nan"), (np.nan, "logical")),
}


@dataclass(frozen=True)
class Variable:
    """An evaluated expression with one value for each row, and the columns behind it."""

    node: Node
    value: Value
    sources: tuple[str, ...]


class Evaluator:
    """Evaluates for a fit or, given the ``kinds`` and ``fitted`` values of one, for new rows.

    Given ``fitted`` alone, it reads the columns as for a fit, but keeps those values.
    """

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

    def variable(self, node: Node) -> Variable:
        self._root, self._sources = node, {}
        with np.errstate(all="ignore"):  # what is not finite is reported later, by row
            value = self.evaluate(node)
        if not value.per_row:
            if any(n.kind == "name" and n.value in self.context for n in node.walk()):
                raise FormulaError(
                    f"{shorten(node.text)} is a constant from context=, where a column is needed. "
                    "Values that differ by row belong in the data."
                )
            if node.kind == "name":
                self.table.require(node.value)
            raise FormulaError(
                f"{shorten(node.text)} is a constant, where a column is needed. Column names go "
                "without quotes, or in backticks."
            )
        return Variable(node, value, tuple(self._sources))

    def evaluate(self, node: Node) -> Value:
        if node.kind == "name":
            return self._name(node)
        value: Value
        if node.kind == "number":
            value = Numbers(np.array([float(node.value)]), per_row=False)
        elif node.kind == "string":
            if not node.value.strip():
                raise FormulaError("Blank text is a missing value; test for it with is.na(x).")
            value = Factor(np.zeros(1, dtype=np.intp), (node.value,), "text", per_row=False)
        elif node.kind == "unary":
            value = apply_unary(node.value, self.evaluate(node.children[0]))
        elif node.kind == "chain":
            value = self.evaluate(node.children[0])
            for symbol, child in zip(node.tags, node.children[1:], strict=True):
                value = apply_binary(symbol, value, self.evaluate(child), node, self)
        else:
            value = self._call(node)
        return replace(value, name=shorten(node.label))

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
            return with_sortings(
                factor, [Sorting(value.name, factor.without_unused().levels, True)]
            )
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

    def _name(self, node: Node) -> Value:
        name = node.value
        is_column = name in self.table if self.fitting else name in self.kinds
        in_context = name in self.context or node.text in self.fitted
        if in_context and not node.frame:
            return self._constant(node)
        if not is_column and node.text in _CONSTANTS:
            number, kind = _CONSTANTS[name]
            return Numbers(np.array([number]), kind, per_row=False, name=name)
        if name not in self.columns:
            column = self._column(node)
            if self.fitting:
                self.columns[name] = read_column(column, name, self.notes)
            else:
                self.columns[name] = read_column_as(column, name, self.kinds[name])
        self._sources[name] = None
        return self.columns[name]

    def _column(self, node: Node) -> pd.Series:
        try:
            return self.table.column(node.value)
        except FormulaError as error:
            if not self.fitting or node is self._root or node.frame:
                raise
            advice = f"A constant of your own goes in context={{{show(node.value)}: ...}}."
            raise FormulaError(f"{error} {advice}") from None

    def _constant(self, node: Node) -> Value:
        name = node.value
        if name in self.table:
            if self.fitting:
                refuse_name_in_both(name)
            self.notes.warn(
                f"The column {show(name)} is not used: in the fit, that name came from context=.",
                "Its value is the one kept with the fit.",
            )
        plain = self.remember(node, lambda: plain_constant(name, self.context[name]))
        return constant_from_plain(plain, name)

    def _call(self, node: Node) -> Value:
        refuse_if_not_offered(node)
        if node.value not in _FUNCTIONS:
            hint = suggestion(node.value, [*_FUNCTIONS, "offset", "frailty", "tvc"])
            raise FormulaError(
                f"The function {show(node.value)} is not available in a formula.{hint} "
                "Any other value can be computed as a column first."
            )
        function = _FUNCTIONS[node.value]
        return function.run(Call(node, function, self))
