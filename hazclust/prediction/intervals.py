"""Intervals for predictions: symmetric on a link scale, or following a frailty's posterior."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from hazclust._arguments import check_alpha
from hazclust._numerics.intervals import critical
from hazclust._typing import BoolArray, FloatArray
from hazclust.cohort import NewRows
from hazclust.estimation.fit import Fit
from hazclust.prediction.predictor import Predictor

Limits = tuple[FloatArray, FloatArray]
# It takes log frailties as scenarios by rows, under the number of each fit whose frailty is to be
# fixed, and the level of the groups. It returns values on the link scale, scenarios first.
AtFrailties = Callable[[dict[int, FloatArray], int], FloatArray | Sequence[FloatArray]]


class LinkScale(NamedTuple):
    """Values on a scale without bounds, where intervals are symmetric, and the way back."""

    value: FloatArray
    error: FloatArray
    back: Callable[[FloatArray], FloatArray]
    slope: Callable[[FloatArray], FloatArray]  # the size of back's derivative
    parameter_error: FloatArray | None = None  # the part of `error` that is not the frailty's

    def standard_error(self) -> FloatArray:
        with np.errstate(all="ignore"):
            return np.where(self.error == 0, 0.0, self.error * self.slope(self.value))

    def interval(self, alpha: float, df: float = np.inf) -> Limits:
        half_width = critical(check_alpha(alpha), df) * self.error
        return self.between(self.value - half_width, self.value + half_width)

    def between(self, low: FloatArray, high: FloatArray) -> Limits:
        with np.errstate(all="ignore"):
            ends = self.back(low), self.back(high)
        return np.minimum(*ends), np.maximum(*ends)


def prediction_limits(
    scale: LinkScale,
    alpha: float,
    fits: Sequence[Fit],
    rows: Sequence[NewRows],
    at_frailties: AtFrailties,
) -> Limits:
    """Return the limits of predictions from one fit for each cause, or of their mean over rows.

    In a fitted group or outer group, the frailty's posterior is skewed. So the prediction is made
    again with all frailties at their medians, and with each in turn at its two limits. On each
    side, those moves and the parameters' error add in quadrature.
    """
    df = min(fit.df for fit in fits)
    lower, upper = scale.interval(alpha, df)
    for level in fits[0].grouping.levels:
        marked = [_follows_posterior(fit, own, level) for fit, own in zip(fits, rows, strict=True)]
        if not (uncertain := [k for k, each in enumerate(marked) if each.any()]):
            continue
        with np.errstate(all="ignore"):
            predictors = {k: Predictor(fits[k], rows[k], False) for k in uncertain}
            scenarios = _scenarios(predictors, alpha)
            half_width = critical(alpha, df) * cast(FloatArray, scale.parameter_error)
            found = _widened(scale, np.asarray(at_frailties(scenarios, level)), half_width)
        # A mean has one row, and all the rows in it are in one group.
        lower, upper = np.where(marked[uncertain[0]][: len(lower), None], found, (lower, upper))
    return lower, upper


def at_frailty(fit: Fit, rows: NewRows, log_frailty: FloatArray, level: int) -> tuple[Fit, NewRows]:
    """Fix the rows' whole frailty; or at level 1 the outer one, leaving their own to average."""
    if level == 0:
        return fit, replace(rows, log_frailty=log_frailty)
    working = fit.specification.with_log_theta(fit.working, -np.inf, fit.variances[1].position)
    offset = log_frailty if rows.offset is None else rows.offset + log_frailty
    return replace(fit, working=working), replace(rows.in_new_groups(), offset=offset)


def _follows_posterior(fit: Fit, rows: NewRows, level: int) -> BoolArray:
    """Mark the rows in fitted groups, or at level 1 those in new groups of fitted outer groups."""
    is_free = rows.log_frailty is None
    if level == 0:
        return fit.grouping.is_fitted(rows.group) & (is_free and fit.groups_differ)
    return fit.grouping.is_new_within(rows.group) & (is_free and fit.theta_outer > 0)


def _scenarios(predictors: dict[int, Predictor], alpha: float) -> dict[int, FloatArray]:
    """Return log frailties: all at their medians, then each in turn at its two limits."""
    scenarios = {}
    for turn, (k, predictor) in enumerate(predictors.items()):
        low, median, high = predictor.log_frailty_quantiles((alpha / 2, 0.5, 1 - alpha / 2))
        scenarios[k] = np.tile(median, (1 + 2 * len(predictors), 1))
        scenarios[k][1 + 2 * turn : 3 + 2 * turn] = low, high
    return scenarios


def _widened(scale: LinkScale, values: FloatArray, half_width: FloatArray) -> Limits:
    """Combine the values in the scenarios with the parameters' error."""
    median, moves = values[0], (values[1:] - values[0]).reshape(-1, 2, *values.shape[1:])
    down, up = (
        np.sqrt((np.maximum((side * moves).max(1), 0) ** 2).sum(0) + half_width**2)
        for side in (-1, 1)
    )
    # An infinite value, as at time zero, has no error to widen it by.
    can_widen = np.isfinite(median) & np.isfinite(scale.value)
    low, high = np.where(can_widen, (median - down, median + up), (values.min(0), values.max(0)))
    return scale.between(np.minimum(low, scale.value), np.maximum(high, scale.value))
