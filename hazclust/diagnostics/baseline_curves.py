"""The cumulative baseline hazard as fitted, and in the steps of the same model under Cox."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hazclust._typing import FloatArray
from hazclust.cohort import Cohort
from hazclust.diagnostics.curves import (
    Line,
    average_patient,
    cumulative_hazard_band,
    plot_times,
    time_span,
)
from hazclust.estimation.fit import Fit
from hazclust.nonparametric.risk_sets import ROUNDING
from hazclust.prediction.predictor import hazards_of


class BaselineCurves(NamedTuple):
    """One stratum's cumulative hazard for the average patient: in steps, and as fitted."""

    times: FloatArray
    steps: FloatArray
    error: FloatArray  # of the steps, for given coefficients and frailties
    smooth_times: FloatArray
    smooth: FloatArray | None

    @property
    def band(self) -> tuple[FloatArray, FloatArray]:
        return cumulative_hazard_band(Line(self.times, self.steps), self.error)


def baseline_curves(
    fit: Fit, cox: Fit, cohort: Cohort, until: float | None, start: float | None = None
) -> list[BaselineCurves]:
    """Return each stratum's curves at frailty 1, from its earliest entry to its last exit."""
    hazards, curves = hazards_of(cox), []
    jumps = hazards.jumps
    earliest, latest = time_span(cohort, start, until)
    for stratum, entry in enumerate(fit.specification.earliest_entry.tolist()):
        own, last = jumps.of_stratum(stratum), hazards.last_by_stratum[stratum]
        first = max(entry, earliest)
        end = max(min(last, latest), first)
        shown = (jumps.times[own] > first * (1 + ROUNDING)) & (jumps.times[own] <= end)
        steps, variance = (
            np.cumsum(np.r_[0, part[own][shown], 0]) for part in (jumps.sizes, jumps.variances)
        )
        whole = _of_average_patient(cox, cohort, stratum, entry, np.array([last]))
        factor = whole / (jumps.sizes[own].sum() or 1)
        grid = plot_times(cohort, first, end, cohort.stratum_or_zero == stratum)
        smooth = None if fit is cox else _of_average_patient(fit, cohort, stratum, first, grid)
        times = np.r_[first, jumps.times[own][shown], end]
        curves.append(
            BaselineCurves(times, factor * steps, factor * np.sqrt(variance), grid, smooth)
        )
    return curves


def _of_average_patient(
    fit: Fit, cohort: Cohort, stratum: int, start: float, times: FloatArray
) -> FloatArray:
    """Return the cumulative hazard; tvc variables are at their centre, where no effect changes."""
    specification, row = fit.specification, average_patient(cohort.patients, stratum, slice(None))
    design = np.where(specification.is_time_varying, specification.centre, row.design)
    rows = replace(row, design=design).take(np.zeros(len(times), int))
    return hazards_of(fit, rows).between(start, times).value
