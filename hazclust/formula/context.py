"""Names that are no columns: the constants of ``context=``, and the d of ``d$age``."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from hazclust._limits import MAX_LIST_LENGTH, check_limit
from hazclust._messages import Notes, listing, show
from hazclust.exceptions import FormulaError
from hazclust.formula.syntax import Node
from hazclust.frames.dates import MICROSECONDS_PER_DAY
from hazclust.frames.labels import label_of
from hazclust.frames.values import TIMEDELTA, Numbers, Value, make_factor

_EXAMPLE = 'as in context={"breaks": [0, 65, 80, 120]}'
_DATES = (datetime.date, np.datetime64)
_DURATIONS = (datetime.timedelta, np.timedelta64)


def check_context(context: Any) -> dict[str, Any]:
    """Check the names. A value is read only if it is used, so ``locals()`` will do."""
    if context is None:
        return {}
    if not isinstance(context, Mapping) or not all(isinstance(name, str) for name in context):
        raise FormulaError(f"context must be a dict with names as its keys, {_EXAMPLE}.")
    return dict(context)


def refuse_name_in_both(name: str) -> NoReturn:
    """Refuse a name that could mean a column or a constant."""
    raise FormulaError(
        f"{show(name)} is both a column of the data and a name in context=, so it could mean "
        "either. Rename it in context=, or take it out."
    )


def plain_constant(name: str, given: Any) -> dict[str, Any]:
    """Describe a number, a text, a date or a list of one of them."""
    what = f"context[{show(name)}]"
    if isinstance(given, np.ndarray) and given.ndim == 0:
        given = given[()]
    items = [given]
    is_flat = not isinstance(given, Mapping) and len(getattr(given, "shape", (0,))) == 1
    if is_list_like(given, allow_sets=False) and is_flat and hasattr(given, "__len__"):
        check_limit(len(given), MAX_LIST_LENGTH, f"values in {what}", "Make it a column.")
        items = list(given)
    elif isinstance(given, set | frozenset):
        raise FormulaError(f"{what} is a set, which has no order. Give a list.")
    kinds = {_kind(item) for item in items if not _is_missing(item)}
    if not items or None in kinds or (len(kinds) > 1 and "date" in kinds):
        raise FormulaError(
            f"{what} must be a number, a text or a list of them, {_EXAMPLE}; got "
            f"{'an empty ' if not items else ''}{type(given).__name__}."
        )
    kind = next((kind for kind in ("text", "date", "number") if kind in kinds), "logical")
    if kind == "text":
        return {"kind": kind, "values": ["" if _is_missing(v) else label_of(v) for v in items]}
    plain = {"kind": kind, "values": [_number(item) for item in items]}
    if any(isinstance(item, _DURATIONS) for item in items):
        return plain | {"unit": TIMEDELTA}
    return plain | {"has_zone": True} if any(getattr(i, "tzinfo", None) for i in items) else plain


def constant_from_plain(plain: Mapping[str, Any], name: str) -> Value:
    """Rebuild the value that `plain_constant` described."""
    kind, values = plain["kind"], plain["values"]
    if kind != "text":
        unit, zone = plain.get("unit", ""), datetime.UTC if "has_zone" in plain else None
        return Numbers(np.array(values, dtype=float), kind, False, name, unit=unit, zone=zone)
    return replace(make_factor(np.arange(len(values)), values, kind, name), per_row=False)


def _is_missing(item: Any) -> bool:
    return pd.isna(item) is True or pd.isna(item) is np.True_


def _kind(item: Any) -> str | None:
    if isinstance(item, bool | np.bool_):
        return "logical"
    if isinstance(item, (Real, Decimal, *_DURATIONS)):
        return "number"
    if isinstance(item, _DATES):
        return "date"
    return "text" if isinstance(item, str) else None


def _number(item: Any) -> float:
    if _is_missing(item):
        return np.nan
    if isinstance(item, _DATES):
        moment = pd.Timestamp(item).as_unit("us").to_datetime64()
        return float(moment.astype(np.int64) / MICROSECONDS_PER_DAY)
    if isinstance(item, _DURATIONS):
        return float(pd.Timedelta(item) / pd.Timedelta(days=1))
    # Single precision stands for the decimal that was typed, as it does in a column.
    return float(str(item) if isinstance(item, np.float32) else item)


def check_frame_names(
    expressions: Iterable[Node], data: Any, context: Mapping[str, Any], notes: Notes
) -> None:
    """Refuse columns of two frames, and say how a frame among bare names was read."""
    names = [node for tree in expressions for node in tree.walk() if node.kind == "name"]
    framed = [node for node in names if node.frame]
    frames = list(dict.fromkeys(node.frame for node in framed))
    if not frames:
        return
    if len(frames) > 1:
        raise FormulaError(
            f"The formula names the frames {listing(frames)}, but reads only data. Join their "
            "columns into one frame, and name each column alone."
        )
    if context.get(frames[0], data) is not data:
        raise FormulaError(
            f"{framed[0].text} would be read from data, not from context=. Give each constant a "
            "name of its own there, and put columns in the data."
        )
    bare = {node.value for node in names if not node.frame and not node.text.startswith("`")}
    if twice := [node for node in framed if node.value in bare]:
        notes.warn(
            f"{twice[0].text} and {twice[0].value} were read as the same column of the data.",
            f"If {frames[0]} is another frame, add its column to the data under another name.",
        )
    else:
        notes.note(f"{frames[0]} in {framed[0].text} was read as the data.")
