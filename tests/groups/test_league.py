import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from hazclust import datasets
from hazclust.exceptions import HazClustError
from hazclust.groups.funnel import Counts, limits
from tests.helpers import FORMULA, TRUE_FRAILTIES, model_of, split_follow_up


@pytest.mark.parametrize(
    "options",
    [
        *({"frailty": law} for law in TRUE_FRAILTIES),
        {"left_truncation": True},
        {"baseline": "cox", "strata": "gender"},
    ],
)
def test_both_ratios_compare_with_the_average_of_these_hospitals(cohort, options):
    data = cohort.assign(entry=cohort["time"] * (cohort.index % 3) / 5)
    result = model_of(data, "Surv(entry, time, status) ~ age", **options).fit(penalty=0)
    table, frailty = result.compare_groups(), result.frailties["estimate"]
    expected = result.residuals("cox_snell").groupby(data["hospital"]).sum() / frailty
    assert table["observed"].tolist() == data.groupby("hospital")["status"].sum().tolist()
    assert_allclose(table["expected"], expected * result.n_events / expected.sum())
    assert_allclose(table["shrunk"], frailty / np.average(frailty, weights=expected))
    observed, expected = table["observed"], table["expected"]
    assert_allclose(stats.poisson.sf(observed - 1, table["ratio_lower"] * expected), 0.025)
    assert_allclose(stats.poisson.cdf(observed, table["ratio_upper"] * expected), 0.025)
    assert (table["shrunk_lower"] > 1).tolist() == (table["chance_worse"] > 0.975).tolist()
    assert (table["shrunk_upper"] < 1).tolist() == (table["chance_worse"] < 0.025).tolist()


@pytest.mark.parametrize(("n_groups", "theta"), [(4, 0.4), (12, 0), (60, 0.3)])
def test_the_intervals_are_those_of_draws_from_the_posterior(n_groups, theta):
    data = datasets.simulate_heart_failure(2, n_patients=600, n_hospitals=n_groups, theta=theta)
    table = model_of(data, "Surv(time, status) ~ 1", baseline="exponential").fit(penalty=0)
    table = table.compare_groups()
    d, e = table["observed"].to_numpy(), table["expected"].to_numpy()
    root, level = (x.reshape(-1, 1) for x in np.mgrid[0.005:3:120j, -2:3:150j])
    shape, rate = root**-2, root**-2 / np.exp(level)
    log_density = stats.nbinom.logpmf(d, shape, rate / (rate + e)).sum(1)
    rng = np.random.default_rng(0)
    drawn = rng.choice(len(root), 40_000, p=special.softmax(log_density))
    u = rng.gamma(shape[drawn] + d, 1 / (rate[drawn] + e))
    ratios, ranks = u / (u @ e / e.sum())[:, None], u.argsort().argsort() + 1
    ends = [0.025, 0.975]
    assert_allclose(table[["shrunk_lower", "shrunk_upper"]].T, np.quantile(ratios, ends, 0), 0.05)
    assert_allclose(table["chance_worse"], (ratios > 1).mean(0), atol=0.025)
    assert_allclose(table[["rank_lower", "rank_upper"]].T, np.quantile(ranks, ends, 0), atol=1)


def test_at_theta_zero_nothing_is_known_of_the_ranks(boundary_result):
    table = boundary_result.compare_groups()
    assert (table["shrunk"] == 1).all()
    assert (table["shrunk_lower"] < 0.95).all()
    assert (table["rank_upper"] - table["rank_lower"] >= 9).all()


def test_splitting_follow_up_changes_nothing(cohort):
    terms = "tvc(age, cuts=c(15)) + modmcs"
    whole = model_of(cohort, f"Surv(time, status) ~ {terms}", baseline="cox")
    split = split_follow_up(cohort, [10, 40])
    split = model_of(split, f"Surv(entry, exit, status) ~ {terms}", baseline="cox", id="patient")
    assert_allclose(*(m.fit(penalty=0).compare_groups() for m in (whole, split)), rtol=1e-5)


@pytest.mark.parametrize("law", ["gamma", "positive_stable"])
def test_a_hospital_that_left_before_the_first_event_has_no_ratio(cohort, law):
    data = pd.concat([cohort, cohort.head(1).assign(hospital="new", time=1e-12, status=0)])
    data = data.astype({"hospital": str}).assign(time=lambda d: d["time"] + 1)
    row = model_of(data, baseline="cox", frailty=law).fit(penalty=0).compare_groups().loc["new"]
    assert_allclose(row.iloc[:5], [0, 0, np.nan, 0, np.inf])
    assert row["shrunk_lower"] < row["shrunk"] <= row["shrunk_upper"] < 100
    assert row["rank_upper"] - row["rank_lower"] >= 10


def test_without_a_frailty_nothing_is_shrunk_and_some_models_are_refused(cohort):
    table = model_of(cohort, frailty="none").fit(penalty=0).compare_groups()
    assert table.columns.tolist() == ["observed", "expected", "ratio", "ratio_lower", "ratio_upper"]
    with pytest.raises(HazClustError, match="no groups"):
        model_of(cohort, groups=None, frailty="none").fit(penalty=0).compare_groups()
    for term in ("factor(hospital)", "strata(hospital)"):
        with pytest.raises(HazClustError, match="by construction"):
            model_of(cohort, f"{FORMULA} + {term}", frailty="none").fit(penalty=0).compare_groups()


def test_removed_data_are_needed_only_under_left_truncation(cohort, result):
    without = copy.copy(result)
    without.remove_data()
    assert without.compare_groups().equals(result.compare_groups())
    data = cohort.assign(entry=cohort["time"] * (cohort.index % 3) / 5)
    truncated = model_of(data, "Surv(entry, time, status) ~ age", left_truncation=True).fit(2)
    truncated.remove_data()
    with pytest.raises(HazClustError, match="remove_data"):
        truncated.compare_groups()


@pytest.mark.parametrize("spread", [0, 0.2, 3])
@pytest.mark.parametrize("tail", [0.025, 0.001])
def test_the_limits_part_the_counts_as_their_law_does(spread, tail):
    mean = np.geomspace(0.01, 3000, 40)
    law = stats.nbinom(1 / spread, 1 / (1 + spread * mean)) if spread else stats.poisson(mean)
    lower, upper = np.multiply(limits(mean, tail, spread), mean)
    assert_allclose(np.ceil(np.nan_to_num(lower)), law.ppf(tail))
    assert_allclose(np.floor(upper), law.isf(tail))


def test_the_spread_is_the_negative_binomials(result):
    d, e = result.compare_groups()[["observed", "expected"]].to_numpy().T
    best = optimize.minimize_scalar(
        lambda v: -stats.nbinom.logpmf(d, 1 / v, 1 / (1 + v * e)).sum(), bounds=(0.01, 5)
    )
    assert Counts(d.astype(int), e).between_variance() == pytest.approx(best.x, abs=1e-4)
    assert Counts(e.round().astype(int), e).between_variance() == 0
