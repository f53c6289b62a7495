"""The infinitesimal jackknife of a weighted Kaplan-Meier or Nelson-Aalen curve.

Both move by Σ_k g_k (dN_ik − Y_ik h_k) w_i with patient i, where h is the hazard at event time k.
While a row is at risk, that is a constant less w times a running sum. So the sum of squares over
the patients takes three running sums, and no table of patients by times.
"""

import numpy as np
import pandas as pd

from hazclust._typing import FloatArray, IntArray
from hazclust.nonparametric.risk_sets import RiskSets


def jackknife_variance(sets: RiskSets, patient: IntArray, gain: FloatArray) -> FloatArray:
    """Return the variance at each event time. `gain` is g: the curve's slope in a death."""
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
