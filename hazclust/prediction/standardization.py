"""Survival and restricted mean survival if everyone had each value of an exposure."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hazclust._arguments import check_alpha
from hazclust._messages import listing, show
from hazclust._typing import FloatArray
from hazclust.cohort import NewRows
from hazclust.design.schema import Schema
from hazclust.design.settings import is_discrete, values_in
from hazclust.estimation.fit import Fit
from hazclust.estimation.risk_sets import ROUNDING
from hazclust.exceptions import HazClustError, HazClustWarning, _warn
from hazclust.frames.labels import label_of, match_labels
from hazclust.inference.estimates import normal_quantile
from hazclust.inference.frailty import widened
from hazclust.prediction.hazards import ValueAndGradient
from hazclust.prediction.predictions import read_times, share_scale
from hazclust.prediction.predictor import (
    Predictor,
    at_frailty,
    in_chunks,
    origin_and_start,
    with_posterior,
)
from hazclust.prediction.reach import warn_of_reach
from hazclust.prediction.restricted_mean import restricted_means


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
    group: Any = None,
    all_rows: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Average over the rows' other covariates, for each value.

    `conditioned` adds any entry times, times survived and frailties to the rows of a frame. The
    frailty is the population's, unless `group` names a group or the exposure is the groups' column.
    The default values are those of `all_rows`, since a patient may take one only after entry.
    """
    alpha, points = check_alpha(alpha), read_times(times, which)
    if group is not None and exposure in schema.level_names:
        raise HazClustError(f"{exposure} is the exposure, so name its groups in values=.")
    seen = variables if all_rows is None else all_rows
    values = values_to_compare(schema, seen, exposure, values)
    of_groups, risk_of = exposure not in variables.columns, _risk if which == "survival" else None

    tables, places, reference = [], [], None
    for value in values:
        place = value if of_groups else group
        rows = rows_with(fit, schema, variables, exposure, value, place, conditioned)
        warn_of_reach(fit, rows, which, points)
        with np.errstate(all="ignore"):
            curve, columns = _estimate(fit, rows, points, which, alpha)
            reference = reference or curve
            places.append(int(rows.group[0]))
            shared, covariance = (
                fit.laws.correlation(places[0], places[-1]),
                fit.uncertainty.covariance,
            )
            columns |= comparisons(covariance, curve, reference, shared, alpha, risk_of)
        tables.append(pd.DataFrame(columns, pd.Index(points, name="time")))
    if of_groups and len(values) > 1:
        warn_if_alike([fit], schema, exposure)
    return pd.concat(tables, keys=values, names=[exposure])


def warn_if_alike(fits: Iterable[Fit], schema: Schema, exposure: str) -> None:
    """Warn of comparing groups whose variance is estimated at zero in every fit."""
    is_outer = exposure == schema.outer_name
    if any(fit.theta_outer if is_outer else fit.theta for fit in fits):
        return
    name = "theta_outer" if is_outer else "theta"
    among = f" within one {schema.outer_name}" if schema.nesting and not is_outer else ""
    _warn(
        f"{name} is estimated at 0, so the differences by {exposure}{among} are 0, with intervals "
        f"of no width. That does not show that they are alike: the interval of {name} says how "
        "much they may differ.",
        HazClustWarning,
    )


def values_to_compare(
    schema: Schema, variables: pd.DataFrame, exposure: str, values: Sequence[Any] | None
) -> list[Any]:
    """Check the exposure and its values, which by default are all that occur."""
    of_groups = not isinstance(exposure, str) or exposure not in variables.columns
    if of_groups and (not isinstance(exposure, str) or exposure not in schema.level_names):
        names = dict.fromkeys([*variables.columns, *schema.level_names])
        raise HazClustError(
            f"The exposure must be a column that the model uses: one of "
            f"{', '.join(map(str, names))}; got {exposure!r}."
        )
    if values is None:
        column = (
            pd.Series(_labels(schema, exposure), name=exposure)
            if of_groups
            else variables[exposure]
        )
        values = _default_values(schema, column)
    values = list(values) if np.ndim(values) else [values]
    if not values or pd.isna(values).any() or len(set(values)) < len(values):
        raise HazClustError(f"values must be different values of {exposure}; got {values!r}.")
    return values


def rows_with(
    fit: Fit,
    schema: Schema,
    variables: pd.DataFrame,
    exposure: str,
    value: Any,
    group: Any,
    conditioned: Callable[[NewRows, pd.DataFrame], NewRows],
) -> NewRows:
    """Encode the patients at one value of the exposure, and in one group if that is named."""
    changed, place = variables.copy(), -1
    changed[exposure] = value
    if group is not None:
        is_outer = exposure == schema.outer_name and exposure not in variables
        place = _place_of(fit, _labels(schema, exposure if is_outer else None), group)
        nesting = schema.nesting
        if schema.group_name in changed and not is_outer:
            changed[schema.group_name] = (nesting.own_labels if nesting else schema.group_labels)[
                place
            ]
        if nesting and nesting.name in changed and not is_outer:
            changed[nesting.name] = nesting.labels[nesting.of_group[place]]
        place += len(schema.group_labels) * is_outer
    rows = schema.encode(changed[variables.columns], marginal=True)
    if not rows.complete.all():
        raise HazClustError(f"The formula gives no value at {exposure} = {value!r}.")
    rows = conditioned(replace(rows, group=np.full(len(changed), place)), changed)
    if not rows.complete.all():
        raise HazClustError("entry=, given= and frailty= need a value for every patient.")
    if place >= 0 and rows.log_frailty is not None:
        raise HazClustError("A named group has its own frailty, so leave out frailty=.")
    return rows


