"""Predictions, frailties and comparisons under two levels, against a dense grid."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazclust import CompetingRisks, pool, regression_table, select
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError
from tests.helpers import numerical_gradient
from tests.likelihood.nested.cohorts import (
    FORMULA,
    LAWS,
    dense,
    fitted,
    log_prior,
    model,
    quantiles,
    simulate,
)

# A known hospital, a new one in a known country, and one in a new country.
NEW = pd.DataFrame({"x": 0.7, "z": 1, "hospital": [5, 99, 99], "country": ["C1", "C1", "C99"]})
LEVELS = np.array([0.001, 0.025, 0.3, 0.5, 0.975, 0.999])


def survival_on_the_grid(data, params, law, time, given=0.0):
    known = dense(data, params, law, "C1")
    risk = params["baseline.lambda"] * np.exp(0.7 * params["x"] + params["z"])
    anywhere = (
        np.exp(log_prior(law, params["frailty.theta_outer"], known.w))[:, None] * known.inner_prior
    )
    alive = [
        np.exp(-np.exp(known.total) * risk * t ** params["baseline.rho"]) for t in (time, given)
    ]
    frailty_posterior = known.joint(1), known.joint(), anywhere
    return np.array(
        [(each * alive[0]).sum() / (each * alive[1]).sum() for each in frailty_posterior]
    )


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("given", [0.0, 0.6])
def test_survival_and_its_error_in_known_and_new_groups(law, given):
    data, result = fitted(law)
    prediction = result.get_prediction(NEW, "survival", 1.5, given=given)

    def survival(values):
        return survival_on_the_grid(data, pd.Series(values, result.params.index), law, 1.5, given)

    assert_allclose(prediction.predicted[1.5], survival(result.params), rtol=1e-7)
    slopes = (
        np.array([survival(result.params + h) for h in 1e-6 * np.eye(6)]) - survival(result.params)
    ) / 1e-6
    errors = np.sqrt(np.diag(slopes.T @ result.cov_params() @ slopes))
    scale = prediction._scale
    assert_allclose((scale.parameter_error * scale.slope(scale.value))[:, 0], errors, rtol=1e-3)
    # What is not known of a known group's frailty, or of its country's, adds to that.
    assert (prediction.se[1.5][:2] > 1.2 * errors[:2]).all()
    assert prediction.se[1.5][2] == pytest.approx(errors[2], rel=1e-3)


@pytest.mark.parametrize("law", LAWS)
def test_frailties_and_risk_scores(law):
    data, result = fitted(law)
    known, row = dense(data, result.params, law, "C1"), result.frailties.loc[5]
    outer = known.outer @ np.exp(known.w)
    assert row["compared_with"] == "C1"
    assert row["estimate"] == pytest.approx((known.joint(1) * np.exp(known.v)).sum())
    assert row["overall"] == pytest.approx((known.joint(1) * np.exp(known.total)).sum())
    assert result.outer_frailties.loc["C1", "estimate"] == pytest.approx(outer)
    assert result.outer_frailties.loc["C1", ["n", "groups"]].tolist() == [48, 4]
    linear = 0.7 * result.params["x"] + result.params["z"]
    assert_allclose(result.predict(NEW), linear + np.log([row["overall"], outer, 1]))


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("thetas", [(0.3, 0.4), (0.02, 0.8), (0.8, 0.02)])
def test_posterior_quantiles(law, thetas):
    data, fit = fitted(law)[0], fitted(law)[1]._fit
    params = fitted(law)[1].params
    params.iloc[-2:] = thetas
    known, frailty_posterior = (
        dense(data, params, law, "C1"),
        fit.frailty_posterior_at(np.r_[fit.working[:-2], np.log(thetas)]),
    )
    group, more, joint = np.array([5]), np.zeros(1), known.joint(1)
    for found, values in (
        (frailty_posterior.log_quantiles(group, more, LEVELS), known.total),
        (
            frailty_posterior.log_quantiles(group, more, LEVELS, inner_only=True),
            known.v + 0 * joint,
        ),
        (frailty_posterior.outer_log_quantiles(group, more, LEVELS), known.w[:, None] + 0 * joint),
    ):
        expected = quantiles(values, joint, LEVELS)
        assert_allclose(found[:, 0], expected, atol=0.004 * np.ptp(expected))


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
def test_the_slopes_of_the_frailties_equal_numerical_ones(baseline):
    result = fitted("gamma", baseline)[1]
    likelihood, working = result._problem.likelihood, result._fit.working

    def of_groups(at):
        posterior = likelihood(at).groups
        return np.r_[posterior.log_frailty, posterior.expected]

    posterior = likelihood(working).groups
    found = np.hstack([posterior.log_frailty_gradient, posterior.expected_gradient])
    assert_allclose(found, numerical_gradient(of_groups, working), 1e-4, 1e-5)
    through_laws = result._fit.frailty_posterior.moments(
        np.arange(32), np.zeros(32)
    ).mean_gradient()[:-1]
    assert_allclose(through_laws, result._fit.uncertainty.log_frailty_gradient, 1e-6, 1e-8)


@pytest.mark.parametrize("against", ["own", "all"])
def test_the_league_equals_draws_from_the_dense_posterior(against):
    """With many groups, the parameters' errors add little."""
    data = simulate(4, countries=30, hospitals=4, size=15)
    result, rng = model(data).fit(penalty=0), np.random.default_rng(1)
    table = result.compare_groups(against=against)
    countries = data["country"].unique()[: 30 if against == "all" else 1]
    draws = np.vstack([dense(data, result.params, "gamma", c).draws(rng, 4000) for c in countries])
    table = table.iloc[: len(draws)]
    assert table["expected"].sum() == pytest.approx(table["observed"].sum())
    assert set(table["compared_with"]) == {"all" if against == "all" else "C0"}
    ratios = draws / np.average(draws, 0, table["expected"])
    assert_allclose(table["chance_worse"], (ratios > 1).mean(1), atol=0.04)
    limits = np.log(np.quantile(ratios, [0.025, 0.975], axis=1))
    gaps = (np.log(table[["shrunk_lower", "shrunk_upper"]].T) - limits) / np.ptp(limits, axis=0)
    assert np.abs(gaps).to_numpy().mean() < 0.03
    ranks = np.quantile(draws.argsort(0).argsort(0) + 1, [0.025, 0.975], axis=1)
    assert np.abs(table[["rank_lower", "rank_upper"]].T - ranks).to_numpy().mean() < 1.5


