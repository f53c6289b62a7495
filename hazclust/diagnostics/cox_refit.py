"""The same model with the Cox baseline: checks that rest on it assume no shape."""

from dataclasses import replace
from typing import NamedTuple

from hazclust._limits import check_limit
from hazclust.estimation.fit import Fit
from hazclust.estimation.refit import refit
from hazclust.families import NoFrailty
from hazclust.families.baselines.cox import Cox
from hazclust.likelihood.base import Likelihood
from hazclust.likelihood.cox.likelihood import CoxLikelihood
from hazclust.likelihood.parameters import Specification

MAX_CELLS = 60_000_000  # rows times coefficients


class CoxRefit(NamedTuple):
    """A Cox fit with its likelihood."""

    fit: Fit
    likelihood: CoxLikelihood


def cox_refit(fit: Fit, likelihood: Likelihood, ties: str) -> CoxRefit:
    """Return a Cox fit itself, or else fit one."""
    check_limit(
        likelihood.cohort.design.size,
        MAX_CELLS,
        "rows times coefficients for a check that rests on a Cox fit",
        "Make the check in a fit to a random sample of the groups.",
    )
    if isinstance(likelihood, CoxLikelihood):
        return CoxRefit(fit, likelihood)
    cohort, specification = likelihood.cohort, fit.specification
    frailty = specification.frailty
    if specification.left_truncation:  # which Cox lacks, so the fitted frailties become an offset
        offset = fit.groups.log_frailty[cohort.group]
        cohort = replace(cohort, offset=offset if cohort.offset is None else cohort.offset + offset)
        frailty = NoFrailty()
    model = Specification.for_cohort(cohort, Cox, frailty, timing=specification.timing, ties=ties)
    cox = CoxLikelihood(cohort, model)
    names = model.names(fit.names[model.coefficients], [""] * len(model.baselines))
    found = refit(fit, cox, names, penalty=0, cov_type="nonrobust", maxiter_inner=100)[0]
    return CoxRefit(found, cox)
