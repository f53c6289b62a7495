"""Indexes and frames as plain values and arrays, which outlive any version of pandas."""

import datetime
import decimal
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

State = dict[str, Any]
_PLAIN = (bool, int, float, str, datetime.date, datetime.timedelta, decimal.Decimal, type(None))
# The units of periods in pandas 2.1, and from 2.2 on. Neither reads all those of the other.
_RENAMED_PERIODS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def plain_labels(index: pd.Index) -> State:
    """Describe any index. A label of a type that is not plain is kept as its text."""
    names = [_plain_value(name) for name in index.names]
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "range": (int(index.start), int(index.stop), int(index.step))}
    if isinstance(index, pd.MultiIndex):
        levels = [plain_labels(level) for level in index.levels]
        return {"names": names, "levels": levels, "codes": [np.array(c) for c in index.codes]}
    return {"names": names, "values": _plain_array(index)}


def labels_from_plain(state: State) -> pd.Index:
    """Rebuild the index that ``plain_labels`` described."""
    names = state["names"]
    if "range" in state:
        return pd.RangeIndex(*state["range"], name=names[0])
    if "levels" in state:
        levels = [labels_from_plain(level) for level in state["levels"]]
        return pd.MultiIndex(levels, state["codes"], names=names, verify_integrity=False)
    values = _array_from_plain(state["values"])
    return pd.Index(values, dtype=values.dtype, name=names[0], tupleize_cols=False)


def frame_to_plain(frame: pd.DataFrame) -> State:
    """Describe a frame with its index, dtypes and order of categories."""
    return {
        "index": plain_labels(frame.index),
        "columns": plain_labels(frame.columns),
        "values": [_plain_array(column) for _, column in frame.items()],
    }


def frame_from_plain(state: State) -> pd.DataFrame:
    """Rebuild the frame that ``frame_to_plain`` described."""
    index = labels_from_plain(state["index"])
    arrays = map(_array_from_plain, state["values"])
    columns = {j: pd.Series(array, dtype=array.dtype) for j, array in enumerate(arrays)}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(index)))
    frame.index, frame.columns = index, labels_from_plain(state["columns"])
    return frame


def pandas_to_plain(value: pd.Index | pd.Series | pd.DataFrame) -> State:
    """Describe an index, or a series or frame with its attrs."""
    if isinstance(value, pd.Index):
        return {"index": plain_labels(value)}
    state = {"frame": frame_to_plain(pd.DataFrame(value)), "attrs": _plain_value(value.attrs)}
    return (state | {"name": _plain_value(value.name)}) if isinstance(value, pd.Series) else state


def pandas_from_plain(state: State) -> pd.Index | pd.Series | pd.DataFrame:
    """Rebuild what ``pandas_to_plain`` described."""
    if "index" in state:
        return labels_from_plain(state["index"])
    value = frame_from_plain(state["frame"])
    if "name" in state:
        value = value.iloc[:, 0].rename(state["name"])
    value.attrs = state["attrs"]
    return value


def _plain_value(value: Any) -> Any:
    if type(value) in _PLAIN:
        return value
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, tuple | list):
        return (tuple if isinstance(value, tuple) else list)(map(_plain_value, value))
    if isinstance(value, dict):
        return {_plain_value(key): _plain_value(item) for key, item in value.items()}
    if isinstance(value, datetime.datetime | np.datetime64):
        moment = pd.Timestamp(value)
        if moment is pd.NaT:
            return None
        offset = moment.utcoffset()
        zone = None if offset is None else datetime.timezone(offset)
        return datetime.datetime.combine(moment.date(), moment.time(), zone)
    if isinstance(value, pd.Timedelta | np.timedelta64):
        return None if pd.isna(value) else pd.Timedelta(value).to_pytimedelta()
    if isinstance(value, np.bool_ | np.integer | np.floating):
        return float(value) if isinstance(value, np.floating) else value.item()
    if isinstance(value, datetime.time) and value.tzinfo is None:
        return value
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def _zone_name(zone: Any) -> str:
    try:
        pd.DatetimeTZDtype(tz=str(zone))
    except (TypeError, ValueError, KeyError):
        return "UTC"  # a zone without a name: the moments stay the same
    return str(zone)


def _plain_array(values: pd.Index | pd.Series) -> State:
    dtype, array = values.dtype, values.array
    if isinstance(dtype, pd.CategoricalDtype):
        categories = plain_labels(dtype.categories)
        return {"codes": np.array(array.codes), "categories": categories, "ordered": dtype.ordered}
    if isinstance(dtype, pd.DatetimeTZDtype):
        return {"utc": np.array(array.tz_convert(None)), "zone": _zone_name(dtype.tz)}
    if isinstance(dtype, pd.PeriodDtype):
        return {"ordinals": np.array(array.asi8), "dtype": str(dtype)}
    if isinstance(dtype, pd.IntervalDtype):
        ends = [_plain_array(array.left), _plain_array(array.right)]
        return {"ends": ends, "closed": array.closed}
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return {"array": np.array(values)}
    return {"items": [_plain_value(value) for value in values.tolist()], "dtype": str(dtype)}


def _period_dtype(name: str) -> Any:
    renamed = _RENAMED_PERIODS
    if str(pd.PeriodDtype("Y")) == "period[A-DEC]":
        renamed = {new: old for old, new in renamed.items()}
    name = re.sub(r"(?<=[\[\d])[A-Za-z]+", lambda unit: renamed.get(unit[0], unit[0]), name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # of business days, which the user chose
        return pd.api.types.pandas_dtype(name)


def _array_from_plain(state: State) -> Any:
    if "categories" in state:
        categories = labels_from_plain(state["categories"])
        return pd.Categorical.from_codes(state["codes"], categories, state["ordered"])
    if "utc" in state:
        return pd.DatetimeIndex(state["utc"]).tz_localize("UTC").tz_convert(state["zone"]).array
    if "ordinals" in state:
        return pd.arrays.PeriodArray(state["ordinals"], dtype=_period_dtype(state["dtype"]))
    if "ends" in state:
        left, right = map(_array_from_plain, state["ends"])
        return pd.arrays.IntervalArray.from_arrays(left, right, state["closed"])
    if "array" in state:
        return state["array"].copy()
    items = np.fromiter(state["items"], dtype=object, count=len(state["items"]))
    try:
        dtype = pd.api.types.pandas_dtype(state["dtype"])
        return items if isinstance(dtype, np.dtype) else pd.array(state["items"], dtype=dtype)
    except (TypeError, ValueError, ImportError, NotImplementedError):
        return items  # this pandas, or this environment, lacks the dtype
