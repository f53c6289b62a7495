"""The mean prediction if everyone had each value of an exposure, and the values' contrasts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hazclust._arguments import check_alpha, read_times
from hazclust._messages import listing
from hazclust._typing import FloatArray
from hazclust.cohort import NewRows
from hazclust.design.new_rows.settings import is_discrete, values_in
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError, HazClustWarning, _warn
from hazclust.prediction import extrapolation
from hazclust.prediction.hazards import ValueAndGradient
from hazclust.prediction.intervals import Limits, at_frailty, prediction_limits
from hazclust.prediction.limits import check_standardization_size
from hazclust.prediction.population import Population
from hazclust.prediction.predictions import share_scale
from hazclust.prediction.predictor import Predictor, hazards_of, in_chunks, origin_and_start
from hazclust.prediction.restricted_mean import restricted_means


class Mean(NamedTuple):
    """A mean over patients at each time, or at each cause and time."""

    curve: ValueAndGradient
    covariance: FloatArray  # of the parameters in the curve's gradient
    limits: Limits  # each with one row
    index: pd.Index


def standardize(
    populations: Sequence[Population],
    mean_of: Callable[[list[NewRows], FloatArray, float], Mean],
    which: str,
    values: Sequence[Any] | None,
    times: Any,
    alpha: float,
    group: Any = None,
) -> dict[Any, pd.DataFrame]:
    """Return a table for each value, averaged over the patients' other covariates.

    There is a population for each cause, and `mean_of` takes their rows, the times and alpha. The
    frailty is averaged over, unless `group` names a group or the exposure is the groups' column.
    """
    fit, exposure = populations[0].fit, populations[0].exposure
    alpha, points = check_alpha(alpha), read_times(times, which)
    if group is not None and exposure in populations[0].schema.level_names:
        raise HazClustError(f"{exposure} is the exposure, so name its groups in values=.")
    # The exposure may be a variable of only some of the fits.
    holder = next((p for p in populations if exposure in p.schema.variable_names), populations[0])
    values = _values_to_compare(holder, values)
    of_groups = exposure not in holder.schema.variable_names
    # If nothing tells the groups apart, placing patients in one raises the error that says so.
    must_place = of_groups and all(each.fit.lacks("frailty") for each in populations)
    are_placed = [
        each.compares_frailties and (must_place or not each.fit.lacks("frailty"))
        for each in populations
    ]
    for each in populations:
        each.check(points)

    call = f"standardized_{which}"
    tables: dict[Any, pd.DataFrame] = {}
    for value in values:
        rows = [
            each.rows_at(value, value if is_placed else group, points)
            for each, is_placed in zip(populations, are_placed, strict=True)
        ]
        kinds = _distinct(rows)
        check_standardization_size(len(kinds[0].group), len(points), len(values), which, len(rows))
        for each, own in zip(populations, rows, strict=True):
            extrapolation.warn_of_extrapolation(each.fit, own, which, points)
            extrapolation.warn_of_zero_hazard(each.fit, own, of_mean=True)
            extrapolation.warn_of_early_jumps(each.fit, each.problem, own, points.max(), call)
        with np.errstate(all="ignore"):
            mean, code = mean_of(kinds, points, alpha), int(rows[0].group[0])
            if not tables:
                reference, reference_code = mean.curve, code
            correlation = float(not tables)
            if len(populations) == 1:  # with several causes, correlated groups are not compared
                correlation = fit.frailty_posterior.correlation(reference_code, code)
            tables[value] = _table(mean, reference, correlation, which, fit.critical(alpha))
    if of_groups and len(values) > 1:
        _warn_if_alike(populations)
    return tables


def mean_of_one_fit(
    fit: Fit, which: str, rows: list[NewRows], points: FloatArray, alpha: float
) -> Mean:
    """Return the mean survival, or the mean of the restricted mean survival."""

    def at_frailties(fixed: dict[int, FloatArray], level: int) -> list[FloatArray]:
        scenarios = (at_frailty(fit, rows[0], u, level) for u in fixed[0])
        return [share_scale(fit, *_means(*each, points, which, False)).value for each in scenarios]

    curve, maxima = _means(fit, rows[0], points, which, with_gradient=True)
    limits = prediction_limits(share_scale(fit, curve, maxima), alpha, [fit], rows, at_frailties)
    return Mean(curve, fit.uncertainty.covariance, limits, pd.Index(points, name="time"))


def _distinct(rows: list[NewRows]) -> list[NewRows]:
    """Keep one of each kind of row, with the weight of all that are like it in every fit."""
    # All the fits' columns go in the first one's design, and its index numbers the rows.
    columns = [c for r in rows for c in (r.design, r.offset, r.stratum) if c is not None]
    numbers = pd.RangeIndex(len(rows[0].group))
    kinds = replace(rows[0], design=np.column_stack(columns), index=numbers).distinct()
    return [replace(each.take(kinds.index.to_numpy()), weight=kinds.weight) for each in rows]


def _warn_if_alike(populations: Sequence[Population]) -> None:
    """Warn of comparing groups whose variance is estimated at zero in every fit."""
    schema, exposure = populations[0].schema, populations[0].exposure
    level = schema.grouping.level_named(exposure)
    if any(v.theta for each in populations for v in each.fit.variances if v.level == level):
        return
    name = ("theta", "theta_outer")[level]
    among = f" within one {schema.outer_name}" if schema.outer_name and level == 0 else ""
    finding = "are 0, with intervals of no width"
    if traits := dict.fromkeys(trait for each in populations for trait in each.trait_names):
        finding = f"come from {listing(traits, quote=False)} alone, as do their intervals"
    _warn(
        f"{name} is estimated at 0, so the differences by {exposure}{among} {finding}. That does "
        f"not show that they are {'otherwise ' * bool(traits)}alike: the interval of {name} says "
        "how much they may differ.",
        HazClustWarning,
    )


def _values_to_compare(holder: Population, values: Sequence[Any] | None) -> list[Any]:
    """Check the exposure's values, which by default are all that occur."""
    schema, exposure = holder.schema, holder.exposure
    if values is None and exposure not in schema.variable_names:
        values = values_in(schema, pd.Series(holder.group_labels, name=exposure))
    elif values is None:
        if not is_discrete(schema, column := holder.cohort.variables[exposure]):
            found = column.dropna().drop_duplicates().sort_values().tolist()
            raise HazClustError(
                f"{exposure} takes {len(found):,} values. Say which to compare, as in "
                f"values=[{found[len(found) // 4]!r}, {found[3 * len(found) // 4]!r}]."
            )
        values = values_in(schema, column)
    values = list(values) if np.ndim(values) else [values]
    if not values or pd.isna(values).any() or len(set(values)) < len(values):
        raise HazClustError(f"values must be different values of {exposure}; got {values!r}.")
    return values


