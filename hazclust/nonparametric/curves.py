"""Curves with no model: the limits of Kaplan-Meier's, and Aalen and Johansen's incidence."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hazclust._numerics.intervals import critical
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort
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


def jackknife_variance(sets: RiskSets, patient: IntArray, gain: FloatArray) -> FloatArray:
    """Return the infinitesimal jackknife's variance of a weighted curve, at each event time.

    Kaplan-Meier and Nelson-Aalen both move by Σ_k g_k (dN_ik − Y_ik h_k) w_i with patient i, where
    h is the hazard at event time k and g, the `gain`, is the curve's slope in a death. While a row
    is at risk, that is a constant less w times a running sum. So the sum of squares over the
    patients takes three running sums, and no table of patients by times.
    """
    assert sets.weights is not None
    size, weights = len(sets.times), sets.weights
    running = np.r_[0, np.cumsum(gain * sets.deaths / sets.total())]
    whole = weights * (sets.event * np.r_[0, gain][sets.stop] - running[sets.stop])
    whole += weights * running[sets.first]
    order = np.lexsort((sets.first, sets.stop))
    after = pd.Series(whole[order], order).groupby(patient[order]).cumsum().sort_index().to_numpy()
    before = after - whole
    level = before + weights * running[sets.first]
    last = np.maximum(sets.stop - 1, sets.first)

    def from_time(start: IntArray, values: FloatArray) -> FloatArray:
        return np.cumsum(np.bincount(start, values, size + 1), dtype=float)[:size]

    def before_last(values: FloatArray) -> FloatArray:
        return from_time(sets.first, values) - from_time(last, values)

    at_risk = before_last(level**2) - 2 * running[1:] * before_last(level * weights)
    at_risk += running[1:] ** 2 * before_last(weights**2)
    return np.maximum(at_risk + from_time(last, after**2) - from_time(sets.first, before**2), 0)
