"""Start values that need no help, and failures that say why."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazclust import datasets
from hazclust.exceptions import ConvergenceWarning, DataWarning, HazClustError
from tests.helpers import ALL_BASELINES, ALL_FRAILTIES, FORMULA, TRUE_FRAILTIES, model_of
from tests.real_data import load


@pytest.mark.parametrize("baseline", ALL_BASELINES)
@pytest.mark.parametrize(("time_unit", "age_unit"), [(86_400, 1e6), (1 / 365.25, 1e-4)])
def test_units_change_nothing(baseline, time_unit, age_unit):
    data, formula = load("kidney"), "Surv(time, status) ~ age + female"
    original = model_of(data, formula, "id", baseline=baseline).fit(2, 5)
    scaled = data.assign(time=data["time"] * time_unit, age=data["age"] * age_unit)
    result = model_of(scaled, formula, "id", baseline=baseline).fit(2, 5)
    assert result.converged
    assert_allclose(result.params[:2] * [age_unit, 1], original.params[:2], rtol=1e-5)
    assert_allclose(result.bse[:2] * [age_unit, 1], original.bse[:2], rtol=1e-5)
    assert result.theta == pytest.approx(original.theta, rel=1e-5)
    assert result.llf + 58 * np.log(time_unit) == pytest.approx(original.llf, abs=1e-6)
    assert result.clusters.equals(original.clusters)


def test_a_calendar_year_that_overflows_lambda_spoils_nothing_else(cohort, result):
    shifted = cohort.assign(age=cohort["age"] + 40_000)
    with pytest.warns(DataWarning, match="Centre the covariate"):
        far = model_of(shifted).fit(3)
    assert_allclose(far.hazard_ratios(), result.hazard_ratios(), rtol=1e-6)
    assert far.clusters.equals(result.clusters)
    assert_allclose(
        far.predict(shifted, "survival", 30), result.predict(cohort, "survival", 30), rtol=1e-6
    )
    assert far.wald_test("age = 0").statistic == pytest.approx(result.tvalues["age"] ** 2)


@pytest.mark.parametrize("baseline", [b for b in ALL_BASELINES if b != "logskewnormal"])
def test_age_as_the_time_scale(baseline):
    rng = np.random.default_rng(0)
    entry, group, x = rng.uniform(50, 75, 2000), rng.integers(0, 20, 2000), rng.normal(size=2000)
    hazard = 3e-5 * np.exp(0.09 * entry + 0.4 * x) * rng.gamma(4, 0.25, 20)[group]
    wait = np.log1p(0.09 * rng.exponential(size=2000) / hazard) / 0.09
    data = pd.DataFrame(
        {"entry": entry, "exit": entry + np.minimum(wait, 12), "died": wait < 12, "x": x}
    )
    result = model_of(data, "Surv(entry, exit, died) ~ x", group, baseline=baseline).fit(penalty=0)
    assert result.converged
    assert abs(result.params["x"] - 0.4) < 3 * result.bse["x"]
    if baseline == "gompertz":
        assert abs(result.params["baseline.gamma"] - 0.09) < 3 * result.bse["baseline.gamma"]


@pytest.mark.parametrize("frailty", TRUE_FRAILTIES)
def test_thousands_of_events_in_a_group(frailty):
    data = datasets.simulate_heart_failure(1, n_patients=16_000, n_hospitals=4)
    result = model_of(data, "Surv(time, status) ~ age", frailty=frailty).fit(penalty=0)
    table = result.frailties
    assert result.converged
    assert table["events"].max() > 2000
    assert abs(result.params["age"] - 0.045) < 3 * result.bse["age"]
    # With so many events the prior hardly matters, and a hospital's hazard has Poisson's interval.
    typical = data.groupby("hospital").head(1).assign(age=83)
    bounds = result.get_prediction(typical, "cumulative_hazard", 90).conf_int()
    events = table["events"][typical["hospital"]].to_numpy()
    assert_allclose(np.log(bounds["upper"] / bounds["lower"]), 3.92 / np.sqrt(events), rtol=0.15)


@pytest.mark.parametrize("solver", ["partition", "spectral"])
@pytest.mark.parametrize("frailty", ALL_FRAILTIES)
@pytest.mark.parametrize("baseline", ALL_BASELINES)
@pytest.mark.filterwarnings("ignore:The spectral clusters are poorly separated")
def test_every_family_with_both_solvers(baseline, frailty, solver):
    model = model_of(
        load("kidney"),
        "Surv(years, status) ~ age + female",
        "id",
        baseline=baseline,
        frailty=frailty,
    )
    result = model.fit(3, 8, solver=solver)
    assert result.converged
    assert result.n_clusters == 3
    assert np.isfinite(result.bse[result.params != 0]).all()


def test_theta_at_zero_is_an_ordinary_answer(boundary_result):
    result = boundary_result
    plain = type(result.model)(result.endog, result.exog, frailty="none").fit(3)
    assert result.converged
    assert_allclose(result.params[:-1], plain.params, rtol=1e-6)
    assert_allclose(result.bse[:-1], plain.bse, rtol=1e-6)
    assert result.aic == pytest.approx(plain.aic + 2)
    assert result.test_frailty()[:2] == (0, 1)
    assert (result.frailties[["estimate", "lower", "upper"]] == 1).all(axis=None)
    lower, upper = result.conf_int().loc["frailty.theta"]
    assert lower == 0 < upper < 1
    assert "theta is on the boundary" in result.summary().as_text()


def test_too_few_newton_steps_are_reported(cohort):
    with pytest.warns(ConvergenceWarning, match="not reached within maxiter_inner=1"):
        result = model_of(cohort).fit(maxiter_inner=1)
    assert not result.converged
    assert "NOT CONVERGED" in result.summary().as_text()
    with pytest.raises(HazClustError, match="was not found"):
        result.test_frailty()


def test_a_parameter_that_runs_away_is_named(cohort):
    with pytest.warns(ConvergenceWarning, match=r"baseline\.alpha"):
        result = model_of(cohort, baseline="logskewnormal", frailty="none").fit(penalty=0)
    assert not result.converged


def test_events_all_at_one_time_have_no_weibull(cohort):
    with pytest.warns(ConvergenceWarning):
        result = model_of(cohort.assign(time=5.0)).fit(maxiter_inner=50)
    assert not result.converged


@pytest.mark.parametrize("level", ["a", "z"])
def test_an_infinite_coefficient_is_named(cohort, level):
    spared = (cohort["status"] == 0) & (cohort["age"] < 70)
    data = cohort.assign(ward=np.where(spared, level, "m"))
    with pytest.warns(DataWarning) as caught:
        result = model_of(data, FORMULA + " + ward").fit(penalty=0)
    assert any(
        "coefficient of ward[T." in str(w.message) and "infinite" in str(w.message) for w in caught
    )
    rest = model_of(cohort[~spared]).fit(penalty=0)
    assert_allclose(result.hazard_ratios().iloc[:4], rest.hazard_ratios(), rtol=1e-3)
    bounds = result.hazard_ratios(method="profile").iloc[-1][["lower", "upper"]]
    assert np.isfinite(bounds.where(bounds > 0)).sum() == 1


def test_frailties_that_stand_in_for_a_multiplier_are_flagged():
    data = datasets.simulate_paper(0)
    with pytest.warns(DataWarning, match="make up for the level of the inverse_weibull"):
        model_of(
            data, "Surv(time, status) ~ x", "group", baseline="inverse_weibull", frailty="lognormal"
        ).fit(penalty=0)


def test_start_params_are_used_and_checked(cohort):
    model = model_of(cohort)
    best = model.fit(penalty=0)
    for start in (best.params, best.params[::-1], best.params.to_dict(), best.params.to_numpy()):
        again = model.fit(penalty=0, start_params=start, maxiter_inner=1)
        assert_allclose(again.params, best.params, rtol=1e-6)
    poor = model.fit(penalty=0, start_params=[5, 5, 5, 5, 9, 9, 0])
    assert_allclose(poor.params, best.params, rtol=1e-5)
    with pytest.raises(HazClustError, match=r"baseline\.lambda at -7, outside"):
        model.fit(start_params=[0, 0, 0, 0, 1, -7, 1])
    with pytest.raises(HazClustError, match="has 7 parameters"):
        model.fit(start_params=[0, 1])
