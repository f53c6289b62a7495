"""Observed and fitted cumulative incidence, for the plot of competing risks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.competing.product_limit import gains
from hazclust.diagnostics.curves import Line, survival_by_cluster
from hazclust.estimation.fit import Fit
from hazclust.nonparametric.curves import aalen_johansen
from hazclust.nonparametric.risk_sets import ROUNDING, count_up_to
from hazclust.nonparametric.small_risk_sets import from_time
from hazclust.prediction.predictor import hazards_of


class Incidences(NamedTuple):
    """The Aalen-Johansen estimate of some rows, and the model's. Each y is causes by times."""

    observed: Line
    fitted: Line


def incidence_by_label(
    fits: Sequence[Fit],
    cohorts: Sequence[Cohort],
    labels: IntArray,
    until: float | None,
    start: float | None = None,
) -> list[Incidences]:
    """Return the curves for each of the patients' labels.

    The model's comes from each cause's mean hazard among those at risk. That is what
    Aalen-Johansen estimates, also with late entry or censoring that depends on risk.
    """
    by_cause = [
        survival_by_cluster(fit, cohort, labels, until, start)
        for fit, cohort in zip(fits, cohorts, strict=True)
    ]
    cohorts, curves = [from_time(cohort, start) for cohort in cohorts], []
    for label, own in enumerate(zip(*by_cause, strict=True)):
        grid = np.unique(np.concatenate([each.fitted.x for each in own]))
        cumulative = _cumulative_hazards(fits, [each.fitted for each in own], grid)
        fitted = np.pad(gains(cumulative[:, :-1], cumulative[:, 1:]).cumsum(1), ((0, 0), (1, 0)))
        times, steps = aalen_johansen(cohorts, cohorts[0].to_rows(labels) == label)
        first, end = own[0].observed.x[[0, -1]]
        steps = np.pad(steps[:, times <= end], ((0, 0), (1, 0)))
        observed = Line(np.r_[first, times[times <= end], end], np.c_[steps, steps[:, -1]])
        curves.append(Incidences(observed, Line(grid, fitted)))
    return curves


def _cumulative_hazards(
    fits: Sequence[Fit], survivals: Sequence[Line], grid: FloatArray
) -> FloatArray:
    """Return each cause's cumulative hazard, with Cox's jumps counted as in `product_limit`."""
    smooth, chances = np.zeros((2, len(fits), len(grid) - 1))
    for k, (fit, (x, survival)) in enumerate(zip(fits, survivals, strict=True)):
        cumulative = -np.log(np.maximum(survival, 1e-300))
        if not (hazards := hazards_of(fit)).is_step:
            smooth[k] = np.diff(np.interp(grid, x, cumulative))
            continue
        rises, jumps = np.diff(cumulative[count_up_to(x, grid) - 1]), hazards.jumps
        interval = np.searchsorted(grid, jumps.times * (1 - ROUNDING))
        sizes, efron = (
            np.bincount(interval, each, len(grid))[1 : len(grid)]
            for each in (jumps.sizes, jumps.efron_parts)
        )
        chances[k] = rises / (1 + rises * efron / np.where(sizes > 0, sizes, 1))
    total = np.maximum(chances.sum(0), 1e-300)
    rises = smooth - chances / total * np.log1p(-np.minimum(total, 1 - 1e-12))
    return np.pad(rises.cumsum(1), ((0, 0), (1, 0)))