def _labels(schema: Schema, name: str | None) -> pd.Index:
    """Return the outer groups' labels if it is they that are named, and else the groups'."""
    nesting = schema.nesting
    return nesting.labels if nesting and name == nesting.name else schema.group_labels


def _place_of(fit: Fit, labels: pd.Index, group: Any) -> int:
    if not fit.specification.has_frailty:
        raise HazClustError('With frailty="none" the groups do not differ. Fit with a frailty.')
    known = [label_of(label) for label in labels.tolist()]
    place = match_labels([label_of(group)], known)[0]
    if place < 0:
        raise HazClustError(f"{show(group)} is not one of the fit's groups: {listing(known)}.")
    return int(place)


def _estimate(
    fit: Fit, rows: NewRows, points: FloatArray, which: str, alpha: float
) -> tuple[ValueAndGradient, dict[str, FloatArray]]:
    means, wholes = _mean_curve(fit, rows, points, which)
    scale = share_scale(fit, means, wholes)
    curve = ValueAndGradient(*(np.concatenate(part, axis=-1) for part in zip(*means, strict=True)))
    lower, upper = scale.interval(alpha)
    is_outer = not fit.is_known(rows)[0]
    if with_posterior(fit, rows, is_outer)[0]:
        # The mean falls as the frailty rises, so it inherits the quantiles of the skew posterior.
        levels = (alpha / 2, 0.5, 1 - alpha / 2)
        low, median, high = (
            share_scale(fit, *_mean_curve(*at_frailty(fit, rows, u, is_outer), points, which)).value
            for u in Predictor(fit, rows, False).log_frailty_quantiles(levels)
        )
        known = [ValueAndGradient(m.value, np.r_[m.gradient[:-1], [[0.0]]]) for m in means]
        reach = normal_quantile(alpha) * share_scale(fit, known, wholes).error
        low, high = widened(low, median, high, reach)
        ends = scale.between(np.minimum(low, scale.value), np.maximum(high, scale.value))
        lower, upper = np.where(np.isfinite(low + high), ends, (lower, upper))
    error = curve.standard_error(fit.uncertainty.covariance)
    return curve, {"estimate": curve.value, "se": error, "lower": lower[0], "upper": upper[0]}


def comparisons(
    covariance: FloatArray,
    curve: ValueAndGradient,
    reference: ValueAndGradient,
    shared: float,
    alpha: float,
    risk_of: Callable[[ValueAndGradient], ValueAndGradient] | None,
) -> dict[str, FloatArray]:
    """Set a curve against the reference; `shared` is the correlation of their log frailties.

    `risk_of` turns a curve into the risk whose ratio is wanted.
    """

    def gap(one: ValueAndGradient, other: ValueAndGradient) -> tuple[FloatArray, FloatArray]:
        difference = one.plus(other, -1.0)
        apart = 2 * (1 - shared) * one.gradient[-1] * other.gradient[-1]
        difference.gradient[-1] = np.sqrt(np.maximum(difference.gradient[-1] ** 2 + apart, 0))
        return difference.value, difference.standard_error(covariance)

    z, (difference, error) = normal_quantile(alpha), gap(curve, reference)
    columns = {
        "difference": difference,
        "difference_se": error,
        "difference_lower": difference - z * error,
        "difference_upper": difference + z * error,
    }
    if risk_of is not None:
        risks = risk_of(curve), risk_of(reference)
        log_ratio, error = gap(*(r.through(np.log(r.value), 1 / r.value) for r in risks))
        for suffix, side in (("", 0), ("_lower", -z), ("_upper", z)):
            columns[f"risk_ratio{suffix}"] = np.exp(log_ratio + side * error if side else log_ratio)
    return columns


def _risk(survival: ValueAndGradient) -> ValueAndGradient:
    return survival.through(1 - survival.value, -1.0)


def _mean_curve(
    fit: Fit, rows: NewRows, points: FloatArray, which: str
) -> tuple[list[ValueAndGradient], FloatArray]:
    """Return the means at each point, and the most that each could be."""
    totals = np.zeros((len(points), len(fit.uncertainty.covariance) + 2, 1))
    for chunk in in_chunks(fit, rows.distinct(), True):
        predictor = Predictor(fit, chunk, True)
        curves = (
            restricted_means(predictor, points)
            if which == "rmst"
            else map(predictor.survival, points)
        )
        weights = chunk.weight_or_one
        totals[..., 0] += [np.r_[value @ weights, gradient @ weights] for value, gradient in curves]
    if fit.steps is not None:
        strata = 0 if rows.stratum is None else rows.stratum
        totals[points > np.min(fit.steps.last_follow_up[strata]) * (1 + ROUNDING)] = np.nan
    means = [ValueAndGradient(mean[0], mean[1:]) for mean in totals / rows.weight_or_one.sum()]
    spans = np.maximum(points - np.reshape(origin_and_start(fit, rows)[1], (-1, 1)), 0)
    span = np.average(spans, 0, rows.weight if len(spans) > 1 else None)
    return means, span if which == "rmst" else np.ones(len(points))


def _default_values(schema: Schema, column: pd.Series) -> list[Any]:
    if not is_discrete(schema, column):
        values = column.dropna().drop_duplicates().sort_values().tolist()
        raise HazClustError(
            f"{column.name} takes {len(values):,} values. Say which to compare, as in "
            f"values=[{values[len(values) // 4]!r}, {values[3 * len(values) // 4]!r}]."
        )
    return values_in(schema, column)
