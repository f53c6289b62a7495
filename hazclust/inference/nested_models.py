"""Whether one model's linear predictor is a special case of another's, on the same rows."""

from itertools import pairwise

import numpy as np
import pandas as pd

from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.likelihood.parameters import Specification
from hazclust.likelihood.time_varying import time_factors


def spans(
    larger: Specification, larger_rows: Cohort, smaller: Specification, smaller_rows: Cohort
) -> bool:
    """Say whether the larger model can express every term and the offset of the smaller."""
    rows, times = _evaluation_points(larger_rows, larger, smaller)
    offsets = [
        0 * times if r.offset is None else r.offset[rows] for r in (larger_rows, smaller_rows)
    ]
    needed = np.column_stack(
        [_columns(smaller, smaller_rows, rows, times), offsets[1] - offsets[0]]
    )
    available = _columns(larger, larger_rows, rows, times)
    size = np.linalg.norm(needed - needed.mean(0), axis=0) + 1e-6 * np.linalg.norm(needed, axis=0)
    # These baselines can absorb any slope in log t.
    if smaller.time_varying and larger.baseline_name in ("weibull", "cox"):
        available = np.column_stack([available, np.log(times)])
    if larger.has_multiplier:
        # Each stratum's baseline absorbs a constant, and a piecewise one does in each interval.
        strata = larger_rows.stratum_or_zero[rows]
        interval = np.zeros(len(rows), int)
        for stratum, baseline in enumerate(larger.baselines if smaller.time_varying else ()):
            interval[strata == stratum] = np.searchsorted(baseline.steps, times[strata == stratum])
        needed, available = (
            columns - pd.DataFrame(columns).groupby([strata, interval]).transform("mean").to_numpy()
            if columns.size
            else columns
            for columns in (needed, available)
        )
    basis = np.linalg.qr(available)[0]
    return bool((np.linalg.norm(needed - basis @ (basis.T @ needed), axis=0) <= 1e-6 * size).all())


def _evaluation_points(cohort: Cohort, *models: Specification) -> tuple[IntArray, FloatArray]:
    """Return rows and times at risk that distinguish the terms: two in each period."""
    rows = np.arange(len(cohort.exit))
    if not any(model.time_varying for model in models):
        return rows, cohort.exit
    cuts = sorted(
        {cut for model in models if model.time_varying for cut in model.time_varying.cuts}
    )
    found = []
    for start, stop in pairwise([0, *cuts, np.inf]):
        lower, upper = np.maximum(cohort.entry_or_zero, start), np.minimum(cohort.exit, stop)
        found += [(rows[upper > lower], t[upper > lower]) for t in ((lower + upper) / 2, upper)]
    positions, times = map(np.concatenate, zip(*found, strict=True))
    return positions, times


def _columns(model: Specification, cohort: Cohort, rows: IntArray, times: FloatArray) -> FloatArray:
    design, time_varying = cohort.design[rows], model.time_varying
    if time_varying is None:
        return design
    design = (design - model.centre * time_varying.is_time_varying) * time_factors(
        time_varying.timing, times
    )
    is_log = np.array([when == "log" for when in time_varying.baseline_terms])
    levels = time_factors(time_varying.baseline_terms, times) - is_log * np.log(
        time_varying.risk_time
    )
    return np.column_stack([design, levels])
