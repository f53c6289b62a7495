"""The numeric and logical functions of the formula language."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from hazclust._typing import FloatArray
from hazclust.formula.calls import Call, Function
from hazclust.formula.limits import MAX_LIST_LENGTH, check_limit
from hazclust.formula.operators import check_shapes
from hazclust.formula.values import (
    Labels,
    Numbers,
    Value,
    as_labels,
    as_logical,
    as_numbers,
    make_labels,
)

_DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1_440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}


def quantiles(ordered: FloatArray, probabilities: FloatArray) -> FloatArray:
    """Interpolate between sorted values (R's default, type 7), exactly where they are tied."""
    rank = 1 + (len(ordered) - 1) * probabilities
    below, above = ordered[np.floor(rank).astype(int) - 1], ordered[np.ceil(rank).astype(int) - 1]
    share = rank % 1
    return np.where(below == above, below, (1 - share) * below + share * above)


def _elementwise(operation: Callable[[FloatArray], FloatArray]) -> Function:
    def run(call: Call) -> Value:
        x = as_numbers(call.value())
        return Numbers(operation(x.values), per_row=x.per_row)

    return Function(run)


def _pairwise(operation: np.ufunc, *, exactly_two: bool = False) -> Function:
    def run(call: Call) -> Value:
        values = [as_numbers(value) for value in call.all_values()]
        if exactly_two and len(values) != 2:
            call.fail("it takes two values")
        per_row = check_shapes(call.node, *values)
        kind = "date" if all(value.kind == "date" for value in values) else "number"
        return Numbers(reduce(operation, (value.values for value in values)), kind, per_row)

    return Function(run, None)


def _log(call: Call) -> Value:
    x, base = as_numbers(call.value()), call.number("base", np.e)
    exact = {np.e: np.log, 2.0: np.log2, 10.0: np.log10}.get(base)
    return Numbers(exact(x.values) if exact else np.log(x.values) / np.log(base), per_row=x.per_row)


def _round(call: Call) -> Value:
    """Take the nearer neighbour as stored, and the even one of two equally near."""
    x = as_numbers(call.value())
    scale = 10.0 ** min(call.integer("digits", -300, 0), 300)
    steps = np.floor(x.values * scale)
    down, up = steps / scale, np.ceil(x.values * scale) / scale
    below, above = x.values - down, up - x.values
    rounded = np.where((below < above) | ((below == above) & (steps % 2 == 0)), down, up)
    return Numbers(np.where(np.isfinite(steps), rounded, x.values), per_row=x.per_row)


def _summary(statistic: Callable[[FloatArray], float], *, keeps_dates: bool = True) -> Function:
    def run(call: Call) -> Value:
        def fit() -> tuple[float, bool]:
            x = call.measurement()
            return float(statistic(call.observed(x))), keeps_dates and x.kind == "date"

        number, is_date = call.remember(fit)
        return Numbers(np.array([number]), "date" if is_date else "number", per_row=False)

    return Function(run, ("x", "*", "na.rm"))


def _deviation(x: FloatArray, ddof: int) -> float:
    return float(np.sqrt(np.sum((x - x.mean()) ** 2) / np.float64(len(x) - ddof)))


def _sd(call: Call) -> Value:
    ddof = 1 if call.node.value == "sd" else 0  # NumPy's std divides by n
    return _summary(lambda x: _deviation(x, ddof), keeps_dates=False).run(call)


def _quantile(call: Call) -> Value:
    def fit() -> list[float]:
        probabilities = call.numbers("probs") if "probs" in call else np.linspace(0, 1, 5)
        if ((probabilities < 0) | (probabilities > 1)).any():
            call.fail("probs must lie between 0 and 1")
        return list(map(float, quantiles(call.observed(call.measurement()), probabilities)))

    return Numbers(np.array(call.remember(fit)), per_row=False)


def _is_text(*values: Value) -> bool:
    return any(isinstance(value, Labels) for value in values)


def _on_shared_levels(values: list[Value]) -> list[Labels]:
    labels = [as_labels(value) for value in values]
    levels = sorted({level for part in labels for level in part.levels})
    return [part.with_levels(levels) for part in labels]


def _shared_kind(values: list[Numbers]) -> str:
    # A bare NA is logical, and takes the kind of its company.
    kinds = {v.kind for v in values if v.per_row or not v.missing.all()}
    return kinds.pop() if len(kinds) == 1 else "number"


def _concatenate(call: Call) -> Value:
    values = call.all_values()
    if any(value.per_row for value in values):
        call.fail("c() lists constants, not columns; put labels in quotes")
    check_limit(sum(map(len, values)), MAX_LIST_LENGTH, "values in c()", "Use a shorter list.")
    if _is_text(*values):
        parts = _on_shared_levels(values)
        return Labels(np.concatenate([p.codes for p in parts]), parts[0].levels, "text", False)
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


def _ifelse(call: Call) -> Value:
    test, yes, no = as_logical(call.value("test")), call.value("yes"), call.value("no")
    per_row = check_shapes(call.node, test, yes, no)
    if per_row and not test.per_row:
        call.fail("its condition is the same for all rows; it must use a column")
    if _is_text(yes, no):
        first, second = _on_shared_levels([yes, no])
        codes = np.where(test.missing, -1, np.where(test.values == 1, first.codes, second.codes))
        return Labels(codes, first.levels, "text", per_row)
    x, y = as_numbers(yes), as_numbers(no)
    values = np.where(test.missing, np.nan, np.where(test.values == 1, x.values, y.values))
    return Numbers(values, _shared_kind([x, y]), per_row)


def _is_missing(call: Call) -> Value:
    x = call.value()
    return Numbers(x.missing.astype(float), "logical", x.per_row)


def _as_text(call: Call) -> Value:
    x = as_labels(call.value())
    return replace(make_labels(x.codes, x.levels, "text"), per_row=x.per_row)


def _date(call: Call, name: str = "x") -> Numbers:
    x = as_numbers(call.value(name))
    if x.kind != "date" and not x.missing.all():
        call.fail(f"{x.name} must hold dates, or text such as 2020-01-31")
    return replace(x, kind="date")


def _as_date(call: Call) -> Value:
    x = _date(call)
    return replace(x, values=np.floor(x.values))


def _difftime(call: Call) -> Value:
    later, earlier = _date(call, "time1"), _date(call, "time2")
    units = call.text("units") if "units" in call else "days"
    if units not in _DAYS_IN:
        call.fail(f"units must be one of {', '.join(_DAYS_IN)}")
    per_row = check_shapes(call.node, later, earlier)
    return Numbers((later.values - earlier.values) / _DAYS_IN[units], per_row=per_row)


_ELEMENTWISE: dict[str, Callable[[FloatArray], FloatArray]] = {
    **{"log2": np.log2, "log10": np.log10, "log1p": np.log1p, "exp": np.exp, "expm1": np.expm1},
    **{"sqrt": np.sqrt, "square": np.square, "abs": np.abs, "sign": np.sign, "trunc": np.trunc},
    **{"floor": np.floor, "ceiling": np.ceil, "ceil": np.ceil, "sin": np.sin, "cos": np.cos},
}

FUNCTIONS = {
    **{name: _elementwise(operation) for name, operation in _ELEMENTWISE.items()},
    **dict.fromkeys(("pmin", "minimum"), _pairwise(np.minimum)),
    **dict.fromkeys(("pmax", "maximum"), _pairwise(np.maximum)),
    **dict.fromkeys(("ifelse", "where"), Function(_ifelse, ("test", "yes", "no"))),
    **dict.fromkeys(("is.na", "isnan"), Function(_is_missing)),
    **dict.fromkeys(("sd", "std"), Function(_sd, ("x", "*", "na.rm"))),
    "I": Function(lambda call: call.value()),
    "power": _pairwise(np.power, exactly_two=True),
    "log": Function(_log, ("x", "base")),
    "round": Function(_round, ("x", "digits")),
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "min": _summary(np.min),
    "max": _summary(np.max),
    "quantile": Function(_quantile, ("x", "probs", "na.rm")),
    "c": Function(_concatenate, None),
    "seq": Function(_sequence, ("from", "to", "by", "length.out")),
    "as.logical": Function(lambda call: as_logical(call.value())),
    "as.character": Function(_as_text),
    "as.Date": Function(_as_date),
    "difftime": Function(_difftime, ("time1", "time2", "*", "units")),
}
