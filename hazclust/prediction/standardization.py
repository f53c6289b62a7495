"""Survival and restricted mean survival if everyone had each value of an exposure."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hazclust._arguments import check_alpha
from hazclust._typing import FloatArray
from hazclust.cohort import NewRows
from hazclust.design.recipe import level_positions
from hazclust.design.schema import Schema
from hazclust.estimation.fit import Fit
from hazclust.estimation.risk_sets import ROUNDING
from hazclust.exceptions import HazClustError
from hazclust.inference.estimates import normal_quantile
from hazclust.prediction.hazards import ValueAndGradient
from hazclust.prediction.predictions import read_times, share_scale
from hazclust.prediction.predictor import Predictor, in_chunks, origin_and_start
from hazclust.prediction.reach import warn_of_reach
from hazclust.prediction.restricted_mean import restricted_means

_MOST_DEFAULT_VALUES = 10


def standardize(
    fit: Fit,
    schema: Schema,
    variables: pd.DataFrame,
    exposure: str,
    values: Sequence[Any] | None,
    times: Any,
    which: str,
    alpha: float,
    conditioned: Callable[[NewRows, pd.DataFrame], NewRows],
) -> pd.DataFrame:
    """Average over the rows' other covariates and the population of groups, for each value.

    `conditioned` adds any entry times, times survived and frailties to the rows of a frame.
    """
    z, points = normal_quantile(check_alpha(alpha)), read_times(times, which)
    if exposure not in variables.columns:
        raise HazClustError(
            f"The exposure must be a column that the model uses: one of "
            f"{', '.join(map(str, variables.columns))}; got {exposure!r}."
        )
    values = _default_values(schema, variables[exposure]) if values is None else values
    values = list(values) if np.ndim(values) else [values]
    if not values or pd.isna(values).any() or len(set(values)) < len(values):
        raise HazClustError(f"values must be different values of {exposure}; got {values!r}.")

    tables, reference = [], None
    for value in values:
        changed = variables.copy()
        changed[exposure] = value
        rows = schema.encode(changed, marginal=True)
        if not rows.complete.all():
            raise HazClustError(f"The formula gives no value at {exposure} = {value!r}.")
        rows = conditioned(rows.in_new_groups(), changed)
        if not rows.complete.all():
            raise HazClustError("entry=, given= and frailty= need a value for every patient.")
        warn_of_reach(fit, rows, which, points)
        with np.errstate(all="ignore"):
            means, wholes = _mean_curve(fit, rows, points, which)
            scale = share_scale(fit, means, wholes)
        curve = ValueAndGradient(
            *(np.concatenate(part, axis=-1) for part in zip(*means, strict=True))
        )
        reference = reference or curve
        difference = ValueAndGradient(
            curve.value - reference.value, curve.gradient - reference.gradient
        )
        error = difference.standard_error(fit.uncertainty.covariance)
        lower, upper = scale.interval(alpha)
        columns = {
            "estimate": curve.value,
            "se": curve.standard_error(fit.uncertainty.covariance),
            "lower": lower[0],
            "upper": upper[0],
            "difference": difference.value,
            "difference_se": error,
            "difference_lower": difference.value - z * error,
            "difference_upper": difference.value + z * error,
        }
        tables.append(pd.DataFrame(columns, pd.Index(points, name="time")))
    return pd.concat(tables, keys=values, names=[exposure])


def _mean_curve(
    fit: Fit, rows: NewRows, points: FloatArray, which: str
) -> tuple[list[ValueAndGradient], FloatArray]:
    """Return the means at each point, and the most that each could be."""
    totals = np.zeros((len(points), len(fit.uncertainty.covariance) + 2, 1))
    for chunk in in_chunks(fit, rows, True):
        predictor = Predictor(fit, chunk, True)
        curves = (
            restricted_means(predictor, points)
            if which == "rmst"
            else map(predictor.survival, points)
        )
        totals[..., 0] += [np.r_[value.sum(), gradient.sum(1)] for value, gradient in curves]
    if fit.steps is not None:
        strata = 0 if rows.stratum is None else rows.stratum
        totals[points > np.min(fit.steps.last_follow_up[strata]) * (1 + ROUNDING)] = np.nan
    means = [ValueAndGradient(mean[0], mean[1:]) for mean in totals / len(rows.group)]
    spans = np.maximum(points - np.reshape(origin_and_start(fit, rows)[1], (-1, 1)), 0)
    return means, spans.mean(0) if which == "rmst" else np.ones(len(points))


def _default_values(schema: Schema, column: pd.Series) -> list[Any]:
    """Return the values that occur, in the order of the factor's levels where it is one."""
    values = column.dropna().drop_duplicates().sort_values().tolist()
    if len(values) > _MOST_DEFAULT_VALUES and column.name not in schema.categorical_variables:
        raise HazClustError(
            f"{column.name} takes {len(values):,} values. Say which to compare, as in "
            f"values=[{values[len(values) // 4]!r}, {values[3 * len(values) // 4]!r}]."
        )
    positions = level_positions(schema.recipe, pd.DataFrame({column.name: values}))
    return [values[i] for i in np.argsort(positions, kind="stable")]
