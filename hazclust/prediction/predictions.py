"""Predictions as labelled tables, with intervals."""

from collections.abc import Callable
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
from hazclust.prediction.forecast import Forecast, Quantity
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


class _Request(NamedTuple):
    """What was predicted, for rows of which some are in groups of the fit."""

    fit: Fit
    rows: NewRows
    which: str
    points: FloatArray | None

    def interval(self, scale: Unbounded, alpha: float) -> tuple[FloatArray, FloatArray]:
        """Return the prediction at the posterior's quantiles, widened for the parameters."""
        fit, rows = self.fit, self.rows
        levels = (alpha / 2, 0.5, 1 - alpha / 2)
        with np.errstate(all="ignore"):
            one, median, other = (
                _on_scale(Forecast(fit, rows, True, False, fixed), self.which, self.points).value
                for fixed in Forecast(fit, rows, False, False).log_frailty_quantiles(levels)
            )
            reach = normal_quantile(alpha) * cast(FloatArray, scale.parameter_error)
            low, high = np.minimum(one, other), np.maximum(one, other)
            wide = widened(low, median, high, reach)
        # An end stays as it is around an infinite median, as at time zero.
        low, high = (
            np.where(np.isfinite(median) & np.isfinite(scale.value), *ends)
            for ends in zip(wide, (low, high), strict=True)
        )
        own = scale.between(np.minimum(low, scale.value), np.maximum(high, scale.value))
        known = (rows.group >= 0)[:, None]
        lower, upper = np.where(known, own, scale.interval(alpha))
        return lower, upper


class PredictionResults:
    """Predictions with their uncertainty, from `HazClustResults.get_prediction`.

    Attributes
    ----------
    predicted, se : pandas.Series or pandas.DataFrame
        The predictions and their standard errors, shaped as `predict` returns them.
    """

    _request: _Request | None = None

    def __init__(self, scale: Unbounded, index: pd.Index, columns: pd.Index | None):
        self._scale, self._index, self._columns = scale, index, columns
        with np.errstate(all="ignore"):
            self.predicted = self._labelled(scale.back(scale.value))
        self.se = self._labelled(scale.standard_error())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the ``lower`` and ``upper`` columns of `summary_frame`."""
        return self.summary_frame(alpha)[["lower", "upper"]]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``predicted``, ``se``, ``lower`` and ``upper``, a row for each patient and time.

        Parameters
        ----------
        alpha : float
            0.05 gives 95 % intervals.
        """
        lower, upper = self._scale.interval(alpha)
        if self._request is not None:
            lower, upper = self._request.interval(self._scale, alpha)
        table = {"predicted": self.predicted, "se": self.se, "lower": lower, "upper": upper}
        index = self._index
        if self._columns is not None:
            rows = index.repeat(len(self._columns))
            levels = [rows.get_level_values(i) for i in range(rows.nlevels)]
            times = pd.Index(np.tile(self._columns, len(index)), name=self._columns.name)
            index = pd.MultiIndex.from_arrays([*levels, times])
        return pd.DataFrame({name: np.ravel(values) for name, values in table.items()}, index)

    def _labelled(self, values: FloatArray) -> pd.Series | pd.DataFrame:
        if self._columns is None:
            return pd.Series(values[:, 0], self._index, name="risk")
        return pd.DataFrame(values, self._index, self._columns)


def predict_clusters(fit: Fit, rows: NewRows, marginal: bool) -> pd.Series:
    """Return the cluster whose range of risk holds each row."""
    scores = Forecast(fit, rows, marginal, with_gradient=False).risk().value
    clusters = pd.Series(fit.require_clusters().assign(scores) + 1, rows.index, name="cluster")
    return clusters if rows.complete.all() else clusters.astype("Int64").where(rows.complete)


def predict(
    fit: Fit, rows: NewRows, which: str, times: Any, marginal: bool, with_errors: bool
) -> PredictionResults:
    """Return any prediction but the cluster."""
    check_choice("which", which, WHICH)
    if which == "cluster":
        raise HazClustError("A cluster has no interval. See bootstrap().membership instead.")
    if which == "risk" and times is not None:
        raise HazClustError('The risk score does not depend on times. Try which="survival".')
    points = None if which == "risk" else read_times(times, which)

    with np.errstate(all="ignore"):
        scale = _on_scale(Forecast(fit, rows, marginal, with_errors), which, points)
    scale.value[~rows.complete] = scale.error[~rows.complete] = np.nan
    name = "probability" if which == "quantile" else "time"
    results = PredictionResults(
        scale, rows.index, None if points is None else pd.Index(points, name=name)
    )
    if with_errors and fit.theta and not marginal and (rows.group >= 0).any():
        results._request = _Request(fit, rows, which, points)
    return results


def _on_scale(forecast: Forecast, which: str, points: FloatArray | None) -> Unbounded:
    fit = forecast.fit
    if points is None:
        return _stack(fit, [forecast.risk()], lambda x: x, np.ones_like)
    if which == "quantile":
        return _stack(fit, map(forecast.log_quantile, points), np.exp, np.exp)
    if which == "hazard":
        return _stack(fit, (_log_hazard(forecast, t) for t in points), np.exp, np.exp)
    if which == "rmst":
        return share_scale(fit, restricted_means(fit, forecast.survival, points), points)
    logs = (_log(cumulative_hazard(forecast, t)) for t in points)
    return _stack(fit, logs, *((np.exp, np.exp) if which == "cumulative_hazard" else _log_log(1.0)))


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


def cumulative_hazard(forecast: Forecast, time: float) -> Quantity:
    """Return −log S, also at time zero."""
    quantity = forecast.cumulative_hazard(time or forecast.fit.specification.time_unit)
    return quantity if time else quantity.through(0 * quantity.value, 0.0)


def share_scale(fit: Fit, quantities: list[Quantity], wholes: FloatArray) -> Unbounded:
    """Put quantities that lie between 0 and a whole on the log(−log) scale of their share."""
    logs = (
        _log(q.through(-np.log(np.minimum(q.value / whole, 1)), -1 / q.value))
        for q, whole in zip(quantities, wholes, strict=True)
    )
    return _stack(fit, logs, *_log_log(wholes))


def _log_log(whole: FloatArray | float) -> tuple[Callable, Callable]:
    return (lambda x: whole * np.exp(-np.exp(x)), lambda x: whole * np.exp(x - np.exp(x)))


def _log(quantity: Quantity) -> Quantity:
    value = quantity.value
    return quantity.through(np.log(value), np.where(value > 0, 1 / value, 0.0))


def _log_hazard(forecast: Forecast, time: float) -> Quantity:
    if time:
        return forecast.log_hazard(time)
    # The limit at zero: a hazard that still moves this close to it goes to 0 or to ∞.
    unit = forecast.fit.specification.time_unit
    near, nearer = forecast.log_hazard(1e-40 * unit), forecast.log_hazard(1e-80 * unit)
    drift = nearer.value - near.value
    settled = np.abs(drift) < 1e-8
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
