"""What dates and durations keep through a calculation: a time zone, and R's units."""

from dataclasses import replace

import numpy as np

from hazclust._messages import Notes, shorten
from hazclust.exceptions import FormulaError
from hazclust.formula.syntax import Node
from hazclust.frames.values import DAYS_IN, TIMEDELTA, Numbers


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


def calculate(symbol: str, operation: np.ufunc, x: Numbers, y: Numbers, per_row: bool) -> Numbers:
    """Do arithmetic as R does on numbers, dates and durations."""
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
