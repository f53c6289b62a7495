"""The format version of a saved state, and the way from each older format to the next."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hazclust._storage.plain import State, pandas_from_plain, pandas_to_plain
from hazclust.exceptions import HazClustError
from hazclust.likelihood.parameters import earliest_entries

FORMAT_VERSION = 3
_ARRAY = "npy"
_PANDAS = "pandas object"


def stamped(**state: Any) -> State:
    """Return the state as it is saved, with its format version."""
    return {"format_version": FORMAT_VERSION, **_packed(state)}


def upgraded(kind: str, state: State) -> State:
    """Bring a saved state to the current format. `kind` is "model", "results" or any other."""
    version = state.get("format_version")
    if not isinstance(version, int) or not 1 <= version <= FORMAT_VERSION:
        raise HazClustError(
            f"This file has format version {version}, and this hazclust reads up to "
            f"{FORMAT_VERSION}. Upgrade hazclust."
        )
    state = _unpacked(state)
    del state["format_version"]
    for old in range(version, FORMAT_VERSION):
        _MIGRATIONS[old](kind, state)
    return state


def _from_format_1(kind: str, state: State) -> None:
    if kind == "model":
        state["schema"] |= {"id_name": None, "count_name": None, "timing": (), "reading": None}
        state["schema"]["nesting"] = None
        cohort, specification = state["cohort"] or {}, state["specification"]
        # Without its rows, a file cannot tell when they entered; zero asks for no warning.
        earliest = earliest_entries(
            cohort.get("entry"), cohort.get("stratum"), len(specification["knots"])
        )
        specification |= {"earliest_entry": earliest, "changing": None, "ties": None}
        specification["is_nested"] = False
        cohort |= {"patient": None, "weight": None, "source": None, "outer": None}
    else:
        state["fit"]["n_rows"] = int(state["fit"]["group_sizes"].sum())
        state["fit"] |= {"steps": None, "weighting": None, "outer": None, "loglikes_at_zero": ()}
        state["fit"]["options"]["cluster_on"] = "risk"
        state |= {"subgroups": None, "outer_theta_intervals": {}}
        if clusters := state["fit"]["clusters"]:
            clusters["with_event"] = clusters["events"]
            clusters["mean_design"] = None
        posterior = state["fit"]["posterior"]
        posterior["expected"] = posterior.pop("exposure")
        posterior["expected_gradient"] = posterior.pop("exposure_gradient")
        if state["assignment"]:
            state["assignment"]["risks"] = state["assignment"].pop("scores")


def _from_format_2(kind: str, state: State) -> None:
    if cohort := state.get("cohort") or state.get("_cohort"):  # a model's, or crude results'
        cohort["person"] = None
    if facts := state.get("_facts"):
        facts |= {"n_clusters": 0, "robust_units": "", "theta_caveat": "", "theta_notes": ()}
        state["_coefficients"]["df"] = np.inf
    for part in (state, *state.get("by_cause", ())):
        if "fit" in part:
            part["fit"] |= {"n_recurrent": 0, "n_shared": 0, "peers": (), "infinite": None}
    if kind == "results" and state["subgroups"]:
        state["subgroups"] |= {"cause": None, "cause_name": None}


# _MIGRATIONS[v] changes a state of format v, in place, into format v + 1.
_MIGRATIONS: dict[int, Callable[[str, State], None]] = {1: _from_format_1, 2: _from_format_2}


def _packed(value: Any) -> Any:
    """Replace NumPy's and pandas' objects, whose pickles do not open in all their versions."""
    if isinstance(value, pd.Index | pd.Series | pd.DataFrame):
        return {_PANDAS: _packed(pandas_to_plain(value))}
    if isinstance(value, np.ndarray):
        buffer = io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        return {_ARRAY: buffer.getvalue()}
    return value.item() if isinstance(value, np.generic) else _map_inside(_packed, value)


def _unpacked(value: Any) -> Any:
    if isinstance(value, dict) and isinstance(value.get(_ARRAY), bytes):
        return np.load(io.BytesIO(value[_ARRAY]))
    if isinstance(value, dict) and isinstance(value.get(_PANDAS), dict):
        return pandas_from_plain(_unpacked(value[_PANDAS]))
    return _map_inside(_unpacked, value)


def _map_inside(function: Callable[[Any], Any], value: Any) -> Any:
    if isinstance(value, dict):
        return {key: function(item) for key, item in value.items()}
    return type(value)(map(function, value)) if type(value) in (list, tuple) else value
