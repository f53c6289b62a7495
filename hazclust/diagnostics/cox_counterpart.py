"""The same model with the Cox baseline: checks that rest on it assume no shape."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hazclust._typing import FloatArray
from hazclust.cohort import Cohort, NewRows
from hazclust.estimation.cox.likelihood import CoxLikelihood
from hazclust.estimation.fit import Fit
from hazclust.estimation.fitting import fit_model
from hazclust.estimation.likelihood import Likelihood
from hazclust.estimation.maximum import find_maximum
from hazclust.estimation.options import Options
from hazclust.estimation.parameters import Specification
from hazclust.exceptions import HazClustError
from hazclust.families import NoFrailty
from hazclust.families.baselines.cox import Cox
from hazclust.prediction.predictor import hazards_of


class Counterpart(NamedTuple):
    """A Cox fit with its likelihood."""

    fit: Fit
    likelihood: CoxLikelihood


class BaselineCurves(NamedTuple):
    """One stratum's cumulative hazard for the average patient: in steps, and as fitted."""

    times: FloatArray
    steps: FloatArray
    error: FloatArray  # of the steps, for given coefficients and frailties
    smooth_times: FloatArray
    smooth: FloatArray | None


def cox_counterpart(fit: Fit, likelihood: Likelihood, ties: str) -> Counterpart:
    """Return a Cox fit itself, or else fit one."""
    if isinstance(likelihood, CoxLikelihood):
        return Counterpart(fit, likelihood)
    cohort, specification = likelihood.cohort, fit.specification
    frailty = specification.frailty
    if specification.left_truncation:  # which Cox cannot do, so the fit's own frailties stand
        offset = fit.posterior.log_frailty[cohort.group]
        cohort = replace(cohort, offset=offset if cohort.offset is None else cohort.offset + offset)
        frailty = NoFrailty()
    model = Specification.for_cohort(cohort, Cox, frailty, None, False, specification.timing, ties)
    cox = CoxLikelihood(cohort, model)
    names = model.names(fit.names[model.coefficients], [""] * len(model.baselines))
    return Counterpart(
        fit_model(cox, find_maximum(cox, None, 100), names, Options(penalty=0))[0], cox
    )


def baseline_curves(
    fit: Fit, cox: Fit, cohort: Cohort, until: float | None
) -> list[BaselineCurves]:
    """Return each stratum's curves at frailty 1, from its earliest entry to its last exit."""
    steps, curves, starts = cox.steps, [], fit.specification.earliest_entry
    assert steps is not None
    if until is not None and not until > starts.min():
        raise HazClustError(f"until must be after the start of follow-up, {starts.min():g}.")
    for stratum, start in enumerate(starts.tolist()):
        own, last = slice(*steps.bounds[stratum : stratum + 2]), steps.last_follow_up[stratum]
        end = last if until is None else max(min(last, until), start)
        shown = steps.times[own] <= end
        level, variance = (
            np.cumsum(np.r_[part[own][shown], 0]) for part in (steps.jumps, steps.variances)
        )
        factor = (
            _of_average_patient(cox, cohort, stratum, start, np.array([last]))
            / steps.jumps[own].sum()
        )
        grid = start + (end - start) * np.linspace(0, 1, 200) ** 2
        smooth = None if fit is cox else _of_average_patient(fit, cohort, stratum, start, grid)
        times = np.r_[start, steps.times[own][shown][1:], end]
        curves.append(
            BaselineCurves(times, factor * level, factor * np.sqrt(variance), grid, smooth)
        )
    return curves


def _of_average_patient(
    fit: Fit, cohort: Cohort, stratum: int, start: float, times: FloatArray
) -> FloatArray:
    """Return the cumulative hazard; tvc variables are at their centre, where no effect changes."""
    patients, specification, n = cohort.patients, fit.specification, len(times)
    design = np.where(
        specification.is_changing, specification.centre, patients.mean(patients.design)
    )
    rows = NewRows(
        np.tile(design, (n, 1)),
        None if patients.offset is None else np.full(n, patients.mean(patients.offset)),
        np.full(n, -1),
        np.full(n, stratum),
        np.ones(n, bool),
        pd.RangeIndex(n),
    )
    return hazards_of(fit, rows).between(start, times).value
