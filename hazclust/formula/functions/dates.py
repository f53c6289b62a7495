"""The functions of the formula language that read and subtract dates."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from hazclust._messages import counted, listing, show
from hazclust.exceptions import DataError
from hazclust.formula.functions.calls import Call, Function
from hazclust.formula.operators import check_shapes
from hazclust.frames.labels import label_of
from hazclust.frames.values import Factor, Numbers, Value, as_dates, as_numbers

_DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1_440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}
_SHORTHANDS = {"%F": "%Y-%m-%d", "%D": "%m/%d/%y", "%T": "%H:%M:%S", "%R": "%H:%M"}
_SHORTHANDS |= {"%e": "%d", "%h": "%b", "%B": "%b"}
_SLASHED = re.compile(r"\s*\d{4}/\d\d?/\d")
_TIME_OF_DAY = re.compile(r"[ T:]\s*\d\d?:\d\d.*")
_EPOCH = datetime(1970, 1, 1).toordinal()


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


def _day(text: str, pattern: str) -> float:
    """Read one date. Only a time of day may follow, lest %y take 20 from 2019 as R does."""
    for spelling in (text.strip(), _TIME_OF_DAY.sub("", text.strip())):
        for months in ("%b", "%B"):
            with suppress(ValueError):
                moment = datetime.strptime(spelling, pattern.replace("%b", months))
                return moment.toordinal() - _EPOCH
    return np.nan


def _read_dates(x: Value, pattern: str) -> Numbers:
    if isinstance(x, Numbers):
        codes, distinct = pd.factorize(as_numbers(x).values)
        # A number has lost the leading zero of 01022020.
        width = len(datetime(2000, 1, 1).strftime(pattern))
        texts = tuple(label_of(number).zfill(width) for number in distinct)
        x = Factor(codes, texts, per_row=x.per_row, name=x.name)
    x = x.without_unused()
    days = x.spread([_day(level, pattern) for level in x.levels])
    unread = np.isnan(days) & ~x.missing
    if unread.any():
        raise DataError(
            f"{x.name} is not a date of the form {show(pattern)} in {counted(int(unread.sum()))}: "
            f"{listing(x.levels[code] for code in np.unique(x.codes[unread]))}. Correct those "
            "values, or format=."
        )
    return Numbers(days, "date", x.per_row)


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
        return Numbers(np.floor(as_numbers(x).values + origin.values), "date", per_row)
    if isinstance(x, Factor) and any(map(_SLASHED.match, x.levels)):
        return _read_dates(x, "%Y/%m/%d")
    dates = _date(call)
    return replace(dates, values=np.floor(dates.values))


def _difftime(call: Call) -> Value:
    later, earlier = _date(call, "time1"), _date(call, "time2")
    given = call.text("units") if "units" in call else "days"
    units = [name for name in _DAYS_IN if name.startswith(given)]
    if len(units) != 1:
        call.fail(f"units must be one of {', '.join(_DAYS_IN)}; for years, divide days by 365.25")
    per_row = check_shapes(call.node, later, earlier)
    return Numbers((later.values - earlier.values) / _DAYS_IN[units[0]], per_row=per_row)


def _calendar_part(call: Call) -> Value:
    x = _date(call)
    months = as_dates(x.values).astype("datetime64[M]").astype(np.int64)
    part = 1970 + months // 12 if call.node.value == "year" else 1 + months % 12
    return Numbers(np.where(x.missing, np.nan, part), per_row=x.per_row)


DATE_FUNCTIONS = {
    **dict.fromkeys(("year", "month"), Function(_calendar_part)),
    "as.Date": Function(_as_date, ("x", "format", "*", "origin")),
    "difftime": Function(_difftime, ("time1", "time2", "*", "units")),
}
