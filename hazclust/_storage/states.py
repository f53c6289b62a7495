"""The saved form of models and results: a versioned state of plain values and arrays.

The keys are spelt out here so that the classes behind them can be renamed freely. To change the
state, raise FORMAT_VERSION, add a step to _MIGRATIONS, and add a stored file to the tests.
"""

import io
from collections.abc import Callable
from typing import Any

import numpy as np

from hazclust import exceptions
from hazclust._storage.plain import (
    frame_from_plain,
    frame_to_plain,
    labels_from_plain,
    plain_labels,
)
from hazclust.cohort import Cohort
from hazclust.estimation.clusters import ClusterSummary
from hazclust.estimation.fit import Assignment, Fit
from hazclust.estimation.likelihood import Posterior
from hazclust.estimation.loop import Iteration
from hazclust.estimation.notices import Notice
from hazclust.estimation.options import Options
from hazclust.estimation.parameters import Specification
from hazclust.families import baseline_named, frailty_named
from hazclust.graph.solvers import Clustering

State = dict[str, Any]

FORMAT_VERSION = 1
# _MIGRATIONS[v](kind, state) turns a "model" or "results" state of format v into format v + 1.
_MIGRATIONS: dict[int, Callable[[str, State], State]] = {}

_ARRAY = "npy"
_COHORT = ("entry", "exit", "event", "design", "offset", "group", "stratum")
_SPECIFICATION = ("has_entry_times", "left_truncation", "centre", "time_unit")
_FIT = (
    *("names", "working", "covariance", "loglike", "group_sizes", "unpenalised_working"),
    *("unpenalised_loglike", "loglike_without_frailty", "found_maximum"),
)
_OPTIONS = (
    *("n_clusters", "n_neighbors", "penalty", "solver", "lambda0", "tol_similarity"),
    *("tol_loglike", "maxiter", "maxiter_inner", "cov_type"),
)
_POSTERIOR = ("events", "exposure", "exposure_gradient", "log_frailty", "log_frailty_gradient")
_CLUSTERS = (
    *("n_neighbors", "n_components", "sizes", "events", "lowest", "mean", "highest"),
    *("silhouettes", "boundaries", "silhouette_by_count"),
)
_ITERATION = (
    *("loglike", "penalty_term", "loglike_change", "similarity_change", "n_components"),
    *("trace_weight", "newton_steps"),
)
_CLUSTERING = ("labels", "n_neighbors", "n_components", "embedding")


def stamped(**state: Any) -> State:
    """Return the state as it is saved, with its format version."""
    return {"format_version": FORMAT_VERSION, **_packed(state)}


def upgraded(kind: str, state: State) -> State:
    """Bring a saved state to the current format."""
    version = state.get("format_version")
    if not isinstance(version, int) or not 1 <= version <= FORMAT_VERSION:
        raise exceptions.HazClustError(
            f"This file has format version {version}, and this hazclust reads up to "
            f"{FORMAT_VERSION}. Upgrade hazclust."
        )
    state = _unpacked(state)
    for old in range(version, FORMAT_VERSION):
        state = _MIGRATIONS[old](kind, state)
    return state


def cohort_state(cohort: Cohort | None) -> State | None:
    """Describe the rows used."""
    if cohort is None:
        return None
    labelled = {"index": plain_labels(cohort.index), "variables": frame_to_plain(cohort.variables)}
    return _fields(cohort, _COHORT) | labelled


def cohort_from(state: State | None) -> Cohort | None:
    """Rebuild the rows used."""
    if state is None:
        return None
    index, variables = labels_from_plain(state["index"]), frame_from_plain(state["variables"])
    return Cohort(**_items(state, _COHORT), index=index, variables=variables)


def specification_state(specification: Specification) -> State:
    """Describe the families and the working units."""
    return {
        "baseline": specification.baselines[0].name,
        "knots": [list(baseline.knots) for baseline in specification.baselines],
        "frailty": specification.frailty.name,
        **_fields(specification, _SPECIFICATION),
    }


def specification_from(state: State) -> Specification:
    """Rebuild the families and the working units."""
    baselines = tuple(map(baseline_named(state["baseline"]), state["knots"]))
    units = _items(state, _SPECIFICATION)
    return Specification(baselines, frailty_named(state["frailty"]), **units)


def fit_state(fit: Fit) -> State:
    """Describe a fit; its specification is saved with the model."""
    return _fields(fit, _FIT) | {
        "options": _fields(fit.options, _OPTIONS),
        "posterior": _fields(fit.posterior, _POSTERIOR),
        "clusters": fit.clusters and _fields(fit.clusters, _CLUSTERS),
        "history": [_fields(row, _ITERATION) for row in fit.history],
        "notices": [(text, category and category.__name__) for text, category in fit.notices],
    }


def fit_from(state: State, specification: Specification) -> Fit:
    """Rebuild a fit."""
    return Fit(
        **_items(state, _FIT),
        specification=specification,
        options=Options(**state["options"]),
        posterior=Posterior(**state["posterior"]),
        clusters=state["clusters"] and ClusterSummary(**state["clusters"]),
        history=tuple(Iteration(**row) for row in state["history"]),
        notices=tuple(
            Notice(text, category and getattr(exceptions, category))
            for text, category in state["notices"]
        ),
    )


def assignment_state(assignment: Assignment | None) -> State | None:
    """Describe the risk scores and clusters of the rows."""
    if assignment is None:
        return None
    clustering = assignment.clustering and _fields(assignment.clustering, _CLUSTERING)
    return {"scores": assignment.scores, "clustering": clustering}


def assignment_from(state: State | None) -> Assignment | None:
    """Rebuild the risk scores and clusters of the rows."""
    if state is None:
        return None
    return Assignment(state["scores"], state["clustering"] and Clustering(**state["clustering"]))


def _packed(value: Any) -> Any:
    """Write arrays in the .npy format: NumPy's pickles do not open in all its other versions."""
    if isinstance(value, np.ndarray):
        buffer = io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        return {_ARRAY: buffer.getvalue()}
    return value.item() if isinstance(value, np.generic) else _map_inside(_packed, value)


def _unpacked(value: Any) -> Any:
    if isinstance(value, dict) and isinstance(value.get(_ARRAY), bytes):
        return np.load(io.BytesIO(value[_ARRAY]))
    return _map_inside(_unpacked, value)


def _map_inside(function: Callable[[Any], Any], value: Any) -> Any:
    if isinstance(value, dict):
        return {key: function(item) for key, item in value.items()}
    return type(value)(map(function, value)) if type(value) in (list, tuple) else value


def _fields(record: object, names: tuple[str, ...]) -> State:
    return {name: getattr(record, name) for name in names}


def _items(state: State, names: tuple[str, ...]) -> State:
    return {name: state[name] for name in names}
