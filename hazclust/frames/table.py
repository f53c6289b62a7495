"""The user's data as named columns on one index, whatever library they came from."""

import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_list_like

from hazclust._messages import counted, listing, show, suggestion
from hazclust.exceptions import DataError, FormulaError
from hazclust.frames.cells import ordinary_cells


def _is_from(library: str, data: object) -> bool:
    return any(cls.__module__.partition(".")[0] == library for cls in type(data).__mro__)


def _from_polars(column: Any) -> pd.Series:
    """Convert a Polars column without pyarrow, which need not be installed."""
    dtype = type(column.dtype).__name__
    if dtype in ("Enum", "Categorical"):
        categories = column.dtype.categories.to_list() if dtype == "Enum" else None
        values = pd.Categorical(column.to_list(), categories, ordered=dtype == "Enum")
        return pd.Series(values, name=column.name)
    array = column.to_numpy()
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.Series(array, name=column.name).dt.tz_localize("UTC").dt.tz_convert(zone)
    if array.ndim > 1 or (array.dtype.kind == "f" and column.dtype.is_integer()):
        return pd.Series(column.to_list(), dtype=object, name=column.name)
    return _from_array(array, column.name)


def _from_array(array: np.ndarray, name: object = None) -> pd.Series:
    if array.dtype.kind in "OSU":
        return pd.Series(array.astype(object), dtype=object, name=name)
    return pd.Series(array.astype(array.dtype.newbyteorder("="), copy=False), name=name)


def as_series(values: Any, what: str) -> pd.Series:
    """Take one column, given in any container."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if isinstance(values, pd.Series):
        return values
    if _is_from("polars", values) and hasattr(values, "dtype"):
        return _from_polars(values)
    if _is_from("pyarrow", values) and hasattr(values, "type"):
        return values.to_pandas()
    shape = getattr(values, "shape", (0,))
    if isinstance(values, np.ndarray) and shape[1:] == (1,):
        values, shape = values.reshape(-1), shape[:1]
    if len(shape) != 1 or isinstance(values, Mapping | set | frozenset) or not is_list_like(values):
        raise DataError(
            f"{what} must be one column: a Series, list or array with one value for each row. "
            f"Got a {type(values).__name__}{f' of shape {shape}' if len(shape) > 1 else ''}."
        )
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(values)
    if isinstance(values, np.ndarray):
        return _from_array(values)
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    return pd.Series(values if hasattr(values, "dtype") else list(values))


def align(values: Any, index: pd.Index, what: str) -> pd.Series:
    """Put a column in the order of ``index``: by label if it has labels, else by position."""
    column = as_series(values, what)
    if not isinstance(values, pd.Series | pd.DataFrame):
        if len(column) != len(index):
            raise DataError(
                f"{what} has {counted(len(column), 'value')}, but the data have "
                f"{counted(len(index))}. Give one value for each row."
            )
        return column
    if column.index.equals(index):
        return column
    advice = "Give both the same index, or pass .to_numpy() to pair the rows by position."
    if not column.index.is_unique or column.index.nlevels != index.nlevels:
        raise DataError(
            f"{what} cannot be aligned with the data: its index differs, and has repeated "
            f"labels or other levels. {advice}"
        )
    positions = column.index.get_indexer(index)
    absent = positions < 0
    if absent.any():
        raise DataError(
            f"{what} cannot be aligned with the data: its index lacks {counted(int(absent.sum()))}"
            f" of theirs, such as {show(index[absent.argmax()])}. {advice}"
        )
    if not index.is_unique:
        raise DataError(
            f"{what} cannot be aligned with the data, whose index has repeated labels. {advice}"
        )
    return column.iloc[positions]


class DataTable:
    """Named columns, fetched only when they are used. The source is never written to."""

    def __init__(self, index: pd.Index, source: Any = None, keys: Any = ()) -> None:
        self.index = index
        self._source = source
        self._added: dict[str, pd.Series] = {}
        self._keys: dict[str, list[Any]] = {}
        for key in keys:
            name = key.decode(errors="backslashreplace") if isinstance(key, bytes) else str(key)
            self._keys.setdefault(_normal(name), []).append(key)

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: str) -> bool:
        return name in self._added or _normal(name) in self._keys

    @property
    def names(self) -> list[str]:
        """The user's own columns."""
        return list(self._keys)

    def are_columns(self, names: object) -> bool:
        """Say whether this is a list of column names, and not of values."""
        if not isinstance(names, list | tuple) or not 0 < len(names) <= len(self._keys):
            return False
        return all(isinstance(name, str) and name in self for name in names)

    def add(self, name: str, column: pd.Series) -> None:
        """Supply a column that is already in the order of the rows."""
        self._added[name] = column

    def take(self, rows: np.ndarray) -> "DataTable":
        """Return these rows, by position. Their columns too are fetched only when used."""
        return _Rows(self, rows)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({name: self.column(name).array for name in self.names}, self.index)

    def require(self, name: str) -> None:
        if name in self:
            return
        if name in self.index.names:
            advice = " It is in the index: call reset_index() first."
        else:
            advice = suggestion(name, self.names) or f" The columns are: {listing(self.names, 12)}."
        if len(self._keys) == 1 or "Unnamed: 1" in self._keys:
            advice += " If the file has another separator or a title, set sep= or skiprows=."
        raise FormulaError(f"The data have no column {show(name)}.{advice}")

    def column(self, name: str) -> pd.Series:
        if name in self._added:
            return self._added[name]
        self.require(name)
        keys = self._keys[_normal(name)]
        if len(keys) > 1:
            raise DataError(f"The data have {len(keys)} columns named {show(name)}. Rename them.")
        column = self._source[keys[0]]
        if isinstance(self._source, Mapping):
            return align(column, self.index, f"Column {show(name)}")
        return as_series(column, f"Column {show(name)}")


