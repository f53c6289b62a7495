"""Columns given to a result must be those of its own patients.

An index cannot tell: every cohort read from a file is numbered from 0. So the columns that a frame
shares with the fit are compared, and a prediction carries checksums of its rows in its ``attrs``.
Storing a Series in a frame drops its ``attrs``, so the latest ones are also remembered by value.
"""

import json
import zlib
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from hazclust._messages import Notes, counted, listing, show
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.design.schema import Schema
from hazclust.exceptions import DataError, DataWarning, HazClustError, _warn
from hazclust.formula.evaluator import Evaluator
from hazclust.formula.syntax import column_node, parse
from hazclust.frames.cells import ordinary_cells
from hazclust.frames.columns import read_column
from hazclust.frames.labels import parse_number
from hazclust.frames.table import DataTable, as_series, as_table
from hazclust.frames.values import Factor, Value

_ATTRIBUTE = "hazclust_rows"
_SAMPLE = 64  # rows of a prediction that get checksums
_FEWEST_REMEMBERED = 30  # rows; shorter columns could be equal by chance
_recent: deque[tuple[int, str]] = deque(maxlen=32)  # each Series' fingerprint and mark; never saved
_OTHERS = (
    "To describe other patients, fit a model to them and use that result. If these are the fit's "
    "patients in another order, give them the index that they had at the fit."
)
_Labelled = TypeVar("_Labelled", pd.Series, pd.DataFrame)


def own_frame(cohort: Cohort, schema: Schema, data: Any) -> pd.DataFrame:
    """Put ``data=`` in the order of the fit's rows, numbered from 0, or refuse other patients."""
    _check_marks(cohort, schema, data, "data")
    frame = cohort.aligned_frame(data)
    given = dict(_read_shared(as_table(frame), schema))
    own = _kept_columns(cohort, schema)
    differs = {
        name: _differing(own[name], given[name])
        for name in given
        if name in own and not _is_rescaled(own[name], given[name])
    }
    if changed := {name: rows for name, rows in differs.items() if rows.any()}:
        counts = (f"{name} in {counted(int(rows.sum()))}" for name, rows in changed.items())
        finding = f"data= disagrees with the fit: {listing(counts, quote=False)}."
        if not _others_identify(own, differs, slice(None)):
            raise DataError(
                f"{finding} So it seems to hold other patients, or to have been sorted and "
                f"numbered afresh. {_OTHERS} If you changed those columns, leave them out."
            )
        _warn(
            f"{finding} The fit's own values are used. To describe the new ones, give their "
            "columns other names.",
            DataWarning,
        )
    return frame


def own_column(cohort: Cohort, schema: Schema, values: Any, what: str) -> pd.Series:
    """Do the same for one column, such as ``by=``. It keeps its name."""
    _check_marks(cohort, schema, values, what)
    name = as_series(values, what).name
    column = ordinary_cells(cohort.aligned(values, what)).reset_index(drop=True).rename(name)
    given = dict(_read_shared(as_table({name: column}), schema)) if isinstance(name, str) else {}
    own = _kept_columns(cohort, schema) if given else {}
    for shared in given.keys() & own.keys():
        # A Series computed from a column, as by pandas.cut, keeps the name and follows the values.
        rows = _differing(own[shared], given[shared])
        if not rows.any() or _follows(own[shared], given[shared], coarsely=True):
            continue
        finding = (
            f"{what} is named {show(name)}, but disagrees with the fit's {shared} in "
            f"{counted(int(rows.sum()))}, so it may be that of other patients."
        )
        advice = 'If you computed it for the fit\'s patients, give it another name: .rename("new").'
        if shared in schema.level_names or np.isin(given[shared][rows], own[shared]).all():
            raise DataError(f"{finding} {_OTHERS} {advice}")
        if column.dtype.kind == "b" or isinstance(column.dtype, pd.CategoricalDtype):
            _warn(f"{finding} {advice}", DataWarning)
    return column


def mark_rows(
    output: _Labelled, schema: Schema, data: Any = None, cohort: Cohort | None = None
) -> _Labelled:
    """Note in ``attrs`` which rows an output is for: those of `data`, or else of `cohort`."""
    rows = _sample(output)
    if data is not None:
        columns = dict(_read_shared(schema.encoding.table_of(data).take(rows), schema))
    else:
        assert cohort is not None
        given = np.arange(len(cohort.exit))[cohort.given_rows]
        columns = _kept_columns(cohort, schema, given[rows])
    keys = _keys(output.index, rows)
    checksums = {name: _checksums(values, keys) for name, values in columns.items()}
    # As text, since pandas copies and compares attrs, and writes them to files.
    output.attrs[_ATTRIBUTE] = json.dumps([keys.tolist(), checksums, _order(output)])
    if (fingerprint := _fingerprint(output)) is not None:
        _recent.append((fingerprint, output.attrs[_ATTRIBUTE]))
    return output


