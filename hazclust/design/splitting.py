"""`split_follow_up`: a row for each period in which a patient is at risk."""

from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from hazclust._limits import MAX_SPLIT_CELLS, check_limit
from hazclust._messages import Remarks, listing, show
from hazclust._typing import FloatArray, IntArray
from hazclust.design.outcome import Outcome, check_times, read_time
from hazclust.design.patients import join_rows, read_patients, refuse_overlaps
from hazclust.design.rows import refuse_infinite
from hazclust.design.status import causes_in, read_status, refuse_swapped
from hazclust.exceptions import DataError, HazClustError
from hazclust.formula.evaluator import Evaluator
from hazclust.formula.syntax import column_node
from hazclust.frames.columns import read_column
from hazclust.frames.table import Table, as_series, as_table
from hazclust.frames.values import Numbers


def split_follow_up(data: Any, time: str, status: str, cuts: Any, entry: str | None = None) -> Any:
    """Split each row's follow-up at given times, as R's ``survSplit`` does.

    Parameters
    ----------
    data : DataFrame
        A pandas or Polars frame, or a dict of columns. It is not changed.
    time : str
        The column of exit times: numbers, or timedeltas, which become days.
    status : str
        The column of events, coded 0/1, False/True or 1/2 (2 is the event). Three or more whole
        numbers are taken for causes that compete, with 0 for censoring, and keep their codes.
    cuts : float or array_like
        The times at which to split, in any order and in the unit of `time`.
    entry : str, optional
        The column of entry times. Without it, everyone enters at 0.

    Returns
    -------
    DataFrame
        A row for each period (a, b] in which a row of `data` is at risk, in the order of `data`
        and numbered afresh. It is a Polars frame if `data` is. All columns are kept, and a
        named index becomes a column.

        - ``entry`` is added for the start of each row, unless `entry` names a column to hold it.
        - `time` is its end, and `status` is 1, True or the cause only where it ends in an event.
        - ``period`` is 1 up to the first cut, 2 up to the second, and so on.
        - ``id`` numbers the rows of `data` from 1. If `data` has a column ``id``, that is kept.

    Raises
    ------
    DataError
        If a time is negative, infinite or before entry; if the status has another coding; if
        the name ``entry`` or ``period`` is taken; or if a column ``id`` has missing values or
        overlapping rows.

    Notes
    -----
    Fit the result with ``Surv(entry, time, status)`` and ``id="id"``, so that patients are
    counted and not rows. If `data` already has several rows for a patient, give ``id=`` your own
    column instead. An effect that changes with time needs no splitting: write
    ``tvc(x, cuts=...)`` in the formula.

    An event at a cut belongs to the period that ends there. A cut outside the follow-up splits
    nothing, but still counts in ``period``. A row with a missing time stays one row, and so does
    one without follow-up, which R refuses; the model's ``missing`` and ``zero_times`` deal with
    them. As in R, a missing status is missing in the last period alone, so a fit keeps that
    patient's earlier periods.

    Examples
    --------
    >>> import pandas as pd
    >>> from hazclust import split_follow_up
    >>> trial = pd.DataFrame({"days": [10, 90], "died": [1, 1], "age": [81, 67]})
    >>> split_follow_up(trial, "days", "died", cuts=[14, 60])
       days  died  age  entry  period  id
    0    10     1   81      0       1   1
    1    14     0   67      0       1   2
    2    60     0   67     14       2   2
    3    90     1   67     60       3   2
    """
    frame, remarks = _as_frame(data), Remarks()
    table = as_table(frame)
    with remarks.delivered():
        ends = _read_cuts(cuts)
        outcome, codes = _read_outcome(table, time, status, entry, remarks)
        _refuse_taken_names(table, outcome, (time, status, entry))
    start = np.zeros(len(table)) if outcome.entry is None else outcome.entry
    first = np.searchsorted(ends, np.nan_to_num(start), side="right")
    counts = np.where(outcome.follow_up > 0, np.searchsorted(ends, outcome.exit) - first + 1, 1)
    check_limit(
        int(counts.sum()) * (len(table.names) + 3),
        MAX_SPLIT_CELLS,
        "cells after splitting (rows times columns)",
        "Use fewer cuts or columns; tvc() in a formula needs no splitting.",
    )
    rows = np.repeat(np.arange(len(table)), counts)
    step = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    period, is_last = first[rows] + step, step == counts[rows] - 1
    bounds = np.r_[np.nan, ends, np.nan]
    starts = np.where(step == 0, start[rows], bounds[period])
    exits = np.where(is_last, outcome.exit[rows], bounds[period + 1])
    events = np.where(is_last, codes[rows], 0.0)
    columns = {
        entry or "entry": _like(starts, table.column(entry or time), exits),
        time: _like(exits, table.column(time), starts),
        status: _as_status(events, table.column(status)),
        "period": period + 1,
        **({} if "id" in table else {"id": rows + 1}),
    }
    keys = {name: table.column(name).name for name in columns if name in table}
    return _rows_with(frame, rows, {keys.get(name, name): new for name, new in columns.items()})


