"""Observed and fitted curves, for the plots."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.diagnostics.residuals import expected_between
from hazclust.estimation.fit import Fit
from hazclust.estimation.risk_sets import RiskSets
from hazclust.exceptions import HazClustError
from hazclust.prediction.predictor import Predictor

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

    def at_risk(self, times: FloatArray) -> IntArray:
        entered = np.searchsorted(self.entries, times, side="right")
        return entered - np.searchsorted(self.exits, times)


def survival_by_cluster(
    fit: Fit, cohort: Cohort, labels: IntArray, until: float | None
) -> list[ClusterSurvival]:
    """Return the curves of each cluster."""
    entry = cohort.entry_or_zero
    first, last = entry.min(), cohort.exit.max()
    if until is not None:
        if not until > first:
            raise HazClustError(f"until must be after the start of follow-up, {first:g}.")
        last = min(last, until)
    coarse = first + (last - first) * np.linspace(0, 1, _COARSE_POINTS) ** 2
    changes = np.r_[entry, cohort.exit]
    grid = np.unique(np.r_[coarse[:-1], changes[changes < last], last])
    with np.errstate(all="ignore"):
        fitted = _expected_survival(fit, cohort, labels, grid, np.searchsorted(grid, coarse[:-1]))
    curves = []
    for cluster, survival in enumerate(fitted):
        rows = labels == cluster
        sets, end = RiskSets.of_rows(cohort, rows), min(cohort.exit[rows].max(), last)
        shown = sets.times <= end
        steps = np.r_[1, sets.kaplan_meier()[shown]]
        observed = Line(np.r_[first, sets.times[shown], end], np.r_[steps, steps[-1]])
        model = Line(grid[grid <= end], survival[grid <= end])
        curves.append(
            ClusterSurvival(observed, model, np.sort(entry[rows]), np.sort(cohort.exit[rows]))
        )
    return curves


def _expected_survival(
    fit: Fit, cohort: Cohort, labels: IntArray, grid: FloatArray, cells: IntArray
) -> FloatArray:
    """Return exp(−∫ the mean predicted hazard of those at risk) for each label.

    That is what Kaplan-Meier estimates, also with late entry or censoring that depends on risk.
    `grid` holds every entry and exit. A row's predicted hazard is the baseline's times a factor
    that falls slowly, as frail patients die; that is renewed at the positions `cells`.
    """
    predictor = Predictor(fit, cohort.as_new_rows(), with_gradient=False)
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

    expected = np.zeros((n_labels, len(grid) - 1))
    before = predictor.cumulative_hazard(grid[0]).value if grid[0] else 0.0
    for start, end in pairwise(np.unique(np.r_[cells, len(grid) - 1])):
        after = predictor.cumulative_hazard(grid[end]).value
        rise, before = after - before, after
        for stratum, rows in enumerate(members):
            steps = np.diff(_baseline_level(fit, stratum, grid[start : end + 1]))
            shares = steps / (steps.sum() or 1)
            expected[:, start:end] += shares * total(rows, rise[rows], start, end)
    at_risk = total(np.arange(len(labels)), None, 0, len(grid) - 1)
    hazard = np.where(at_risk > 0, expected / at_risk, 0)
    return np.exp(-np.pad(hazard.cumsum(1), ((0, 0), (1, 0))))


def _baseline_level(fit: Fit, stratum: int, times: FloatArray) -> FloatArray:
    specification, level = fit.specification, np.zeros(len(times))
    baseline = specification.working_baselines[stratum]
    prepared = baseline.prepare(times[times > 0] / specification.time_unit)
    own = fit.working[specification.baseline_slices[stratum]]
    level[times > 0] = baseline.cumulative_hazard(own, prepared).value
    return level


def cox_snell_curve(fit: Fit, cohort: Cohort) -> tuple[Line, FloatArray]:
    """Return the Nelson-Aalen estimate of the Cox-Snell residuals, and its standard error."""
    at_entry, at_exit = expected_between(fit, cohort)
    sets = RiskSets(np.minimum(at_entry, np.nextafter(at_exit, -1)), at_exit, cohort.event)
    error = np.sqrt(np.cumsum(sets.deaths / sets.total() ** 2))
    return Line(sets.times, sets.nelson_aalen()), error
