"""Likelihood-ratio tests, always of the unpenalised fits, and whether two models are nested."""

from itertools import pairwise
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd
from scipy import special

from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.design.rows.matching import in_order_of, matching_rows
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError, HazClustWarning, _warn
from hazclust.families import Baseline
from hazclust.likelihood.no_hazard import NoHazard
from hazclust.likelihood.parameters import Specification
from hazclust.likelihood.time_varying import time_factors

_SPECIAL_CASES = {
    "exponential": {"weibull", "gompertz", "piecewise", "spline"},
    "lognormal": {"logskewnormal"},
}


class LikelihoodRatioTest(NamedTuple):
    """The result of a likelihood-ratio test.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood.
    pvalue : float
        From χ² with `df` degrees of freedom. Where the smaller model has no frailty and the larger
        has, from the 50:50 mixture of χ² with `df` and ``df - 1``.
    df : int
        The number of parameters gained.
    """

    statistic: float
    pvalue: float
    df: int


def frailty_test(fit: Fit, level: int = 0) -> LikelihoodRatioTest:
    """Test θ = 0 at one level, with any other level's θ free."""
    if not fit.specification.has_frailty:
        raise HazClustError('There is no theta to test with frailty="none". Fit a frailty.')
    if np.isnan(fit.loglike_at_zero(level)):
        raise HazClustError(
            "The test needs the maximum likelihood with and without the frailty, and one of them "
            "was not found. Try another baseline, or raise maxiter_inner."
        )
    return _test(fit.unpenalised_loglike - fit.loglike_at_zero(level), 1, on_boundary=True)


def nested_test(
    larger: Fit, larger_rows: Cohort, smaller: Fit, smaller_rows: Cohort
) -> LikelihoodRatioTest:
    """Test the smaller model against the larger, having checked that it is a special case."""
    if not (larger.found_maximum and smaller.found_maximum):
        raise HazClustError("A likelihood-ratio test needs two fits that reached their maximum.")
    smaller_rows = _in_same_order(larger_rows, smaller_rows)
    _check_scales(larger, larger_rows, smaller, smaller_rows)
    df = len(larger.names) - len(smaller.names)
    if df < 0:
        raise HazClustError("Call compare_lr_test on the larger model, and pass it the smaller.")
    if df == 0:
        _refuse("they have the same number of parameters")
    _check_frailties(larger, larger_rows, smaller, smaller_rows)
    _check_baselines(larger, larger_rows, smaller, smaller_rows)
    if not _spans(larger.specification, larger_rows, smaller.specification, smaller_rows):
        _refuse("the smaller model has a term or an offset that the larger cannot express")
    if larger.specification.n_baseline_terms > smaller.specification.n_baseline_terms:
        _warn(
            "tvc() also frees the baseline's level in each period, or its slope in log t, so this "
            "tests the baseline's shape too. For the effect alone, see the summary's test that it "
            "is constant.",
            HazClustWarning,
        )
    # With two variances on the boundary, this mixture gives a p-value that is a little too large.
    on_boundary = len(larger.thetas) > len(smaller.thetas)
    return _test(larger.unpenalised_loglike - smaller.unpenalised_loglike, df, on_boundary)


def _test(gain: float, df: int, on_boundary: bool) -> LikelihoodRatioTest:
    statistic = max(2 * gain, 0.0)
    pvalue = special.chdtrc(df, statistic)
    if on_boundary and statistic > 0:
        pvalue = (pvalue + (special.chdtrc(df - 1, statistic) if df > 1 else 0.0)) / 2
    return LikelihoodRatioTest(float(statistic), float(pvalue), df)


def _refuse(reason: str) -> NoReturn:
    raise HazClustError(f"The models are not nested: {reason}. Compare them by aic or bic.")


def _in_same_order(first: Cohort, second: Cohort) -> Cohort:
    match, n_first, n_second = matching_rows(first, second), len(first.exit), len(second.exit)
    if not match.is_same:
        raise HazClustError(
            f"The models were fitted to different rows or outcomes ({n_first:,} and {n_second:,} "
            "rows), so their likelihoods cannot be compared. Drop the rows with missing values "
            "first, and fit both to the same frame."
        )
    return in_order_of(first, second, match.rows)


