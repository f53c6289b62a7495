"""Observed and fitted curves, for the plots."""

from collections.abc import Sequence
from itertools import pairwise
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from hazclust._limits import check_limit, check_strata_count
from hazclust._messages import show
from hazclust._numerics.intervals import critical
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import NEW_GROUP, Cohort, NewRows, rows_by_stratum
from hazclust.diagnostics.residuals import expected_events
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError
from hazclust.nonparametric.curves import jackknife_variance, kaplan_meier_band
from hazclust.nonparametric.risk_sets import ROUNDING, RiskSets, StratumTimes, count_up_to
from hazclust.nonparametric.small_risk_sets import from_time
from hazclust.prediction.predictor import hazards_of

_SMOOTH_POINTS, _POINTS_AMONG_EVENTS, _MOST_STEPS = 120, 40, 2_000
MAX_CURVE_CELLS = 30_000_000  # curves times the distinct times of entry and exit


class Line(NamedTuple):
    """Points to join."""

    x: FloatArray
    y: FloatArray


class ClusterSurvival(NamedTuple):
    """One cluster's Kaplan-Meier curve, the model's curve for the same rows, and their times."""

    observed: Line
    fitted: Line
    entries: FloatArray  # sorted
    exits: FloatArray  # sorted
    band: FloatArray  # the 95 % limits at each point of `observed`

    def at_risk(self, times: FloatArray) -> IntArray:
        """Count those with entry < t ≤ exit; and at the start of the plot, those who enter."""
        start = self.observed.x[0]
        entered = np.where(
            times <= start,
            count_up_to(self.entries, start),
            np.searchsorted(self.entries, times * (1 - ROUNDING)),
        )
        return entered - np.searchsorted(self.exits, times * (1 - ROUNDING))


def plot_times(
    cohort: Cohort,
    start: float,
    end: float,
    rows: BoolArray | slice = slice(None),
    *,
    steps: bool = False,
) -> FloatArray:
    """Return times at which to draw a curve: its steps, or a grid that is dense where it falls."""
    events = cohort.exit[rows][cohort.event[rows]]
    events = events[(events > start) & (events < end)]
    inside = np.unique(events)
    most = _MOST_STEPS if steps else _POINTS_AMONG_EVENTS
    if len(inside) > most:
        inside = np.sort(events)[np.linspace(0, len(events) - 1, most).astype(int)]
    grid = start + (end - start) * np.linspace(0, 1, 0 if steps else _SMOOTH_POINTS)[:-1] ** 2
    return np.unique(np.r_[start, grid, inside, end])


def time_span(cohort: Cohort, start: float | None, until: float | None) -> tuple[float, float]:
    """Check a plot's ``start`` and ``until``, and return its first and last time."""
    for name, time in (("start", start), ("until", until)):
        if not isinstance(time, Real | None):
            raise HazClustError(f"{name} must be one number; got {show(time)}.")
    first, last = float(cohort.entry_or_zero.min()), float(cohort.exit.max())
    if start is not None and not start < last:
        raise HazClustError(f"start must be before the end of follow-up, {last:g}.")
    first = first if start is None else max(first, start)
    if until is not None and not until > first:
        raise HazClustError(f"until must be after the start of follow-up, {first:g}.")
    return first, last if until is None else min(last, until)


def average_patient(patients: Cohort, stratum: int, among: BoolArray | slice) -> NewRows:
    """Return one row in this stratum and a new group, at the mean covariates of some patients."""
    design = patients.mean(patients.design, among)[None]
    offset = None if patients.offset is None else patients.mean(patients.offset, among)[None]
    group, complete = np.array([NEW_GROUP]), np.array([True])
    return NewRows(design, offset, group, np.array([stratum]), complete, pd.RangeIndex(1))


def up_to_first_event(cohort: Cohort) -> BoolArray:
    """Mark each patient's rows up to their first event, which are those of a curve of risk."""
    first_event = np.full(len(cohort.exit), np.inf)
    np.minimum.at(first_event, cohort.patient_or_row[cohort.event], cohort.exit[cohort.event])
    return cohort.exit <= first_event[cohort.patient_or_row]


def survival_by_cluster(
    fit: Fit, cohort: Cohort, labels: IntArray, until: float | None, start: float | None = None
) -> list[ClusterSurvival]:
    """Return each cluster's curves of the time to a first event, given the patients' labels."""
    first, last = time_span(cohort, start, until)
    hazards = hazards_of(fit)
    if hazards.has_log_time:
        n_strata = cohort.stratum_or_zero.max() + 1
        check_strata_count(n_strata, "fitted curves with an effect in log t")
    coarse = np.unique(np.r_[plot_times(cohort, first, last), np.clip(hazards.cuts, first, last)])
    changes = np.r_[cohort.entry_or_zero, cohort.exit]
    grid = np.unique(np.r_[coarse, changes[(changes > first) & (changes < last)]])
    n_labels, advice = labels.max() + 1, "Draw fewer curves, or round the times."
    check_limit(n_labels * len(grid), MAX_CURVE_CELLS, "curves times distinct times", advice)
    # The rows that are in no curve get a label of their own.
    counts = up_to_first_event(cohort) & (cohort.exit > first * (1 + ROUNDING))
    labels = np.where(counts, cohort.to_rows(labels), n_labels)
    with np.errstate(all="ignore"):
        fitted = _expected_survival(
            fit, cohort, labels, n_labels + 1, grid, np.searchsorted(grid, coarse)
        )
    # A mere split of follow-up puts no corner in the curve.
    corners = cohort.entry_or_zero[cohort.first_rows], cohort.exit[cohort.is_end]
    is_drawn = np.isin(grid, np.concatenate([coarse, *corners]))
    grid, fitted = grid[is_drawn], fitted[:n_labels, is_drawn]
    cohort, curves = from_time(cohort, start), []
    for cluster, survival in enumerate(fitted):
        rows = labels == cluster
        sets, end = RiskSets.of_rows(cohort, rows), min(cohort.exit[rows].max(initial=first), last)
        shown = sets.times <= end
        steps = np.r_[1, sets.kaplan_meier()[shown]]
        observed = Line(np.r_[first, sets.times[shown], end], np.r_[steps, steps[-1]])
        model = Line(grid[grid <= end], survival[grid <= end])
        band = np.c_[np.ones(2), kaplan_meier_band(sets, cohort.patient_or_row[rows])[:, shown]]
        times = np.sort(cohort.entry_or_zero[rows]), np.sort(cohort.exit[rows])
        curves.append(ClusterSurvival(observed, model, *times, np.c_[band, band[:, -1]]))
    return curves


