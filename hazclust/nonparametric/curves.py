"""Curves with no model: the limits of Kaplan-Meier's, and Aalen and Johansen's incidence."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hazclust._numerics.intervals import critical
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.nonparametric.jackknife import jackknife_variance
from hazclust.nonparametric.risk_sets import RiskSets


def kaplan_meier_band(sets: RiskSets, patient: IntArray) -> FloatArray:
    """Return 95 % limits for log(−log S): Greenwood's, or the jackknife's if weighted."""
    survivors, survival = sets.survivors(), sets.kaplan_meier()
    with np.errstate(all="ignore"):
        gain = np.where(survivors > 0, 1 / survivors, 0)
        if sets.weights is None:
            error = np.sqrt(np.cumsum(gain * sets.deaths / sets.total()))
        else:
            error = np.sqrt(jackknife_variance(sets, patient, gain))
        powers = np.exp(np.outer([-1, 1], critical(0.05) * error / np.log(survival)))
        return np.where(survival > 0, survival**powers, 0.0)


def of_any_cause(cohorts: Sequence[Cohort]) -> Cohort:
    """Return the rows, with an event of any cause as the event."""
    return replace(cohorts[0], event=np.sum([cohort.event for cohort in cohorts], axis=0) > 0)


def aalen_johansen(cohorts: Sequence[Cohort], rows: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Return the event times of these rows, and each cause's incidence at them."""
    events = np.array([cohort.event for cohort in cohorts])
    sets = RiskSets.of_rows(of_any_cause(cohorts), rows)
    weights = cohorts[0].weight_or_one[rows]
    counts = [
        np.bincount(sets.stop[own] - 1, weights[own], len(sets.times)) for own in events[:, rows]
    ]
    event_free = np.r_[1, sets.kaplan_meier()][:-1]
    return sets.times, np.cumsum(event_free * counts / sets.total(), axis=1)
