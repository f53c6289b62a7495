"""Observed and fitted curves, for the plots."""

from typing import NamedTuple

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError
from hazclust.formula.records import Cohort
from hazclust.postestimation.forecast import Forecast
from hazclust.postestimation.residuals import expected_between
from hazclust.postestimation.risk_sets import RiskSets
from hazclust.postestimation.subsets import as_new_rows

_GRID_POINTS = 120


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
    grid = first + (last - first) * np.linspace(0, 1, _GRID_POINTS) ** 2
    fitted = _fitted_product_limits(fit, cohort, entry, labels, grid)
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


def _fitted_product_limits(
    fit: Fit, cohort: Cohort, entry: FloatArray, labels: IntArray, grid: FloatArray
) -> FloatArray:
    """Multiply up the predicted survival of those at risk at the start of each step.

    That is what Kaplan-Meier estimates, also with late entry or censoring that depends on risk.
    """
    factors = np.ones((labels.max() + 1, len(grid)))

    with np.errstate(all="ignore"):
        forecast = Forecast(fit, as_new_rows(cohort), marginal=False, with_gradient=False)
        before = forecast.cumulative_hazard(grid[0]).value if grid[0] else 0.0
        for step in range(1, len(grid)):
            after = forecast.cumulative_hazard(grid[step]).value
            at_risk = (entry <= grid[step - 1]) & (cohort.exit > grid[step - 1])
            dying = np.bincount(labels, at_risk * -np.expm1(before - after))
            factors[:, step] -= dying / np.maximum(np.bincount(labels, at_risk), 1)
            before = after
    return factors.cumprod(axis=1)


def cox_snell_curve(fit: Fit, cohort: Cohort) -> tuple[Line, FloatArray]:
    """Return the Nelson-Aalen estimate of the Cox-Snell residuals, and its standard error."""
    at_entry, at_exit = expected_between(fit, cohort)
    sets = RiskSets(np.minimum(at_entry, np.nextafter(at_exit, -1)), at_exit, cohort.event)
    error = np.sqrt(np.cumsum(sets.deaths / sets.total() ** 2))
    return Line(sets.times, sets.nelson_aalen()), error
