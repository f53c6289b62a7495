"""The states of models, fits and predictions."""

from hazclust._storage import layouts
from hazclust._storage.plain import State
from hazclust._storage.versions import stamped, upgraded
from hazclust.cohort import NewRows
from hazclust.competing.predictions import CompetingRequest
from hazclust.estimation.fit import Fit
from hazclust.families import baseline_named
from hazclust.likelihood.no_hazard import NoHazard
from hazclust.likelihood.parameters import Specification
from hazclust.prediction.predictions import PredictionRequest
from hazclust.problem import Problem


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


def prediction_state(request: PredictionRequest | CompetingRequest) -> State:
    """Describe predictions by what is needed to make them again."""
    if isinstance(request, CompetingRequest):
        parts = list(map(fit_state, request.fits, request.rows))
        state = {"causes": list(request.causes), "by_cause": parts}
    else:
        state = fit_state(request.fit, request.rows)
    return stamped(**state, which=request.which, points=request.points)


def request_from(state: State) -> PredictionRequest | CompetingRequest:
    """Rebuild what `prediction_state` described."""
    state = upgraded("prediction", state)
    parts, asked = state.get("by_cause", [state]), (state["which"], state["points"])
    fits = tuple(map(fit_from, parts))
    rows = tuple(layouts.NEW_ROWS.read(part["rows"]) for part in parts)
    if "causes" in state:
        return CompetingRequest(tuple(state["causes"]), fits, rows, *asked)
    return PredictionRequest(fits[0], rows[0], *asked)


def fit_state(fit: Fit, rows: NewRows | None = None) -> State:
    """Describe a fit that is saved without its model, and any rows to predict for."""
    specification = _specification_state(fit.specification)
    state = {"specification": specification, "fit": layouts.FIT.write(fit)}
    return state if rows is None else state | {"rows": layouts.NEW_ROWS.write(rows)}


def fit_from(state: State) -> Fit:
    """Rebuild the fit that `fit_state` described."""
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
