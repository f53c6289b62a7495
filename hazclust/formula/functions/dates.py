"""The functions of the formula language that read and subtract dates."""

import re
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from hazclust._messages import counted, listing, shorten, show
from hazclust.exceptions import DataError
from hazclust.formula.functions.calls import Call, Function
from hazclust.formula.operators import check_shapes, check_time_attributes
from hazclust.frames.columns import SEVERAL_ZONES
from hazclust.frames.dates import MICROSECONDS_PER_DAY, parse_day, parse_iso
from hazclust.frames.labels import label_of
from hazclust.frames.values import DAYS_IN, TIMEDELTA, Factor, Numbers, Value, as_dates, as_numbers

_UNITS = [unit for unit in DAYS_IN if unit != TIMEDELTA]
_SHORTHANDS = {"%F": "%Y-%m-%d", "%D": "%m/%d/%y", "%T": "%H:%M:%S", "%R": "%H:%M"}
_SHORTHANDS |= {"%e": "%d", "%h": "%b", "%B": "%b"}
_SLASHED = re.compile(r"\s*\d{4}/\d\d?/\d")


def _date(call: Call, name: str = "x") -> Numbers:
    x = as_numbers(call.value(name))
    if x.kind != "date" and not x.missing.all():
        call.fail(
            f"{x.name} must hold dates, or text such as 2020-01-31; as.Date() reads other "
            'spellings with format="%d/%m/%Y", and counts of days with origin="1960-01-01"'
        )
    return replace(x, kind="date")


def _pattern(call: Call) -> str:
    pattern = re.sub("%.", lambda code: _SHORTHANDS.get(code[0], code[0]), call.text("format"))
    codes = re.findall("%(.?)", pattern)
    if not set(codes) <= set("YymbdjHIMSpaAz") or len(set(codes)) < len(codes):
        call.fail("format takes %Y, %y, %m, %b, %d, %j, %H, %M and %S, each at most once")
    if not all(set(codes) & set(part) for part in ("Yy", "mbj", "dj")):
        call.fail('format needs a year, a month and a day, as in "%d/%m/%Y"')
    return pattern


def _local_days(call: Call) -> Numbers:
    """Give the dates in local time."""
    given = call.value()
    if isinstance(given, Factor):
        given = given.without_unused()
        if timestamps := parse_iso(given.levels):
            return Numbers(given.spread(timestamps[0]), "date", given.per_row)
    x = _date(call)
    if x.zone is None:
        return x
    if x.zone is SEVERAL_ZONES:
        call.fail(
            f"{x.name} has times in several zones; put them in one with "
            "pandas.to_datetime(column, utc=True).dt.tz_convert(zone)"
        )
    local = pd.DatetimeIndex(as_dates(x.values), tz="UTC").tz_convert(x.zone).tz_localize(None)
    days = np.where(x.missing, np.nan, local.as_unit("us").asi8 / MICROSECONDS_PER_DAY)
    return Numbers(days, "date", x.per_row)


def _read_dates(x: Value, pattern: str) -> Numbers:
    if isinstance(x, Numbers):
        codes, distinct = pd.factorize(as_numbers(x).values)
        # A number has lost the leading zero of 01022020.
        width = len(datetime(2000, 1, 1).strftime(pattern))
        texts = tuple(label_of(number).zfill(width) for number in distinct)
        x = Factor(codes, texts, per_row=x.per_row, name=x.name)
    x = x.without_unused()
    days = x.spread([parse_day(level, pattern) for level in x.levels])
    unread = np.isnan(days) & ~x.missing
    if unread.any():
        raise DataError(
            f"{x.name} is not a date of the form {show(pattern)} in {counted(int(unread.sum()))}: "
            f"{listing(x.levels[code] for code in np.unique(x.codes[unread]))}. Correct those "
            "values, or format=."
        )
    return Numbers(days, "date", x.per_row, unit="days")


def _as_date(call: Call) -> Value:
    source = call.arguments.get("x")
    if "format" in call and source and source.is_call("as.character") and source.tags == ("",):
        call.arguments["x"] = source.children[0]  # as labels, there would be too many
    x = call.value()
    if x.kind == "number" and "format" in call and "%" not in call.text("format"):
        call.arguments["origin"] = call.arguments.pop("format")  # R's second argument for numbers
    if x.kind != "date" and "format" in call:
        return _read_dates(x, _pattern(call))
    if x.kind == "number" and "origin" in call:
        origin = _date(call, "origin")
        per_row = check_shapes(call.node, x, origin)
        days = as_numbers(x).values + np.floor(origin.values)
        return Numbers(days, "date", per_row, unit="days")
    if isinstance(x, Factor) and any(map(_SLASHED.match, x.levels)):
        return _read_dates(x, "%Y/%m/%d")
    dates = _local_days(call) if isinstance(x, Factor) else _date(call)
    if dates.unit:
        return dates
    days = np.floor(dates.values)
    if dates.zone and (count := int((np.abs(np.floor(_local_days(call).values) - days) > 0).sum())):
        call.evaluator.notes.warn(
            f"As in R, {shorten(call.node.text)} is the day in UTC, which is not the day in "
            f"{dates.zone} in {counted(count)}.",
            "For the local day, drop the zone from the column with .dt.tz_localize(None).",
        )
    return Numbers(days, "date", dates.per_row, unit="days")


def _difftime(call: Call) -> Value:
    later, earlier = _date(call, "time1"), _date(call, "time2")
    given = call.text("units") if "units" in call else "days"
    units = [name for name in _UNITS if name.startswith(given)]
    if len(units) != 1:
        call.fail(f"units must be one of {', '.join(_UNITS)}; for years, divide days by 365.25")
    per_row = check_shapes(call.node, later, earlier)
    check_time_attributes(call.node, [later, earlier], call.evaluator.notes)
    lengths = (later.values - earlier.values) / DAYS_IN[units[0]]
    return Numbers(lengths, per_row=per_row, unit=units[0])


def _calendar_part(call: Call) -> Value:
    x = _local_days(call)
    months = as_dates(x.values).astype("datetime64[M]").astype(np.int64)
    part = 1970 + months // 12 if call.node.value == "year" else 1 + months % 12
    return Numbers(np.where(x.missing, np.nan, part), per_row=x.per_row)


DATE_FUNCTIONS = {
    **dict.fromkeys(("year", "month"), Function(_calendar_part)),
    "as.Date": Function(_as_date, ("x", "format", "*", "origin")),
    "difftime": Function(_difftime, ("time1", "time2", "*", "units")),
}
