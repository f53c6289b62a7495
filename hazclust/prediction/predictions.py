"""Predictions with their errors, on the scales where intervals are symmetric."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from hazclust._arguments import check_choice, read_times
from hazclust._limits import check_strata_count
from hazclust._messages import counted
from hazclust._typing import FloatArray
from hazclust.cohort import NewRows
from hazclust.estimation.fit import Fit
from hazclust.exceptions import DataWarning, HazClustError, _warn
from hazclust.families.baselines.cox import NO_HAZARD
from hazclust.prediction import extrapolation
from hazclust.prediction.hazards import ValueAndGradient
from hazclust.prediction.intervals import Limits, LinkScale, at_frailty, prediction_limits
from hazclust.prediction.limits import check_prediction_size
from hazclust.prediction.predictor import Predictor, hazards_of, in_chunks, origin_and_start
from hazclust.prediction.restricted_mean import restricted_means

OF_THE_SCORE = ("risk", "cluster", "membership")  # these do not depend on time
WHICH = (*OF_THE_SCORE, "survival", "hazard", "cumulative_hazard", "rmst", "quantile")
Unbounded = LinkScale  # its name in pickles of 0.2.0


class PredictionRequest(NamedTuple):
    """What to predict, for which rows. Those of a new group get the population's average."""

    fit: Fit
    rows: NewRows
    which: str
    points: FloatArray | None  # times, or for quantiles probabilities

    @classmethod
    def read(
        cls, fit: Fit, rows: NewRows, which: str, times: Any, with_errors: bool = False
    ) -> "PredictionRequest":
        check_choice("which", which, WHICH)
        if which == "cluster":
            raise HazClustError("A cluster has no interval. See bootstrap().membership instead.")
        if which == "membership":
            raise HazClustError("Memberships are chances, and have no interval. Use predict().")
        if which == "risk" and times is not None:
            raise HazClustError('The risk score does not depend on times. Try which="survival".')
        is_step = hazards_of(fit).is_step
        if which == "hazard" and is_step:
            raise HazClustError(NO_HAZARD)
        points = None if which == "risk" else read_times(times, which)
        if points is not None:
            check_prediction_size(len(rows.group), len(points), which, with_errors)
            if which == "rmst" and is_step and rows.stratum is not None:
                check_strata_count(len(np.unique(rows.stratum)), "the restricted mean")
            extrapolation.warn_of_extrapolation(fit, rows, which, points)
            extrapolation.warn_of_zero_hazard(fit, rows, of_mean=not with_errors)
        return cls(fit, rows, which, points)

    def predict(self, with_errors: bool) -> LinkScale:
        """Return the predictions, as rows by points."""
        scale = self._of_rows(self.fit, self.rows, with_errors)
        hazards, unknown = hazards_of(self.fit, self.rows), ~self.rows.complete[:, None]
        if hazards.is_step and self.points is not None:
            times = np.exp(scale.value.T) if self.which == "quantile" else self.points[:, None]
            is_late = hazards.is_past_end(times).T
            if self.which == "quantile":  # only now is it known where each span ends
                ends = np.minimum(times, hazards.last_time)
                extrapolation.warn_of_gaps(self.fit, self.rows, ends)
            if self.which == "quantile" and (count := int((is_late & ~unknown).any(1).sum())):
                _warn(
                    f"For {counted(count)}, survival does not fall that far within the follow-up, "
                    "so the Cox baseline gives no quantile. Ask for a smaller share, or the RMST.",
                    DataWarning,
                )
            unknown = unknown | is_late
        for part in (scale.value, scale.error):
            np.copyto(part, np.nan, where=unknown)
        return scale

    def interval(self, scale: LinkScale, alpha: float) -> Limits:
        """Return the lower and upper limits, as rows by points."""
        fit, rows = self.fit, self.rows

        def at_frailties(fixed: dict[int, FloatArray], level: int) -> list[FloatArray]:
            return [self._of_rows(*at_frailty(fit, rows, u, level), False).value for u in fixed[0]]

        lower, upper = prediction_limits(scale, alpha, [fit], [rows], at_frailties)
        if self.which == "quantile":
            upper = np.where(hazards_of(fit, rows).is_past_end(upper.T).T, np.nan, upper)
        return lower, upper

    def _of_rows(self, fit: Fit, rows: NewRows, with_errors: bool) -> LinkScale:
        which, points = self.which, self.points
        spans, order = np.ones((1, 1)), cast(Any, slice(None))
        if which == "rmst" and points is not None:
            spans = np.maximum(points - np.reshape(origin_and_start(fit, rows)[1], (-1, 1)), 0)
            points, order = np.unique(points, return_inverse=True)
        covariance, parts = fit.uncertainty.covariance, []
        with np.errstate(all="ignore"):
            for chunk in in_chunks(fit, rows, with_errors):
                # Only one point's gradient is in memory at once.
                by_point = self._on_scale(Predictor(fit, chunk, with_errors), points)
                parts.append(np.stack([each.with_errors(covariance) for each in by_point], -1))
        value, error, parameter_error = np.concatenate(parts, axis=1)[..., order]
        back, slope = _log_log(spans) if which in ("survival", "rmst") else (np.exp, np.exp)
        if which == "risk":
            back, slope = np.positive, np.ones_like
        return LinkScale(value, error, back, slope, parameter_error)

    def _on_scale(
        self, predictor: Predictor, points: FloatArray | None
    ) -> Iterable[ValueAndGradient]:
        which = self.which
        if points is None:
            return [predictor.risk()]
        if which == "quantile":
            return map(predictor.log_quantile, points)
        if which == "hazard":
            return (_log_hazard(predictor, t) for t in points)
        if which == "rmst":
            spans = (np.maximum(t - predictor.start, 0) for t in points)
            return map(_log_log_share, restricted_means(predictor, points), spans)
        return (_log(predictor.cumulative_hazard(t)) for t in points)


def as_clustered(fit: Fit, rows: NewRows) -> NewRows:
    """Return rows whose risk score is the clusters' score: at frailty 1, if that holds no û."""
    if fit.options.with_frailty:
        return rows
    return replace(rows, log_frailty=np.zeros(len(rows.group)))


def predict_clusters(fit: Fit, rows: NewRows) -> pd.Series:
    """Return the cluster whose range of risk holds each row."""
    risks = Predictor(fit, as_clustered(fit, rows), with_gradient=False).risk().value
    clusters = pd.Series(fit.cluster_summary.assign(risks) + 1, rows.index, name="cluster")
    return clusters if rows.complete.all() else clusters.astype("Int64").where(rows.complete)


def share_scale(fit: Fit, means: ValueAndGradient, maxima: FloatArray) -> LinkScale:
    """Put values that lie between 0 and a maximum on the log(−log) scale of their share."""
    found = _log_log_share(means, maxima).with_errors(fit.uncertainty.covariance)[:, None]
    return LinkScale(found[0], found[1], *_log_log(maxima), found[2])


def _log_log_share(part: ValueAndGradient, maximum: FloatArray | float) -> ValueAndGradient:
    share = np.where(maximum, np.minimum(part.value / maximum, 1), 1)
    return _log(part.through(-np.log(share), np.where(maximum, -1 / part.value, 0)))


def _log_log(maximum: FloatArray) -> tuple[Callable, Callable]:
    return (lambda x: maximum * np.exp(-np.exp(x)), lambda x: maximum * np.exp(x - np.exp(x)))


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
