"""What a model uses, evaluated on all rows of the table, and which of those rows it can use."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hazclust._limits import MAX_STRATA, check_design_size, check_level_count
from hazclust._messages import counted
from hazclust._typing import BoolArray, IntArray
from hazclust.design.encoding import fitted_evaluator, on_model_levels
from hazclust.design.request import UNNAMED_GROUPS, UNNAMED_OUTER, ModelRequest
from hazclust.design.rows.dropping import (
    drop_empty_rows,
    drop_incomplete,
    drop_zero_times,
    note_lost_follow_up,
    note_lost_groups,
    warn_of_selective_loss,
)
from hazclust.design.rows.groups import Groups, read_groups, separate_repeated_groups
from hazclust.design.rows.outcome import Outcome, OutcomeVariables, check_times, read_outcome
from hazclust.design.rows.patients import (
    Patients,
    join_rows,
    one_in_each_group,
    patients_of,
    refuse_overlaps,
    refuse_two_groups,
)
from hazclust.design.rows.selection import (
    describe_missing,
    find_missing,
    read_subset,
    refuse_infinite,
    warn_of_missing_as_false,
)
from hazclust.design.rows.status import (
    check_status_coding,
    read_status,
    refuse_swapped,
    warn_of_events_at_cuts,
)
from hazclust.design.rows.weights import drop_zero_weights, read_weights, refuse_impossible_weights
from hazclust.design.schema import Schema, StoredDataOptions
from hazclust.exceptions import DataError
from hazclust.formula.evaluator import Evaluator, Variable
from hazclust.formula.fitted_constants import note_fitted_constants
from hazclust.formula.functions.time_varying import without_tvc
from hazclust.formula.syntax import call_node, parse
from hazclust.frames.cells import with_true_zeros
from hazclust.frames.labels import match_labels
from hazclust.frames.values import Factor, Numbers, as_numbers, to_factor


@dataclass(frozen=True)
class Inputs:
    """Everything that the model uses, evaluated on all rows of the data."""

    covariates: list[Variable]
    offsets: list[Variable]
    strata: Variable | None
    outcome: OutcomeVariables
    groups: Groups | None
    outer: Groups | None
    patients: Patients | None
    weights: Numbers | None

    @property
    def levels(self) -> list[Groups]:
        return [*filter(None, (self.groups, self.outer))]

    @property
    def predictors(self) -> list[Variable]:
        return [*self.covariates, *([self.strata] if self.strata else []), *self.offsets]


def _evaluate_inputs(
    request: ModelRequest, evaluator: Evaluator, of_outcome: Evaluator, patients: Patients | None
) -> Inputs:
    """Evaluate every expression of the request. The outcome may have an evaluator of its own."""
    right, weighted = request.right, request.columns.get("weights")
    groups, outer = (_groups_in(column, request) for column in (right.group, right.outer))
    groups = separate_repeated_groups(groups, outer, patients, request.repeats, request.notes)
    levels = [level.labels for level in (groups, outer) if level]
    patients = one_in_each_group(patients, levels, request.has_frailty)
    nodes = dict.fromkeys(without_tvc(node) for term in right.terms for node in term)
    offsets = [evaluator.variable(node) for node in right.offsets]
    inputs = Inputs(
        outcome=OutcomeVariables.of(request.outcome, of_outcome),
        covariates=[evaluator.variable(node) for node in nodes],
        offsets=[replace(offset, value=as_numbers(offset.value)) for offset in offsets],
        strata=evaluator.variable(call_node("strata", right.strata)) if right.strata else None,
        groups=groups,
        outer=outer,
        patients=patients,
        weights=None if weighted is None else read_weights(request.table, weighted, request.notes),
    )
    evaluator.columns = of_outcome.columns | evaluator.columns
    evaluator.missing_as_false |= of_outcome.missing_as_false
    return inputs


def _groups_in(column: str | None, request: ModelRequest) -> Groups | None:
    if column is None:
        return None
    name = {UNNAMED_GROUPS: "group", UNNAMED_OUTER: "outer group"}.get(column, column)
    values = with_true_zeros(request.table.column(column), name, request.notes)
    return replace(read_groups(values, name, request.notes), column=column)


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
    inputs = _evaluate_inputs(request, evaluator, of_outcome, patients)
    if inputs.weights is not None:
        refuse_impossible_weights(inputs.weights, in_subset, table.index)
    refuse_swapped(inputs.outcome)
    everyone, event_definition = read_outcome(inputs.outcome), "every row"
    if inputs.outcome.status is not None:
        event, event_definition = read_status(inputs.outcome.status, in_subset, notes)
        everyone = replace(everyone, event=event)
    if like:
        check_status_coding(event_definition, like.event_definition)

    used = _complete_rows(request, inputs, everyone, evaluator, in_subset)
    everyone, used = _checked_times(request, inputs, everyone, used)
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
    roots = outcome.given + ([] if condition is None else [parse(condition)])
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
    request: ModelRequest, inputs: Inputs, outcome: Outcome, used: BoolArray
) -> tuple[Outcome, BoolArray]:
    """Give the times without their rounding errors, and the rows that are still in use."""
    patients, zero_times, notes = inputs.patients, request.options.zero_times, request.notes
    outcome = join_rows(patients, outcome, used, notes)
    check_times(outcome, used, request.table.index)
    if patients is not None:
        for level in inputs.levels:
            refuse_two_groups(patients, level.labels, used)
        refuse_overlaps(patients, outcome, used)
        if zero_times not in ("drop", "raise"):
            used = drop_empty_rows(patients, outcome, used, notes)
    return outcome, drop_zero_times(outcome, used, notes) if zero_times == "drop" else used


def _complete_rows(
    request: ModelRequest, inputs: Inputs, outcome: Outcome, evaluator: Evaluator, subset: BoolArray
) -> BoolArray:
    """Mark the rows of the subset that have no missing value, and report the others."""
    notes, missing = request.notes, request.options.missing
    if not subset.any():
        raise DataError("The subset selects no rows.")
    patients, weights, repeats = inputs.patients, inputs.weights, request.repeats
    absent = [(level.labels.name, level.labels.missing) for level in inputs.levels]
    absent += [] if patients is None else [(patients.name, patients.codes < 0)]
    absent += [] if weights is None else [(weights.name, weights.missing)]
    absent += [] if repeats is None else [(repeats.name, repeats.has_no_count)]
    of_keywords = {name: rows & subset for name, rows in absent if (rows & subset).any()}
    variables = [*inputs.outcome.given, *inputs.predictors]
    missing_by_cause = find_missing(variables, evaluator, subset, of_keywords)
    used = drop_incomplete(missing_by_cause, subset, missing, evaluator.table.index, notes)
    refuse_infinite(variables, evaluator, used)
    warn_of_missing_as_false(evaluator, used)
    if (status := inputs.outcome.status) is not None:
        warn_of_events_at_cuts(status, outcome, evaluator)
    note_fitted_constants(evaluator, subset, outcome.exit)
    if missing_by_cause:
        has_status = ~(status or inputs.outcome.exit).value.missing
        dropped = subset & ~used
        causes = describe_missing(missing_by_cause)
        warn_of_selective_loss(outcome, patients, has_status, dropped, used, causes, notes)
    return used if weights is None else drop_zero_weights(weights, used, notes)
