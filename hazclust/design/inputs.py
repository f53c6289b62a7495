"""What a model uses, evaluated on all rows, and the rows in which all of it is present."""

from dataclasses import dataclass, replace

import numpy as np

from hazclust._messages import Notes
from hazclust._typing import BoolArray
from hazclust.design.request import UNNAMED_GROUPS, UNNAMED_ID, UNNAMED_OUTER, ModelRequest, Repeats
from hazclust.design.rows.censoring import warn_of_events_at_cuts
from hazclust.design.rows.dropping import (
    drop_incomplete,
    warn_of_selective_loss,
)
from hazclust.design.rows.groups import Groups, read_groups, separate_repeated_groups
from hazclust.design.rows.outcome import (
    Outcome,
    read_time,
)
from hazclust.design.rows.patients import Patients, one_in_each_group, read_patients
from hazclust.design.rows.selection import (
    describe_missing,
    find_missing,
    refuse_infinite,
    warn_of_missing_as_false,
)
from hazclust.design.rows.status import read_status, refuse_swapped
from hazclust.design.rows.weights import drop_zero_weights
from hazclust.exceptions import DataError
from hazclust.formula.evaluator import Evaluator, Variable
from hazclust.formula.fitted_constants import note_fitted_constants
from hazclust.formula.functions.time_varying import without_tvc
from hazclust.formula.syntax import call_node
from hazclust.frames.cells import with_true_zeros
from hazclust.frames.lookalikes import warn_of_alike_ids
from hazclust.frames.values import Numbers, as_numbers


@dataclass(frozen=True)
class Inputs:
    """Everything that the model uses, evaluated on all rows of the data."""

    covariates: list[Variable]
    offsets: list[Variable]
    strata: Variable | None
    entry: Variable | None
    exit: Variable
    status: Variable | None
    groups: Groups | None
    patients: Patients | None
    weights: Numbers | None = None
    repeats: Repeats | None = None
    outer: Groups | None = None

    @property
    def levels(self) -> list[Groups]:
        return [*filter(None, (self.groups, self.outer))]

    @property
    def predictors(self) -> list[Variable]:
        return [*self.covariates, *([self.strata] if self.strata else []), *self.offsets]

    @property
    def variables(self) -> list[Variable]:
        return [*filter(None, (self.entry, self.exit, self.status)), *self.predictors]


def patients_of(request: ModelRequest) -> Patients | None:
    """Read the ids, which come first because what is fitted to a column counts patients."""
    if request.id is None:
        return None
    name = "id" if request.id == UNNAMED_ID else request.id
    patients = read_patients(request.table.column(request.id), name)
    if (patients.codes < 0).all():
        raise DataError(f"{name} is missing in every row. Fill it in, or leave id= out.")
    warn_of_alike_ids(patients.labels, name, request.notes)
    return (
        patients if request.repeats is None else patients.with_repeats_apart(request.repeats.source)
    )


def evaluate_inputs(
    request: ModelRequest, evaluator: Evaluator, of_outcome: Evaluator, patients: Patients | None
) -> Inputs:
    """Evaluate every expression of the request. The outcome may have an evaluator of its own."""
    right, outcome = request.right, request.outcome
    groups, outer = (_groups_in(column, request) for column in (right.group, right.outer))
    groups = separate_repeated_groups(groups, outer, patients, request.repeats, request.notes)
    levels = [level.labels for level in (groups, outer) if level]
    patients = one_in_each_group(patients, levels, request.has_frailty)
    nodes = dict.fromkeys(without_tvc(node) for term in right.terms for node in term)
    offsets = [evaluator.variable(node) for node in right.offsets]
    inputs = Inputs(
        entry=of_outcome.variable(outcome.entry) if outcome.entry else None,
        exit=of_outcome.variable(outcome.exit),
        status=of_outcome.variable(outcome.status) if outcome.status else None,
        covariates=[evaluator.variable(node) for node in nodes],
        offsets=[replace(offset, value=as_numbers(offset.value)) for offset in offsets],
        strata=evaluator.variable(call_node("strata", right.strata)) if right.strata else None,
        groups=groups,
        patients=patients,
        repeats=request.repeats,
        outer=outer,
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


def read_outcome(inputs: Inputs, in_subset: BoolArray, notes: Notes) -> tuple[Outcome, str]:
    """Give the outcome of all rows, and the words that define an event."""
    if inputs.status is not None:
        refuse_swapped([*filter(None, (inputs.entry, inputs.exit))], inputs.status)
    entry = None if inputs.entry is None else read_time(inputs.entry)
    exit = read_time(inputs.exit)
    event, definition = np.ones(len(exit), dtype=bool), "every row"
    if inputs.status is not None:
        event, definition = read_status(inputs.status, in_subset, notes)
    entry_name = "" if inputs.entry is None else inputs.entry.node.label
    return Outcome(entry, exit, event, entry_name, inputs.exit.node.label), definition


def complete_rows(
    inputs: Inputs, outcome: Outcome, evaluator: Evaluator, in_subset: BoolArray, missing: str
) -> BoolArray:
    """Mark the rows of the subset that have no missing value, and report the others."""
    notes = evaluator.notes
    if not in_subset.any():
        raise DataError("The subset selects no rows.")
    missing_by_cause = {}
    for level in inputs.levels:
        if (ungrouped := level.labels.missing & in_subset).any():
            missing_by_cause[level.labels.name] = ungrouped
    patients = inputs.patients
    if patients is not None and (unknown := (patients.codes < 0) & in_subset).any():
        missing_by_cause[patients.name] = unknown
    if inputs.weights is not None and (unweighted := inputs.weights.missing & in_subset).any():
        missing_by_cause[inputs.weights.name] = unweighted
    if inputs.repeats is not None and (uncounted := inputs.repeats.has_no_count & in_subset).any():
        missing_by_cause[inputs.repeats.name] = uncounted
    missing_by_cause = find_missing(inputs.variables, evaluator, in_subset, missing_by_cause)
    used = drop_incomplete(missing_by_cause, in_subset, missing, evaluator.table.index, notes)
    refuse_infinite(inputs.variables, evaluator, used)
    warn_of_missing_as_false(evaluator, used)
    if inputs.status is not None:
        warn_of_events_at_cuts(inputs.status, outcome, evaluator)
    note_fitted_constants(
        evaluator.fitted_constants, evaluator.patient, in_subset, notes, outcome.exit
    )
    if missing_by_cause:
        has_status = ~(inputs.status or inputs.exit).value.missing
        dropped = in_subset & ~used
        causes = describe_missing(missing_by_cause)
        warn_of_selective_loss(outcome, patients, has_status, dropped, used, causes, notes)
    return used if inputs.weights is None else drop_zero_weights(inputs.weights, used, notes)
