"""Models, results and predictions as versioned states of plain values and arrays."""

from typing import Any

import numpy as np
import pandas as pd

from hazclust._storage import layouts
from hazclust._storage.plain import State
from hazclust._storage.unversioned import as_format_2
from hazclust._storage.versions import stamped, upgraded
from hazclust.cohort import NewRows
from hazclust.competing.causes import Cause
from hazclust.competing.predictions import CompetingRequest
from hazclust.estimation.fit import Assignment, Fit
from hazclust.families import baseline_named
from hazclust.graph.cuts.subgroups import Subgroups
from hazclust.likelihood.no_hazard import NoHazard
from hazclust.likelihood.parameters import Specification
from hazclust.prediction.intervals import LinkScale
from hazclust.prediction.predictions import PredictionRequest
from hazclust.problem import Problem

Intervals = tuple[dict[float, tuple[float, float]], ...]  # of θ, by level and by alpha


def model_state(problem: Problem) -> State:
    """Describe a model with its rows, if it still has them."""
    return stamped(
        cohort=problem.cohort and layouts.COHORT.write(problem.cohort),
        schema=layouts.SCHEMA.write(problem.schema),
        specification=_specification_state(problem.specification),
    )


def problem_from(state: State) -> Problem:
    """Rebuild what `model_state` described, in this release or an earlier one."""
    state = upgraded("model", state)
    return Problem(
        state["cohort"] and layouts.COHORT.read(state["cohort"]),
        layouts.SCHEMA.read(state["schema"]),
        _specification_from(state["specification"]),
    )


def results_state(
    model: Any,
    fit: Fit,
    assignment: Assignment | None,
    intervals: Intervals,
    subgroups: Subgroups | None,
) -> State:
    """Describe a result. Its model is pickled by itself, with the fit's specification."""
    return stamped(
        model=model,
        fit=layouts.FIT.write(fit),
        assignment=assignment and layouts.ASSIGNMENT.write(assignment),
        theta_intervals=intervals[0],
        outer_theta_intervals=intervals[1],
        subgroups=subgroups and layouts.SUBGROUPS.write(subgroups),
    )


def model_in(state: State) -> Any:
    """Return the model of a result's state."""
    return state["model"]


def results_from(
    state: State, specification: Specification
) -> tuple[Fit, Assignment | None, Intervals, Subgroups | None]:
    """Rebuild what `results_state` described, in this release or an earlier one."""
    state = upgraded("results", state)
    assignment = state["assignment"] and layouts.ASSIGNMENT.read(state["assignment"])
    fit = layouts.FIT.read(state["fit"], specification=specification)
    subgroups = state["subgroups"] and layouts.SUBGROUPS.read(state["subgroups"])
    intervals = state["theta_intervals"], state["outer_theta_intervals"]
    return fit, assignment, intervals, subgroups


def cluster_baselines_state(common: Fit, separate: Any) -> State:
    """Describe the fit that made the clusters, and the result with a baseline for each."""
    return stamped(**_fit_state(common), separate=separate)


def cluster_baselines_from(state: State) -> tuple[Fit, Any]:
    """Rebuild what `cluster_baselines_state` described."""
    state = upgraded("cluster baselines", state)
    return _fit_from(state), state["separate"]


def competing_state(results: dict[Cause, Any]) -> State:
    """Describe competing risks. Each cause's result is pickled by itself."""
    return stamped(causes=list(results), results=list(results.values()))


def causes_from(state: State) -> dict[Cause, Any]:
    """Rebuild what `competing_state` described."""
    state = upgraded("competing risks", state)
    return dict(zip(state["causes"], state["results"], strict=True))


def prediction_state(request: PredictionRequest | CompetingRequest) -> State:
    """Describe predictions by what is needed to make them again."""
    if isinstance(request, CompetingRequest):
        parts = list(map(_fit_state, request.fits, request.rows))
        state = {"causes": list(request.causes), "by_cause": parts}
    else:
        state = _fit_state(request.fit, request.rows)
    return stamped(**state, which=request.which, points=request.points)


def request_from(state: State) -> PredictionRequest | CompetingRequest:
    """Rebuild what `prediction_state` described."""
    state = upgraded("prediction", state)
    parts, asked = state.get("by_cause", [state]), (state["which"], state["points"])
    fits = tuple(map(_fit_from, parts))
    rows = tuple(layouts.NEW_ROWS.read(part["rows"]) for part in parts)
    if "causes" in state:
        return CompetingRequest(tuple(state["causes"]), fits, rows, *asked)
    return PredictionRequest(fits[0], rows[0], *asked)


def log_prediction_state(scale: LinkScale, index: pd.Index, columns: pd.Index | None) -> State:
    """Describe predictions of 0.1.0, which hold no fit. It could pickle only those made in logs."""
    logs = {"value": scale.value, "error": scale.error}
    return stamped(_scale=logs, _index=index, _columns=columns)


def log_prediction_from(state: State) -> tuple[LinkScale, pd.Index, pd.Index | None]:
    """Rebuild what `log_prediction_state` described, or what 0.1.0 pickled."""
    state = upgraded("prediction", as_format_2(state))
    scale = LinkScale(state["_scale"]["value"], state["_scale"]["error"], np.exp, np.exp)
    return scale, state["_index"], state["_columns"]


def _fit_state(fit: Fit, rows: NewRows | None = None) -> State:
    specification = _specification_state(fit.specification)
    state = {"specification": specification, "fit": layouts.FIT.write(fit)}
    return state if rows is None else state | {"rows": layouts.NEW_ROWS.write(rows)}


def _fit_from(state: State) -> Fit:
    return layouts.FIT.read(state["fit"], specification=_specification_from(state["specification"]))


def _specification_state(specification: Specification) -> State:
    pairs = zip(specification.baselines, specification.has_hazard, strict=True)
    knots = [list(baseline.knots) if has_hazard else None for baseline, has_hazard in pairs]
    baselines = {"baseline": specification.baseline_name, "knots": knots}
    return layouts.SPECIFICATION.write(specification) | baselines


def _specification_from(state: State) -> Specification:
    family = baseline_named(state["baseline"])
    baselines = tuple(NoHazard() if knots is None else family(knots) for knots in state["knots"])
    return layouts.SPECIFICATION.read(state, baselines=baselines)
