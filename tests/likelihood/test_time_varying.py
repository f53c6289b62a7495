"""tvc() against hand-split data, closed forms and plain integration."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from benchmarks.calibration_time import with_changing_effect
from hazclust import HazClustModel, select
from hazclust.exceptions import DataWarning, HazClustError, HazClustWarning
from hazclust.families import baseline_named
from hazclust.families.baselines.integrals import PowerIntegral
from tests import real_data
from tests.helpers import (
    ALL_BASELINES,
    TRUE_FRAILTIES,
    model_of,
    numerical_gradient,
    split_follow_up,
)

STEP_BASELINE, LOG = "tvc(age, cuts=c(10, 40))", 'tvc(resp, "log")'


def model(data, right, outcome="Surv(time, status)", **options):
    return model_of(data, f"{outcome} ~ {right}", **options)


@pytest.mark.parametrize(
    ("baseline", "frailty"),
    [("exponential", "none"), ("gompertz", "lognormal"), ("spline", "gamma")]
    + [("weibull", frailty) for frailty in TRUE_FRAILTIES],
)
def test_steps_equal_split_rows_with_a_level_for_each_period(cohort, baseline, frailty):
    options = {"baseline": baseline, "frailty": frailty}
    ours = model(cohort, f"{STEP_BASELINE} + tvc(gender, c(10, 40))", **options).fit(penalty=0)
    split = split_follow_up(cohort, [10, 40]).assign(male=lambda d: 1.0 * (d["gender"] == "male"))
    right = "age:factor(piece) + male:factor(piece) + factor(piece)"
    by_hand = model(split, right, "Surv(entry, exit, status)", id="patient", **options).fit(
        penalty=0
    )
    assert ours.llf == pytest.approx(by_hand.llf, abs=1e-7)
    assert_allclose(ours.hazard_ratios(), by_hand.hazard_ratios().iloc[2:], rtol=1e-4)
    assert_allclose(ours.frailties, by_hand.frailties, rtol=1e-4)
    assert_allclose(
        ours.residuals(), by_hand.residuals().groupby(split["patient"]).sum(), atol=1e-5
    )


def test_the_weibull_in_log_time_has_its_closed_form(cohort):
    result = model(cohort, f"age + {LOG}").fit(penalty=0)
    age, a, b, rho, scale, theta = result.params
    x = cohort["resp"] - cohort["resp"][cohort["status"] == 1].mean()
    risk, power = scale * rho * np.exp(age * cohort["age"] + a * x), rho + b * x
    s = (risk * cohort["time"] ** power / power).groupby(cohort["hospital"]).sum()
    d = cohort["status"].groupby(cohort["hospital"]).sum()
    moment = special.gammaln(d + 1 / theta) - special.gammaln(1 / theta) + d * np.log(theta)
    expected = cohort["status"] @ np.log(risk * cohort["time"] ** (power - 1))
    assert result.llf == pytest.approx(
        expected + (moment - (d + 1 / theta) * np.log1p(theta * s)).sum(), abs=1e-6
    )
    survival = (1 + theta * risk * 30**power / power) ** (-1 / theta)
    assert_allclose(result.predict(cohort, "survival", 30, marginal=True)[30], survival, rtol=1e-8)
    assert_allclose(result.predict(cohort, "hazard", 30, frailty=1)[30], risk * 30 ** (power - 1))


@pytest.mark.parametrize("name", ALL_BASELINES)
def test_integrals_with_a_power_equal_plain_quadrature(name):
    times = np.random.default_rng(0).weibull(0.8, 200)
    baseline = baseline_named(name).for_events(times, None)
    link = np.linspace(-0.3, 0.2, len(baseline.positive))
    start, stop = np.array([0, 0, 0, 0.3, 0.5, 2]), np.array([1e-3, 0.7, 6, 0.4, 9, 2])
    power = np.array([0.2, -0.4, 0.5, -3, 1, 0])

    def integrand(v, k):
        return np.exp(
            baseline.log_hazard(link, baseline.prepare(np.exp([v]))).value[0] + (1 + k) * v
        )

    found = PowerIntegral(baseline, start, stop).at(link, power)[0].value
    for value, a, b, k in zip(found, start, stop, power, strict=True):
        ends = np.log([a or 1e-40, b])
        points = [v for v in (-20, *np.log(baseline.knots)) if ends[0] < v < ends[1]]
        plain = integrate.quad(integrand, *ends, (k,), points=points or None, epsrel=1e-9)[0]
        assert value == pytest.approx(plain, rel=1e-6, abs=1e-10)


@pytest.mark.parametrize("left_truncation", [False, True])
@pytest.mark.parametrize("baseline", ALL_BASELINES)
def test_score_and_hessian_equal_numerical_derivatives(cohort, baseline, left_truncation):
    data = cohort.iloc[:150].assign(entry=lambda d: (d["time"] > 5) * (d.index % 5))
    built = model(
        data,
        "tvc(modmcs, 20) + tvc(resp, 'log') + strata(gender)",
        "Surv(entry, time, status)",
        baseline=baseline,
        left_truncation=left_truncation,
    )
    likelihood = built._problem.likelihood
    start = likelihood.starts(np.array([0.01, 0.02, 0.1, -0.03]))[0]
    working = np.r_[start + 0.05, -1.0]

    def value_and_gradient(point):
        there = likelihood(point)
        return np.r_[there.value, there.gradient]

    at, slopes = likelihood(working), numerical_gradient(value_and_gradient, working)
    assert_allclose(at.gradient, slopes[:, 0], 1e-5, 1e-5)
    assert_allclose(at.hessian, slopes[:, 1:], 1e-5, 1e-4)


@pytest.mark.parametrize("term", ["tvc(age, c(10, 40))", "tvc(age, 'log')"])
@pytest.mark.parametrize("baseline", [b for b in ALL_BASELINES if b != "logskewnormal"])
@pytest.mark.filterwarnings("ignore:The frailties lie around")
def test_no_hazard_ratio_depends_on_the_zero(cohort, baseline, term):
    first, second = (
        model(data, term, baseline=baseline).fit(penalty=0)
        for data in (cohort, cohort.assign(age=cohort["age"] - 80))
    )
    assert first.converged
    assert_allclose(first.hazard_ratios(), second.hazard_ratios(), rtol=1e-6)
    assert first.model.loglike(first.params) == pytest.approx(first.llf, abs=1e-7)


def test_a_piecewise_baseline_gets_only_the_levels_that_it_lacks(cohort):
    names = model(cohort, STEP_BASELINE, baseline="piecewise", knots=[10, 25]).exog_names
    assert [name for name in names if "period" in name] == ["baseline.period(40,Inf)"]


def test_age_on_ist_rises_as_in_coxph():
    data = real_data.load("ist").assign(TD=lambda d: d["TD"].replace(0, 0.5))
    formula = "Surv(TD, DIED) ~ tvc(I(AGE/10), cuts=c(14, 60)) + SEX + RCONSC"
    spline, weibull = (
        model_of(data, formula, "HOSPNUM", baseline=name)
        .fit(penalty=0)
        .hazard_ratios()["hazard_ratio"][:3]
        for name in ("spline", "weibull")
    )
    assert_allclose(spline, [1.384, 1.968, 2.081], rtol=0.01)
    assert weibull.is_monotonic_increasing


@pytest.mark.parametrize("kind", ["steps", "log"])
def test_simulated_effects_are_recovered(kind):
    data, term, truth = with_changing_effect(
        np.random.default_rng(0), kind, 6000 if kind == "steps" else 1200
    )
    result = model_of(data, f"Surv(time, status) ~ {term}", "group").fit(penalty=0)
    table = result.hazard_ratios()
    assert (np.abs(table["coef"] - truth) < 3 * table["se"]).all()
    assert result.summary().tables["constancy"]["pvalue"].item() < 1e-3
    assert result.test_proportional_hazards()["pvalue"].min() > 0.01


def test_the_summary_tests_constancy_and_dates_the_risk_score(cohort):
    result = model(cohort, f"{STEP_BASELINE} + {LOG}").fit(3)
    summary, names = result.summary(), result.params.index
    steps = result.wald_test(f"{names[0]} = {names[1]}, {names[1]} = {names[2]}")
    assert_allclose(
        summary.tables["constancy"]["statistic"], [steps.statistic, result.tvalues.iloc[4] ** 2]
    )
    time = np.sort(cohort["time"][cohort["status"] == 1])[(result.n_events - 1) // 2]
    assert any(f"risk score is taken at time {time:.5g}" in note for note in summary.notes)
    hazard = result.predict(
        cohort, "hazard", time, frailty=result.frailties["estimate"][cohort["hospital"]].to_numpy()
    )
    assert np.ptp(np.log(hazard[time]) - result.risk_score) < 1e-9


@pytest.mark.parametrize("which", ["survival", "hazard", "rmst", "quantile"])
def test_predictions_follow_the_effect(cohort, which):
    result = model(cohort, f"{STEP_BASELINE} + {LOG}", baseline="gompertz").fit(penalty=0)
    row = cohort.iloc[:1]

    def area(kind, stop):
        edges = np.log([1e-12, 1e-8, 1e-4, 0.1, *[cut for cut in (10, 40) if cut < stop], stop])
        nodes, weights = np.polynomial.legendre.leggauss(12)
        half = np.diff(edges)[:, None] / 2
        times = np.exp(edges[:-1, None] + half * (nodes + 1)).ravel()
        return result.predict(row, kind, times).to_numpy()[0] @ (times * (half * weights).ravel())

    if which == "quantile":
        time = result.predict(row, "quantile", 0.1).iloc[0, 0]
        assert result.predict(row, "survival", time).iloc[0, 0] == pytest.approx(0.9)
    elif which == "rmst":
        assert result.predict(row, "rmst", 60).iloc[0, 0] == pytest.approx(
            area("survival", 60), 1e-6
        )
    elif which == "survival":
        assert result.predict(row, which, 60).iloc[0, 0] == pytest.approx(
            np.exp(-area("hazard", 60)), 1e-6
        )
    else:
        older = pd.concat([row, row.assign(age=row["age"] + 1)])
        ratios = np.diff(
            np.log(result.predict(older, "hazard", [10, 10.01, 50], frailty=1)), axis=0
        )
        assert_allclose(ratios[0], result.params[:3])


def test_likelihood_ratios_between_changing_effects(cohort):
    plain, steps, coarse, log = (
        model(cohort, right).fit(penalty=0)
        for right in ("age", STEP_BASELINE, "tvc(age, 40)", "tvc(age, 'log')")
    )
    assert log.compare_lr_test(plain).df == 1
    for smaller, df in ((plain, 4), (coarse, 2)):
        with pytest.warns(HazClustWarning, match="tests the baseline's shape too"):
            assert steps.compare_lr_test(smaller).df == df
    for other in (log, model(cohort, "tvc(age, 20)").fit(penalty=0)):
        with pytest.raises(HazClustError, match="not nested"):
            steps.compare_lr_test(other)


def test_a_hazard_that_cannot_be_integrated_from_zero_is_told(cohort):
    data = with_changing_effect(np.random.default_rng(0), "log", 1000)[0]
    result = model_of(data, "Surv(time, status) ~ tvc(x, 'log')", "group").fit(penalty=0)
    with pytest.warns(DataWarning, match="rises as 1/t"):
        result.predict({"x": [-30]}, "survival", 1)


def test_hand_made_periods_are_checked_however_the_model_is_built(cohort):
    split, formula = (
        split_follow_up(cohort, [10, 40]),
        "Surv(entry, exit, status) ~ age:factor(piece)",
    )
    design = pd.get_dummies(split["piece"], prefix="age").mul(split["age"], axis=0)
    for build in (
        lambda: model_of(split, formula, id="patient"),
        lambda: select(formula, split, "hospital", id="patient", n_clusters=2, progress=False),
        lambda: HazClustModel(
            split[["entry", "exit", "status"]], design, split["hospital"], id=split["patient"]
        ),
    ):
        with pytest.warns(DataWarning, match="tvc"):
            build()
    with pytest.raises(HazClustError, match="repeats the baseline"):
        model_of(
            split, formula + " + factor(piece)", id="patient", baseline="piecewise", knots=[10, 40]
        )
