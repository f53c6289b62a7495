"""States without a version, restated in format 2, from where the usual migrations take them.

Releases 0.1.0 and 0.2.0 pickled some public classes by their raw attributes, with any internal
records among them. Pickle fills today's classes with the old contents. So a named tuple is read
here by position, and a dataclass by its old attributes, and none of their methods is called.
"""

from typing import Any

import pandas as pd

from hazclust._storage.plain import State, frame_to_plain, plain_labels

_COHORT_KEYS = (
    *("entry", "exit", "event", "design", "offset", "group", "outer", "stratum", "patient"),
    *("weight", "source", "index", "variables"),
)


def as_format_2(state: State) -> State:
    """Restate raw attributes in format 2. Return a versioned state as it is."""
    if "format_version" in state:
        return state
    restated = {key: _RECORDS[key](state[key]) for key in _RECORDS.keys() & state.keys()}
    return {"format_version": 2, **state, **restated}


def _by_position(old: tuple[Any, ...], *keys: str) -> State:
    return dict(zip(keys, old, strict=False))  # today's class may have added fields


def _by_attribute(old: Any) -> State:
    return {key: _plain(value) for key, value in vars(old).items()}


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return frame_to_plain(value)
    return plain_labels(value) if isinstance(value, pd.Index) else value


def _report(old: tuple[Any, ...]) -> State:
    report = _by_position(old, "title", "subtitle", "facts", "tables", "notes")
    tables = [_by_position(table, "heading", "rows", "footnotes") for table in report["tables"]]
    return report | {"tables": tables}


def _grid(old: tuple[Any, ...]) -> State:
    grid = _by_position(old, "headings", "body", "foot", "notes")
    for part in ("body", "foot"):
        grid[part] = [_by_position(line, "variable", "level", "cells") for line in grid[part]]
    return grid


def _schema(old: Any) -> State:
    schema = _by_attribute(old)
    for part in ("recipe", "reading", "nesting"):
        schema[part] = schema[part] and _by_attribute(schema[part])
    return schema


_RECORDS = {
    "_report": _report,  # in Summary
    "_grid": _grid,  # in Table
    "_scale": lambda old: _by_position(old, "value", "error"),  # in PredictionResults of 0.1.0
    # In CrudeResults. A cohort's attributes include its cached properties.
    "_cohort": lambda old: {key: _plain(vars(old)[key]) for key in _COHORT_KEYS},
    "_schema": _schema,
    "_coefficients": lambda old: _by_position(old, "values", "covariance"),
    "_facts": _by_attribute,
}
