"""The numeric and logical functions of the formula language."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.special import expit, logit

from hazclust._limits import MAX_LIST_LENGTH, check_limit
from hazclust._typing import FloatArray
from hazclust.formula.functions.calls import Call, Function
from hazclust.formula.level_order import Sorting, sortings_of, with_sortings
from hazclust.formula.operators import check_shapes, check_time_attributes, with_time_attributes
from hazclust.frames.labels import parse_numbers
from hazclust.frames.values import (
    Factor,
    Numbers,
    Value,
    as_logical,
    as_numbers,
    make_factor,
    to_factor,
)

_KEEP_UNITS = (np.abs, np.floor, np.ceil, np.trunc)  # of a duration, as in R


def _elementwise(operation: Callable[[FloatArray], FloatArray]) -> Function:
    def run(call: Call) -> Value:
        x = as_numbers(call.value())
        result = Numbers(operation(x.values), per_row=x.per_row)
        return with_time_attributes(result, x) if operation in _KEEP_UNITS else result

    return Function(run)


def _extreme(strict: np.ufunc, skipping: np.ufunc) -> Function:
    """pmin() and pmax(), which skip missing values on request."""

    def run(call: Call) -> Value:
        values = [as_numbers(value) for value in call.all_values()]
        per_row = check_shapes(call.node, *values)
        # A column without any value has no type.
        kinds = {value.kind for value in values if value.kind == "date" or not value.missing.all()}
        operation = skipping if call.flag("na.rm") else strict
        extremes = reduce(operation, (value.values for value in values))
        check_time_attributes(call.node, values, call.evaluator.notes)
        kind = "date" if kinds == {"date"} else "number"
        return with_time_attributes(Numbers(extremes, kind, per_row), *values)

    return Function(run, ("...", "na.rm"))


def _power(call: Call) -> Value:
    x, exponent = as_numbers(call.value("x1")), as_numbers(call.value("x2"))
    return Numbers(x.values**exponent.values, per_row=check_shapes(call.node, x, exponent))


def _log(call: Call) -> Value:
    x, base = as_numbers(call.value()), call.number("base", math.e)
    exact = {math.e: np.log, 2.0: np.log2, 10.0: np.log10}.get(base)
    return Numbers(exact(x.values) if exact else np.log(x.values) / np.log(base), per_row=x.per_row)


def _round(call: Call) -> Value:
    """Round to the nearer value as stored, and to the even one of two equally near, as R does."""
    x = as_numbers(call.value())
    scale = 10.0 ** min(call.integer("digits", -300, 0), 300)
    steps = np.floor(x.values * scale)
    down, up = steps / scale, np.ceil(x.values * scale) / scale
    below, above = x.values - down, up - x.values
    rounded = np.where((below < above) | ((below == above) & (steps % 2 == 0)), down, up)
    values = np.where(np.isfinite(steps), rounded, x.values)
    return with_time_attributes(Numbers(values, per_row=x.per_row), x)


def _on_shared_levels(values: list[Value]) -> list[Factor]:
    labels = [to_factor(value) for value in values]
    levels = sorted({level for part in labels for level in part.levels})
    return [part.with_levels(levels) for part in labels]


def _shared_kind(values: list[Numbers]) -> str:
    # A bare NA takes the type of the other arguments.
    kinds = {v.kind for v in values if v.per_row or not v.missing.all()}
    return kinds.pop() if len(kinds) == 1 else "number"


def _concatenate(call: Call) -> Value:
    values = call.all_values()
    if len(values) == 1 and isinstance(values[0], Numbers):
        return as_numbers(values[0])  # as in c(scale(x))
    if any(value.per_row for value in values):
        call.fail("c() lists constants, not columns; put labels in quotes")
    check_limit(sum(map(len, values)), MAX_LIST_LENGTH, "values in c()", "Use a shorter list.")
    if any(isinstance(value, Factor) for value in values):
        parts = _on_shared_levels(values)
        return Factor(np.concatenate([p.codes for p in parts]), parts[0].levels, "text", False)
    numbers = [as_numbers(value) for value in values]
    return Numbers(np.concatenate([n.values for n in numbers]), _shared_kind(numbers), False)


def _sequence(call: Call) -> Value:
    first, last = call.number("from"), call.number("to")
    if "length.out" in call:
        if "by" in call:
            call.fail("give by or length.out, not both")
        length = call.integer("length.out", 1)
        check_limit(length, MAX_LIST_LENGTH, "values in seq()", "Use fewer.")
        return Numbers(np.linspace(first, last, length), per_row=False)
    step = call.number("by", 1.0 if last >= first else -1.0)
    if step == 0 or (last - first) / step < 0:
        call.fail("by must lead from the first number to the last")
    count = np.floor((last - first) / step + 1e-10) + 1
    check_limit(count, MAX_LIST_LENGTH, "values in seq()", "Use a larger step.")
    values = np.clip(first + step * np.arange(count), min(first, last), max(first, last))
    return Numbers(values, per_row=False)


def _passed_on(call: Call, name: str) -> Value:
    """Evaluate an argument that goes into the result, recording how its levels were ordered."""
    x = call.value(name)
    return call.evaluator.marked_if_sorted(x) if isinstance(x, Factor) and x.kind != "text" else x


def _in_order_of_factors(text: Factor, sources: list[Value]) -> Factor:
    """Give labels the order of the factors that they were drawn from.

    Any other label comes last or, if all are numbers, in its place among them.
    """
    factors = [x for x in sources if isinstance(x, Factor) and x.kind != "text"]
    if not factors:
        return text
    known = dict.fromkeys(level for factor in factors for level in factor.levels)
    others = tuple(level for level in text.without_unused().levels if level not in known)
    if others and parse_numbers([*known, *others]) is not None:
        return replace(text.with_levels(sorted([*known, *others], key=float)), kind="factor")
    is_ordered = not others and all(x.kind == "ordered" and x.levels == (*known,) for x in factors)
    kind = "ordered" if is_ordered else "factor"
    ordered = replace(text.with_levels([*known, *others]), kind=kind)
    return with_sortings(ordered, [*sortings_of(*factors), Sorting("ifelse(...)", others, True)])


def _ifelse(call: Call) -> Value:
    test, yes, no = as_logical(call.value("test")), _passed_on(call, "yes"), _passed_on(call, "no")
    per_row = check_shapes(call.node, test, yes, no)
    if per_row and not test.per_row:
        call.fail("its condition is the same for all rows; it must use a column")
    if isinstance(yes, Factor) or isinstance(no, Factor):
        first, second = _on_shared_levels([yes, no])
        codes = np.where(test.missing, -1, np.where(test.values == 1, first.codes, second.codes))
        return _in_order_of_factors(Factor(codes, first.levels, "text", per_row), [yes, no])
    x, y = as_numbers(yes), as_numbers(no)
    values = np.where(test.missing, np.nan, np.where(test.values == 1, x.values, y.values))
    result = with_time_attributes(Numbers(values, _shared_kind([x, y]), per_row), x, y)
    return replace(result, unit="")  # R's ifelse() drops the unit of a duration


def _is_missing(call: Call) -> Value:
    x = call.value()
    return Numbers(x.missing.astype(float), "logical", x.per_row)


def _as_text(call: Call) -> Value:
    x = to_factor(call.value())
    return replace(make_factor(x.codes, x.levels, "text"), per_row=x.per_row)


def _as_vector(call: Call) -> Value:
    x = call.value()
    return _as_text(call) if isinstance(x, Factor) else as_numbers(x)


_ELEMENTWISE: dict[str, Callable[[FloatArray], FloatArray]] = {
    **{"log2": np.log2, "log10": np.log10, "log1p": np.log1p, "exp": np.exp, "expm1": np.expm1},
    **{"sqrt": np.sqrt, "square": np.square, "abs": np.abs, "sign": np.sign, "trunc": np.trunc},
    **{"floor": np.floor, "ceiling": np.ceil, "ceil": np.ceil, "sin": np.sin, "cos": np.cos},
    **{"tanh": np.tanh, "asinh": np.arcsinh, "plogis": expit, "qlogis": logit},
}

FUNCTIONS = {
    **{name: _elementwise(operation) for name, operation in _ELEMENTWISE.items()},
    **dict.fromkeys(("pmin", "minimum"), _extreme(np.minimum, np.fmin)),
    **dict.fromkeys(("pmax", "maximum"), _extreme(np.maximum, np.fmax)),
    **dict.fromkeys(("ifelse", "where"), Function(_ifelse, ("test", "yes", "no"))),
    **dict.fromkeys(("is.na", "isnan"), Function(_is_missing)),
    "I": Function(lambda call: _passed_on(call, "x")),
    "asis": Function(lambda call: as_numbers(call.value())),
    "fmin": _extreme(np.fmin, np.fmin),
    "fmax": _extreme(np.fmax, np.fmax),
    "power": Function(_power, ("x1", "x2")),
    "log": Function(_log, ("x", "base")),
    "round": Function(_round, ("x", "digits")),
    "c": Function(_concatenate, ("...",)),
    "rev": Function(lambda call: call.constants("x").take(slice(None, None, -1))),
    "seq": Function(_sequence, ("from", "to", "by", "length.out")),
    "as.logical": Function(lambda call: as_logical(call.value())),
    "as.character": Function(_as_text),
    "as.vector": Function(_as_vector),
}
