"""What a model uses, evaluated on all rows, and the rows in which all of it is present."""

from dataclasses import dataclass, replace

from hazclust._typing import BoolArray
from hazclust.design.request import UNNAMED_GROUPS, UNNAMED_ID, UNNAMED_OUTER, ModelRequest, Repeats
from hazclust.design.rows.censoring import warn_of_events_at_cuts
from hazclust.design.rows.dropping import drop_incomplete, warn_of_selective_loss
from hazclust.design.rows.groups import Groups, read_groups, separate_repeated_groups
from hazclust.design.rows.outcome import Outcome, OutcomeVariables
from hazclust.design.rows.patients import Patients, one_in_each_group, read_patients
from hazclust.design.rows.selection import (
    describe_missing,
    find_missing,
    refuse_infinite,
    warn_of_missing_as_false,
)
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
    outcome: OutcomeVariables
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
        return [*self.outcome.given, *self.predictors]


def patients_of(request: ModelRequest) -> Patients | None:
    """Read the ids, which come first because what is fitted to a column counts patients."""
    if (column := request.columns.get("id")) is None:
        return None
    name = "id" if column == UNNAMED_ID else column
    patients = read_patients(request.table.column(column), name)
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
    right = request.right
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


def complete_rows(
    inputs: Inputs, outcome: Outcome, evaluator: Evaluator, in_subset: BoolArray, missing: str
) -> BoolArray:
    """Mark the rows of the subset that have no missing value, and report the others."""
    notes = evaluator.notes
    if not in_subset.any():
        raise DataError("The subset selects no rows.")
    patients, weights, repeats = inputs.patients, inputs.weights, inputs.repeats
    absent = [(level.labels.name, level.labels.missing) for level in inputs.levels]
    absent += [] if patients is None else [(patients.name, patients.codes < 0)]
    absent += [] if weights is None else [(weights.name, weights.missing)]
    absent += [] if repeats is None else [(repeats.name, repeats.has_no_count)]
    of_keywords = {name: rows & in_subset for name, rows in absent if (rows & in_subset).any()}
    missing_by_cause = find_missing(inputs.variables, evaluator, in_subset, of_keywords)
    used = drop_incomplete(missing_by_cause, in_subset, missing, evaluator.table.index, notes)
    refuse_infinite(inputs.variables, evaluator, used)
    warn_of_missing_as_false(evaluator, used)
    if (status := inputs.outcome.status) is not None:
        warn_of_events_at_cuts(status, outcome, evaluator)
    note_fitted_constants(
        evaluator.fitted_constants, evaluator.patient, in_subset, notes, outcome.exit
    )
    if missing_by_cause:
        has_status = ~(status or inputs.outcome.exit).value.missing
        dropped = in_subset & ~used
        causes = describe_missing(missing_by_cause)
        warn_of_selective_loss(outcome, patients, has_status, dropped, used, causes, notes)
    return used if weights is None else drop_zero_weights(weights, used, notes)
