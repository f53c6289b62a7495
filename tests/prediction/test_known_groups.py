"""Intervals for the groups of the fit, and for their patients."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.calibration_groups import coverage, model_of, patients, with_outcomes
from tests.helpers import numerical_gradient


@pytest.fixture(scope="module")
def pairs():
    rng = np.random.default_rng(0)
    cohort = with_outcomes(rng, patients(rng, 200, 2, 2.0))
    return cohort, model_of(cohort).fit(penalty=0)


def gamma_posterior(cohort, params):
    beta, rho, scale, theta = params
    exposure = scale * cohort["time"] ** rho * np.exp(beta * cohort["x"])
    totals = cohort.assign(s=exposure).groupby("group")[["status", "s"]].sum().to_numpy(float)
    return stats.gamma(totals[:, 0] + 1 / theta, scale=1 / (totals[:, 1] + 1 / theta))


def test_frailty_intervals_widen_the_gamma_posterior_by_the_parameters_error(pairs):
    cohort, result = pairs
    low, median, high = np.log(
        gamma_posterior(cohort, result.params).ppf([[0.025], [0.5], [0.975]])
    )
    gradient = numerical_gradient(
        lambda p: np.log(gamma_posterior(cohort, p).mean()), result.params
    )
    variance = np.diag(gradient.T @ result.cov_params().to_numpy() @ gradient) * 200 / 199
    reach = stats.t.ppf(0.975, 199) * np.sqrt(variance)
    assert_allclose(np.log(result.frailties["lower"]), median - np.hypot(median - low, reach), 1e-6)
    assert_allclose(
        np.log(result.frailties["upper"]), median + np.hypot(high - median, reach), 1e-6
    )


@pytest.mark.parametrize("alpha", [0.05, 0.2])
@pytest.mark.parametrize(
    "which", ["risk", "survival", "hazard", "cumulative_hazard", "quantile", "rmst"]
)
def test_with_known_parameters_the_interval_is_the_posteriors(pairs, which, alpha):
    cohort, _ = pairs
    result = model_of(cohort).fit(penalty=0)
    result._fit.covariance[:] = 0
    beta, rho, scale, _ = result.params
    u = gamma_posterior(cohort, result.params).ppf([[alpha / 2], [1 - alpha / 2]])[:, :9]
    rows = cohort.iloc[:18:2]
    rate = u * scale * np.exp(beta * rows["x"].to_numpy())
    expected = {
        "risk": np.log(rate / scale),
        "survival": np.exp(-rate * 0.5**rho),
        "hazard": rate * rho * 0.5 ** (rho - 1),
        "cumulative_hazard": rate * 0.5**rho,
        "quantile": (np.log(2) / rate) ** (1 / rho),
        "rmst": stats.weibull_min.sf(
            np.arange(0.5, 5000)[:, None, None] / 1e4, rho, scale=rate ** (-1 / rho)
        ).sum(0)
        / 1e4,
    }[which]
    prediction = result.get_prediction(rows, which, None if which == "risk" else 0.5)
    assert_allclose(prediction.conf_int(alpha).T, np.sort(expected, axis=0), rtol=1e-6)


def test_time_zero_missing_rows_and_new_groups_beside_known_ones(pairs):
    _, result = pairs
    rows = pd.DataFrame({"x": [0, np.nan, 0], "group": [3, 3, -7]})
    frame = result.get_prediction(rows, "survival", [0, 1]).summary_frame()
    assert frame.loc[(0, 0)].tolist() == [1, 0, 1, 1]
    assert frame.loc[1].isna().all(axis=None)
    population = result.get_prediction(rows, "survival", [0, 1], marginal=True).summary_frame()
    assert frame.loc[2].equals(population.loc[2])


@pytest.mark.parametrize(("design", "n_cohorts"), [((10, 300, 0.3), 100), ((200, 2, 2.0), 25)])
def test_coverage_with_few_large_groups_and_many_small_ones(design, n_cohorts):
    rows = [row for seed in range(n_cohorts) for row in coverage(seed, [design])]
    shares = pd.DataFrame(rows).drop(columns="design").mean()
    assert shares.between(0.93, 0.98).all(), shares


def test_the_summary_says_what_frailties_of_one_mean(boundary_result):
    assert (boundary_result.frailties[["estimate", "lower", "upper"]] == 1).all(axis=None)
    assert any("interval [1, 1]" in note for note in boundary_result.summary().notes)