class _Rows(DataTable):
    def __init__(self, whole: DataTable, rows: np.ndarray) -> None:
        super().__init__(whole.index[rows], keys=whole.names)
        self._whole, self._rows = whole, rows

    def __contains__(self, name: str) -> bool:
        return name in self._whole

    def column(self, name: str) -> pd.Series:
        return self._whole.column(name).iloc[self._rows]


def _normal(name: str) -> str:
    """Accents can be stored in two ways that look the same."""
    return unicodedata.normalize("NFC", name)


def unwrap(data: Any) -> Any:
    """Take the frame or array out of a formulaic model matrix."""
    return getattr(data, "__wrapped__", data) if hasattr(type(data), "model_spec") else data


def is_frame(data: object) -> bool:
    """Tell whether ``data`` has named columns."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    foreign = _is_from("polars", data) or _is_from("pyarrow", data)
    return isinstance(data, pd.DataFrame | Mapping) or (foreign and hasattr(type(data), "columns"))


def as_table(data: Any) -> DataTable:
    """Wrap a pandas or Polars frame, an Arrow table, a record array, a dict or one row."""
    if isinstance(data, pd.DataFrame):
        return DataTable(data.index, data, data.columns.tolist())
    if isinstance(data, pd.Series):
        index = pd.Index([0 if data.name is None else data.name])
        return DataTable(index, {key: [value] for key, value in data.items()}, data.index.tolist())
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        return as_table(pd.DataFrame(data))
    if not is_frame(data):
        raise DataError(
            f"The data must be a pandas or Polars frame, or a dict of columns; got "
            f"{type(data).__name__}."
        )
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if isinstance(data, np.ndarray):
        return DataTable(pd.RangeIndex(data.size), data.reshape(-1), data.dtype.names)
    if _is_from("pyarrow", data):
        return DataTable(pd.RangeIndex(len(data)), data, data.schema.names)
    frame = data.collect() if hasattr(data, "collect") else data
    return DataTable(pd.RangeIndex(len(frame)), frame, frame.columns)


def _from_mapping(data: Mapping[Any, Any]) -> DataTable:
    data = {
        key: value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value
        for key, value in data.items()
    }
    columns = [value for value in data.values() if is_list_like(value)]
    labelled = [column for column in columns if isinstance(column, pd.Series)]
    if labelled:
        index = labelled[0].index
    else:
        index = pd.RangeIndex(len(as_series(columns[0], "A column")) if columns else 1)
    source = {
        key: value if is_list_like(value) else [value] * len(index) for key, value in data.items()
    }
    return DataTable(index, source, source)


def mask_of_expression(subset: Any, data: Any) -> Any:
    """Evaluate a subset given as ``pd.col("age") > 70``, with ``pl.col`` or as a function."""
    is_polars = _is_from("polars", subset) and hasattr(type(subset), "meta")
    if not is_polars and not callable(subset):
        return subset
    if is_polars and not _is_from("polars", data):
        raise DataError('subset uses pl.col, which needs a Polars frame. Write it as "age > 70".')
    if not is_polars and not isinstance(data, pd.DataFrame):
        data = as_table(data).to_frame()
    try:
        if is_polars:
            mask = as_series(data.lazy().select(subset).collect().to_series(), "subset").array
        else:
            mask = data.assign(**{"(subset)": subset})["(subset)"].array
    except Exception as error:
        raise DataError(f"subset cannot be evaluated on the data: {error}") from error
    if infer_dtype(pd.Series(mask).dropna().to_numpy()) != "boolean":
        raise DataError(f"subset must be a condition, such as age >= 65; got {show(subset)}.")
    return mask


def aligned_frame(data: Any, index: pd.Index) -> pd.DataFrame:
    """Give the rows of any frame that have these labels, in that order and numbered from 0."""
    table = as_table(data.to_frame() if isinstance(data, pd.Series) else data)
    columns = {name: table.column(name).set_axis(table.index) for name in table.names}
    aligned = {name: align(column, index, "data") for name, column in columns.items()}
    return pd.DataFrame({name: ordinary_cells(column).array for name, column in aligned.items()})


def given_column(given: Any, table: DataTable, keyword: str) -> pd.Series:
    """Read a keyword that is a column name, one value for all rows, or a value for each."""
    if isinstance(given, str) and given in table:
        return table.column(given)
    if isinstance(given, np.ndarray) and given.ndim == 0:
        given = given[()]
    if not is_list_like(given):
        return pd.Series([given]).repeat(len(table))
    return align(given, table.index, keyword)
