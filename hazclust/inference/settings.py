"""The arguments of contrasts and curves, checked and with their defaults."""

from collections.abc import Collection, Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from hazclust._arguments import read_times
from hazclust._messages import listing, show
from hazclust._typing import FloatArray
from hazclust.design.fitted_terms import effects_of
from hazclust.design.new_rows.settings import (
    check_variables,
    is_discrete,
    terms_with,
    values_from_levels,
    values_in,
)
from hazclust.design.schema import Schema
from hazclust.exceptions import DataWarning, HazClustError, _warn
from hazclust.frames.labels import label_of
from hazclust.inference.contrasts import Comparison, check_contrast_count, compare
from hazclust.inference.estimable import Estimable
from hazclust.nonparametric.risk_sets import ROUNDING
from hazclust.problem import Problem

Settings = dict[str, list[Any]]
_GRID_POINTS, _HALVINGS = 100, 14


def compare_settings(
    problem: Problem, settings: Settings, reference: Mapping[str, Any], times: Any
) -> Comparison:
    """Compare the settings with the reference, and warn of any extrapolation."""
    comparison = compare(problem.schema, settings, reference, _times(problem, times, reference))
    warn_of_extrapolation(problem, settings, reference)
    return comparison


def contrast_settings(schema: Schema, values: Any, reference: Any, at: Any) -> tuple[Settings, str]:
    """Return the settings of the first patient, and a label for the contrast."""
    sides = (values, reference)
    if not all(isinstance(side, Mapping) and side for side in sides) or {*values} != {*reference}:
        raise HazClustError(
            'A contrast takes two dicts with the same columns, as in contrast({"age": 90}, '
            '{"age": 70}). What both patients share goes in at=.'
        )
    check_variables(schema, values)
    for name, value in (*values.items(), *reference.items()):
        _check_single(name, value)
    label = ", ".join(f"{n} = {label_of(v)} vs {label_of(reference[n])}" for n, v in values.items())
    return {name: [value] for name, value in values.items()} | _at(schema, at, values), label


def curve_settings(
    problem: Problem, variable: str, values: Any, reference: Any, by: Any, at: Any
) -> tuple[Settings, Any]:
    """Return the settings, with the subgroups first and the variable last, and the reference."""
    schema = problem.schema
    check_variables(schema, [variable] if by is None else [variable, by])
    settings = _at(schema, at, [variable])
    if by is not None:
        if by == variable or not any(by in t.sources for t in terms_with(schema, [variable])):
            raise HazClustError(
                f"The model has no interaction of {variable} with {by}, so it assumes one effect "
                f"in all subgroups. Fit it with {variable} * {by}, or leave out by=."
            )
        subgroups = settings.pop(by, None) or _all_values(problem, by)
        if subgroups is None or len(subgroups) < 2:
            raise HazClustError(
                f"Say which values of {by} are the subgroups, as in at={{{show(by)}: [..., ...]}}."
            )
        settings = {by: subgroups} | settings
    if reference is not None:
        _check_single(variable, reference)
    if values is not None:
        values = _listed(variable, values)
    levels = _all_values(problem, variable)
    if values is None and levels is None:
        values, reference = _grid(problem, variable, reference)
    values = values or levels
    if reference is None:
        is_factor = levels and variable in schema.categorical_variables
        reference = (levels if levels and (is_factor or len(values) == 1) else values)[0]
    if values == [reference]:
        raise HazClustError(f"Give reference= the value of {variable} to compare with.")
    return settings | {variable: values}, reference


def _at(schema: Schema, at: Any, compared: Collection[str]) -> Settings:
    if at is None:
        return {}
    if not isinstance(at, Mapping):
        raise HazClustError(f'at must be a dict, such as {{"sex": "female"}}; got {show(at)}.')
    check_variables(schema, at)
    if twice := [name for name in at if name in compared]:
        raise HazClustError(f"{listing(twice)} is being compared, so leave it out of at=.")
    return {name: _listed(name, values) for name, values in at.items()}


def _check_single(name: str, value: Any) -> None:
    if is_list_like(value) or pd.isna(value):
        raise HazClustError(
            f"{name} takes one value here; got {show(value)}. For several, give "
            "hazard_ratio_curve() its values=."
        )


def _listed(name: str, given: Any) -> list[Any]:
    check_contrast_count(len(given) if is_list_like(given) and isinstance(given, Sized) else 1)
    values = list(given) if is_list_like(given) else [given]
    is_wrong = any(is_list_like(value) or pd.isna(value) for value in values)
    if not values or is_wrong or len(set(values)) < len(values):
        raise HazClustError(f"Give different values of {name}, none missing; got {show(given)}.")
    return values


