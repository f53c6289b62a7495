"""The table of `validate`, and the points of a calibration plot."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hazclust._arguments import read_times
from hazclust._limits import check_limit
from hazclust._messages import counted
from hazclust._numerics.intervals import critical
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import NewRows
from hazclust.design.new_rows.outcomes import ValidationSample
from hazclust.diagnostics.accuracy import (
    CensoringWeights,
    Measure,
    auc,
    calibration_slope,
    regress,
    uno_c,
)
from hazclust.diagnostics.curves import Line
from hazclust.estimation.fit import Fit
from hazclust.exceptions import DataWarning, HazClustError, _warn
from hazclust.nonparametric.risk_sets import dense_ranks, distinct
from hazclust.prediction.limits import MAX_PREDICTIONS, MAX_VALIDATION_TIMES
from hazclust.prediction.predictor import Predictor, hazards_of, in_chunks

Interval = tuple[float, float, float]  # the estimate, and its 95 % limits
_EVENTS_PER_BIN = 15


class PredictedRisks(NamedTuple):
    """Patients with their predictions: −log S, as times by patients, and NaN where it has none."""

    patients: ValidationSample
    times: FloatArray
    cumulative: FloatArray
    unit: IntArray  # patients who share a number are not independent

    def by_time(self) -> Iterator[tuple[float, FloatArray, BoolArray, FloatArray, IntArray]]:
        """Yield each time, with the follow-up, event, −log S and unit of those predicted at it."""
        time, event = self.patients.time, self.patients.event
        for at, cumulative in zip(self.times, self.cumulative, strict=True):
            kept = ~np.isnan(cumulative)
            yield at, time[kept], event[kept], cumulative[kept], self.unit[kept]


class Calibration(NamedTuple):
    """Observed against predicted risk at one time."""

    time: float
    predicted: FloatArray  # the mean in each bin
    observed: FloatArray  # the estimate and its limits, by bins
    smooth: Line | None
    risks: FloatArray  # of all patients


def cumulative_hazards(fit: Fit, rows: NewRows, times: FloatArray) -> FloatArray:
    """Return −log S at these times after each row's entry, as times by rows."""
    with np.errstate(all="ignore"):
        predictors = (Predictor(fit, chunk, False) for chunk in in_chunks(fit, rows, False))
        parts = [[p.cumulative_hazard(p.start + t).value for t in times] for p in predictors]
    return np.hstack(parts)


def has_prediction(fit: Fit, rows: NewRows, times: FloatArray) -> BoolArray:
    """Mark, as times by rows, the predictions for which a Cox baseline has an estimate."""
    ends = times[:, None] + (0.0 if rows.entry is None else rows.entry)
    return ~hazards_of(fit, rows).is_past_end(ends)


def _why_unmeasurable(patients: ValidationSample, time: float, kept: BoolArray) -> str | None:
    """Say why nothing can be measured at this time, if that is so."""
    if not kept.any():
        return "the Cox baseline ends at the fit's last follow-up. Choose earlier times"
    censoring = CensoringWeights(patients.time[kept], patients.event[kept], time)
    if not censoring.is_control.any():
        return (
            "no patient is still followed and free of the event; the longest follow-up is "
            f"{patients.time[kept].max():g}. Choose earlier times"
        )
    if not censoring.is_case.any():
        return "no patient has had the event yet. Choose later times, or check the status"
    return None


