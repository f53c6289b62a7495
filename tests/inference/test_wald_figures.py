import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from hazclust.exceptions import HazClustError
from tests.closed_forms import LEVELS
from tests.helpers import model_of

SIDES = np.array([-1, 1])


@pytest.mark.parametrize(("level", "z"), LEVELS)
def test_positive_parameters_have_intervals_symmetric_in_the_logarithm(result, level, z):
    bounds = result.conf_int(**level, method="wald")
    for name, value in result.params.items():
        reach = SIDES * z * result.bse[name]
        positive = name.startswith(("baseline", "frailty"))
        assert_allclose(
            bounds.loc[name], value * np.exp(reach / value) if positive else value + reach
        )


@pytest.mark.parametrize(("level", "z"), LEVELS)
def test_a_theta_below_one_has_an_interval_symmetric_in_the_logit(cohort, level, z):
    result = model_of(cohort, frailty="positive_stable").fit(penalty=0)
    theta, error = result.theta, result.bse["frailty.theta"]
    logits = special.logit(theta) + SIDES * z * error / (theta * (1 - theta))
    assert_allclose(result.conf_int(**level, method="wald").iloc[-1], special.expit(logits))


def test_two_rates_worked_by_hand(cohort):
    model = model_of(cohort, "Surv(time, status) ~ gender", baseline="exponential", frailty="none")
    totals = cohort.groupby("gender")[["status", "time"]].sum()
    female, male = totals["status"] / totals["time"]
    coef, error = np.log(male / female), np.sqrt((1 / totals["status"]).sum())
    bounds = np.exp(coef + SIDES * stats.norm.ppf(0.975) * error)
    z = coef / error
    assert_allclose(
        model.fit(penalty=0).hazard_ratios().iloc[0],
        [coef, error, z, 2 * stats.norm.sf(abs(z)), male / female, *bounds],
        rtol=1e-6,
    )


@pytest.mark.parametrize("hypothesis", ["age = 0, age = 1", "age = 1, age = 0"])
def test_a_contradiction_is_refused_in_either_order(result, hypothesis):
    with pytest.raises(HazClustError, match="contradict"):
        result.wald_test(hypothesis)


def test_a_joint_test_against_values_other_than_zero(result):
    names = ["age", "baseline.rho"]
    gap = result.params[names] - [0.04, 0.7]
    statistic = gap @ np.linalg.solve(result.cov_params().loc[names, names], gap)
    test = result.wald_test("age = 0.04, baseline.rho = 0.7")
    assert (test.statistic, test.df_denom) == pytest.approx((statistic, 2))


def test_only_the_rows_on_the_edge_lose_their_z(result, boundary_result):
    test = result.t_test("age = 0, baseline.rho = 0, 2 * baseline.rho = 1, baseline.rho = resp")
    assert np.isnan(test.tvalue).tolist() == [False, True, False, False]
    with pytest.raises(HazClustError, match="edge"):
        result.wald_test("age = 0, baseline.rho = 0")
    with pytest.raises(HazClustError, match="edge"):
        boundary_result.t_test("frailty.theta = 0.5")
