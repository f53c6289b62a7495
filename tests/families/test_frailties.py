import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hazclust.exceptions import HazClustError, LimitError
from hazclust.families import baseline_named, frailty_named
from tests.helpers import TRUE_FRAILTIES, draw_frailties, numerical_gradient
from tests.real_data import REFERENCE

EVENTS = np.array([0, 0, 1, 4, 60, 700])
EXPOSURES = np.array([0.02, 30.0, 0.8, 9.0, 45.0, 800.0])


@pytest.mark.parametrize("row", list(pd.read_csv(REFERENCE / "log_moments.csv").itertuples()))
def test_log_moments_match_forty_digit_arithmetic(row):
    moment = frailty_named(row.frailty).log_moment(np.array([row.d]), np.array([row.s]), row.theta)
    assert moment[0, 0] == pytest.approx(row.log_moment, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("theta", [1e-3, 0.2, 0.8])
@pytest.mark.parametrize("name", TRUE_FRAILTIES)
def test_derivatives_in_log_theta(name, theta):
    def moment(log_theta):
        return frailty_named(name).log_moment(EVENTS, EXPOSURES, np.exp(log_theta[0]))

    numerical = numerical_gradient(moment, [np.log(theta)], 1e-3)[0]
    assert_allclose(moment([np.log(theta)])[1:], numerical[:2], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", TRUE_FRAILTIES)
def test_every_frailty_tends_to_none(name):
    moment = frailty_named(name).log_moment(EVENTS, EXPOSURES, 1e-12)[0]
    assert_allclose(moment, -EXPOSURES, atol=1e-6)


@pytest.mark.parametrize("theta", [0.02, 0.3, 0.7])
@pytest.mark.parametrize("name", TRUE_FRAILTIES)
def test_posterior_quantiles_match_weighted_draws(name, theta):
    draws = np.sort(draw_frailties(name, theta, 400_000, np.random.default_rng(0)))
    events, exposures = np.array([0, 2, 5, 30]), np.array([6.0, 0.5, 5.0, 22.0])
    levels = (0.025, 0.5, 0.975)
    quantiles = frailty_named(name).posterior_quantiles(events, exposures, theta, levels)
    for d, s, ours in zip(events, exposures, quantiles.T, strict=True):
        weights = np.exp(d * np.log(draws) - s * draws)
        weights /= weights.sum()
        reached = np.interp(ours, draws, np.cumsum(weights))
        error = np.linalg.norm(weights[:, None] * ((draws[:, None] < ours) - reached), axis=0)
        assert (np.abs(reached - levels) < 4 * error).all()


def test_posterior_quantiles_match_the_generalised_inverse_gaussian():
    theta, levels = 0.6, np.array([0.025, 0.975])
    ours = frailty_named("ingau").posterior_quantiles(EVENTS[:5], EXPOSURES[:5], theta, levels)
    root = np.sqrt(1 + 2 * theta * EXPOSURES[:5])
    reached = stats.geninvgauss.cdf(ours, EVENTS[:5] - 0.5, root / theta, scale=1 / root)
    assert_allclose(reached - levels[:, None], 0, atol=5e-5)


def test_stable_quantiles_match_levy_at_one_half():
    # Tilting Lévy's law gives a generalised inverse Gaussian.
    levels, d, s = np.array([0.025, 0.975]), EVENTS[:5], EXPOSURES[:5]
    ours = frailty_named("possta").posterior_quantiles(d, s, 0.5, levels)
    reached = stats.geninvgauss.cdf(ours, d - 0.5, np.sqrt(s), scale=0.5 / np.sqrt(s))
    assert_allclose(reached - levels[:, None], 0, atol=1e-4)


@pytest.mark.parametrize("theta", [0.05, 0.6])
@pytest.mark.parametrize("name", TRUE_FRAILTIES)
def test_kendall_tau_and_median_hazard_ratio_match_simulation(name, theta):
    rng = np.random.default_rng(1)
    first, second = draw_frailties(name, theta, (2, 400_000), rng)
    frailty = frailty_named(name)
    # Two groups' pairs of times are concordant with a chance that depends on their frailties alone.
    tau = (((first - second) / (first + second)) ** 2).mean()
    assert frailty.kendall_tau(theta) == pytest.approx(tau, rel=0.015)
    log_ratio = np.median(np.abs(np.log(first / second)))
    assert np.log(frailty.median_hazard_ratio(theta)) == pytest.approx(log_ratio, rel=0.01)


def test_parfm_spellings_and_unknown_names():
    assert [frailty_named(n).name for n in ("ingau", "possta")] == [
        "inverse_gaussian",
        "positive_stable",
    ]
    assert (
        baseline_named("frechet")
        is baseline_named("inweibull")
        is baseline_named("inverse_weibull")
    )
    with pytest.raises(HazClustError, match='Did you mean "weibull"'):
        baseline_named("wiebull")
    with pytest.raises(HazClustError, match=r"use hazclust\.select"):
        frailty_named(["gamma", "none"])


def test_stable_refuses_huge_groups():
    with pytest.raises(LimitError, match="20,001 events"):
        frailty_named("positive_stable").check_events(np.array([3, 20_001]))


def test_a_stable_posterior_without_data_is_its_prior():
    # With α = 1/2, U is Lévy's law of scale 1/2.
    found = frailty_named("positive_stable").posterior_quantiles(
        np.zeros(1, int), np.zeros(1), 0.5, (0.025, 0.5, 0.975)
    )
    assert_allclose(found[:, 0], stats.levy.ppf([0.025, 0.5, 0.975], scale=0.5), rtol=0.01)
