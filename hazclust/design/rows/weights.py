"""Weights: which rows they keep, and their scale.

Frequency weights repeat the rows instead, before anything is learnt from them.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from hazclust._limits import MAX_REPEATED_ROWS, check_limit
from hazclust._messages import Notes, counted, listing, rows_at, show
from hazclust._numerics.weighted_statistics import effective_size
from hazclust._typing import BoolArray, FloatArray
from hazclust.cohort import Cohort
from hazclust.design.request import ModelRequest, Repeats
from hazclust.design.rows.patients import Patients, patients_of
from hazclust.design.rows.selection import read_subset
from hazclust.exceptions import DataError
from hazclust.formula.evaluator import Evaluator
from hazclust.frames.columns import read_column
from hazclust.frames.table import DataTable
from hazclust.frames.values import Factor, Numbers, as_numbers

_FAR_ABOVE_THE_MEAN = 20
_LEAST_EFFECTIVE_SHARE = 0.25
_INFLUENTIAL_SHARE_OF_VARIANCE = 0.01


def read_weights(table: DataTable, column: str, notes: Notes) -> Numbers:
    """Read a column of either kind of weights, which may have missing values and zeros."""
    name = column[1:-1] if column in ("(weights)", "(freq_weights)") else column
    value = read_column(table.column(column), name, notes)
    if isinstance(value, Factor) and value.kind != "text":
        raise DataError(f"{name} is categorical, and weights are numbers. Convert it first.")
    numbers = as_numbers(value)
    if numbers.kind == "date":
        raise DataError(f"{name} holds dates, and weights are numbers. Name another column.")
    return numbers


def refuse_impossible_weights(weights: Numbers, considered: BoolArray, index: pd.Index) -> None:
    """Refuse an infinite or negative weight among these rows."""
    for fault, wrong, remedy in (
        ("infinite", np.isinf(weights.values), "Look for a probability of 0 or 1."),
        ("negative", weights.values < 0, "If that is a code for missing, replace it by NaN."),
    ):
        if (wrong := wrong & considered).any():
            raise DataError(
                f"{weights.name} is {fault} in {rows_at(wrong, index)}, with "
                f"{listing(np.unique(weights.values[wrong]), 3)}. Weights must be finite and not "
                f"negative. {remedy}"
            )


def drop_zero_weights(weights: Numbers, used: BoolArray, notes: Notes) -> BoolArray:
    """Leave out the rows that would count for nothing."""
    zero = used & (weights.values == 0)
    if zero[used].all():
        raise DataError(f"{weights.name} is 0 in every row. Give weights that are positive.")
    if zero.any():
        notes.note(f"Dropped {counted(int(zero.sum()))} where {weights.name} is 0.")
    return used & ~zero


def scaled(weights: FloatArray, event: BoolArray) -> FloatArray:
    """Scale the weights so that, over the events, their sum equals the sum of their squares.

    A weighted count of events then has a variance equal to its mean, as the frailty model assumes.
    At any larger scale, chance would be read as a difference between groups, and θ would grow.
    """
    relative = weights / weights[event].max()
    return relative * relative[event].sum() / (relative[event] ** 2).sum()


def warn_of_extreme_weights(cohort: Cohort, name: str, notes: Notes) -> None:
    """Warn where a few patients carry the fit. Each counts with their largest weight."""
    heaviest = np.zeros(len(cohort.patients.exit))
    np.maximum.at(heaviest, cohort.patient_or_row, cohort.weight_or_one)
    ratio, effective = heaviest.max() / heaviest.mean(), effective_size(heaviest)
    is_uneven = ratio > _FAR_ABOVE_THE_MEAN or effective < _LEAST_EFFECTIVE_SHARE * len(heaviest)
    # A large cohort always has some heavy patients. They do harm only if one is influential.
    share_of_variance = 1 / ((heaviest / heaviest.max()) ** 2).sum()
    if is_uneven and share_of_variance > _INFLUENTIAL_SHARE_OF_VARIANCE:
        notes.warn(
            f"{name} has extreme weights: the largest is {show(round(float(ratio), 1))} times the "
            f"mean, and the {len(heaviest):,} patients are worth {effective:,.0f} unweighted ones.",
            "Robust standard errors can then be too small. Stabilise or truncate the weights, or "
            "keep to the patients who could have had either treatment.",
        )


def repeat_rows(request: ModelRequest) -> ModelRequest:
    """Return the request for a table that has each row as often as it counts."""
    if "freq_weights" not in request.columns:
        return request
    options, subset = request.options, request.options.subset
    table, notes = request.table, request.notes
    everyone = np.ones(len(table), bool)
    counts = read_weights(table, request.columns["freq_weights"], notes)
    patients = patients_of(request)
    unusable = (counts.values < 0) | np.isinf(counts.values)
    if unusable.any():
        # A subset is the usual way to be rid of a code for missing, so only its rows are judged.
        ids = None if patients is None else patients.codes
        evaluator = Evaluator(table, Notes(), context=options.context, patient=ids)
        refuse_impossible_weights(counts, read_subset(subset, evaluator)[0], table.index)
        counts = replace(counts, values=np.where(unusable, np.nan, counts.values))
    # A row with a missing count stays once, to be dropped like any incomplete row.
    times = np.where(counts.missing, 1, counts.values.round())
    if (fractional := np.abs(counts.values - times) > 1e-9 * np.maximum(times, 1)).any():
        raise DataError(
            f"freq_weights count repeated rows, but {counts.name} is no whole number in "
            f"{rows_at(fractional, table.index)}, with {listing(counts.values[fractional], 3)}. "
            "For sampling or inverse-probability weights, use weights=."
        )
    drop_zero_weights(replace(counts, values=times), everyone, notes)
    advice = "Each copy takes the memory of a row. Fit a sample, with weights= if it is uneven."
    check_limit(times.sum(), MAX_REPEATED_ROWS, "rows once freq_weights repeat them", advice)
    if patients is not None:
        _refuse_varying_counts(patients, counts.values, counts.name)
    source = np.repeat(np.arange(len(table)), times.astype(np.intp))
    if subset is not None and not isinstance(subset, str):
        options = replace(options, subset=read_subset(subset, Evaluator(table, notes))[0][source])
    notes.note(
        f"The rows are repeated as {counts.name} says: {counted(int((counts.values > 0).sum()))} "
        f"stand for {int(np.nansum(counts.values.round())):,}, and all counts are of those."
    )
    repeats = Repeats(source, counts.name, counts.missing[source])
    return replace(request, table=table.take(source), options=options, repeats=repeats)


def _refuse_varying_counts(patients: Patients, counts: FloatArray, name: str) -> None:
    known = np.flatnonzero(~np.isnan(counts) & (patients.codes >= 0))
    kinds = pd.Series(counts[known]).groupby(patients.codes[known]).transform("nunique")
    if len(varying := known[kinds.to_numpy() > 1]):
        raise DataError(
            f"{name} differs between the rows of {patients.named(varying)}. With id=, "
            "freq_weights count identical patients, so give all rows of one the same count. For "
            "weights that change with time, use weights=."
        )
