import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from hazclust.exceptions import HazClustError, LimitError
from hazclust.families import baseline_named
from hazclust.families.jet import Jet
from tests.helpers import ALL_BASELINES, model_of, numerical_gradient

TIMES = np.array([0.003, 0.05, 0.4, 1.0, 1.7, 6.0])
KNOTS = {"piecewise": [0.4, 2.0], "spline": [0.02, 0.3, 1.0, 3.0]}


def some_baseline(name):
    baseline = baseline_named(name)(KNOTS.get(name, ()))
    return baseline, np.array([0.4, -0.3, -1.5, 0.2])[: len(baseline.positive)]


def curves(baseline, link, times=TIMES):
    prepared = baseline.prepare(np.atleast_1d(times))
    return baseline.log_hazard(link, prepared), baseline.cumulative_hazard(link, prepared)


@pytest.mark.parametrize(
    ("name", "natural", "law"),
    [
        ("exponential", [0.7], stats.expon(scale=1 / 0.7)),
        ("weibull", [1.4, 0.7], stats.weibull_min(1.4, scale=0.7 ** (-1 / 1.4))),
        ("inverse_weibull", [0.8, 0.7], stats.invweibull(0.8, scale=0.7 ** (1 / 0.8))),
        ("gompertz", [0.3, 0.7], stats.gompertz(0.7 / 0.3, scale=1 / 0.3)),
        ("lognormal", [-0.2, 1.3], stats.lognorm(1.3, scale=np.exp(-0.2))),
        ("loglogistic", [0.5, 1.6], stats.fisk(1.6, scale=np.exp(-0.5 / 1.6))),
    ],
)
def test_parameterisation_matches_scipy(name, natural, law):
    baseline = baseline_named(name)()
    link = np.where(baseline.positive, np.log(np.abs(natural)), natural)
    log_hazard, cumulative = curves(baseline, link)
    assert_allclose(
        cumulative.value, -law.logsf(TIMES), rtol=1e-8, atol=2e-16
    )  # SciPy may take 1 - cdf
    assert_allclose(log_hazard.value, law.logpdf(TIMES) - law.logsf(TIMES), rtol=1e-9)


@pytest.mark.parametrize("alpha", [-8.0, -1.0, 0.0, 0.05, 3.0])
def test_skew_normal_is_accurate_in_both_tails(alpha):
    z = np.array([-4.0, -2.0, -0.3, 0.0, 0.5, 2.0, 4.0])

    def tail(start, stop):
        return integrate.quad(stats.skewnorm(alpha).pdf, start, stop, epsabs=0, epsrel=1e-11)[0]

    expected = [-np.log(tail(x, x + 12)) if x > 0 else -np.log1p(-tail(x - 12, x)) for x in z]
    _, cumulative = curves(baseline_named("logskewnormal")(), np.array([0, 0, alpha]), np.exp(z))
    assert_allclose(cumulative.value, expected, rtol=1e-8)


@pytest.mark.parametrize("name", ALL_BASELINES)
def test_hazard_integrates_to_cumulative_hazard(name):
    baseline, link = some_baseline(name)

    def integrand(log_time):
        return np.exp(log_time + curves(baseline, link, np.exp(log_time))[0].value[0])

    breaks = np.log(baseline.knots or [1.0])
    area = integrate.quad(integrand, np.log(0.003), np.log(6), points=breaks, epsrel=1e-10)[0]
    cumulative = curves(baseline, link)[1].value
    assert cumulative[-1] - cumulative[0] == pytest.approx(area, rel=1e-9)


@pytest.mark.parametrize("which", [0, 1])
@pytest.mark.parametrize("name", ALL_BASELINES)
def test_derivatives(name, which):
    baseline, link = some_baseline(name)
    weights = np.linspace(0.5, 2, len(TIMES))
    curve = curves(baseline, link)[which]
    gradient = numerical_gradient(lambda x: curves(baseline, x)[which].value, link)
    hessian = numerical_gradient(
        lambda x: curves(baseline, x)[which].gradient @ weights, link, 5e-4
    )
    assert_allclose(curve.gradient, gradient, rtol=1e-7, atol=1e-9)
    assert_allclose(curve.hessian(weights), hessian, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("name", ALL_BASELINES)
def test_stretching_time_keeps_the_law(name):
    baseline, link = some_baseline(name)
    stretched = np.array(
        [jet.value for jet in baseline.rescale_time(Jet.variables(link), np.log(365))]
    )
    in_days = curves(baseline.in_units_of(1 / 365), stretched, TIMES * 365)[1]
    assert_allclose(in_days.value, curves(baseline, link)[1].value, rtol=1e-10)


def test_knots_by_default_by_count_and_by_hand(cohort):
    deaths = cohort["time"][cohort["status"] == 1]
    assert len(model_of(cohort, baseline="piecewise").knots) == 7
    assert model_of(cohort, baseline="piecewise", knots=[30, 7]).knots == (7, 30)
    median = np.quantile(deaths, 0.5, method="inverted_cdf")
    assert model_of(cohort, baseline="spline", knots=1).knots == (
        deaths.min(),
        median,
        deaths.max(),
    )
    assert list(
        model_of(cohort, "Surv(time, status) ~ age", baseline="spline", strata="gender").knots
    ) == ["female", "male"]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"knots": 3}, HazClustError, "weibull baseline has no knots"),
        ({"baseline": "spline", "knots": [30, 400]}, HazClustError, "but 400 does not"),
        ({"baseline": "piecewise", "knots": [7, 7.00001]}, HazClustError, "No event falls between"),
        ({"baseline": "piecewise", "knots": "many"}, HazClustError, "knots must be a count"),
        ({"baseline": "piecewise", "knots": 10**9}, LimitError, "limit of 100"),
    ],
)
def test_bad_knots(cohort, options, error, words):
    with pytest.raises(error, match=words):
        model_of(cohort, **options)