def _all_values(problem: Problem, name: str) -> list[Any] | None:
    if problem.cohort is None:
        return values_from_levels(problem.schema, name)
    column = problem.cohort.variables[name]
    return values_in(problem.schema, column) if is_discrete(problem.schema, column) else None


def _grid(problem: Problem, name: str, reference: Any) -> tuple[list[Any], Any]:
    """Return values across the bulk of the patients, with the reference among them."""
    if problem.cohort is None:
        raise HazClustError(f"After remove_data() the values of {name} are unknown. Give values=.")
    cohort = problem.cohort
    # Each patient counts once with each of their values, however their follow-up is split.
    column = cohort.variables[name].reset_index(drop=True)
    column = column[~pd.DataFrame({"id": cohort.patient_or_row, "value": column}).duplicated()]
    low, median, high = column.quantile([0.01, 0.5, 0.99])
    if low == high:
        low, high = column.min(), column.max()
    reference = median if reference is None else reference
    steps = np.linspace(0, 1, _GRID_POINTS)
    try:
        reference = pd.Timestamp(reference) if column.dtype.kind == "M" else float(reference)
    except (TypeError, ValueError):
        raise HazClustError(f"{show(reference)} is no value that {name} can take.") from None
    grid = [low + (high - low) * step for step in steps[:-1]] + [high]
    apart = [value for value in grid if abs((value - reference) / (high - low)) > 1e-9]
    return sorted([*apart, reference]), reference


def refined_grid(
    problem: Problem,
    estimable: Estimable,
    settings: Settings,
    variable: str,
    reference: Any,
    times: Any,
) -> list[Any]:
    """Halve a grid's steps where the curve is steep or jumps, as with log() or cut()."""
    values, times = sorted(settings[variable]), _times(problem, times, ())
    for _ in range(_HALVINGS):
        found = compare(problem.schema, settings | {variable: values}, {variable: reference}, times)
        log_ratios = np.nan_to_num(estimable.ratios(*found[:2], 0.05)["coef"].to_numpy())
        log_ratios = log_ratios.reshape(
            -1, len(values), 1 if found.time_index is None else len(found.time_index)
        )
        steps = np.abs(np.diff(log_ratios, axis=1)).max((0, 2))
        steep = np.flatnonzero(steps > np.ptp(log_ratios) / 30 + 1e-9)
        if not len(steep) or len(values) > 4 * _GRID_POINTS:
            break
        values = sorted({*values, *(values[i] + (values[i + 1] - values[i]) / 2 for i in steep)})
    return values


def times_with_cuts(schema: Schema, variable: str, times: FloatArray) -> FloatArray:
    """Add both sides of each cut of tvc(), so that a step is drawn as one."""
    periods = (when for term in terms_with(schema, [variable]) for when in term.timings)
    cuts = np.array([when[0] for when in periods if isinstance(when, tuple)])
    cuts = cuts[(cuts >= times.min()) & (cuts < times.max())]
    return np.unique(np.r_[times, cuts, cuts * (1 + 1e-6)])


def _times(problem: Problem, given: Any, compared: Collection[str]) -> FloatArray | None:
    """Read ``times=``, and warn where a time-varying effect is taken past the follow-up."""
    if given is None:
        return None
    times = read_times(given, "a hazard ratio")
    if not times.all():
        raise HazClustError("A hazard ratio needs times after 0.")
    is_time_varying = any(any(term.timings) for term in terms_with(problem.schema, compared))
    last = np.inf if problem.cohort is None else problem.cohort.exit.max()
    if is_time_varying and times.max() > last * (1 + ROUNDING):
        _warn(
            f"Follow-up ends at {show(last)}, so the hazard ratio at {show(times.max())} is an "
            "extrapolation. Check the unit of times=.",
            DataWarning,
        )
    return times


def warn_of_extrapolation(
    problem: Problem, settings: Settings, reference: Mapping[str, Any]
) -> None:
    """Warn where a curve is read outside the data, which say nothing of its shape there."""
    if problem.cohort is None:
        return
    terms = [term for term in effects_of(problem.schema) if set(term.sources) & set(reference)]
    curved = {name for term in terms for m in term.members if m.is_basis for name in m.sources}
    for name in (name for name in settings if name in curved):
        column = problem.cohort.variables[name]
        if column.dtype.kind not in "iuf":
            continue
        asked = pd.Series([*settings[name], reference.get(name)], dtype=object)
        asked = pd.to_numeric(asked, errors="coerce").dropna()
        if len(outside := asked[~asked.between(column.min(), column.max())]):
            _warn(
                f"{name} runs from {show(column.min())} to {show(column.max())} in the data, so "
                f"its curve at {listing(outside.unique(), 3)} is an extrapolation.",
                DataWarning,
            )
