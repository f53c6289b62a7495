"""Survival and restricted mean survival if everyone had each value of an exposure."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hazclust._arguments import check_alpha, read_times
from hazclust._messages import listing
from hazclust._numerics.critical import normal_quantile
from hazclust._typing import FloatArray
from hazclust.cohort import NewRows
from hazclust.design.new_rows.settings import is_discrete, values_in
from hazclust.design.schema import Schema
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError, HazClustWarning, _warn
from hazclust.groups.frailty import widened
from hazclust.nonparametric.risk_sets import ROUNDING
from hazclust.prediction.extrapolation import warn_of_reach
from hazclust.prediction.hazards import ValueAndGradient
from hazclust.prediction.limits import check_standardization_size
from hazclust.prediction.population import Population, group_labels
from hazclust.prediction.predictions import share_scale
from hazclust.prediction.predictor import (
    Predictor,
    at_frailty,
    in_chunks,
    origin_and_start,
    with_posterior,
)
from hazclust.prediction.restricted_mean import restricted_means


def standardize(
    population: Population,
    values: Sequence[Any] | None,
    times: Any,
    which: str,
    alpha: float,
    group: Any = None,
) -> pd.DataFrame:
    """Average over the patients' other covariates, for each value.

    The frailty is the population's, unless `group` names a group or the exposure is the groups'
    column.
    """
    fit, exposure, variables = population.fit, population.exposure, population.cohort.variables
    alpha, points = check_alpha(alpha), read_times(times, which)
    if group is not None and exposure in population.schema.level_names:
        raise HazClustError(f"{exposure} is the exposure, so name its groups in values=.")
    values = values_to_compare(population.schema, variables, exposure, values)
    of_groups, risk_of = exposure not in variables.columns, _risk if which == "survival" else None
    population.check(points)

    tables, places, reference = [], [], None
    for value in values:
        rows = population.rows_at(value, value if of_groups else group, points)
        kinds = rows.distinct()
        check_standardization_size(len(kinds.group), len(points), len(values), which)
        warn_of_reach(fit, rows, which, points)
        population.warn_of_few_events(rows, points, f"standardized_{which}")
        with np.errstate(all="ignore"):
            curve, columns = _estimate(fit, kinds, points, which, alpha)
            reference = reference or curve
            places.append(int(rows.group[0]))
            shared, covariance = (
                fit.frailty_posterior.correlation(places[0], places[-1]),
                fit.uncertainty.covariance,
            )
            columns |= comparisons(covariance, curve, reference, shared, alpha, risk_of)
        tables.append(pd.DataFrame(columns, pd.Index(points, name="time")))
    if of_groups and len(values) > 1:
        warn_if_alike([population])
    return pd.concat(tables, keys=values, names=[exposure])


def warn_if_alike(populations: Sequence[Population]) -> None:
    """Warn of comparing groups whose variance is estimated at zero in every fit."""
    schema, exposure = populations[0].schema, populations[0].exposure
    is_outer = exposure == schema.outer_name
    if any(each.fit.theta_outer if is_outer else each.fit.theta for each in populations):
        return
    name = "theta_outer" if is_outer else "theta"
    among = f" within one {schema.outer_name}" if schema.nesting and not is_outer else ""
    finding = "are 0, with intervals of no width"
    if traits := dict.fromkeys(trait for each in populations for trait in each.trait_names):
        finding = f"come from {listing(traits, quote=False)} alone, as do their intervals"
    _warn(
        f"{name} is estimated at 0, so the differences by {exposure}{among} {finding}. That does "
        f"not show that they are {'otherwise ' * bool(traits)}alike: the interval of {name} says "
        "how much they may differ.",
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
    if values is None and of_groups:
        values = values_in(schema, pd.Series(group_labels(schema, exposure), name=exposure))
    elif values is None:
        values = _default_values(schema, variables[exposure])
    values = list(values) if np.ndim(values) else [values]
    if not values or pd.isna(values).any() or len(set(values)) < len(values):
        raise HazClustError(f"values must be different values of {exposure}; got {values!r}.")
    return values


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
        quantiles = Predictor(fit, rows, False).log_frailty_quantiles(levels)
        low, median, high = (
            share_scale(fit, *_mean_curve(*fixed, points, which, with_gradient=False)).value
            for fixed in (at_frailty(fit, rows, u, is_outer) for u in quantiles)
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
    fit: Fit, rows: NewRows, points: FloatArray, which: str, with_gradient: bool = True
) -> tuple[list[ValueAndGradient], FloatArray]:
    """Return the means at each point, and the most that each could be."""
    rising, order = np.unique(points, return_inverse=True)
    totals = np.zeros((len(rising), 1 + with_gradient * (len(fit.uncertainty.covariance) + 1), 1))
    for chunk in in_chunks(fit, rows, with_gradient):
        predictor = Predictor(fit, chunk, with_gradient)
        curves = (
            restricted_means(predictor, rising)
            if which == "rmst"
            else map(predictor.survival, rising)
        )
        weights = chunk.weight_or_one
        totals[..., 0] += [np.r_[value @ weights, gradient @ weights] for value, gradient in curves]
    totals = totals[order]
    if fit.steps is not None:
        strata = 0 if rows.stratum is None else rows.stratum
        totals[points > np.min(fit.steps.last_follow_up[strata]) * (1 + ROUNDING)] = np.nan
    means = [ValueAndGradient(mean[0], mean[1:]) for mean in totals / rows.weight_or_one.sum()]
    if which != "rmst":
        return means, np.ones(len(points))
    start = np.broadcast_to(origin_and_start(fit, rows)[1], len(rows.group))
    return means, np.array([np.average(np.maximum(t - start, 0), 0, rows.weight) for t in points])


def _default_values(schema: Schema, column: pd.Series) -> list[Any]:
    if not is_discrete(schema, column):
        values = column.dropna().drop_duplicates().sort_values().tolist()
        raise HazClustError(
            f"{column.name} takes {len(values):,} values. Say which to compare, as in "
            f"values=[{values[len(values) // 4]!r}, {values[3 * len(values) // 4]!r}]."
        )
    return values_in(schema, column)
