"""Arithmetic, comparison and logic, with R's rules for missing values, dates and durations."""

from dataclasses import replace

import numpy as np

from hazclust._limits import MAX_LEVELS, MAX_LIST_LENGTH, check_limit
from hazclust._messages import Notes, listing, shorten
from hazclust._typing import BoolArray
from hazclust.exceptions import DataError, FormulaError
from hazclust.formula.level_order import check_order_matches_r
from hazclust.formula.scope import Scope
from hazclust.formula.syntax import Node
from hazclust.frames.labels import match_labels, parse_numbers, unmatched_labels
from hazclust.frames.values import (
    DAYS_IN,
    TIMEDELTA,
    Factor,
    Numbers,
    Value,
    as_logical,
    as_numbers,
    refuse_dates_as_text,
    refuse_malformed_numbers,
    to_factor,
)

_ARITHMETIC: dict[str, np.ufunc] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"%%": np.mod, "%/%": np.floor_divide},
}
_COMPARISONS: dict[str, np.ufunc] = {
    **{"==": np.equal, "!=": np.not_equal, "<": np.less, "<=": np.less_equal},
    **{">": np.greater, ">=": np.greater_equal},
}


def check_shapes(node: Node, *values: Value) -> bool:
    """Refuse what R would recycle, and tell whether the result has a value for each row."""
    per_row = any(value.per_row for value in values)
    lengths = {len(value) for value in values if not value.per_row} - {1}
    if len(lengths) > (0 if per_row else 1):
        raise FormulaError(
            f"{shorten(node.text)} pairs a list with values of another length. To test for any "
            "of several values, write x %in% c(...)."
        )
    return per_row


def apply_unary(symbol: str, value: Value) -> Numbers:
    """Apply a sign or a negation."""
    if symbol == "!":
        return Numbers(1 - as_logical(value).values, "logical", value.per_row)
    x = as_numbers(value)
    signed = -x.values if symbol == "-" else x.values
    return with_time_attributes(Numbers(signed, per_row=x.per_row), x)


def apply_binary(symbol: str, left: Value, right: Value, node: Node, scope: Scope) -> Numbers:
    """Apply one operator of the chain ``node``."""
    if symbol == "~":
        raise FormulaError(f"{shorten(node.text)}: ~ stands only after the outcome.")
    if symbol == "%in%":
        return _is_in(left, right, node, scope)
    if symbol == ":":
        return _range(left, right, node)
    per_row = check_shapes(node, left, right)
    if symbol in _COMPARISONS:
        x, y = _comparable(symbol, left, right, node, scope)
        check_time_attributes(node, [x, y], scope.notes)
        truth = _COMPARISONS[symbol](x.values, y.values)
        return _logical(truth, x.missing | y.missing, per_row)
    if symbol in ("&", "|"):
        x, y = as_logical(left), as_logical(right)
        # FALSE & NA is FALSE and TRUE | NA is TRUE, whatever the unknown value is.
        deciding = symbol == "|"
        decided = (x.values == deciding) | (y.values == deciding)
        return _logical(decided == deciding, ~decided & (x.missing | y.missing), per_row)
    x, y = as_numbers(left), as_numbers(right)
    check_time_attributes(node, [x, y], scope.notes)
    return _calculate(symbol, x, y, per_row)


def _logical(truth: BoolArray, missing: BoolArray, per_row: bool) -> Numbers:
    return Numbers(np.where(missing, np.nan, truth), "logical", per_row)


def _range(left: Value, right: Value, node: Node) -> Numbers:
    ends = [as_numbers(end).values for end in (left, right) if not end.per_row and len(end) == 1]
    if len(ends) != 2 or not np.isfinite(ends).all():
        raise FormulaError(
            f"Inside a call, {shorten(node.text)} must be a range of numbers, such as 1:3. "
            "To multiply write *, and to cross factors write interaction(a, b)."
        )
    first, last = ends[0][0], ends[1][0]
    length = np.floor(abs(last - first) + 1e-10) + 1
    check_limit(length, MAX_LIST_LENGTH, f"values in {shorten(node.text)}", "Compare with < or >.")
    return Numbers(first + np.sign(last - first) * np.arange(length), per_row=False)


