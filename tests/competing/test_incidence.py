"""Cumulative incidence against integrals, simulation and numerical gradients."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from hazclust import CompetingRisks, datasets
from hazclust.competing import incidence
from hazclust.exceptions import DataWarning
from tests.competing.causes import COHORT, NEW, fit, fits, joined
from tests.helpers import TRUE_FRAILTIES, draw_frailties

TIMES = [90, 0, 20, 0.01]


def weibull_risks(result, rows):
    """Each row's H at time 1 and a frailty of 1, and the shape."""
    beta = result.params
    x = rows.assign(**{name: rows["gender"] == "male" for name in beta.index if "male" in name})
    linear = x[beta.index[:2]].to_numpy(float) @ beta[:2]
    return beta["baseline.lambda"] * np.exp(linear), beta["baseline.rho"]


def gamma_posterior(result, hospital):
    """The shape and rate of a hospital's frailty, or of the population's."""
    own = COHORT["hospital"] == hospital
    risks, rho = weibull_risks(result, COHORT[own])
    prior, events = 1 / result.theta, result.endog[own, -1].sum()
    return prior + events, prior + risks @ COHORT["time"][own] ** rho


@pytest.mark.parametrize(("entry", "given"), [(0, 0), (5, 5), (0, 30), (5, 30)])
@pytest.mark.parametrize("row", [0, 1])
def test_it_is_the_integral_of_the_closed_forms(row, entry, given):
    parts = [
        (*gamma_posterior(result, NEW["hospital"][row]), *weibull_risks(result, NEW[row : row + 1]))
        for result in fits().values()
    ]
    a, b, risk, rho = np.array([np.hstack(part) for part in parts]).T

    def density(t):
        before, now = (b + risk * (s**rho - entry**rho) for s in (given, t))
        return np.prod((before / now) ** a) * a / now * risk * rho * t ** (rho - 1)

    for end in (40, 3000):
        truth = integrate.quad_vec(lambda v: density(v**4) * 4 * v**3, given**0.25, end**0.25)[0]
        found = joined().predict(NEW, end, entry=entry, given=given).iloc[row]
        assert_allclose(found, truth, atol=2e-8, rtol=0)


@pytest.mark.parametrize("frailty", TRUE_FRAILTIES)
def test_it_equals_a_large_simulation_with_frailties(frailty):
    rng, size, times = np.random.default_rng(0), 400_000, []
    for result in fits(frailty=frailty).values():
        risk, rho = weibull_risks(result, NEW[1:])
        assert result.theta > 0.05
        u = draw_frailties(frailty, result.theta, size, rng)
        times.append((rng.exponential(size=size) / (u * risk)) ** (1 / rho))
    first, cause = np.min(times, axis=0), np.argmin(times, axis=0)
    shares = [np.mean((cause == k) & (first <= t)) for k in (0, 1) for t in (10, 90)]
    assert_allclose(joined(frailty=frailty).predict(NEW[1:], [10, 90]).iloc[0], shares, atol=0.0025)


@pytest.mark.parametrize(
    "baselines", [("gompertz", "loglogistic"), ("piecewise", "spline"), ("cox", "weibull")]
)
@pytest.mark.filterwarnings("ignore:entry= lies past the time 0")
def test_any_baselines_sum_to_one_and_equal_a_fine_sum(baselines):
    frailty = "none" if "cox" in baselines else "gamma"
    risks, entry = joined(*baselines, frailty), [0, 7]
    found = risks.predict(NEW, TIMES, entry=entry)
    event_free = risks.predict(NEW, TIMES, entry=entry, which="survival")
    assert_allclose(found["death"] + found["back"] + event_free, 1, atol=1e-13, rtol=0)
    assert list(found.columns) == [(cause, t) for cause in ("death", "back") for t in TIMES]

    jumps = COHORT["time"][COHORT["status"] == 1] if "cox" in baselines else np.zeros(0)
    grid = np.unique(np.r_[90 * np.linspace(0, 1, 400) ** 2, 7, jumps, jumps * (1 - 1e-9)])
    death, back = (
        result.predict(NEW, "survival", grid, entry=entry).to_numpy()
        for result in fits(*baselines, frailty).values()
    )
    if "cox" in baselines:  # the product over the jumps
        death = np.cumprod(1 - np.diff(-np.log(death), prepend=0), axis=1)
    total = (-np.diff(death) * (back[:, 1:] + back[:, :-1]) / 2).sum(1)
    assert_allclose(found["death", 90], total, atol=1e-10 if "cox" in baselines else 3e-6, rtol=0)


def test_a_far_horizon_does_not_hide_the_early_events():
    found = joined("gompertz", "weibull").predict(NEW.assign(age=[70, 300]), [1e4, 1e9])
    alone = joined("gompertz", "weibull").predict(NEW.assign(age=[70, 300]), 1e9)
    assert_allclose(alone, found.xs(1e9, axis=1, level="time"), atol=1e-7)


def test_thinning_the_jumps_changes_little(monkeypatch):
    """The error is of the second order in a run's hazard, which here is about 1/300."""
    data = datasets.simulate_heart_failure(0, n_patients=1500, readmission=True)
    options = {"data": data, "baseline": "cox", "frailty": "none"}
    risks = CompetingRisks({code: fit(code, **options) for code in (1, 2)})
    thinned = risks.predict(NEW, [10, 90])
    monkeypatch.setattr(incidence, "_MOST_JUMPS", len(data))
    assert 1e-12 < (thinned - risks.predict(NEW, [10, 90])).abs().max(axis=None) < 5e-5