def _table(
    mean: Mean, reference: ValueAndGradient, correlation: float, which: str, critical: float
) -> pd.DataFrame:
    """Compare a mean with the reference, given the correlation of their log frailties."""

    def contrast(one: ValueAndGradient, other: ValueAndGradient) -> tuple[FloatArray, FloatArray]:
        difference = one.plus(other, -1.0)
        apart = 2 * (1 - correlation) * one.gradient[-1] * other.gradient[-1]
        difference.gradient[-1] = np.sqrt(np.maximum(difference.gradient[-1] ** 2 + apart, 0))
        return difference.value, difference.standard_error(mean.covariance)

    def log_risk(curve: ValueAndGradient) -> ValueAndGradient:
        risk = curve.through(1 - curve.value, -1.0) if which == "survival" else curve
        return risk.through(np.log(risk.value), 1 / risk.value)

    difference, error = contrast(mean.curve, reference)
    columns = {
        "estimate": mean.curve.value,
        "se": mean.curve.standard_error(mean.covariance),
        "lower": mean.limits[0][0],
        "upper": mean.limits[1][0],
        "difference": difference,
        "difference_se": error,
        "difference_lower": difference - critical * error,
        "difference_upper": difference + critical * error,
    }
    if which != "rmst":
        log_ratio, error = contrast(log_risk(mean.curve), log_risk(reference))
        columns["risk_ratio"] = np.exp(log_ratio)
        columns["risk_ratio_lower"] = np.exp(log_ratio - critical * error)
        columns["risk_ratio_upper"] = np.exp(log_ratio + critical * error)
    return pd.DataFrame(columns, mean.index)


def _means(
    fit: Fit, rows: NewRows, points: FloatArray, which: str, with_gradient: bool
) -> tuple[ValueAndGradient, FloatArray]:
    """Return the means at each point, and the most that each could be."""
    rising, order = np.unique(points, return_inverse=True)
    totals = np.zeros((len(rising), 1 + with_gradient * (len(fit.uncertainty.covariance) + 1)))
    for chunk in in_chunks(fit, rows, with_gradient):
        predictor, weights = Predictor(fit, chunk, with_gradient), chunk.weight_or_one
        curves: Iterator[ValueAndGradient] = map(predictor.survival, rising)
        if which == "rmst":
            curves = restricted_means(predictor, rising)
        totals += [np.r_[value @ weights, gradient @ weights] for value, gradient in curves]
    totals, hazards = totals[order] / rows.weight_or_one.sum(), hazards_of(fit, rows)
    totals[hazards.is_past_end(points, hazards.last_time.argmin())] = np.nan
    means = ValueAndGradient(totals[:, 0], totals.T[1:])
    if which != "rmst":
        return means, np.ones(len(points))
    start = np.broadcast_to(origin_and_start(fit, rows)[1], len(rows.group))
    return means, np.array([np.average(np.maximum(t - start, 0), 0, rows.weight) for t in points])
