"""Predictions with their errors, on the scales where intervals are symmetric."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from hazclust._arguments import check_alpha, check_choice
from hazclust._typing import FloatArray
from hazclust.cohort import NewRows
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError
from hazclust.inference.estimates import normal_quantile
from hazclust.inference.frailty import widened
from hazclust.prediction.hazards import ValueAndGradient
from hazclust.prediction.predictor import Predictor
from hazclust.prediction.reach import warn_of_reach
from hazclust.prediction.restricted_mean import restricted_means

WHICH = ("risk", "cluster", "survival", "hazard", "cumulative_hazard", "rmst", "quantile")


class Unbounded(NamedTuple):
    """Values on a scale without bounds, where intervals are symmetric, and the way back."""

    value: FloatArray
    error: FloatArray
    back: Callable[[FloatArray], FloatArray]
    slope: Callable[[FloatArray], FloatArray]  # the size of back's derivative
    parameter_error: FloatArray | None = None  # the part of `error` that is not the frailty's

    def standard_error(self) -> FloatArray:
        with np.errstate(all="ignore"):
            return np.where(self.error == 0, 0.0, self.error * self.slope(self.value))

    def interval(self, alpha: float) -> tuple[FloatArray, FloatArray]:
        reach = normal_quantile(check_alpha(alpha)) * self.error
        return self.between(self.value - reach, self.value + reach)

    def between(self, low: FloatArray, high: FloatArray) -> tuple[FloatArray, FloatArray]:
        with np.errstate(all="ignore"):
            ends = self.back(low), self.back(high)
        return np.minimum(*ends), np.maximum(*ends)


class Request(NamedTuple):
    """What to predict, for which rows. Those of the group −1 get the population's average."""

    fit: Fit
    rows: NewRows
    which: str
    points: FloatArray | None  # times, or for quantiles probabilities

    @classmethod
    def read(cls, fit: Fit, rows: NewRows, which: str, times: Any) -> "Request":
        check_choice("which", which, WHICH)
        if which == "cluster":
            raise HazClustError("A cluster has no interval. See bootstrap().membership instead.")
        if which == "risk" and times is not None:
            raise HazClustError('The risk score does not depend on times. Try which="survival".')
        points = None if which == "risk" else read_times(times, which)
        if points is not None:
            warn_of_reach(fit, rows, which, points)
        return cls(fit, rows, which, points)

    def predict(self, with_errors: bool) -> Unbounded:
        """Return the predictions, as rows by points."""
        with np.errstate(all="ignore"):
            scale = self._on_scale(Predictor(self.fit, self.rows, with_errors))
        scale.value[~self.rows.complete] = scale.error[~self.rows.complete] = np.nan
        return scale

    def interval(self, scale: Unbounded, alpha: float) -> tuple[FloatArray, FloatArray]:
        """Return intervals: in a group of the fit, those of its posterior, widened."""
        fit, rows, plain = self.fit, self.rows, scale.interval(alpha)
        known = (rows.group >= 0)[:, None]
        if not (fit.theta and known.any()) or rows.log_frailty is not None:
            return plain
        levels = (alpha / 2, 0.5, 1 - alpha / 2)
        with np.errstate(all="ignore"):
            one, median, other = (
                self._on_scale(Predictor(fit, replace(rows, log_frailty=log_frailty), False)).value
                for log_frailty in Predictor(fit, rows, False).log_frailty_quantiles(levels)
            )
            reach = normal_quantile(alpha) * cast(FloatArray, scale.parameter_error)
            ends = np.minimum(one, other), np.maximum(one, other)
            # An infinite value, as at time zero, has no error to widen it by.
            can_widen = np.isfinite(median) & np.isfinite(scale.value)
            low, high = np.where(can_widen, widened(ends[0], median, ends[1], reach), ends)
        own = scale.between(np.minimum(low, scale.value), np.maximum(high, scale.value))
        lower, upper = np.where(known, own, plain)
        return lower, upper

    def _on_scale(self, predictor: Predictor) -> Unbounded:
        fit, which, points = self.fit, self.which, self.points
        if points is None:
            return _stack(fit, [predictor.risk()], lambda x: x, np.ones_like)
        if which == "quantile":
            return _stack(fit, map(predictor.log_quantile, points), np.exp, np.exp)
        if which == "hazard":
            return _stack(fit, (_log_hazard(predictor, t) for t in points), np.exp, np.exp)
        if which == "rmst":
            spans = np.maximum(points - np.reshape(predictor.start, (-1, 1)), 0)
            return share_scale(fit, restricted_means(predictor, points), spans)
        logs = (_log(predictor.cumulative_hazard(t)) for t in points)
        return _stack(
            fit, logs, *((np.exp, np.exp) if which == "cumulative_hazard" else _log_log(1.0))
        )