def test_a_group_without_peers_has_no_ratio_against_its_own():
    data = simulate().query("hospital > 2")
    result = model(data).fit(penalty=0)
    assert result.compare_groups().loc[3, ["ratio", "shrunk", "chance_worse"]].isna().all()
    assert result.compare_groups(against="all").notna().all(axis=None)
    assert "1 without peers" in result.plot_funnel().axes[0].get_ylabel()
    assert "Against all" in result.plot_frailties(against="all").axes[0].get_ylabel()


def test_a_difference_within_a_country_leaves_out_what_its_hospitals_share():
    data, result = fitted()
    known = dense(data, result.params, "gamma", "C1")
    draws = np.log(known.draws(np.random.default_rng(0), 20_000))
    assert result._fit.frailty_posterior.correlation(4, 5) == pytest.approx(
        np.corrcoef(draws)[0, 1], abs=0.03
    )
    table = result.standardized_survival("country", 1.0, ["C0", "C1"])
    in_new_hospital = result.predict(data, "survival", 1.0, groups=99, within="C1")
    assert table["estimate"].iloc[1] == pytest.approx(in_new_hospital.mean().item())


def test_memberships_follow_the_posterior():
    data, result = fitted()
    known = dense(data, result.params, "gamma", "C1")
    ends = np.r_[-np.inf, result._fit.clusters.boundaries, np.inf]
    linear = 0.7 * result.params["x"] + result.params["z"]
    frailty_posterior = known.joint(1), known.joint()
    chances = [
        np.histogram(linear + known.total, ends, weights=each)[0] for each in frailty_posterior
    ]
    found = result.predict(NEW, "membership")
    assert_allclose(found[:2], chances, atol=0.07)  # the parameters' errors blur them
    assert_allclose(found.sum(axis=1), 1)


def test_resamples_and_folds_take_whole_outer_groups(monkeypatch):
    from hazclust.estimation.refit import refit_to_sample
    from hazclust.resampling import bootstrap, cross_validation

    seen = []

    def watched(fit: Fit, cohort):
        seen.append(np.bincount(cohort.grouping.codes(1)).tolist())
        return refit_to_sample(fit, cohort)

    for module in (bootstrap, cross_validation):
        monkeypatch.setattr(module, "refit_to_sample", watched)
    result = fitted()[1]
    result.bootstrap(2, seed=0, progress=False)
    result.cross_validate(2, by="group", seed=0, progress=False)
    assert seen == [[4] * 8] * 2 + [[4] * 4] * 2


def test_tables_pooling_and_selection_give_both_variances():
    data, result = fitted()
    table = regression_table({"Two": result}).frame.to_string()
    assert "Outer groups (country)" in table and f"{result.theta_outer:.3f} (" in table
    fits = [
        result.model.with_data(
            data.assign(x=data["x"].shift(i).where(data.index % 9 == 5, data["x"]))
        ).fit(penalty=0)
        for i in (1, 2)
    ]
    pooled = pool(fits)
    assert (
        min(f.theta_outer for f in fits) < pooled.params.iloc[-1] < max(f.theta_outer for f in fits)
    )
    assert "theta_outer" in str(pooled.summary())
    with pytest.raises(HazClustError, match="within"):
        pool([fits[0], model(data, within=None).fit(penalty=0)])
    found = select(FORMULA, data, "hospital", within="country", n_clusters=3, progress=False)
    assert found.table["theta_outer"].item() == pytest.approx(result.theta_outer)


def test_competing_risks_need_the_same_levels():
    data, result = fitted()
    other = data.assign(status=(1 - data["status"]) * (data["z"] == 1))
    with pytest.raises(HazClustError, match="different groups"):
        CompetingRisks(
            {
                1: result,
                2: model(other, "Surv(time, status) ~ x", within=None, baseline="exponential").fit(
                    penalty=0
                ),
            }
        )
    risks = CompetingRisks(
        {
            1: result,
            2: model(other, "Surv(time, status) ~ x", baseline="exponential").fit(penalty=0),
        }
    )
    with pytest.raises(HazClustError, match="cannot be standardised by group"):
        risks.standardized_incidence("hospital", 1.0, [0, 1])
    table = risks.standardized_incidence("country", 1.0, ["C1"])
    each = risks.predict(data, 1.0, groups=99, within="C1")
    assert_allclose(table["estimate"], each.mean(), rtol=1e-6)
