"""Models, results and predictions as versioned states of plain values and arrays."""

from typing import Any

from hazclust._storage.layouts import ASSIGNMENT, COHORT, FIT, NEW_ROWS, SCHEMA, SPECIFICATION
from hazclust._storage.versions import State, stamped, upgraded
from hazclust.estimation.fit import Assignment, Fit
from hazclust.estimation.parameters import Specification
from hazclust.families import baseline_named
from hazclust.prediction.predictions import Request
from hazclust.problem import Problem

Intervals = dict[float, tuple[float, float]]


def model_state(problem: Problem) -> State:
    """Describe a model with its rows, if it still has them."""
    return stamped(
        cohort=problem.cohort and COHORT.write(problem.cohort),
        schema=SCHEMA.write(problem.schema),
        specification=_specification_state(problem.specification),
    )


def problem_from(state: State) -> Problem:
    """Rebuild what `model_state` described, in this release or an earlier one."""
    state = upgraded("model", state)
    return Problem(
        state["cohort"] and COHORT.read(state["cohort"]),
        SCHEMA.read(state["schema"]),
        _specification_from(state["specification"]),
    )


def results_state(
    model: Any, fit: Fit, assignment: Assignment | None, intervals: Intervals
) -> State:
    """Describe a result. Its model is pickled by itself, with the fit's specification."""
    return stamped(
        model=model,
        fit=FIT.write(fit),
        assignment=assignment and ASSIGNMENT.write(assignment),
        theta_intervals=intervals,
    )


def model_in(state: State) -> Any:
    """Return the model of a result's state."""
    return state["model"]


def results_from(
    state: State, specification: Specification
) -> tuple[Fit, Assignment | None, Intervals]:
    """Rebuild what `results_state` described, in this release or an earlier one."""
    state = upgraded("results", state)
    assignment = state["assignment"] and ASSIGNMENT.read(state["assignment"])
    return FIT.read(state["fit"], specification=specification), assignment, state["theta_intervals"]


def prediction_state(request: Request) -> State:
    """Describe predictions by what is needed to make them again."""
    return stamped(
        specification=_specification_state(request.fit.specification),
        fit=FIT.write(request.fit),
        rows=NEW_ROWS.write(request.rows),
        which=request.which,
        points=request.points,
    )


def request_from(state: State) -> Request:
    """Rebuild what `prediction_state` described."""
    state = upgraded("prediction", state)
    fit = FIT.read(state["fit"], specification=_specification_from(state["specification"]))
    return Request(fit, NEW_ROWS.read(state["rows"]), state["which"], state["points"])


def _specification_state(specification: Specification) -> State:
    knots = [list(baseline.knots) for baseline in specification.baselines]
    return SPECIFICATION.write(specification) | {
        "baseline": specification.baseline_name,
        "knots": knots,
    }


def _specification_from(state: State) -> Specification:
    baselines = tuple(map(baseline_named(state["baseline"]), state["knots"]))
    return SPECIFICATION.read(state, baselines=baselines)