def _expected_survival(
    fit: Fit, cohort: Cohort, labels: IntArray, n_labels: int, grid: FloatArray, cells: IntArray
) -> FloatArray:
    """Return exp(−∫ the mean predicted hazard of those at risk) for each label.

    That is what Kaplan-Meier estimates, also with late entry or censoring that depends on risk.
    `grid` holds every entry and exit. A row's hazard is at its group's û, which already knows
    who survived. Its ratio to the baseline's is renewed at the positions `cells`.
    """
    hazards = hazards_of(fit, cohort.as_new_rows())
    first, stop = (np.searchsorted(grid, times) for times in (cohort.entry_or_zero, cohort.exit))
    strata, jumps = cohort.stratum_or_zero, hazards.jumps
    if hazards.is_step:  # all strata at once, since they may be thousands of matched sets
        step_of_jump = np.searchsorted(grid * (1 + ROUNDING), jumps.times) - 1
        stratum_of_jump = jumps.strata
        times = StratumTimes(jumps.times, jumps.bounds)
        own_jumps = [times.last_up_to(strata, t) + 1 for t in (cohort.entry_or_zero, cohort.exit)]
    else:
        members = rows_by_stratum(strata)

    def total(
        rows: IntArray | slice, values: FloatArray, spans: Sequence[IntArray], size: int
    ) -> FloatArray:
        """Sum by label over the rows at risk in each of `size` steps, which `spans` bound."""
        offsets = labels[rows] * (size + 1)
        entering, leaving = (
            np.bincount(offsets + np.clip(at, 0, size), values[rows], n_labels * (size + 1))
            for at in spans
        )
        return (entering - leaving).reshape(n_labels, size + 1).cumsum(1)[:, :-1]

    expected, weights = np.zeros((n_labels, len(grid) - 1)), cohort.weight_or_one
    frailties = np.exp(fit.groups.log_frailty)[cohort.group]
    for start, end in pairwise(cells):
        rise = hazards.between(grid[start], grid[end]).value * frailties * weights
        if not hazards.is_step:
            for stratum, rows in enumerate(members):
                gains = np.diff(hazards.baseline_cumulative(stratum, grid[start : end + 1]))
                sums = total(rows, rise, (first[rows] - start, stop[rows] - start), end - start)
                expected[:, start:end] += gains / (gains.sum() or 1) * sums
            continue
        inside = (step_of_jump >= start) & (step_of_jump < end) & (jumps.sizes > 0)
        gains, own, places = jumps.sizes[inside], stratum_of_jump[inside], np.r_[0, inside.cumsum()]
        sums = total(slice(None), rise, [places[at] for at in own_jumps], len(gains))
        shares = gains / np.bincount(own, gains)[own]
        np.add.at(expected.T, step_of_jump[inside], (shares * sums).T)
    count, at_risk = (
        total(slice(None), each, (first, stop), len(grid) - 1)
        for each in (np.ones(len(weights)), weights)
    )
    hazard = np.where(count > 0, expected / at_risk, 0)
    return np.exp(-np.pad(hazard.cumsum(1), ((0, 0), (1, 0))))


def cox_snell_curve(fit: Fit, cohort: Cohort) -> tuple[Line, FloatArray]:
    """Return the Nelson-Aalen estimate of the Cox-Snell residuals, and its standard error."""
    expected = expected_events(fit, cohort)
    at_entry, at_exit = np.zeros(len(expected)), expected
    if cohort.patient is not None:  # the residual runs on through a patient's rows
        order = np.argsort(cohort.exit, kind="stable")
        patient = cohort.patient[order]
        running = pd.Series(expected[order], order).groupby(patient).cumsum()
        at_entry = running.groupby(patient).shift(fill_value=0.0).sort_index().to_numpy()
        at_exit = running.sort_index().to_numpy()
    at_entry = np.minimum(at_entry, np.nextafter(at_exit, -1))
    sets = RiskSets(at_entry, at_exit, cohort.event, cohort.weight)
    if cohort.weight is None:
        error = np.sqrt(np.cumsum(sets.deaths / sets.total() ** 2))
    else:
        error = np.sqrt(jackknife_variance(sets, cohort.patient_or_row, 1 / sets.total()))
    return Line(sets.times, sets.nelson_aalen()), error


def cumulative_hazard_band(curve: Line, error: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the 95 % limits of a cumulative hazard, which cannot be negative."""
    half_width = critical(0.05) * error
    return np.maximum(curve.y - half_width, 0), curve.y + half_width
