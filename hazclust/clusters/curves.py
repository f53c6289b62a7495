"""The curves of each cluster's average patient, where each cluster has its own baseline."""

import numpy as np
import pandas as pd

from hazclust.cohort import NEW_GROUP, Cohort, NewRows
from hazclust.diagnostics.curves import plot_times
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError
from hazclust.families.baselines.cox import NO_HAZARD
from hazclust.prediction.predictions import PredictionRequest
from hazclust.prediction.predictor import hazards_of


def curves_by_cluster(fit: Fit, cohort: Cohort, which: str) -> list[pd.DataFrame]:
    """Return ``value``, ``lower`` and ``upper`` by time, at a frailty of 1, for each stratum."""
    is_step = hazards_of(fit).is_step
    if which == "hazard" and is_step:
        raise HazClustError(NO_HAZARD)
    patients, curves = cohort.patients, []
    # Survival counts from a time at which every cluster is under observation.
    start = fit.specification.earliest_entry.max()
    for cluster, baseline in enumerate(fit.specification.baselines):
        own = patients.stratum_or_zero == cluster
        average = NewRows(
            patients.mean(patients.design, own)[None],
            None if patients.offset is None else patients.mean(patients.offset, own)[None],
            np.array([NEW_GROUP]),
            np.array([cluster]),
            np.array([True]),
            pd.RangeIndex(1),
            entry=np.array([start]),
            log_frailty=np.zeros(1),
        )
        own_rows = cohort.stratum_or_zero == cluster
        end = max(cohort.exit[own_rows].max(), start)
        times = plot_times(cohort, start, end, own_rows, steps=is_step)
        if which == "hazard":  # which may have no value at zero, and jumps after each knot
            knots = np.outer(baseline.steps, [1, 1 + 1e-9]).ravel()
            times = np.union1d(times[1:], knots[(knots > start) & (knots < end)])
        scale = PredictionRequest(fit, average, which, times).predict(with_errors=True)
        lower, upper = scale.interval(0.05)
        columns = {"value": scale.back(scale.value)[0], "lower": lower[0], "upper": upper[0]}
        curves.append(pd.DataFrame(columns, times))
    return curves