def _check_marks(cohort: Cohort, schema: Schema, given: Any, what: str) -> None:
    """Refuse a prediction that was made for other rows."""
    if not isinstance(given, pd.Series | pd.DataFrame):
        return
    if _ATTRIBUTE in given.attrs:
        marks = [given.attrs[_ATTRIBUTE]]
    else:
        fingerprint = _fingerprint(given)
        marks = [mark for known, mark in list(_recent) if known == fingerprint]
    # Equal predictions may have been made for several frames, and one that agrees is enough.
    changed = [_changed_columns(cohort, schema, given, mark) for mark in marks]
    if changed and all(changed):
        escape = "empty its attrs with .attrs.clear()"
        if given.ndim == 1 or given.shape[1] == 1:
            escape = "give it as an array in the order of the fit's rows, with .to_numpy()"
        raise DataError(
            f"{what} was computed for other rows than the fit's: under the same index they differ "
            f"in {listing(changed[-1], quote=False)}. {_OTHERS} If you only changed their values "
            f"before predicting, {escape}."
        )


def _fingerprint(output: pd.Series | pd.DataFrame) -> int | None:
    """Return a checksum of one column's numbers, whatever their dtype, and of its index."""
    if len(output) < _FEWEST_REMEMBERED or output.size != len(output):
        return None
    try:
        values = output.astype(float).to_numpy().ravel()
    except (TypeError, ValueError):
        return None
    labels = pd.util.hash_pandas_object(output.index[_sample(output)]).to_numpy()
    return zlib.crc32(values.tobytes(), zlib.crc32(labels.tobytes()))


def _changed_columns(
    cohort: Cohort, schema: Schema, given: pd.Series | pd.DataFrame, mark: str
) -> list[str]:
    """Name the columns that show a marked output to be of other patients."""
    sampled, checksums, order = json.loads(mark)
    # While the rows keep their order, follow them through any reset_index().
    labels = _keys(given.index, _sample(given)) if order == _order(given) else sampled
    _, in_sample, rows = np.intersect1d(labels, _keys(cohort.given_index), return_indices=True)
    keys = np.array(sampled, np.int64)[in_sample]
    rows = np.arange(len(cohort.exit))[cohort.given_rows][rows]
    own, differs = _kept_columns(cohort, schema), {}
    for name in (name for name in own if name in checksums):
        theirs = np.array(list(checksums[name]))[in_sample]
        ours = np.array(list(_checksums(own[name][rows], keys)), str)
        differs[name] = (theirs != ours) & (theirs != "-") & (ours != "-")
        differs[name] &= differs[name].sum() > 1  # one may be rounded the other way
    changed = [name for name in differs if differs[name].any()]
    return changed if changed and not _others_identify(own, differs, rows) else []


def _sample(output: pd.Series | pd.DataFrame) -> IntArray:
    return np.linspace(0, len(output) - 1, min(len(output), _SAMPLE)).astype(int)


def _order(output: pd.Series | pd.DataFrame) -> int:
    """Return a checksum of the output itself, which changes if its rows are moved."""
    return zlib.crc32(f"{len(output)} {output.iloc[_sample(output)].to_numpy().tolist()}".encode())


def _keys(index: pd.Index, rows: IntArray | slice = slice(None)) -> IntArray:
    """Return a number for each label of an index; a repeated label gets one for each time."""
    labels = pd.util.hash_pandas_object(index[rows]).to_numpy() >> 16
    if index.is_unique:
        return labels.astype(np.int64)
    codes = pd.Series(pd.util.hash_pandas_object(index).to_numpy())
    return labels.astype(np.int64) + codes.groupby(codes).cumcount().to_numpy()[rows]


def _checksums(values: FloatArray, keys: IntArray) -> str:
    """Give each value one hexadecimal digit, so that no measurement travels with a prediction."""
    return "".join(
        "-" if np.isnan(value) else f"{zlib.crc32(f'{key} {value + 0:.6g}'.encode()) % 16:x}"
        for key, value in zip(keys.tolist(), values.tolist(), strict=True)
    )


