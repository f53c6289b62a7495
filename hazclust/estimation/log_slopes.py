"""Whether a parametric baseline's shape distorts the slopes of tvc(x, "log").

Such a slope sets the shape of each patient's hazard, so it absorbs some of the baseline's misfit.
One Newton step on the partial likelihood shows how much. The step holds the frailties fixed, and
takes log t as constant in each of a few windows, so its cost does not grow with the event times.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from hazclust._typing import FloatArray
from hazclust.estimation.covariance import inverse_information
from hazclust.families import NoFrailty, baseline_named
from hazclust.likelihood.base import Evaluation, Likelihood
from hazclust.likelihood.cox.likelihood import CoxLikelihood
from hazclust.likelihood.parameters import Specification
from hazclust.likelihood.time_varying import time_factors

_WINDOWS = 10  # of equal numbers of events, and as many again of equal width in log t
_CHANCE = 3.5  # standard errors of the difference between the two estimates


def distorted_slopes(likelihood: Likelihood, at: Evaluation) -> dict[int, float]:
    """Return, by position, roughly Cox's estimate of each slope that is far from it."""
    specification, covariance = likelihood.specification, inverse_information(likelihood, at)
    score, information = _partial_derivatives(likelihood, at)
    if covariance is None or not np.isfinite(information.sum() + score.sum()):
        return {}
    free = np.linalg.pinv(information, hermitian=True)
    step, variance = free @ score, np.diag(free)
    # Under the right baseline the difference has the difference of the variances (Hausman).
    by_chance = _CHANCE**2 * (variance - np.diag(covariance)[: len(step)])
    is_far = step**2 > np.maximum(by_chance, variance)
    slopes = [i for i, when in enumerate(specification.timing) if when == "log"]
    return {i: float(at.working[i] + step[i]) for i in slopes if is_far[i]}


def _partial_derivatives(likelihood: Likelihood, at: Evaluation) -> tuple[FloatArray, FloatArray]:
    """Return the partial likelihood's score and information at the fitted coefficients."""
    cohort, specification = replace(likelihood.cohort, patient=None), likelihood.specification
    assert specification.time_varying is not None
    beta, times = at.working[specification.coefficients], cohort.exit[cohort.event]
    offset = at.groups.log_frailty[cohort.group]
    offset = offset if cohort.offset is None else offset + cohort.offset
    cohort = replace(cohort, design=cohort.design - specification.centre, offset=offset)
    cox = Specification.for_cohort(cohort, baseline_named("cox"), NoFrailty(), ties="efron")
    cox = replace(cox, centre=np.zeros(len(beta)))
    edges = np.r_[
        0,
        np.quantile(times, np.arange(1, _WINDOWS) / _WINDOWS),
        np.geomspace(times.min(), times.max(), _WINDOWS + 1)[1:-1],
        specification.time_varying.cuts,
        np.inf,
    ]
    score, information = np.zeros(len(beta)), np.zeros((len(beta), len(beta)))
    for start, stop in pairwise(np.unique(edges)):
        if len(inside := times[(times > start) & (times <= stop)]):
            at_risk = (cohort.exit > start) & (cohort.entry_or_zero < stop)
            rows = cohort.take(np.flatnonzero(at_risk))
            middle = np.clip(np.exp(np.log(inside).mean()), inside.min(), inside.max())
            rows = replace(
                rows,
                event=rows.event & (rows.exit <= stop),
                design=rows.design * time_factors(specification.timing, np.array([middle])),
            )
            window = CoxLikelihood(rows, cox)(beta)
            score += window.gradient
            information -= window.hessian
    return score, information
