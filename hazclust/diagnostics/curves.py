"""Observed and fitted curves, for the plots."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.diagnostics.jackknife import jackknife_variance
from hazclust.diagnostics.residuals import expected_events
from hazclust.estimation.fit import Fit
from hazclust.estimation.risk_sets import ROUNDING, RiskSets, count_up_to
from hazclust.exceptions import HazClustError
from hazclust.inference.estimates import normal_quantile
from hazclust.prediction.predictor import hazards_of

_COARSE_POINTS = 120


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


def survival_by_cluster(
    fit: Fit, cohort: Cohort, labels: IntArray, until: float | None
) -> list[ClusterSurvival]:
    """Return the curves of each cluster, given the patients' labels."""
    entry, labels = cohort.entry_or_zero, cohort.to_rows(labels)
    first, last = entry.min(), cohort.exit.max()
    if until is not None:
        if not until > first:
            raise HazClustError(f"until must be after the start of follow-up, {first:g}.")
        last = min(last, until)
    coarse = first + (last - first) * np.linspace(0, 1, _COARSE_POINTS) ** 2
    cuts = fit.specification.changing.cuts if fit.specification.changing else []
    coarse = np.r_[coarse[:-1], [cut for cut in cuts if first < cut < last], last]
    changes = np.r_[entry, cohort.exit]
    grid = np.unique(np.r_[coarse, changes[changes < last]])
    with np.errstate(all="ignore"):
        fitted = _expected_survival(
            fit, cohort, labels, grid, np.searchsorted(grid, np.unique(coarse))
        )
    # A mere split of follow-up puts no corner in the curve.
    is_drawn = np.isin(grid, np.r_[coarse, entry[cohort.first_rows], cohort.exit[cohort.is_end]])
    grid, fitted = grid[is_drawn], fitted[:, is_drawn]
    curves = []
    for cluster, survival in enumerate(fitted):
        rows = labels == cluster
        sets, end = RiskSets.of_rows(cohort, rows), min(cohort.exit[rows].max(), last)
        shown = sets.times <= end
        steps = np.r_[1, sets.kaplan_meier()[shown]]
        observed = Line(np.r_[first, sets.times[shown], end], np.r_[steps, steps[-1]])
        model = Line(grid[grid <= end], survival[grid <= end])
        band = np.c_[np.ones(2), _band(sets, cohort.patient_or_row[rows])[:, shown]]
        times = np.sort(entry[rows]), np.sort(cohort.exit[rows])
        curves.append(ClusterSurvival(observed, model, *times, np.c_[band, band[:, -1]]))
    return curves


def _band(sets: RiskSets, patient: IntArray) -> FloatArray:
    """Return 95 % limits for log(−log S): Greenwood's, or the jackknife's if weighted."""
    survivors, survival = sets.survivors(), sets.kaplan_meier()
    with np.errstate(all="ignore"):
        gain = np.where(survivors > 0, 1 / survivors, 0)
        if sets.weights is None:
            error = np.sqrt(np.cumsum(gain * sets.deaths / sets.total()))
        else:
            error = np.sqrt(jackknife_variance(sets, patient, gain))
        powers = np.exp(np.outer([-1, 1], normal_quantile(0.05) * error / np.log(survival)))
        return np.where(survival > 0, survival**powers, 0.0)


def _expected_survival(
    fit: Fit, cohort: Cohort, labels: IntArray, grid: FloatArray, cells: IntArray
) -> FloatArray:
    """Return exp(−∫ the mean predicted hazard of those at risk) for each label.

    That is what Kaplan-Meier estimates, also with late entry or censoring that depends on risk.
    `grid` holds every entry and exit. A row's predicted hazard is the baseline's times a factor
    that falls slowly, as frail patients die; that is renewed at the positions `cells`.
    """
    hazards = hazards_of(fit, cohort.as_new_rows())
    first, stop = (np.searchsorted(grid, times) for times in (cohort.entry_or_zero, cohort.exit))
    n_labels, strata = labels.max() + 1, cohort.stratum_or_zero
    members = [np.flatnonzero(strata == stratum) for stratum in range(strata.max() + 1)]

    def total(rows: IntArray, weights: FloatArray | None, start: int, end: int) -> FloatArray:
        """Sum over the rows at risk in each step of the grid from `start` to `end`, by label."""
        width = end - start + 1
        entering, leaving = (
            np.bincount(
                labels[rows] * width + np.clip(at[rows], start, end) - start,
                weights,
                n_labels * width,
            )
            for at in (first, stop)
        )
        return (entering - leaving).reshape(n_labels, width).cumsum(1)[:, :-1]

    expected, weights = np.zeros((n_labels, len(grid) - 1)), cohort.weight_or_one
    # Each row's cumulative hazard at frailty 1, since its patient entered; negative before that.
    if fit.specification.left_truncation:
        level = hazards.between(0.0, grid[0]).value
    else:
        level = -hazards.between(grid[0], cohort.to_rows(cohort.patients.entry_or_zero)).value
    for start, end in pairwise(cells):
        more, survived = hazards.between(grid[start], grid[end]).value, np.maximum(level, 0)
        before, after = (fit.laws.log_moment(cohort.group, x) for x in (survived, survived + more))
        rise, level = before - after, level + more
        for stratum, rows in enumerate(members):
            steps = np.diff(hazards.baseline_level(stratum, grid[start : end + 1]))
            shares = steps / (steps.sum() or 1)
            expected[:, start:end] += shares * total(rows, (rise * weights)[rows], start, end)
    count, at_risk = (total(np.arange(len(labels)), w, 0, len(grid) - 1) for w in (None, weights))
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
