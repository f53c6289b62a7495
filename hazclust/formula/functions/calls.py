"""What a function of the formula language sees of its call."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from hazclust._limits import MAX_BASIS_COLUMNS, check_limit
from hazclust._messages import rows_at, shorten
from hazclust._typing import FloatArray, IntArray
from hazclust.exceptions import DataError, FormulaError
from hazclust.formula.level_order import check_order_matches_r
from hazclust.formula.scope import FittedConstant, Scope
from hazclust.formula.syntax import Node, match_arguments
from hazclust.frames.values import Factor, Numbers, Value, as_numbers, to_factor


@dataclass(frozen=True)
class Function:
    """An entry in the table of functions.

    Parameters that begin with ``"..."`` take any number of unnamed values, and then options.
    """

    run: Callable[["Call"], Value]
    parameters: tuple[str, ...] = ("x",)


def once_per_patient(values: Any, patient: IntArray) -> IntArray:
    """Give one row for each different value of each known patient."""
    codes = pd.factorize(values)[0] + 1
    repeated = pd.Index(patient * (len(codes) + 1) + codes).duplicated()
    return np.flatnonzero(~repeated & (patient >= 0))


class Call:
    """The arguments of one call, evaluated on demand and checked for their type."""

    def __init__(self, node: Node, function: Function, evaluator: Scope) -> None:
        self.node = node
        self.evaluator = evaluator
        self.unnamed: list[Node] = []
        parameters = function.parameters
        if parameters[0] == "...":
            pairs = list(zip(node.tags, node.children, strict=True))
            self.unnamed = [child for tag, child in pairs if not tag]
            options = tuple(child for tag, child in pairs if tag)
            if not self.unnamed or (options and len(parameters) == 1):
                self.fail("it takes one or more values, without names")
            node = replace(node, children=options, tags=tuple(filter(None, node.tags)))
        given = match_arguments(node, parameters)
        # In R, NULL leaves an option at its default.
        has_null = "NULL" not in evaluator.table
        self.arguments = {k: v for k, v in given.items() if not (has_null and v.text == "NULL")}

    def __contains__(self, name: str) -> bool:
        return name in self.arguments

    def fail(self, problem: str) -> NoReturn:
        raise FormulaError(f"Cannot use {shorten(self.node.text)}: {problem}.")

    def remember(self, fit: Callable[[], Any]) -> Any:
        """Compute plain values from the data of the fit, and recall them for new rows."""
        return self.evaluator.remember(self.node, fit)

    def check_columns(self, count: int, advice: str = "Use fewer.") -> None:
        check_limit(count, MAX_BASIS_COLUMNS, f"columns in {shorten(self.node.text)}", advice)

    def use_positions(self, x: Factor) -> None:
        """Declare that the result depends on the order of a factor's levels."""
        check_order_matches_r(x, self.node, self.evaluator.notes)

    def all_values(self) -> list[Value]:
        return [self.evaluator.evaluate(child) for child in self.unnamed]

    def value(self, name: str = "x") -> Value:
        if name not in self:
            self.fail(f"its argument {name} is missing")
        return self.evaluator.evaluate(self.arguments[name])

    def column(self) -> Value:
        value = self.value()
        if not value.per_row:
            self.fail("x must be a column, without quotes")
        return value

    def factor(self) -> Factor:
        return self.evaluator.as_factor(self.column())

    def measurement(self) -> Numbers:
        """Give ``x`` for a transform that is fitted to it, and that an infinity would ruin."""
        x = as_numbers(self.column())
        infinite = np.isinf(x.values)
        if infinite.any():
            raise DataError(
                f"{x.name} is infinite in {rows_at(infinite, self.evaluator.table.index)}, so "
                f"{shorten(self.node.text)} is undefined. Correct or remove those rows."
            )
        return x

    def observed(self, x: Numbers) -> FloatArray:
        """Give the values that are present, sorted so that row order cannot change a sum.

        A value counts once for each patient, so that splitting follow-up changes nothing.
        """
        values, patient = x.values, self.evaluator.patient
        if patient is not None and x.per_row:
            values = values[once_per_patient(values, patient)]
        values = np.sort(values[~np.isnan(values)])
        if not len(values):
            raise DataError(f"{x.name} is missing in every row. Leave it out of the formula.")
        return values

    def learn(
        self, x: Numbers, verb: str, statistic: Callable[[FloatArray], Any], is_date: bool = False
    ) -> Any:
        """Compute a statistic of the observed values, and record it for `note_fitted_constants`."""
        found = statistic(self.observed(x))
        if x.per_row:
            what = f"{shorten(self.node.text)} {verb}"
            self.evaluator.fitted_constants.append(
                FittedConstant(what, x, statistic, found, is_date)
            )
        return found

    def constants(self, name: str) -> Value:
        value = self.value(name)
        if value.per_row or value.missing.any():
            self.fail(f"{name} must be given as constants, not a column or NA")
        return value

    def numbers(self, name: str) -> FloatArray:
        return as_numbers(self.constants(name)).values

    def texts(self, name: str) -> list[str]:
        labels = to_factor(self.constants(name))
        return [labels.levels[code] for code in labels.codes]

    def text(self, name: str) -> str:
        texts = self.texts(name)
        if len(texts) != 1:
            self.fail(f"{name} must be one value")
        return texts[0]

    def number(self, name: str, default: float | None = None) -> float:
        if name not in self and default is not None:
            return default
        values = self.numbers(name)
        if len(values) != 1 or not np.isfinite(values[0]):
            self.fail(f"{name} must be one finite number")
        return float(values[0])

    def integer(self, name: str, least: int, default: int | None = None) -> int:
        number = self.number(name, default)
        if number < least or number % 1:
            self.fail(f"{name} must be a whole number, at least {least}")
        return int(number)

    def flag(self, name: str, default: bool = False) -> bool:
        return bool(self.number(name, default))