def _as_floats(value: Value) -> FloatArray:
    """Give numbers as they are, and a label as a number of its own."""
    if not isinstance(value, Factor):
        return value.values
    numbers = (parse_number(level) for level in value.levels)
    hashes = (zlib.crc32(level.encode(errors="replace")) for level in value.levels)
    return value.spread([h if n is None else n for n, h in zip(numbers, hashes, strict=True)])


def _outcome(schema: Schema) -> tuple[str | None, ...]:
    """Return the expressions for entry, exit and status; version 0.1.0 did not keep them."""
    return schema.data_options.outcome if schema.data_options else (None, None, None)


def _kept_columns(
    cohort: Cohort, schema: Schema, rows: IntArray | slice = slice(None)
) -> dict[str, FloatArray]:
    """Return what the fit knows of the user's columns."""
    columns = [cohort.variables[name] for name in cohort.variables if name != "(offset)"]
    columns += [schema.level_column(name, cohort, as_given=True) for name in schema.level_names]
    kept = {str(c.name): _as_floats(read_column(c.iloc[rows], "", Notes())) for c in columns}
    outcome = zip(_outcome(schema), (cohort.entry, cohort.exit, cohort.event), strict=True)
    return kept | {text: own[rows] * 1.0 for text, own in outcome if text and own is not None}


def _read_shared(table: DataTable, schema: Schema) -> Iterator[tuple[str, FloatArray]]:
    """Read those of the fit's columns that a table has. One that cannot be read says nothing."""
    for name in (*schema.variable_names, *schema.level_names):
        if name in table:
            with suppress(HazClustError):
                yield name, _as_floats(read_column(table.column(name), name, Notes()))
    evaluator = Evaluator(
        table, Notes(), fitted=schema.data_options.fitted if schema.data_options else {}
    )
    times: dict[int, FloatArray] = {}
    for place, text in enumerate(_outcome(schema)):
        with suppress(HazClustError):
            value = text and evaluator.variable(column_node(text) if text in table else parse(text))
            if not text or not value or value.value.kind == "date":
                continue
            values = times[place] = _as_floats(value.value)
            if place == 1:  # the fit moved these
                values = np.where(values > times.get(0, 0), values, np.nan)
            elif place == 2 and not (values > 0).any():  # a condition on a recoded status
                continue
            elif place == 2 and not (values == 0).any():  # 1/2, where ones alone could be either
                values = values - 1 if (values == 2).any() else values * np.nan
            yield text, values


def _differing(own: FloatArray, given: FloatArray) -> BoolArray:
    """Mark the rows that differ. A missing value does not, nor does a column that was recoded."""
    differs = np.abs(own - given) > 1e-6 * np.abs(own)
    return differs & (not (differs.any() and _follows(own, given)))


def _is_rescaled(own: FloatArray, given: FloatArray) -> bool:
    """Tell a measurement that was rounded, banded or put in other units.

    It is no evidence either way, since any two cohorts that are sorted by it rise together.
    """
    pairs = pd.DataFrame({"own": own, "given": given}).dropna().drop_duplicates()
    is_function = pairs["own"].is_unique and pairs["given"].nunique() > 1
    is_changed = is_function and _differing(own, given).any()
    return bool(is_changed and _follows(own, given, coarsely=True))


def _follows(own: FloatArray, given: FloatArray, coarsely: bool = False) -> bool:
    """Tell whether `given` is a function of `own`, beyond what any column would be."""
    pairs = pd.DataFrame({"own": own, "given": given}).dropna()
    distinct = pairs.drop_duplicates().sort_values(["own", "given"])
    steps = np.diff(distinct["given"])
    if not distinct["own"].is_unique:  # but groups of equal size may part the ties at a cut
        return bool(coarsely and distinct["own"].nunique() > 2 and (steps >= 0).all())
    if 2 * len(distinct) <= len(pairs):
        return coarsely or distinct["given"].nunique() > 1
    # Where few values repeat, a function shows itself by keeping neighbours together.
    is_monotone = (steps >= 0).all() or (steps <= 0).all()
    return bool(coarsely and (is_monotone or np.count_nonzero(steps) < len(steps) / 10))


def _others_identify(
    own: Mapping[str, FloatArray], differs: Mapping[str, BoolArray], rows: IntArray | slice
) -> bool:
    """Tell whether the columns that agree show that the rows which differ are the same patients."""
    agreeing = [name for name in differs if not differs[name].any()]
    if 2 * len(agreeing) < len(differs):
        return False
    is_unique = ~pd.DataFrame({name: own[name] for name in agreeing}).duplicated(keep=False)
    return bool(is_unique.to_numpy()[rows][np.any(list(differs.values()), 0)].mean() > 0.5)