def checked_times(fit: Fit, patients: ValidationSample, times: Any) -> FloatArray:
    """Return the user's times, or refuse them."""
    points = read_times(times, "validation")
    most = min(MAX_VALIDATION_TIMES, MAX_PREDICTIONS // len(patients.time))
    what = f"times to validate at, for {counted(len(patients.time), 'patient')}"
    check_limit(len(points), most, what, "Give the few times that matter, as in times=[30, 365].")
    is_predicted = has_prediction(fit, patients.rows, points)
    for time, kept in zip(points, is_predicted, strict=True):
        if reason := _why_unmeasurable(patients, time, kept):
            hint = " These times count from each patient's entry." * patients.enters_late
            raise HazClustError(f"Nothing can be measured at time {time:g}: {reason}.{hint}")
    if most_left_out := int((~is_predicted).sum(1).max()):
        _warn(
            "The Cox baseline has no estimate past the last follow-up of the fit or of a stratum, "
            f"so up to {counted(most_left_out, 'patient')} had no prediction and were "
            "left out. Choose earlier times, or a parametric baseline.",
            DataWarning,
        )
    return points


def default_times(fit: Fit, patients: ValidationSample) -> FloatArray:
    """Return those quartiles of the times to an event at which all patients can be scored."""
    events = patients.time[patients.event]
    times = np.unique(np.quantile(events, [0.25, 0.5, 0.75], method="lower") if len(events) else [])
    is_predicted = has_prediction(fit, patients.rows, times)
    usable = [
        kept.all() and not _why_unmeasurable(patients, time, kept)
        for time, kept in zip(times, is_predicted, strict=True)
    ]
    return times[np.array(usable, bool)]


def sampling_units(site: IntArray, is_new: BoolArray) -> IntArray:
    """Number the independent units: new groups if there are several, and otherwise patients."""
    is_shared = is_new & (site >= 0)
    if len(np.unique(site[is_shared])) < 2:
        return np.arange(len(site))
    return np.where(is_shared, len(site) + site, np.arange(len(site)))


def measures(predicted: PredictedRisks) -> pd.DataFrame:
    """Return a row for each time."""
    rows = []
    for at, time, event, cumulative, unit in predicted.by_time():
        censoring, risk = CensoringWeights(time, event, at), -np.expm1(-cumulative)
        ranks = dense_ranks(cumulative)
        observed = censoring.mean(censoring.is_case)
        found = {
            "brier": _logit_interval(censoring.mean((censoring.is_case - risk) ** 2), unit),
            "brier_null": _null_brier(*_logit_interval(observed, unit)),
            "auc": _logit_interval(auc(censoring, ranks), unit),
            "uno_c": _logit_interval(uno_c(censoring, ranks), unit),
            "observed_over_expected": _over_expected(observed, risk, unit),
            "calibration_slope": _wald_interval(calibration_slope(censoring, cumulative), unit),
        }
        row: dict[str, float] = {"n": len(time), "events": int(censoring.is_case.sum())}
        for name, interval in found.items():
            row |= dict(zip((name, f"{name}_lower", f"{name}_upper"), interval, strict=True))
        rows.append(row)
    name = "time_since_entry" if predicted.patients.enters_late else "time"
    return pd.DataFrame(rows, pd.Index(predicted.times, name=name))


def _half_width(influence: FloatArray, unit: IntArray) -> float:
    """Return half the width of a 95 % interval. Units of unequal size count as fewer."""
    sizes = np.bincount(unit).astype(float)
    count = sizes.sum() ** 2 / (sizes**2).sum()
    # As in the jackknife, a unit's deviation is from the mean of the others.
    others = np.maximum(1 - sizes / sizes.sum(), 1e-12)
    variance = (np.bincount(unit, influence) ** 2 / others).sum()
    return float(critical(0.05, max(count - 1, 1)) * np.sqrt(variance))


def _wald_interval(measure: Measure, unit: IntArray) -> Interval:
    half_width = _half_width(measure.influence, unit)
    return measure.value, measure.value - half_width, measure.value + half_width


def _logit_interval(measure: Measure, unit: IntArray) -> Interval:
    """Make the interval on the logit scale. A proportion of 0 or 1 has none."""
    value = measure.value
    if not 1e-12 < value < 1 - 1e-12:
        return float(np.clip(value, 0, 1)), np.nan, np.nan
    logit = Measure(special.logit(value), measure.influence / (value * (1 - value)))
    _, lower, upper = special.expit(_wald_interval(logit, unit))
    return value, lower, upper


def _null_brier(risk: float, lower: float, upper: float) -> Interval:
    ends = lower * (1 - lower), upper * (1 - upper)
    return risk * (1 - risk), min(ends), 0.25 if lower < 0.5 < upper else max(ends)


def _over_expected(observed: Measure, risk: FloatArray, unit: IntArray) -> Interval:
    with np.errstate(all="ignore"):
        influence = observed.influence / observed.value - (risk / risk.mean() - 1) / len(risk)
        log_ratio = Measure(np.log(observed.value / risk.mean()), influence)
        value, lower, upper = np.exp(_wald_interval(log_ratio, unit))
    return value, lower, upper


def calibrations(predicted: PredictedRisks) -> list[Calibration]:
    """Return, for each time, the Kaplan-Meier risk in up to ten bins of the predicted risk."""
    found = []
    for at, time, event, cumulative, unit in predicted.by_time():
        whole, risk = CensoringWeights(time, event, at), -np.expm1(-cumulative)
        n_bins = int(np.clip(whole.is_case.sum() // _EVENTS_PER_BIN, 3, 10))
        ranks = dense_ranks(cumulative)
        sizes = np.bincount(ranks)
        bins = (n_bins * (2 * np.cumsum(sizes) - sizes) // (2 * len(risk)))[ranks]
        points, weights = [], np.zeros(len(risk))
        for rows in (bins == number for number in np.unique(bins)):
            own = CensoringWeights(time[rows], event[rows], at)
            points.append((risk[rows].mean(), *_observed_risk(own, unit[rows])))
            # The curve takes each bin's own censoring, as the points do, or the two would disagree.
            weights[rows] = own.weights * rows.mean() * np.isfinite(points[-1][1])
        columns = np.array(points).T
        smooth = _smooth(whole.is_case, weights, cumulative)
        found.append(Calibration(at, columns[0], columns[1:], smooth, risk))
    return found


def _observed_risk(censoring: CensoringWeights, unit: IntArray) -> Interval:
    observed = censoring.mean(censoring.is_case)
    if not censoring.is_control.any() and observed.value < 1 - 1e-12:
        return np.nan, np.nan, np.nan  # Kaplan-Meier ends before the time
    if censoring.is_case.any() and censoring.is_control.any():
        return _logit_interval(observed, unit if np.ptp(unit) else np.arange(len(unit)))
    bound = 0.025 ** (1 / np.count_nonzero(censoring.weights))  # the exact binomial limit
    return (1.0, bound, 1.0) if censoring.is_case.any() else (0.0, 0.0, 1 - bound)


def _smooth(is_case: BoolArray, weights: FloatArray, cumulative: FloatArray) -> Line | None:
    """Regress the outcome on a natural spline of log(−log S), with three knots."""
    usable = cumulative > 0
    x = np.log(cumulative[usable])
    if len(distinct(np.sort(cumulative[usable]))) < 10:
        return None
    low, first, middle, last, high = np.quantile(x, [0.01, 0.1, 0.5, 0.9, 0.99])
    if not first < middle < last:
        return None

    def basis(at: FloatArray) -> FloatArray:
        a, b, c = (np.maximum(at - knot, 0) ** 3 for knot in (first, middle, last))
        return np.c_[np.ones(len(at)), at, (a - c) / (last - first) - (b - c) / (last - middle)]

    found = regress(basis(x), is_case[usable], weights[usable])
    if found is None:
        return None
    grid = np.linspace(low, high, 100)
    return Line(-np.expm1(-np.exp(grid)), -np.expm1(-np.exp(basis(grid) @ found[0])))