def _as_frame(data: Any) -> Any:
    table = as_table(data)
    if type(data).__module__.startswith("polars"):
        return data.lazy().collect()
    if not isinstance(data, pd.DataFrame):
        data = pd.DataFrame({n: table.column(n).array for n in table.names}, index=table.index)
    named = [name for name in data.index.names if name is not None and name not in data.columns]
    return data.reset_index(named) if named else data


def _read_cuts(cuts: Any) -> FloatArray:
    column = as_series(list(cuts) if is_list_like(cuts) else [cuts], "cuts")
    if column.empty:
        return np.empty(0)
    times = read_column(column, "cuts", Remarks())
    if not isinstance(times, Numbers) or times.kind != "number" or times.missing.any():
        raise HazClustError(f"cuts must be times, as in cuts=[14, 60]; got {listing(column)}.")
    return np.unique(times.values)


def _read_outcome(
    table: Table, time: str, status: str, entry: str | None, remarks: Remarks
) -> tuple[Outcome, FloatArray]:
    """Give the checked outcome, and the status with which each row ends."""
    names = [time, status] if entry is None else [entry, time, status]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise HazClustError("time, status and entry must be the names of different columns.")
    if not len(table):
        raise DataError("The data have no rows.")
    evaluator, everyone = Evaluator(table, remarks), np.ones(len(table), bool)
    *times, state = (evaluator.variable(column_node(name)) for name in names)
    refuse_swapped(times, state)
    start, exit = None if entry is None else read_time(times[0]), read_time(times[-1])
    refuse_infinite(times, evaluator, everyone)
    codes = causes_in(state.value)
    if codes is None:
        codes = np.where(state.value.missing, np.nan, read_status(state, everyone, remarks)[0])
    outcome = Outcome(start, exit, codes > 0, entry or "", time)
    check_times(outcome, everyone, table.index)
    return outcome, codes


def _refuse_taken_names(table: Table, outcome: Outcome, given: tuple[str | None, ...]) -> None:
    if "period" in table:
        raise DataError('The data already have a column "period". Rename or drop it first.')
    if outcome.entry is None and "entry" in table:
        raise DataError(
            'The data already have a column "entry". If it holds the entry times, give '
            'entry="entry"; if not, rename it.'
        )
    if "id" not in table:
        return
    advice = "Rename it, and a new id will number the rows."
    patients, timed = read_patients(table.column("id"), "id"), outcome.follow_up >= 0
    if "id" in given or (patients.codes < 0).any():
        problem = "is part of the outcome" if "id" in given else "has missing values"
        raise DataError(f'The column "id" {problem}, so it cannot name the patients. {advice}')
    try:
        refuse_overlaps(patients, join_rows(patients, outcome, timed, Remarks()), timed)
    except DataError:
        raise DataError(
            f"Rows with the same {show('id')} overlap in time, so that column cannot say which "
            f"rows follow one another. {advice}"
        ) from None


def _like(times: FloatArray, source: pd.Series, others: FloatArray) -> np.ndarray:
    """Keep whole times whole. Small integer types would overflow in the user's arithmetic."""
    is_whole = source.dtype.kind in "iu" and all((t % 1 == 0).all() for t in (times, others))
    return times.astype(np.int64) if is_whole and times.max() < 2**53 else times


def _as_status(events: FloatArray, source: pd.Series) -> np.ndarray:
    if np.isnan(events).any():
        return events
    return events.astype(bool if source.dtype.kind == "b" else np.int64)


def _rows_with(frame: Any, rows: IntArray, columns: dict[Any, np.ndarray]) -> Any:
    if not isinstance(frame, pd.DataFrame):
        series = import_module("polars").Series
        return frame[rows].with_columns(series(k, v, nan_to_null=True) for k, v in columns.items())
    split = frame.take(rows).reset_index(drop=True)
    for name, column in columns.items():
        split[name] = column
    return split
