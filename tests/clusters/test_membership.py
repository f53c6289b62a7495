import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hazclust import HazClustResults, datasets
from hazclust.exceptions import HazClustError
from tests.helpers import TRUE_FRAILTIES, draw_frailties, model_of, split_follow_up
from tests.saved.write_format import FOLDER

DRAWS = 200_000


@pytest.fixture(scope="module")
def small_hospitals():
    return datasets.simulate_heart_failure(3, n_patients=600, n_hospitals=100, theta=0.6)


def error_from_the_mean(result, rows):
    """The error of a score less the mean score, by numerical derivatives."""
    fit = result._fit
    slopes = np.zeros((len(rows), len(fit.working)))
    likelihood = result._problem.likelihood
    group = result.frailties.index.get_indexer(rows["hospital"])
    design = result.model.exog[rows.index]
    for j, step in enumerate(1e-5 * np.eye(len(fit.working))):
        for sign in (1, -1):
            at = likelihood(fit.working + sign * step)
            own = design @ at.working[:4] + np.r_[at.groups.log_frailty, 0][group]
            slopes[:, j] += sign * (own - likelihood.risk_scores(at).mean()) / 2e-5
    return np.sqrt(np.diag(slopes @ fit.covariance @ slopes.T))


@pytest.mark.parametrize("law", TRUE_FRAILTIES)
def test_it_matches_draws_from_the_posterior_and_from_the_law(small_hospitals, law):
    result, rng = model_of(small_hospitals, frailty=law).fit(3), np.random.default_rng(0)
    rows = small_hospitals.head(4).copy()
    rows.loc[2:, "hospital"] = "elsewhere"
    found, own = result.predict(rows, "membership"), result.predict(rows, marginal=True)
    variance = result.bse["frailty.theta"] * np.sqrt(result.n_groups / 2)
    ratios = result.n_groups / stats.chi2.ppf(np.arange(0.005, 1, 0.01), result.n_groups - 1)
    thetas = np.maximum(result.theta + variance * (ratios - 1), 0.02)
    in_new_group = np.ravel([draw_frailties(law, theta, DRAWS // 100, rng) for theta in thetas])
    in_known_group = draw_frailties(law, result.theta, DRAWS, rng)
    posterior, boundaries = result._fit.groups, result._fit.clusters.boundaries
    groups = result.frailties.index.get_indexer(rows["hospital"])
    for i, error in enumerate(error_from_the_mean(result, rows)):
        d, s = np.r_[posterior.events, 0][groups[i]], np.r_[posterior.expected, 0][groups[i]]
        frailties = in_new_group if groups[i] < 0 else in_known_group
        weights = np.exp(d * np.log(frailties) - s * frailties)
        true = own[i] + np.log(frailties) + error * rng.normal(size=DRAWS)
        expected = np.bincount(np.searchsorted(boundaries, true), weights, 3) / weights.sum()
        np.testing.assert_allclose(found.loc[i], expected, atol=0.007)


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
def test_neither_a_covariates_zero_nor_split_rows_matter(cohort, baseline):
    expected = model_of(cohort, baseline=baseline).fit(3).predict(which="membership")
    np.testing.assert_allclose(expected.sum(axis=1), 1)
    assert 0.2 < (expected.max(axis=1) < 0.9).mean() < 0.8
    shifted = cohort.assign(age=cohort["age"] + 1000)
    found = model_of(shifted, baseline=baseline).fit(3).predict(shifted, "membership")
    np.testing.assert_allclose(found, expected, atol=1e-5)
    split = split_follow_up(cohort, [30])
    formula = "Surv(entry, exit, status) ~ age + gender + modmcs + resp"
    found = model_of(split, formula, baseline=baseline, id="patient").fit(3)
    np.testing.assert_allclose(
        found.predict(which="membership"), expected.loc[split["patient"]], atol=1e-5
    )


def test_clusters_of_patients_have_only_the_coefficients_error(cohort):
    result = model_of(cohort).fit(3, cluster_on="patient")
    centred = result.model.exog - result.model.exog.mean(0)
    error = np.sqrt(np.diag(centred @ result.cov_params().to_numpy()[:4, :4] @ centred.T))
    lowest = stats.norm.cdf(
        result._fit.clusters.boundaries[0], result.predict(marginal=True), error
    )
    for keywords in ({}, {"marginal": True}, {"frailty": 3}):
        found = result.predict(cohort, "membership", **keywords)
        np.testing.assert_allclose(found[1], lowest, atol=1e-9)


def test_a_fixed_frailty_moves_the_score_and_narrows_it(cohort, result):
    fixed = result.predict(cohort, "membership", frailty=2)
    assert (fixed.idxmax(axis=1) == result.predict(cohort, "cluster", frailty=2)).mean() > 0.97
    unknown = result.predict(cohort, "membership", marginal=True)
    assert fixed.max(axis=1).mean() > unknown.max(axis=1).mean() + 0.1


def test_gaps_no_rows_and_refusals(cohort, result):
    found = result.predict(cohort.head(2).assign(age=[np.nan, 70]), "membership")
    assert found.isna().sum(axis=1).tolist() == [3, 0]
    assert found.columns.equals(pd.RangeIndex(1, 4))
    assert result.predict(cohort.head(0), "membership").shape == (0, 3)
    with pytest.raises(HazClustError, match="no interval"):
        result.get_prediction(which="membership")
    with pytest.raises(HazClustError, match="times"):
        result.predict(which="membership", times=30)
    with pytest.raises(HazClustError, match="penalty"):
        model_of(cohort).fit(penalty=0).predict(which="membership")


def test_an_old_file_gives_memberships():
    old = HazClustResults.load(FOLDER / "format_1" / "partition.pickle")
    again = old.model.fit(old.n_clusters, old.n_neighbors, old.mle_settings["penalty"])
    found, expected = (each.predict(which="membership") for each in (old, again))
    np.testing.assert_allclose(found, expected, atol=1e-4)
