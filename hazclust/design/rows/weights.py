"""Sampling and inverse-probability weights: which rows they keep, and their scale."""

import numpy as np
import pandas as pd

from hazclust._messages import Notes, counted, listing, rows_at, show
from hazclust._numerics.weighted_statistics import effective_size
from hazclust._typing import BoolArray, FloatArray
from hazclust.exceptions import DataError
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


def warn_of_extreme_weights(heaviest: FloatArray, name: str, notes: Notes) -> None:
    """Warn where a few patients carry the fit, given each patient's largest weight."""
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