def test_a_cause_cut_in_two_keeps_its_incidence():
    data = COHORT.assign(status=COHORT["status"] + (COHORT["status"] == 2) * (COHORT.index % 2))
    data["time"] = np.ceil(data["time"] / 3)

    def predicted(data, baselines):
        options = {"data": data, "frailty": "none"}
        results = {k: fit(k, "1", baseline=b, **options) for k, b in enumerate(baselines, 1)}
        return CompetingRisks(results).predict(NEW, 25).iloc[0]

    three = predicted(data, ["cox", "exponential", "exponential"])
    two = predicted(data.assign(status=data["status"].clip(upper=2)), ["cox", "exponential"])
    assert_allclose([three.iloc[0], three.iloc[1:].sum()], two, atol=1e-8)


def numerical_errors(results, figures):
    variance = 0
    for cause, result in results.items():
        working, likelihood, slopes = result._fit.working, result._problem.likelihood, []
        for step in 1e-5 * np.eye(len(working)):
            ends = []
            for at in (working + step, working - step):
                moved = copy.copy(result)
                moved._fit = replace(result._fit, working=at, groups=likelihood(at).groups)
                ends.append(figures(CompetingRisks(results | {cause: moved})))
            slopes.append((ends[0] - ends[1]) / 2e-5)
        variance += np.einsum("ik,ij,jk->k", slopes, result._fit.covariance, slopes)
    return np.sqrt(variance)


def test_errors_are_those_of_numerical_gradients():
    patients = pd.concat([COHORT.assign(gender=g) for g in ("female", "male")], ignore_index=True)

    def figures(risks):
        found = risks.predict(patients, 60, marginal=True, given=10).to_numpy()
        female, male = found.reshape(2, -1, 2).mean(1)
        return np.r_[found[0], male, male - female, np.log(male / female)]

    risks = joined()
    table = risks.standardized_incidence("gender", 60, given=10).xs("male", level="gender")
    one = risks.get_prediction(patients[:1], 60, marginal=True, given=10)
    values = [one.predicted.iloc[0], table["estimate"], table["difference"]]
    assert_allclose(np.hstack([*values, np.log(table["risk_ratio"])]), figures(risks), atol=1e-8)
    of_ratio = np.log(table["risk_ratio_upper"] / table["risk_ratio"]) / 1.959964
    errors = np.concatenate([one.se.iloc[0], table["se"], table["difference_se"], of_ratio])
    assert_allclose(errors, numerical_errors(fits(), figures), rtol=1e-4)


def test_event_free_survival_joins_the_errors_of_the_causes():
    own = [result.get_prediction(NEW, "cumulative_hazard", 60) for result in fits().values()]
    found = joined().get_prediction(NEW, 60, which="survival")
    survival = np.exp(-own[0].predicted - own[1].predicted)
    assert_allclose(found.predicted, survival)
    assert_allclose(found.se, survival * np.hypot(own[0].se, own[1].se))


def test_a_known_hospitals_interval_is_that_of_its_posteriors_if_the_parameters_are_known():
    rng, draws, certain = np.random.default_rng(0), [], {}
    for cause, result in fits().items():
        shape, rate = gamma_posterior(result, "H2")
        draws.append((rng.gamma(shape, 1 / rate, (20_000, 1)), *weibull_risks(result, NEW[:1])))
        certain[cause] = copy.copy(result)
        certain[cause]._fit = replace(result._fit, covariance=0 * result._fit.covariance)
    grid = 90 * np.linspace(0, 1, 40) ** 2
    one, other = (np.exp(-u * risk * grid**rho) for u, risk, rho in draws)
    death = (-np.diff(one) * (other[:, 1:] + other[:, :-1]) / 2).sum(1)
    truths = np.quantile([death, 1 - death - (one * other)[:, -1]], [0.05, 0.95], axis=1).T
    found = CompetingRisks(certain).get_prediction(NEW[:1], 90).conf_int(0.1)
    assert_allclose(found, truths, rtol=0.02)


def test_the_exposure_may_be_the_hospital():
    table = joined().standardized_incidence("hospital", [60, 0], ["H1", "H2"]).xs(60, level="time")
    there = joined().get_prediction(COHORT.assign(hospital="H2"), 60).summary_frame()
    means = there.groupby("cause", sort=False).mean()
    own = table.xs("H2", level="hospital")
    assert_allclose(own["estimate"], means["predicted"], atol=1e-8)
    assert_allclose(own[["lower", "upper"]], means[["lower", "upper"]], rtol=0.15)
    # The hospitals' frailties are independent, so their errors must not cancel.
    assert (own["difference_se"] > own["se"]).all()


def test_what_has_no_estimate_is_missing():
    risks = joined("cox", "weibull")
    with pytest.warns(DataWarning, match="no estimate past the last follow-up"):
        found = risks.get_prediction(NEW.assign(resp=[np.nan, 1]), [5, 91]).summary_frame()
    assert found.notna().sum(axis=1).tolist() == [0, 0, 0, 0, 4, 0, 4, 0]
    with pytest.warns(DataWarning, match="None of the times lies after"):
        assert (joined().predict(NEW, 5, entry=10) == 0).all(axis=None)
    assert joined().get_prediction(NEW[:0], 5).summary_frame().empty
