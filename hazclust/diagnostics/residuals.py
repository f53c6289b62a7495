"""Residuals, given each group's predicted frailty."""

import numpy as np
from scipy import special

from hazclust._arguments import check_choice
from hazclust._typing import FloatArray
from hazclust.cohort import Cohort
from hazclust.estimation.fit import Fit
from hazclust.prediction.predictor import hazards_of, in_chunks


def expected_events(fit: Fit, cohort: Cohort) -> FloatArray:
    """Return each row's cumulative hazard while at risk, at its group's û."""
    parts, start = [], 0
    for chunk in in_chunks(fit, cohort.as_new_rows(), False):
        rows = slice(start, start := start + len(chunk.group))
        with np.errstate(all="ignore"):
            hazards, exit = hazards_of(fit, chunk), cohort.exit[rows]
            own = hazards.between(cohort.entry_or_zero[rows], exit).value
            parts.append(own - cohort.event[rows] * hazards.efron_correction(exit))
    return np.exp(fit.groups.log_frailty)[cohort.group] * np.concatenate(parts)


def residuals(fit: Fit, cohort: Cohort, kind: str) -> FloatArray:
    """Return the martingale, deviance or Cox-Snell residuals."""
    check_choice("kind", kind, ("martingale", "deviance", "cox_snell"))
    expected = expected_events(fit, cohort)
    if kind == "cox_snell":
        return expected
    martingale = cohort.event - expected
    if kind == "martingale":
        return martingale
    deviance = -2 * (martingale + special.xlogy(cohort.event, expected))
    return np.sign(martingale) * np.sqrt(np.maximum(deviance, 0))
