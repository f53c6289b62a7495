"""The score test of Grambsch and Therneau for coefficients that change with time.

It uses Cox's partial likelihood, with the predicted log frailty as an offset, so that a baseline
of the wrong shape is not mistaken for hazards that are not proportional.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import special, stats

from hazclust._arguments import check_choice
from hazclust._typing import FloatArray
from hazclust.cohort import Cohort
from hazclust.estimation.chi_square import quadratic_form
from hazclust.estimation.fit import Fit
from hazclust.estimation.newton import Point, maximise
from hazclust.estimation.risk_sets import RiskSets
from hazclust.exceptions import HazClustError


def proportional_hazards_test(
    fit: Fit, cohort: Cohort, terms: Mapping[str, Sequence[int]], transform: str
) -> pd.DataFrame:
    """Test β(t) = β + ξ g(t) against ξ = 0, for each term and for all together."""
    check_choice("transform", transform, ("km", "rank", "log", "identity"))
    p = cohort.design.shape[1]
    if p == 0:
        raise HazClustError("The model has no covariates whose hazards could be tested.")
    times, g = _transformed_times(cohort, transform)
    if fit.specification.changing:
        cohort = fit.specification.changing.pieces(cohort)[1]
    partial = _PartialLikelihood(fit, cohort, times, g)
    start = partial(fit.working[:p] * cohort.design.std(0))
    beta = maximise(partial, start, np.eye(p), 100).at.working

    _, _, plain = partial.weighted(beta, 0)
    _, score, mixed = partial.weighted(beta, 1)
    _, _, timed = partial.weighted(beta, 2)
    variance = timed - mixed @ np.linalg.pinv(plain, 1e-12, hermitian=True) @ mixed
    rows = []
    for columns in [*map(list, terms.values()), list(range(p))]:
        # An infinite coefficient leaves no information on its change with time.
        statistic, df, _ = quadratic_form(score[columns], variance[np.ix_(columns, columns)], 1e-7)
        rows.append((statistic, df, special.chdtrc(df, statistic)) if df else (np.nan, 0, np.nan))
    index = pd.Index([*terms, "GLOBAL"], name="term")
    return pd.DataFrame(rows, index, ["statistic", "df", "pvalue"])


class _PartialLikelihood:
    """Cox's likelihood with Breslow's ties, for standardised covariates."""

    def __init__(self, fit: Fit, cohort: Cohort, times: FloatArray, g: FloatArray):
        design = (cohort.design - cohort.design.mean(0)) / cohort.design.std(0)
        offset = fit.posterior.log_frailty[cohort.group]
        if cohort.offset is not None:
            offset = offset + cohort.offset - cohort.offset.mean()
        self._strata = [
            (design[rows], offset[rows], sets, g[np.searchsorted(times, sets.times)])
            for rows, sets in RiskSets.by_stratum(cohort)
        ]

    def __call__(self, beta: FloatArray) -> Point:
        with np.errstate(all="ignore"):
            value, score, information = self.weighted(beta, 0)
        return Point(beta, value, score, -information)

    def weighted(self, beta: FloatArray, power: int) -> tuple[float, FloatArray, FloatArray]:
        """Return the value, and the score and information with each time weighted by g^power."""
        value, score, information = 0.0, np.zeros(len(beta)), np.zeros((len(beta),) * 2)
        for design, offset, sets, g in self._strata:
            log_risk = design @ beta + offset
            risk = np.exp(log_risk)
            total = sets.total(risk)
            means = np.array([sets.total(risk * column) for column in design.T]) / total
            weights = sets.deaths * g**power
            value += log_risk[sets.event].sum() - sets.deaths @ np.log(total)
            score += g[sets.stop[sets.event] - 1] ** power @ design[sets.event] - means @ weights
            information += (design.T * (risk * sets.while_at_risk(weights / total))) @ design
            information -= (means * weights) @ means.T
        return value, score, information


def _transformed_times(cohort: Cohort, transform: str) -> tuple[FloatArray, FloatArray]:
    """Return the event times and g at them, standardised over the events."""
    sets = RiskSets(cohort.entry, cohort.exit, cohort.event)
    if len(sets.times) < 2:
        raise HazClustError("All events are at one time, so no change with time can be tested.")
    if transform == "km":
        g = 1 - np.r_[1, sets.kaplan_meier()[:-1]]
    elif transform == "rank":
        g = np.empty(len(sets.times))
        ends = cohort.is_end
        g[sets.stop[cohort.event] - 1] = stats.rankdata(cohort.exit[ends])[cohort.event[ends]]
    else:
        g = np.log(sets.times) if transform == "log" else sets.times
    g = g - np.average(g, weights=sets.deaths)
    return sets.times, g / np.sqrt(np.average(g**2, weights=sets.deaths))