def _positions(column: Factor, constants: Value, node: Node, scope: Scope) -> list[int]:
    """Find constants among the levels of a column; one that is absent is usually a typo."""
    if isinstance(constants, Numbers) and scope.fitting:
        refuse_malformed_numbers(column)
    wanted = to_factor(constants).without_unused().levels
    if scope.fitting and column.per_row and (absent := unmatched_labels(wanted, column.levels)):
        scope.notes.warn(
            f"{column.name} is never {listing(absent)}; its values are {listing(column.levels)}.",
            "Check the spelling.",
        )
    if column.per_row:
        _warn_of_new_labels(column.without_unused().levels, column.name, node, scope)
    return match_labels(wanted, column.levels)


def _warn_of_new_labels(labels: tuple[str, ...], name: str, node: Node, scope: Scope) -> None:
    """In new rows, a misspelt label would silently compare as false."""
    # So many labels may be identifiers, which a fit must not keep.
    n_patients = len(scope.table) if scope.patient is None else scope.patient.max() + 1
    is_category = len(labels) <= min(MAX_LEVELS, n_patients // 4)
    known = scope.remember(node, lambda: list(labels) if is_category else None)
    if not scope.fitting and known is not None and (new := unmatched_labels(labels, known)):
        scope.notes.warn(
            f"{name} has {listing(new)}, which it never had in the fit.",
            f"Check that {shorten(node.text)} is right for those rows.",
        )


def _comparable(
    symbol: str, left: Value, right: Value, node: Node, scope: Scope
) -> tuple[Numbers, Numbers]:
    """Put both sides on one numeric scale."""
    swap = not isinstance(left, Factor) or (isinstance(right, Factor) and not left.per_row)
    labels, other = (right, left) if swap else (left, right)
    if isinstance(labels, Numbers) or (isinstance(other, Numbers) and not labels.per_row):
        return as_numbers(left), as_numbers(right)
    if symbol not in ("==", "!="):
        levels = _order(labels, other, node, scope)
        if levels is None:
            return as_numbers(left), as_numbers(right)
        if scope.fitting and isinstance(other, Factor) and other.kind == "ordered":
            _refuse_two_orders(levels, other, node)
        pair = [_ranks(side, levels) for side in (labels, other)]
    elif len(other) == 1 and not other.per_row:
        found = _positions(labels, other, node, scope)
        codes = Numbers(labels.spread(np.arange(len(labels.levels), dtype=float)))
        pair = [codes, Numbers(np.array([found[0] if found else np.nan], dtype=float))]
    elif isinstance(other, Factor):
        levels = list(dict.fromkeys(labels.levels + other.levels))
        pair = [_ranks(side, levels) for side in (labels, other)]
    else:
        return as_numbers(left), as_numbers(right)
    return (pair[1], pair[0]) if swap else (pair[0], pair[1])


def _order(labels: Factor, other: Value, node: Node, scope: Scope) -> list[str] | None:
    """Give the levels of an ordered factor, or None for labels that are numbers or dates."""
    if not scope.fitting and scope.fitted.get(node.text):
        return list(scope.fitted[node.text])
    if labels.kind == "ordered" and scope.fitting:

        def fit() -> list[str] | None:
            is_level = not other.per_row and set(to_factor(other).levels) <= set(labels.levels)
            if parse_numbers(labels.levels) is not None and not is_level:
                return None
            check_order_matches_r(labels, node, scope.notes)
            return list(labels.levels)

        return scope.remember(node, fit)
    try:
        as_numbers(labels)
    except DataError:
        refuse_dates_as_text(labels)
        refuse_malformed_numbers(labels)
        raise DataError(
            f"{shorten(node.text)} needs an order, but {labels.name} has labels without one: "
            f"{listing(labels.levels)}. Use == or %in%, or list the order: "
            f"ordered({labels.name}, levels=c(...))."
        ) from None
    return None


def _refuse_two_orders(levels: list[str], other: Factor, node: Node) -> None:
    if [a for a in levels if a in other.levels] != [b for b in other.levels if b in levels]:
        raise FormulaError(
            f"{shorten(node.text)} compares two different orders, {listing(levels)} and "
            f"{listing(other.levels)}. Give both the same levels=."
        )


def _ranks(value: Value, levels: list[str]) -> Numbers:
    labels = to_factor(value).without_unused()
    if -1 in (positions := match_labels(labels.levels, levels)):
        unknown = unmatched_labels(labels.levels, levels)
        raise DataError(
            f"{listing(unknown)} in {value.name} has no place among the ordered levels "
            f"{listing(levels)}. Use one of those."
        )
    return Numbers(labels.spread(positions))


def _is_in(left: Value, right: Value, node: Node, scope: Scope) -> Numbers:
    if right.per_row:
        raise FormulaError(f"{shorten(node.text)} needs constants after %in%, as in c(1, 2).")
    if isinstance(left, Factor):
        found = np.isin(left.codes, [at for at in _positions(left, right, node, scope) if at >= 0])
    else:
        found = np.isin(as_numbers(left).values, as_numbers(right).values)
    if right.missing.any():
        found |= left.missing
    elif left.per_row and left.missing.any():
        scope.missing_as_false[node] = replace(left, name=left.name or node.children[0].label)
    return Numbers(found.astype(float), "logical", left.per_row)


def check_time_attributes(node: Node, values: list[Numbers], notes: Notes) -> None:
    """Refuse durations in two units, and warn where only some of the dates have a time zone."""
    durations = {DAYS_IN[v.unit]: v.unit for v in values if v.unit and v.kind != "date"}
    if len(durations) > 1:
        units = " and ".join(durations.values()).replace(TIMEDELTA, "days")
        raise FormulaError(
            f"{shorten(node.text)} mixes durations in {units}. Give each difftime() the same "
            "units; a difference of dates and a timedelta are in days."
        )
    zones = [v.zone for v in values if v.kind == "date" and not v.missing.all()]
    if None in zones and (local := [z for z in zones if z is not None and str(z) != "UTC"]):
        notes.warn(
            f"{shorten(node.text)} sets times in the zone {local[0]} against dates without a "
            "zone, which are taken to be in UTC.",
            "If all are local, drop the zone from the column with .dt.tz_localize(None).",
        )


def with_time_attributes(result: Numbers, *sources: Numbers) -> Numbers:
    """Give a result the time unit and the zone of the values that it was computed from."""
    alike = [v for v in sources if (v.kind == "date") == (result.kind == "date")]
    units = [v.unit for v in alike if v.unit or (v.kind == "date" and not v.missing.all())]
    unit = units[0] if units and all(units) else ""
    return replace(result, unit=unit, zone=next((v.zone for v in alike if v.zone), None))


def _calculate(symbol: str, x: Numbers, y: Numbers, per_row: bool) -> Numbers:
    """Do arithmetic as R does on numbers, dates and durations."""
    operation = _ARITHMETIC[symbol]
    if symbol in ("+", "-") and (x.kind == "date") != (y.kind == "date"):
        date, shift = (x, y) if x.kind == "date" else (y, x)
        days = shift.values * DAYS_IN.get(shift.unit, 1.0)
        if date.unit and shift.unit not in ("", TIMEDELTA):
            days = np.round(days)  # R moves a Date by the whole days of a difftime
        pair = (x.values, days) if date is x else (days, y.values)
        return with_time_attributes(Numbers(operation(*pair), "date", per_row), date)
    result = Numbers(operation(x.values, y.values), per_row=per_row)
    if x.kind == "date" or y.kind == "date":
        return replace(result, unit="days" * (symbol == "-"))
    is_scaled = (symbol == "*" and not (x.unit and y.unit)) or (symbol == "/" and not y.unit)
    return with_time_attributes(result, x, y) if is_scaled or symbol in ("+", "-") else result