def _determines(finer: IntArray, coarser: IntArray) -> bool:
    """Say whether rows that share a finer code always share a coarser one."""
    return bool((pd.Series(coarser).groupby(finer).nunique() == 1).all())


def _check_scales(larger: Fit, larger_rows: Cohort, smaller: Fit, smaller_rows: Cohort) -> None:
    full, reduced = larger.specification, smaller.specification
    if full.is_cox != reduced.is_cox:
        raise HazClustError(
            "A Cox fit's likelihood is partial, so it cannot be set against a parametric fit's, "
            "nor can its aic. To judge a parametric baseline, use its plot_baseline()."
        )
    strata = larger_rows.stratum_or_zero, smaller_rows.stratum_or_zero
    if full.is_cox and not (
        full.ties == reduced.ties and _determines(*strata) and _determines(*strata[::-1])
    ):
        raise HazClustError(
            "Cox fits with different ties= or strata have likelihoods on different scales, and "
            "cannot be compared. Fit both with the same."
        )


def _check_frailties(larger: Fit, larger_rows: Cohort, smaller: Fit, smaller_rows: Cohort) -> None:
    full, reduced = larger.specification, smaller.specification
    if not reduced.has_frailty:
        return
    if reduced.frailty.name != full.frailty.name:
        _refuse(f"the frailties are {full.frailty.name} and {reduced.frailty.name}")
    levels = larger_rows.groups_by_level
    for groups in smaller_rows.groups_by_level:
        if not any(_determines(own, groups) and _determines(groups, own) for own in levels):
            _refuse("their groups differ")
    if reduced.left_truncation != full.left_truncation:
        _refuse("only one has left_truncation=True")


def _check_baselines(larger: Fit, larger_rows: Cohort, smaller: Fit, smaller_rows: Cohort) -> None:
    strata = larger_rows.stratum_or_zero, smaller_rows.stratum_or_zero
    if not _determines(*strata):
        _refuse("the smaller model has strata that the larger lacks")
    if larger.specification.is_cox:
        return
    for in_larger, in_smaller in np.unique(strata, axis=1).T:
        general = larger.specification.baselines[in_larger]
        special_case = smaller.specification.baselines[in_smaller]
        if isinstance(special_case, NoHazard):
            continue
        if isinstance(general, NoHazard):
            raise HazClustError(
                "A stratum of the larger model has no events, so its hazard is on the boundary at "
                "zero, where the test does not hold. Merge it with another stratum."
            )
        if not _contains(general, special_case):
            knots = " with these knots" if general.name == special_case.name else ""
            _refuse(f"the {special_case.name} baseline is no case of the {general.name}{knots}")


def _contains(general: Baseline, special_case: Baseline) -> bool:
    if general.name != special_case.name:
        return general.name in _SPECIAL_CASES.get(special_case.name, ())
    return set(special_case.knots) <= set(general.knots)


def _spans(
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
    cuts = {cut for model in models if model.time_varying for cut in model.time_varying.cuts}
    found = []
    for start, stop in pairwise([0, *sorted(cuts), np.inf]):
        lower, upper = np.maximum(cohort.entry_or_zero, start), np.minimum(cohort.exit, stop)
        found += [(rows[upper > lower], t[upper > lower]) for t in ((lower + upper) / 2, upper)]
    positions, times = map(np.concatenate, zip(*found, strict=True))
    return positions, times


def _columns(model: Specification, cohort: Cohort, rows: IntArray, times: FloatArray) -> FloatArray:
    design, time_varying = cohort.design[rows], model.time_varying
    if time_varying is None:
        return design
    design = design - model.centre * time_varying.is_time_varying
    design *= time_factors(time_varying.timing, times)
    terms = time_varying.baseline_terms
    centre = np.array([when == "log" for when in terms]) * np.log(time_varying.risk_time)
    return np.column_stack([design, time_factors(terms, times) - centre])
