"""Which rows of the table a model uses."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hazclust._limits import MAX_STRATA, check_design_size, check_level_count
from hazclust._messages import Notes, counted
from hazclust._typing import BoolArray, IntArray
from hazclust.design.encoding import fitted_evaluator, on_model_levels
from hazclust.design.inputs import Inputs, complete_rows, evaluate_inputs, patients_of
from hazclust.design.request import ModelRequest, outcome_roots
from hazclust.design.rows.dropping import (
    drop_empty_rows,
    drop_zero_times,
    note_lost_follow_up,
    note_lost_groups,
)
from hazclust.design.rows.outcome import Outcome, ZeroTimes, check_times, read_outcome
from hazclust.design.rows.patients import join_rows, refuse_overlaps, refuse_two_groups
from hazclust.design.rows.selection import read_subset
from hazclust.design.rows.status import check_status_coding, read_status, refuse_swapped
from hazclust.design.rows.weights import read_weights, refuse_impossible_weights
from hazclust.design.schema import Schema, StoredDataOptions
from hazclust.exceptions import DataError
from hazclust.formula.evaluator import Evaluator
from hazclust.formula.syntax import parse
from hazclust.frames.labels import match_labels
from hazclust.frames.values import Factor, to_factor


class ChosenRows(NamedTuple):
    """The rows in use, and what was read in choosing them."""

    inputs: Inputs
    evaluator: Evaluator
    data_options: StoredDataOptions
    rows: IntArray | slice
    n_dropped: int
    outcome: Outcome  # of the rows in use, as are the strata
    event_definition: str
    strata: Factor | None
    strata_name: str | None


def choose_rows(request: ModelRequest, like: Schema | None) -> ChosenRows:
    """Evaluate the request, and apply its subset and its rules for missing values and zeros."""
    table, right, options, notes = request.table, request.right, request.options, request.notes
    if not len(table):
        raise DataError("The data have no rows.")
    check_design_size(len(table), len(right.terms))
    patients = patients_of(request)
    ids = None if patients is None else patients.codes
    kept = like.data_options.fitted if like and like.data_options else None
    of_subset, of_outcome = (
        Evaluator(table, notes, None, kept, options.context, ids) for _ in range(2)
    )
    in_subset, undecided = read_subset(options.subset, of_subset)
    evaluator = fitted_evaluator(like.encoding, table, notes) if like else of_outcome
    inputs = evaluate_inputs(request, evaluator, of_outcome, patients)
    if "weights" in request.columns:
        weights = read_weights(table, request.columns["weights"], notes)
        refuse_impossible_weights(weights, in_subset, table.index)
        inputs = replace(inputs, weights=weights)
    refuse_swapped(inputs.outcome)
    everyone, event_definition = read_outcome(inputs.outcome), "every row"
    if inputs.outcome.status is not None:
        event, event_definition = read_status(inputs.outcome.status, in_subset, notes)
        everyone = replace(everyone, event=event)
    if like:
        check_status_coding(event_definition, like.event_definition)

    used = complete_rows(inputs, everyone, evaluator, in_subset, options.missing)
    everyone, used = _checked_times(inputs, everyone, used, options.zero_times, table.index, notes)
    if not everyone.event[used].any():
        raise DataError(
            f"There are no events ({event_definition}) in the {counted(int(used.sum()))} used. "
            "Check how the status is coded."
        )
    strata, strata_name = None, None
    if inputs.strata is not None:
        strata = to_factor(inputs.strata.value)
        strata_name = ", ".join(node.label for node in right.strata).replace("(strata)", "stratum")
        strata = strata.take(np.flatnonzero(used)).without_unused()
        check_level_count(len(strata.levels), strata_name, MAX_STRATA)
        if like:
            strata = _on_model_strata(strata, everyone.event[used], like)
    for level in inputs.levels:
        note_lost_groups(level.labels, in_subset | undecided, used, notes)
    if patients is not None:
        note_lost_follow_up(patients, everyone, in_subset | undecided, used, notes)
    rows = slice(None) if used.all() else np.flatnonzero(used)
    return ChosenRows(
        inputs,
        evaluator,
        _stored_options(request, of_subset.fitted | of_outcome.fitted),
        rows,
        int(in_subset.sum() - used.sum()),
        everyone.take(rows),
        event_definition,
        strata,
        strata_name,
    )


def _stored_options(request: ModelRequest, fitted: dict[str, Any]) -> StoredDataOptions:
    outcome, options = request.outcome, request.options
    condition = str(options.subset) if isinstance(options.subset, str) else None
    roots = outcome_roots(outcome) + ([] if condition is None else [parse(condition)])
    texts = {node.text for root in roots for node in root.walk()}
    entry, status = (node.text if node else None for node in (outcome.entry, outcome.status))
    zero_times = options.zero_times
    return StoredDataOptions(
        (entry, outcome.exit.text, status),
        dict(request.columns),
        condition,
        options.subset is not None and condition is None,
        str(zero_times) if isinstance(zero_times, str) else float(zero_times),
        str(options.missing),
        {text: value for text, value in fitted.items() if text in texts},
    )


def _on_model_strata(strata: Factor, event: BoolArray, like: Schema) -> Factor:
    """Recode to the model's strata. Only those without events may come or go."""
    known, optional = like.stratum_labels, set(like.encoding.eventless_strata)
    positions = np.array(match_labels(strata.levels, known))
    is_present = np.isin(np.arange(len(known)), positions)
    kept = [v for v, seen in zip(known, is_present, strict=True) if seen or v not in optional]
    has_events = np.bincount(strata.codes, event) > 0
    added = [strata.levels[code] for code in np.flatnonzero((positions < 0) & ~has_events)]
    return on_model_levels(strata, [*kept, *added])


def _checked_times(
    inputs: Inputs,
    outcome: Outcome,
    used: BoolArray,
    zero_times: ZeroTimes,
    index: pd.Index,
    notes: Notes,
) -> tuple[Outcome, BoolArray]:
    """Give the times without their rounding errors, and the rows that are still in use."""
    patients = inputs.patients
    outcome = join_rows(patients, outcome, used, notes)
    check_times(outcome, used, index)
    if patients is not None:
        for level in inputs.levels:
            refuse_two_groups(patients, level.labels, used)
        refuse_overlaps(patients, outcome, used)
        if zero_times not in ("drop", "raise"):
            used = drop_empty_rows(patients, outcome, used, notes)
    return outcome, drop_zero_times(outcome, used, notes) if zero_times == "drop" else used
