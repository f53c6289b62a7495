"""The two kinds of value that a column or an expression has, and conversions between them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from itertools import compress

import numpy as np
import pandas as pd

from hazclust._limits import MAX_STRATA, check_level_count
from hazclust._messages import counted, listing
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.exceptions import DataError, FormulaError
from hazclust.frames.dates import MICROSECONDS_PER_DAY, advice_on_dates, parse_iso
from hazclust.frames.labels import (
    LOGICAL_LEVELS,
    is_malformed_numbers,
    label_of,
    parse_logicals,
    parse_number,
    parse_numbers,
)

TIMEDELTA = "timedelta"  # the unit of a duration that came as data, and so is in days
DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1_440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}
DAYS_IN[TIMEDELTA] = 1.0


@dataclass(frozen=True)
class Numbers:
    """Floats, with NaN where missing. Logicals are 0 and 1, and dates are days since 1970."""

    values: FloatArray  # two-dimensional only for a basis
    kind: str = "number"  # number, logical, date or basis
    per_row: bool = True  # False for a constant or a list of constants
    name: str = ""
    merged: tuple[str, ...] = ()  # different labels in the source that are one number
    unit: str = ""  # of a duration; "days" for a date that as.Date() made
    zone: tzinfo | None = None  # of dates, whose values are in UTC

    def __len__(self) -> int:
        return len(self.values)

    @property
    def missing(self) -> BoolArray:
        return np.isnan(self.values[:, 0] if self.kind == "basis" else self.values)

    def take(self, rows: IntArray | slice) -> "Numbers":
        return replace(self, values=self.values[rows])


@dataclass(frozen=True)
class Factor:
    """Positions in a list of labels, with -1 where missing."""

    codes: IntArray
    levels: tuple[str, ...]
    kind: str = "factor"  # text (whose levels we sorted), factor or ordered
    per_row: bool = True
    name: str = ""
    reference: str | None = None  # the first level, if the user asked for it

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def missing(self) -> BoolArray:
        return self.codes < 0

    def take(self, rows: IntArray | slice) -> "Factor":
        return replace(self, codes=self.codes[rows])

    def spread(self, by_level: Sequence[float] | FloatArray) -> FloatArray:
        """Expand values by level to values by row, with NaN where the level is missing."""
        return np.append(np.asarray(by_level, dtype=float), np.nan)[self.codes]

    def with_levels(self, levels: Sequence[str]) -> "Factor":
        """Recode to other levels; a label that is not among them becomes missing."""
        if tuple(levels) == self.levels:
            return self
        position = {level: code for code, level in enumerate(levels)}
        codes = recode(self.codes, [position.get(level, -1) for level in self.levels])
        return replace(self, codes=codes, levels=tuple(levels))

    def without_unused(self) -> "Factor":
        used = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:] > 0
        if used.all():
            return self
        return self.with_levels([self.levels[code] for code in np.flatnonzero(used)])


Value = Numbers | Factor


def recode(codes: IntArray, new_codes: Sequence[int] | IntArray) -> IntArray:
    """Look codes up in a table, keeping -1."""
    return np.append(np.asarray(new_codes, dtype=np.intp), -1)[codes]


def make_factor(codes: IntArray, labels: Sequence[str], kind: str, name: str = "") -> Factor:
    """Merge equal labels, make blank ones missing, and sort those of plain text."""
    levels = [label for label in dict.fromkeys(labels) if label.strip()]
    raw = Factor(codes, tuple(labels), kind, name=name)
    return raw.with_levels(sorted(levels) if kind == "text" else levels)


def as_numbers(value: Value) -> Numbers:
    """Read a value as numbers, or explain which of its labels prevent that."""
    if isinstance(value, Numbers):
        if value.kind == "basis":
            raise FormulaError(f"{value.name} has several columns, so it must be a term itself.")
        return value
    value = value.without_unused()
    for kind, parser in (("number", parse_numbers), ("logical", parse_logicals)):
        parsed = parser(value.levels)
        if parsed is not None:
            return Numbers(value.spread(parsed), kind, value.per_row, value.name)
    if (timestamps := parse_iso(value.levels)) is None:
        raise _not_numbers(value)
    clock, utc_offset = timestamps
    days, zone = (clock, None) if utc_offset is None else (clock - utc_offset, UTC)
    return Numbers(value.spread(days), "date", value.per_row, value.name, zone=zone)


def refuse_dates_as_text(value: Factor) -> None:
    """Refuse dates as text in a format that only the user can determine."""
    levels = value.without_unused().levels
    n_iso = sum(parse_iso([level]) is not None for level in levels[:100])
    if 2 * n_iso <= len(levels[:100]) and (advice := advice_on_dates(levels, value.name)):
        raise DataError(advice)


def _not_numbers(value: Factor) -> DataError:
    refuse_dates_as_text(value)
    if not value.per_row:
        return DataError(f"{value.name} is neither a number nor a date such as 2020-01-31.")
    is_word = [parse_number(level) is None for level in value.levels]
    is_not_date = [parse_iso([level]) is None for level in value.levels]
    are_dates = sum(is_not_date) < sum(is_word)
    is_wrong = is_not_date if are_dates else is_word
    wrong = listing(compress(value.levels, is_wrong))
    rows = counted(int(np.nansum(value.spread(is_wrong))))
    if are_dates and not any(is_wrong):
        if parse_iso(value.levels) is None:
            return DataError(f"{value.name} has times with and without a zone. Give all or none.")
        return DataError(
            f"{value.name} holds dates as text. Write as.Date({value.name}) for a trend, or "
            f"factor({value.name}) for categories."
        )
    if are_dates:
        return DataError(
            f"{value.name} has text that is not a date such as 2020-01-31 in {rows}: {wrong}. "
            "Correct it, or make it missing."
        )
    if value.kind == "text":
        remedy = "read the file with na_values=, decimal= or thousands=; convert dates with "
        remedy += "pandas.to_datetime"
    else:
        remedy = "if these are value labels from Stata or SPSS, read the file with "
        remedy += "convert_categoricals=False and set the codes for unknown values to missing"
    return DataError(
        f"{value.name} has text that is not a number in {rows}: {wrong}. Correct it, or {remedy}. "
        f"For a covariate with categories, write factor({value.name})."
    )


def refuse_malformed_numbers(value: Factor) -> None:
    """Stop a measurement with unreadable values from becoming a factor."""
    if is_malformed_numbers(value.levels, declared=value.kind != "text"):
        raise _not_numbers(value.without_unused())


def as_logical(value: Value) -> Numbers:
    """Read a value as R does in a condition: any number but zero is true."""
    numbers = as_numbers(value)
    if numbers.kind == "logical":
        return numbers
    return replace(numbers, values=np.abs(np.sign(numbers.values)), kind="logical")


def as_dates(days: FloatArray) -> np.ndarray:
    """Turn days since 1970 back into dates."""
    known = np.isfinite(days) & (np.abs(days) < 1e8)
    ticks = np.round(np.where(known, days, 0) * MICROSECONDS_PER_DAY).astype(np.int64)
    return np.where(known, ticks.astype("datetime64[us]"), np.datetime64("NaT", "us"))


def to_factor(value: Value) -> Factor:
    """Read a value as a factor; numbers give levels in numeric order."""
    if isinstance(value, Factor):
        return value
    numbers = as_numbers(value)
    if numbers.kind == "logical":
        codes = np.where(numbers.missing, -1, numbers.values).astype(np.intp)
        return Factor(codes, LOGICAL_LEVELS, "factor", value.per_row, value.name)
    codes, distinct = pd.factorize(numbers.values, sort=True)
    if value.per_row:
        check_level_count(len(distinct), value.name, MAX_STRATA)
    if numbers.kind == "date":
        labels = [str(day).removesuffix("T00:00:00.000000") for day in as_dates(distinct)]
    else:
        labels = [label_of(number) for number in distinct]
    return replace(make_factor(codes, labels, "factor", value.name), per_row=value.per_row)
