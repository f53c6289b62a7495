"""`split_follow_up`: a row for each period in which a patient is at risk."""

from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_list_like

from hazclust._limits import MAX_SPLIT_CELLS, check_limit
from hazclust._messages import Notes, listing, show
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.design.rows.outcome import Outcome, OutcomeVariables, check_times, read_outcome
from hazclust.design.rows.patients import join_rows, read_patients, refuse_overlaps
from hazclust.design.rows.selection import refuse_infinite
from hazclust.design.rows.status import Censoring, read_censoring, refuse_swapped
from hazclust.exceptions import DataError, HazClustError
from hazclust.formula.evaluator import Evaluator
from hazclust.formula.syntax import column_node, parse
from hazclust.frames.columns import read_column
from hazclust.frames.table import DataTable, as_series, as_table
from hazclust.frames.values import Numbers

MAX_SPLIT_ROWS = 20_000_000


def split_follow_up(data: Any, time: str, status: str, cuts: Any, entry: str | None = None) -> Any:
    """Split each row's follow-up at given times, as R's ``survSplit`` does.

    Parameters
    ----------
    data : DataFrame
        A pandas or Polars frame, or a dict of columns. It is not changed.
    time : str
        The column of exit times: numbers, or timedeltas, which become days.
    status : str
        The column of events, coded 0/1, False/True or 1/2 (2 is the event), or of three or more
        whole numbers for causes that compete, with 0 for censoring. For any other coding, give
        the event as a condition, such as ``"CNSR == 0"`` or ``"outcome != 'alive'"``.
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
        - `time` is its end. The status keeps its coding: a patient's last row has their own
          value, and the earlier rows have the value that means censoring.
        - ``period`` is 1 up to the first cut, 2 up to the second, and so on.
        - ``id`` numbers the rows of `data` from 1. If `data` has a column ``id``, that is kept.

    Raises
    ------
    DataError
        If a time is negative, infinite or before entry; if the status's coding is unclear; if
        the name ``entry`` or ``period`` is taken; or if a column ``id`` has missing values or
        overlapping rows.

    Notes
    -----
    Fit the result with ``Surv(entry, time, status)`` and ``id="id"``, so that patients are
    counted and not rows. If `data` already has several rows for a patient, give ``id=`` your own
    column instead. An effect that changes with time needs no splitting: write
    ``tvc(x, cuts=...)`` in the formula.

    Write the event in the formula as you would have before splitting. If several values could
    mean censoring and none is 0, the earlier rows get the new code 0 or ``"censored"``, with a
    warning. A column named ``CNSR`` or ``censored`` is taken to have 0 for the event, also with
    a warning.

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
    frame, notes = _as_frame(data), Notes()
    table = as_table(frame)
    with notes.delivered():
        ends = _read_cuts(cuts)
        outcome, sources, censoring = _checked_outcome(table, time, status, entry, notes)
        _refuse_taken_names(table, outcome, (time, entry, *sources))
    start = np.zeros(len(table)) if outcome.entry is None else outcome.entry
    first = np.searchsorted(ends, np.nan_to_num(start), side="right")
    counts = np.where(outcome.follow_up > 0, np.searchsorted(ends, outcome.exit) - first + 1, 1)
    _check_size(frame, int(counts.sum()))
    rows = np.repeat(np.arange(len(table)), counts)
    step = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    period, is_last = first[rows] + step, step == counts[rows] - 1
    bounds = np.r_[np.nan, ends, np.nan]
    starts = np.where(step == 0, start[rows], bounds[period])
    exits = np.where(is_last, outcome.exit[rows], bounds[period + 1])
    columns = {
        entry or "entry": _like(starts, table.column(entry or time), exits),
        time: _like(exits, table.column(time), starts),
        **{
            name: _statuses(frame, table.column(name), rows, is_last, censoring) for name in sources
        },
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
        data = table.to_frame()
    named = [name for name in data.index.names if name is not None and name not in data.columns]
    return data.reset_index(named) if named else data


def _check_size(frame: Any, n_rows: int) -> None:
    advice = "Use fewer cuts or columns; tvc() in a formula needs no splitting."
    check_limit(n_rows, MAX_SPLIT_ROWS, "rows after splitting", advice)
    is_pandas = isinstance(frame, pd.DataFrame)
    size = frame.memory_usage(index=False).sum() if is_pandas else frame.estimated_size()
    # Long text is copied too, so it counts as a cell for every 8 bytes.
    width = max(frame.shape[1], size // (8 * len(frame))) + 3
    what = "cells after splitting (rows times columns)"
    check_limit(n_rows * width, MAX_SPLIT_CELLS, what, advice)


def _read_cuts(cuts: Any) -> FloatArray:
    column = as_series(list(cuts) if is_list_like(cuts) else [cuts], "cuts")
    if column.empty:
        return np.empty(0)
    times = read_column(column, "cuts", Notes())
    if not isinstance(times, Numbers) or times.kind != "number" or times.missing.any():
        raise HazClustError(f"cuts must be times, as in cuts=[14, 60]; got {listing(column)}.")
    return np.unique(times.values)


def _checked_outcome(
    table: DataTable, time: str, status: str, entry: str | None, notes: Notes
) -> tuple[Outcome, tuple[str, ...], Censoring]:
    """Give the checked outcome, the columns of the status, and how they code censoring."""
    names = [time] if entry is None else [entry, time]
    if not all(isinstance(name, str) for name in (*names, status)):
        raise HazClustError(
            "time, status and entry must be the names of different columns. The status may also "
            'be a condition as text, such as "died == 1".'
        )
    if not len(table):
        raise DataError("The data have no rows.")
    evaluator, everyone = Evaluator(table, notes), np.ones(len(table), bool)
    times = [evaluator.variable(column_node(name)) for name in names]
    is_condition = status not in table and any(sign in status for sign in "=<>!%(|&")
    state = evaluator.variable(parse(status) if is_condition else column_node(status))
    if len({*names, *state.sources}) < len(names) + len(state.sources):
        raise HazClustError(
            "time, status and entry must use different columns. If the event depends on a time, "
            "compute it as a column first."
        )
    variables = OutcomeVariables(None if entry is None else times[0], times[-1], state)
    refuse_swapped(variables)
    outcome = read_outcome(variables)
    refuse_infinite(times, evaluator, everyone)
    event, censoring = read_censoring(state, evaluator)
    outcome = replace(outcome, event=event)
    check_times(outcome, everyone, table.index)
    return outcome, state.sources, censoring


def _refuse_taken_names(table: DataTable, outcome: Outcome, given: tuple[str | None, ...]) -> None:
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
        refuse_overlaps(patients, join_rows(patients, outcome, timed, Notes()), timed)
    except DataError:
        raise DataError(
            f"Rows with the same {show('id')} overlap in time, so that column cannot say which "
            f"rows follow one another. {advice}"
        ) from None


def _like(times: FloatArray, source: pd.Series, others: FloatArray) -> np.ndarray:
    """Keep whole times whole. Small integer types would overflow in the user's arithmetic."""
    is_whole = source.dtype.kind in "iu" and all((t % 1 == 0).all() for t in (times, others))
    return times.astype(np.int64) if is_whole and times.max() < 2**53 else times


def _statuses(
    frame: Any, source: pd.Series, rows: IntArray, is_last: BoolArray, censoring: Censoring
) -> Any:
    """Give each patient's own status to their last row, and that of censoring to the others."""
    is_pandas, row = isinstance(frame, pd.DataFrame), censoring.row
    if row is None:
        row, code = len(source), censoring.code
        is_text = infer_dtype(source.astype(object), skipna=True) == "string"
        extra = pd.Series([str(code) if is_text else code])
        source = pd.concat([source, extra], ignore_index=True)
        if not is_pandas:
            values = source.astype(object).where(source.notna(), None).tolist()
            source = import_module("polars").Series(values, strict=False)
    elif not is_pandas:
        source = frame[source.name]
    return (source.array if is_pandas else source)[np.where(is_last, rows, row)]


def _rows_with(frame: Any, rows: IntArray, columns: dict[Any, Any]) -> Any:
    if not isinstance(frame, pd.DataFrame):
        series = import_module("polars").Series
        return frame[rows].with_columns(series(k, v, nan_to_null=True) for k, v in columns.items())
    split = frame.take(rows).reset_index(drop=True)
    for name, column in columns.items():
        split[name] = column
    return split
