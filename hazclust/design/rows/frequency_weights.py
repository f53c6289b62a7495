"""Frequency weights. The rows are repeated before anything is learnt from them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hazclust._limits import MAX_REPEATED_ROWS, check_limit
from hazclust._messages import Notes, counted, listing, rows_at
from hazclust._typing import FloatArray
from hazclust.design.inputs import patients_of
from hazclust.design.request import ModelRequest, Repeats
from hazclust.design.rows.patients import Patients
from hazclust.design.rows.selection import read_subset
from hazclust.design.rows.weights import drop_zero_weights, read_weights, refuse_impossible_weights
from hazclust.exceptions import DataError
from hazclust.formula.evaluator import Evaluator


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
