"""What readers of SAS, Stata and SPSS files leave in cells, turned into ordinary values."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype
from pandas.io.stata import StataMissingValue

from hazclust._messages import Notes, counted, listing
from hazclust._typing import FloatArray
from hazclust.frames.labels import label_of

# pandas reads the 0 of a SAS transport file as 16^-65. A spreadsheet may then round it.
_SAS_ZERO = re.compile(r"-?5\.(?:39\d*|40*)e-0?79", re.IGNORECASE)
_SAS_ZERO_RANGE = (5.39e-79, 5.4e-79)


def _is_sas_zero(number: Any) -> Any:
    return (abs(number) >= _SAS_ZERO_RANGE[0]) & (abs(number) <= _SAS_ZERO_RANGE[1])


def mentions_sas_zero(labels: list[str]) -> bool:
    """Say whether labels have SAS's zero, which fits by version 0.1.0 kept as a level."""
    return any(map(_SAS_ZERO.fullmatch, labels))


def with_true_zeros(column: pd.Series, name: str, notes: Notes) -> pd.Series:
    """Put 0 in place of SAS's zero, be it a number, a category or text."""
    if column.dtype.kind == "f":
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        zeros = _is_sas_zero(numbers)
        if zeros.any():
            column = pd.Series(np.where(zeros, 0.0, numbers), column.index, name=column.name)
    elif column.dtype.kind in "OU":
        column, zeros = _relabel_zeros(without_stata_missing(column))
    else:
        return column
    if count := int(zeros.sum()):
        notes.note(
            f"{name} is 5.4e-79 in {counted(count)}, which is how pandas reads 0 from a SAS "
            "transport file, and was read as 0."
        )
    return column


def _relabel_zeros(column: pd.Series) -> tuple[pd.Series, np.ndarray]:
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    try:
        distinct = (column.dtype.categories if is_categorical else column.unique()).tolist()
    except (TypeError, NotImplementedError):
        distinct = []  # containers, which are refused by name when the column is read
    zeros: dict[Any, Any] = {}
    for value in distinct:
        if isinstance(value, float) and _is_sas_zero(value):
            zeros[value] = 0.0
        elif isinstance(value, str) and "79" in value and _SAS_ZERO.fullmatch(value.strip()):
            zeros[value] = "0"
    if not zeros:
        return column, np.zeros(0, dtype=bool)
    values = pd.Series([zeros.get(v, v) for v in column.tolist()], column.index, object)
    if is_categorical:
        categories = list(dict.fromkeys(zeros.get(value, value) for value in distinct))
        values = values.astype(pd.CategoricalDtype(categories, column.dtype.ordered))
    return values.rename(column.name), column.isin(list(zeros)).to_numpy(dtype=bool)


def without_stata_missing(column: pd.Series) -> pd.Series:
    """Make missing the . and .a to .z that ``read_stata(convert_missing=True)`` keeps."""
    if column.dtype != object or not infer_dtype(column).startswith(("mixed", "unknown")):
        return column
    missing = np.array([isinstance(value, StataMissingValue) for value in column.to_numpy()])
    if not missing.any():
        return column
    values = np.where(missing, None, column.to_numpy())
    return pd.Series(values, column.index, object, column.name)


def restore_decimals(singles: FloatArray) -> FloatArray:
    """Recover the decimals behind single precision, so that Stata's 25.1 is not above 25.1."""
    values = singles
    with np.errstate(all="ignore"):
        magnitude = np.floor(np.log10(np.abs(singles)))
        for digits in (7, 6):
            scale = 10.0 ** np.clip(digits - 1 - magnitude, 0, 22)
            decimals = np.round(singles * scale) / scale
            values = np.where(decimals.astype(np.float32) == singles, decimals, values)
    return values


def warn_of_undecoded(distinct: list[Any], name: str, notes: Notes) -> None:
    """Warn of bytes in an encoding that only the user can know."""
    undecoded = [
        label_of(value)
        for value in distinct
        if isinstance(value, bytes) and label_of(value).encode() != value
    ]
    if undecoded:
        notes.warn(
            f"{name} has labels that are bytes and not UTF-8 text: {listing(undecoded, 3)}.",
            'Read the file with its encoding, as in read_sas(file, encoding="latin-1").',
        )


def ordinary_cells(column: pd.Series) -> pd.Series:
    """Prepare a column for display: decode bytes, and mend SAS's zero and Stata's missing."""
    column = with_true_zeros(column, "", Notes())
    if isinstance(column.dtype, pd.CategoricalDtype):
        if infer_dtype(column.dtype.categories) == "bytes":
            return column.cat.rename_categories(label_of)
    elif column.dtype.kind in "OS":
        held = infer_dtype(column.to_numpy(dtype=object))
        if held == "bytes":
            return column.map(lambda value: label_of(value) or None, na_action="ignore")
        if held in ("integer", "floating", "mixed-integer-float"):
            return pd.to_numeric(column)
    return column
