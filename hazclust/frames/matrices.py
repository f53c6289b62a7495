"""Arrays, frames and patsy or formulaic matrices given as ``exog``, as tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hazclust._limits import check_design_size
from hazclust._messages import Notes, counted, listing
from hazclust.exceptions import DataError
from hazclust.frames.table import DataTable, as_series, as_table, is_frame, unwrap

_CONSTANT = "(constant)"  # the column of ones in an array that has no names
_INTERCEPTS = ("Intercept", "const", "(Intercept)", _CONSTANT)


def _own_names(matrix: Any) -> list[str] | None:
    """Give the column names that patsy or formulaic attached to an array."""
    if is_frame(unwrap(matrix)):
        return None
    spec = getattr(matrix, "design_info", None) or getattr(matrix, "model_spec", None)
    return None if spec is None else list(spec.column_names)


def own_terms(matrix: Any) -> dict[str, list[str]]:
    """Give the terms that patsy, formulaic or add_constant left in a matrix, with their columns."""
    if hasattr(type(matrix), "model_spec") and matrix.model_spec is not None:
        names, slices = matrix.model_spec.column_names, matrix.model_spec.term_slices
    elif hasattr(info := getattr(matrix, "design_info", None), "term_name_slices"):
        names, slices = info.column_names, info.term_name_slices  # type: ignore[union-attr]
    else:
        names = [] if matrix is None else matrix_table(matrix, "exog").names
        return {name: [name] for name in names} if _CONSTANT in names else {}
    return {str(term): list(names[columns]) for term, columns in slices.items()}


def as_matrix(values: Any, what: str) -> np.ndarray:
    """Give a two-dimensional array; a vector becomes one column."""
    values = unwrap(values)
    if sparse.issparse(values):
        check_design_size(*values.shape)
        values = values.toarray()
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(object), np.nan)
    try:
        array = np.asarray(values)
        if array.dtype.kind in "SU" and not isinstance(values, np.ndarray):
            array = np.asarray(values, dtype=object)  # or numbers beside text would turn to text
    except ValueError as error:
        raise DataError(f"The rows of {what} differ in length. Give a table.") from error
    if array.ndim not in (1, 2):
        raise DataError(
            f"{what} must be a frame or an array of rows by columns; got a "
            f"{type(values).__name__} of shape {array.shape}."
        )
    return array[:, None] if array.ndim == 1 else array


def _named(columns: Iterable[np.ndarray], names: Sequence[str], index: pd.Index) -> DataTable:
    return DataTable(index, dict(zip(names, columns, strict=True)), names)


def numbered(count: int) -> list[str]:
    """Name columns as statsmodels does."""
    return [f"x{position}" for position in range(1, count + 1)]


def _positions(count: int) -> list[str]:
    """Give the names of the columns of a frame that was made from a bare array."""
    return list(map(str, range(count)))


def _unnamed(columns: Sequence[np.ndarray], what: str) -> list[str]:
    """Number the columns, but for the ones that add_constant puts first or last in exog."""
    names = numbered(len(columns))
    if what == "exog" and len(columns) and len(columns[0]) > 1:
        for position in (0, len(columns) - 1):
            if _is_ones(columns[position]):
                return [*names[:position], _CONSTANT, *names[position:-1]]
    return names


def _is_ones(column: Any) -> bool:
    return bool(pd.Series(column).eq(1).fillna(False).all())


def given_columns(
    covariates: tuple[str, ...] | None, terms: Mapping[str, list[str]], notes: Notes
) -> tuple[str, ...] | None:
    """Name the columns of exog with an unnamed constant among them, as new rows may have it."""
    if _CONSTANT not in terms:
        return covariates
    place = "first" if next(iter(terms)) == _CONSTANT else "last"
    notes.note(f"The {place} column of exog is all ones, and was left out as the intercept.")
    return tuple(terms)


def matrix_table(matrix: Any, what: str) -> DataTable:
    """Wrap a matrix, under its own column names if it has any."""
    names, plain = _own_names(matrix), unwrap(matrix)
    if is_frame(plain):
        table = as_table(plain)
        if table.names != _positions(len(table.names)):
            return table
        columns = [table.column(name).to_numpy() for name in table.names]
        return _named(columns, _unnamed(columns, what), table.index)
    if hasattr(plain, "name") and hasattr(plain, "dtype"):  # a Series of pandas or Polars
        column = as_series(plain, what)
        name = "x1" if column.name in (None, "") else column.name
        return DataTable(column.index, {name: column}, [name])
    array = as_matrix(plain, what)
    return _named(array.T, names or _unnamed(list(array.T), what), pd.RangeIndex(len(array)))


def is_intercept(table: DataTable, name: str) -> bool:
    """Say whether this is the column of ones from patsy, formulaic or add_constant."""
    return name in _INTERCEPTS and _is_ones(table.column(name))


def new_matrix_table(data: Any, names: Sequence[str]) -> DataTable:
    """Wrap new rows for a model built from arrays: by name where both sides have names."""
    constant_at = names.index(_CONSTANT) if _CONSTANT in names else 0
    names, plain = [name for name in names if name != _CONSTANT], unwrap(data)
    if isinstance(plain, pd.Series):
        if all(name in plain.index for name in names) and names:
            return as_table(plain)
        if len(names) == 1:
            return DataTable(plain.index, {names[0]: plain}, names)
        if names != numbered(len(names)):
            return as_table(plain)
    elif is_frame(plain) or _own_names(data):
        return _new_frame(data, names, constant_at)
    array = as_matrix(plain, "data")
    if np.ndim(plain) == 1 and len(names) > 1:
        array = array.T
    if array.shape[1] == len(names) + 1 and _is_ones(array[:, constant_at]):
        array = np.delete(array, constant_at, axis=1)
    _check_width(array.shape[1], names)
    return _named(array.T, names, pd.RangeIndex(len(array)))


def _new_frame(data: Any, names: list[str], constant_at: int) -> DataTable:
    plain = unwrap(data)
    table = as_table(plain) if isinstance(plain, Mapping) else matrix_table(data, "data")
    given = [name for name in table.names if not is_intercept(table, name)]
    is_wider = is_frame(plain) and as_table(plain).names == _positions(len(names) + 1)
    if is_wider and _is_ones(table.column(given[constant_at])):
        del given[constant_at]
        return _named([table.column(name).to_numpy() for name in given], names, table.index)
    by_name = names != numbered(len(names)) and given != numbered(len(given))
    if by_name or all(name in table for name in names):
        return table
    _check_width(len(given), names)
    columns = [table.column(name) for name in given]
    for name, column in zip(names, columns, strict=True):
        table.add(name, column)
    return table


def _check_width(count: int, names: Sequence[str]) -> None:
    if count != len(names):
        raise DataError(
            f"The new data have {counted(count, 'column')}, but the model was fitted to "
            f"{len(names)}: {listing(names, 12, quote=False)}. Give those, in that order."
        )
