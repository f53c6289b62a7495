"""Residuals, given each group's predicted frailty."""

import numpy as np
from scipy import special

from hazclust._arguments import check_choice
from hazclust._typing import FloatArray
from hazclust.cohort import Cohort
from hazclust.estimation.fit import Fit
from hazclust.prediction.predictor import Predictor


def expected_between(fit: Fit, cohort: Cohort) -> tuple[FloatArray, FloatArray]:
    """Return each row's cumulative hazard û H0 exp(x'β) at its entry and at its exit."""
    frailty = np.exp(fit.posterior.log_frailty)[cohort.group]
    with np.errstate(all="ignore"):
        predictor = Predictor(fit, cohort.as_new_rows(), with_gradient=False)
        at_entry = np.zeros(len(frailty))
        if cohort.entry is not None:
            late = cohort.entry > 0
            at_entry = (
                late * predictor.at_unit_frailty(np.where(late, cohort.entry, cohort.exit))[0]
            )
        return frailty * at_entry, frailty * predictor.at_unit_frailty(cohort.exit).value


def residuals(fit: Fit, cohort: Cohort, kind: str) -> FloatArray:
    """Return the martingale, deviance or Cox-Snell residuals."""
    check_choice("kind", kind, ("martingale", "deviance", "cox_snell"))
    at_entry, at_exit = expected_between(fit, cohort)
    expected = at_exit - at_entry
    if kind == "cox_snell":
        return expected
    martingale = cohort.event - expected
    if kind == "martingale":
        return martingale
    deviance = -2 * (martingale + special.xlogy(cohort.event, expected))
    return np.sign(martingale) * np.sqrt(np.maximum(deviance, 0))
