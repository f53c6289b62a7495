"""The one place where a column of any dtype becomes numbers or labels, and back."""

from contextlib import suppress
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from hazclust._messages import Notes, counted, listing, show
from hazclust._typing import IntArray
from hazclust.exceptions import DataError
from hazclust.frames.cells import (
    restore_decimals,
    warn_of_undecoded,
    with_true_zeros,
    without_stata_missing,
)
from hazclust.frames.dates import MICROSECONDS_PER_DAY
from hazclust.frames.labels import label_of, parse_logicals, parse_numbers
from hazclust.frames.values import (
    TIMEDELTA,
    Factor,
    Numbers,
    Value,
    as_dates,
    as_numbers,
    make_factor,
)

_EXACT_INTEGERS = 2.0**53
SEVERAL_ZONES = timezone(timedelta(0), "of each value")


def factorize(column: pd.Series, name: str) -> tuple[IntArray, list[Any]]:
    """Give each row's position among the distinct values, and those values."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.codes.astype(np.intp), column.dtype.categories.tolist()
    column = without_stata_missing(column)
    try:
        is_python = column.dtype == object or getattr(column.dtype, "storage", None) == "python"
        codes, distinct = _factorize_objects(column) if is_python else pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise DataError(
            f"{name} holds lists or other containers, such as {show(column.dropna().iloc[0])}. "
            "Give one value in each row."
        ) from error
    values = distinct.tolist()
    # Arrow keeps NaN apart from its nulls.
    return codes, ["" if isinstance(v, float) and v != v else v for v in values]


def _factorize_objects(column: pd.Series) -> tuple[IntArray, np.ndarray]:
    values = column.to_numpy(object)
    with suppress(TypeError):
        # Older pandas cuts text at a NUL, and so merges labels, unless some value is not text.
        if "\0" in "".join(values.tolist()):
            codes, distinct = pd.factorize(np.array([*values, None], object))
            return codes[:-1], distinct
    return pd.factorize(values)


def read_column(column: pd.Series, name: str, notes: Notes) -> Value:
    """Read a column for a fit. Text that is all numbers, or all true and false, is not text."""
    return _read(with_true_zeros(column, name, notes), name, notes)


def _read(column: pd.Series, name: str, notes: Notes) -> Value:
    if (numbers := _read_by_dtype(column, name)) is not None:
        return numbers
    codes, distinct = factorize(column, name)
    warn_of_undecoded(distinct, name, notes)
    if hasattr(getattr(column.dtype, "pyarrow_dtype", None), "index_type"):  # Arrow's categories
        column = pd.Series(column.array.__arrow_array__().to_pandas())
        codes, distinct = factorize(column, name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        kind = "ordered" if column.dtype.ordered else "factor"
        return make_factor(codes, [label_of(value) for value in distinct], kind, name)
    if (numbers := _read_objects(codes, distinct, name)) is not None:
        return numbers
    spellings = [label_of(value) for value in distinct]
    parsed = parse_numbers([spelling.strip() or "nan" for spelling in spellings])
    if parsed is None:
        labels = make_factor(codes, spellings, "text", name)
        parsed = parse_logicals(labels.levels)
        return labels if parsed is None else Numbers(labels.spread(parsed), "logical", name=name)
    if any(isinstance(value, str | bytes) and value.strip() for value in distinct):
        notes.note(f"{name} holds numbers as text, and was read as numbers.")
    repeated = pd.Index(parsed).duplicated(keep=False) & ~np.isnan(parsed)
    suspects = {spelling.strip() for spelling in compress(spellings, repeated)}
    merged = tuple(sorted(suspects)) if len(suspects) > len(set(parsed[repeated])) else ()
    return Numbers(np.append(parsed, np.nan)[codes], name=name, merged=merged)


def read_column_as(column: pd.Series, name: str, kind: str) -> Value:
    """Read a column of new rows as the kind of value that it was in the fit."""
    if kind in ("text", "factor", "ordered"):
        codes, distinct = factorize(column, name)
        return make_factor(codes, [label_of(value) for value in distinct], kind, name)
    numbers = as_numbers(_read(column, name, Notes()))
    wrong = ~numbers.missing
    if (numbers.kind == "date") == (kind == "date"):
        wrong &= (kind == "logical") & (numbers.values != 0) & (numbers.values != 1)
    if wrong.any():
        expected = {"date": "dates", "logical": "True and False"}.get(kind, "numbers")
        raise DataError(
            f"{name} held {expected} in the fit, but has other values in "
            f"{counted(int(wrong.sum()))}: {listing(column[wrong].unique())}. Give {expected}."
        )
    return replace(numbers, kind=kind)


def _read_by_dtype(column: pd.Series, name: str) -> Numbers | None:
    code = column.dtype.kind
    if code == "c":
        raise DataError(f"{name} holds complex numbers. Give real ones.")
    if code in "mM":
        return _read_times(column, name, are_dates=code == "M")
    if code not in "biuf":
        return None
    if isinstance(column.dtype, np.dtype):
        values = column.to_numpy().astype(float)
    elif isinstance(column.dtype, pd.SparseDtype):
        values = np.array(column, dtype=float)
    else:
        values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if code == "f" and getattr(column.dtype, "itemsize", 8) == 4:
        values = restore_decimals(values)
    if code in "iu" and (np.abs(values) >= _EXACT_INTEGERS).any():
        return None  # long identifiers: the slow path notices if two become one float
    return Numbers(values, "logical" if code == "b" else "number", name=name)


def _read_times(times: Any, name: str, *, are_dates: bool) -> Numbers:
    try:
        if are_dates:
            index = pd.DatetimeIndex(pd.to_datetime(times, utc=True)).tz_localize(None)
        else:
            index = pd.TimedeltaIndex(pd.to_timedelta(times))
        ticks = index.as_unit("us").asi8
    except (ValueError, TypeError, OverflowError) as error:
        raise DataError(f"{name} has dates or durations that cannot be read: {error}") from error
    days = np.where(index.isna(), np.nan, ticks / MICROSECONDS_PER_DAY)
    if are_dates:
        return Numbers(days, "date", name=name, zone=_zone_of(times))
    return Numbers(days, name=name, unit=TIMEDELTA)


def _zone_of(times: Any) -> tzinfo | None:
    if isinstance(times, pd.Series):
        has_zone = getattr(getattr(times.dtype, "pyarrow_dtype", times.dtype), "tz", None)
        return times.dt.tz if has_zone else None
    zones = {str(zone): zone for time in times if (zone := getattr(time, "tzinfo", None))}
    return SEVERAL_ZONES if len(zones) > 1 else next(iter(zones.values()), None)


def _read_objects(codes: IntArray, distinct: list[Any], name: str) -> Numbers | None:
    """Read Python numbers, dates and durations without a detour through rounded text."""
    values = [None if isinstance(v, str) and not v.strip() else v for v in distinct]
    held = infer_dtype(values, skipna=True)
    if held in ("date", "datetime", "datetime64", "timedelta", "timedelta64"):
        times = _read_times(values, name, are_dates=held.startswith("date"))
        return replace(times, values=np.append(times.values, np.nan)[codes])
    if held in ("floating", "decimal"):
        numbers = np.array([*values, None], dtype=float)
        with np.errstate(over="ignore"):  # Stata's floats become objects beside its missing values
            are_single = np.array_equal(numbers.astype(np.float32), numbers, equal_nan=True)
        return Numbers((restore_decimals(numbers) if are_single else numbers)[codes], name=name)
    if held.startswith("mixed"):
        parsed = parse_numbers(["nan" if value is None else str(value) for value in values])
        if parsed is not None:
            return Numbers(np.append(parsed, np.nan)[codes], name=name)
    return None


def write_column(value: Value, *, categorical: bool) -> Any:
    """Turn a cleaned column into a pandas array that reads back as the same values."""
    if isinstance(value, Factor):
        used = value.without_unused()
        dtype = pd.CategoricalDtype(list(used.levels), ordered=value.kind == "ordered")
        return pd.Categorical.from_codes(used.codes, dtype=dtype, validate=False)
    values = value.values
    if value.kind == "date":
        dates = as_dates(values)
        if value.zone is None:
            return dates
        zone = "UTC" if value.zone is SEVERAL_ZONES else value.zone
        return pd.DatetimeIndex(dates, tz="UTC").tz_convert(zone).array
    if value.kind == "logical":
        missing = value.missing
        return pd.arrays.BooleanArray(values == 1, missing) if missing.any() else values == 1
    if categorical and (np.abs(values) < _EXACT_INTEGERS).all() and (values % 1 == 0).all():
        return values.astype(np.int64)
    return values