def predict_clusters(fit: Fit, rows: NewRows) -> pd.Series:
    """Return the cluster whose range of risk holds each row."""
    risks = Predictor(fit, rows, with_gradient=False).risk().value
    clusters = pd.Series(fit.require_clusters().assign(risks) + 1, rows.index, name="cluster")
    return clusters if rows.complete.all() else clusters.astype("Int64").where(rows.complete)


def read_times(times: Any, which: str) -> FloatArray:
    """Return the times asked for, or for quantiles the probabilities, as a checked array."""
    if times is None and which == "quantile":
        return np.array([0.5])
    try:
        given = np.atleast_1d(np.asarray(times))
        if given.dtype.kind in "mO" and times is not None:
            given = _in_days(given)
        points = given.astype(float) if given.dtype.kind in "iuf" else np.array([np.nan])
    except (TypeError, ValueError):
        points = np.array([np.nan])
    if which == "quantile":
        valid, wanted = (points > 0) & (points < 1), "probabilities between 0 and 1, such as 0.5"
    elif which == "rmst":
        valid, wanted = (points > 0) & np.isfinite(points), "positive times, such as [30, 90]"
    else:
        valid, wanted = (points >= 0) & np.isfinite(points), "times from 0 on, such as [30, 90]"
    if points.ndim != 1 or not len(points) or not valid.all():
        raise HazClustError(f"For {which}, times must be one or more {wanted}; got {times!r}.")
    return points


def _in_days(given: np.ndarray) -> np.ndarray:
    values = pd.Series(given).infer_objects()
    return (values / pd.Timedelta(days=1) if values.dtype.kind == "m" else values).to_numpy()


def share_scale(fit: Fit, quantities: list[ValueAndGradient], wholes: FloatArray) -> Unbounded:
    """Put quantities that lie between 0 and a whole on the log(−log) scale of their share.

    `wholes` has a column for each quantity, and a row for each of its values or one for all.
    """
    logs = (
        _log(q.through(-np.log(np.fmin(q.value / whole, 1)), np.where(whole, -1 / q.value, 0)))
        for q, whole in zip(quantities, wholes.T, strict=True)
    )
    return _stack(fit, logs, *_log_log(wholes))


def _log_log(whole: FloatArray | float) -> tuple[Callable, Callable]:
    return (lambda x: whole * np.exp(-np.exp(x)), lambda x: whole * np.exp(x - np.exp(x)))


def _log(quantity: ValueAndGradient) -> ValueAndGradient:
    value = quantity.value
    return quantity.through(np.log(value), np.where(value > 0, 1 / value, 0.0))


def _log_hazard(predictor: Predictor, time: float) -> ValueAndGradient:
    if time:
        return predictor.log_hazard(time)
    # The limit at zero: a hazard that still moves this close to it goes to 0 or to ∞.
    unit = predictor.fit.specification.time_unit
    near, nearer = predictor.log_hazard(1e-40 * unit), predictor.log_hazard(1e-80 * unit)
    drift = nearer.value - near.value
    settled = (np.abs(drift) < 1e-8) | np.isinf(near.value)
    return near.through(np.where(settled, near.value, np.sign(drift) * np.inf), 1.0 * settled)


def _stack(fit: Fit, quantities: Any, back: Callable, slope: Callable) -> Unbounded:
    # Only one time's gradient is alive at once.
    columns = [
        (q.value, q.standard_error(fit.covariance), q.parameter_error(fit.covariance))
        if len(q.gradient)
        else (q.value, q.value * np.nan, q.value * np.nan)
        for q in quantities
    ]
    values, errors, of_parameters = (np.column_stack(part) for part in zip(*columns, strict=True))
    return Unbounded(values, errors, back, slope, of_parameters)
