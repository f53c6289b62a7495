"""The same model with the Cox baseline: checks that rest on it assume no shape."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hazclust._typing import FloatArray
from hazclust.cohort import Cohort, NewRows
from hazclust.estimation.cox.likelihood import CoxLikelihood
from hazclust.estimation.fit import Fit, fit_model
from hazclust.estimation.likelihood import Likelihood
from hazclust.estimation.maximum import find_maximum
from hazclust.estimation.options import Options
from hazclust.estimation.parameters import Specification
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


def baseline_curves(fit: Fit, cox: Fit, cohort: Cohort) -> list[BaselineCurves]:
    """Return each stratum's curves at frailty 1, from its earliest entry to its last exit."""
    steps, patients, curves = cox.steps, cohort.patients, []
    assert steps is not None
    # Where effects change, the jumps are those of the centre; elsewhere any patient would do.
    design = np.where(
        cox.specification.is_changing, cox.specification.centre, patients.design.mean(0)
    )
    for stratum, start in enumerate(fit.specification.earliest_entry):

        def cumulative(
            model: Fit, times: FloatArray, stratum: int = stratum, start: float = start
        ) -> FloatArray:
            n = len(times)
            offset = None if patients.offset is None else np.full(n, patients.offset.mean())
            rows = NewRows(
                np.tile(design, (n, 1)),
                offset,
                np.full(n, -1),
                np.full(n, stratum),
                np.ones(n, bool),
                pd.RangeIndex(n),
            )
            return hazards_of(model, rows).between(float(start), times).value

        own, end = slice(*steps.bounds[stratum : stratum + 2]), steps.last_follow_up[stratum]
        level, variance = (
            np.cumsum(np.r_[part[own], 0]) for part in (steps.jumps, steps.variances)
        )
        factor = cumulative(cox, np.array([end]))[0] / level[-1]
        grid = start + (end - start) * np.linspace(0, 1, 200) ** 2
        smooth = None if fit is cox else cumulative(fit, grid)
        times = np.r_[start, steps.times[own][1:], end]
        curves.append(
            BaselineCurves(times, factor * level, factor * np.sqrt(variance), grid, smooth)
        )
    return curves
