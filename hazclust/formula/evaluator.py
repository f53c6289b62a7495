"""Evaluation of parsed expressions on a table, over a fixed list of functions."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hazclust._messages import shorten, show, suggestion
from hazclust.exceptions import FormulaError
from hazclust.formula.context import constant_from_plain, plain_constant, refuse_name_in_both
from hazclust.formula.functions.arithmetic import FUNCTIONS
from hazclust.formula.functions.bases import BASIS_FUNCTIONS
from hazclust.formula.functions.calls import Call
from hazclust.formula.functions.dates import DATE_FUNCTIONS
from hazclust.formula.functions.factors import FACTOR_FUNCTIONS
from hazclust.formula.functions.summaries import SUMMARY_FUNCTIONS
from hazclust.formula.operators import apply_binary, apply_unary
from hazclust.formula.refusals import refuse_if_not_offered
from hazclust.formula.scope import Scope
from hazclust.formula.syntax import Node
from hazclust.frames.columns import read_column, read_column_as
from hazclust.frames.values import Factor, Numbers, Value

_FUNCTIONS = FUNCTIONS | SUMMARY_FUNCTIONS | DATE_FUNCTIONS | FACTOR_FUNCTIONS | BASIS_FUNCTIONS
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


class Evaluator(Scope):
    """Evaluates for a fit or, given the ``kinds`` and ``fitted`` values of one, for new rows.

    Given ``fitted`` alone, it reads the columns as for a fit, but keeps those values.
    """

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
