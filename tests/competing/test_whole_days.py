"""Cox fits of competing causes, where a third of the patients leave on each whole day."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazclust import CompetingRisks
from hazclust.exceptions import DataWarning
from tests.helpers import model_of

DAYS = np.array([1, 2, 5, 20])
TIES = pytest.mark.parametrize("ties", ["efron", "breslow"])


def stays(size, effect=0.0, theta=0.0, seed=0):
    """Draw discharges at a rate of 1/3 and deaths at 1/30."""
    rng = np.random.default_rng(seed)
    x, hospital = rng.integers(-1, 2, size), rng.integers(0, 500, size)
    u = rng.gamma(1 / theta, theta, (2, 500))[:, hospital] if theta else 1
    rates = u * np.exp(np.outer([-effect, effect], x)) / [[3], [30]]
    times = rng.exponential(1 / rates)
    day, cause = np.ceil(times.min(0)), 1 + times.argmin(0)
    columns = {"day": np.minimum(day, 30), "cause": cause * (day <= 30), "x": x}
    return pd.DataFrame(columns | {"hospital": hospital, "w": rng.uniform(1, 3, size)})


def joined(data, terms, ties, frailty="none", times="day", **options):
    options |= {"baseline": "cox", "ties": ties, "frailty": frailty}
    models = {
        k: model_of(data, f"Surv({times}, cause == {k}) ~ {terms}", **options) for k in (1, 2)
    }
    return CompetingRisks({k: model.fit(penalty=0) for k, model in models.items()})


def shares(data, weights=None, days=DAYS):
    """Without censoring before day 30, these are Aalen-Johansen's estimates."""
    had = [(data["cause"] == k) & (data["day"] <= day) for k in (1, 2) for day in days]
    return np.average(had, 1, weights)


@TIES
@pytest.mark.parametrize("weights", [None, "w"])
def test_each_stratum_gets_its_own_shares(ties, weights):
    data = stays(600, effect=0.5)
    risks = joined(data, "strata(x)", ties, weights=weights)
    days = [1, 2, 5, 8]
    found = risks.predict({"x": [-1, 0, 1]}, days)
    expected = [shares(own, own.get(weights), days) for _, own in data.groupby("x")]
    assert_allclose(found, expected, atol=1e-10)


@TIES
def test_no_one_is_left_after_a_day_on_which_all_leave(ties):
    data = pd.DataFrame({"day": [1, 1, 2, 2, 2], "cause": [1, 2, 1, 1, 2], "hospital": range(5)})
    risks = joined(data, "1", ties)
    found = risks.get_prediction(data[:1], 2).summary_frame()
    assert_allclose(found["predicted"], [0.6, 0.4])
    assert np.isfinite(found).all(axis=None)
    assert risks.predict(data[:1], 2, which="survival").iloc[0, 0] < 1e-12


@TIES
@pytest.mark.parametrize("theta", [0, 0.5])
def test_covariates_and_frailties_bring_no_bias(ties, theta):
    data = stays(20_000, effect=0.5, theta=theta)
    risks = joined(data, "x", ties, "gamma" if theta else "none")
    new = {"x": [-1, 0, 1]}
    found = risks.predict(new, DAYS, marginal=True)
    assert_allclose(found, [shares(own) for _, own in data.groupby("x")], atol=0.02)
    assert_allclose(np.average(found, 0, data.groupby("x").size()), shares(data), atol=0.008)
    left = risks.predict(new, DAYS, marginal=True, which="survival")
    assert_allclose(found[1] + found[2] + left, 1, atol=1e-12)


def test_errors_are_those_of_a_share():
    """With a stratum for each kind of patient and no censoring, the error is the binomial's."""
    data = stays(3000, effect=0.5)
    found = joined(data, "strata(x)", "efron").get_prediction({"x": [1]}, DAYS)
    own = shares(data.query("x == 1"))
    assert_allclose(found.se.iloc[0], np.sqrt(own * (1 - own) / sum(data["x"] == 1)), rtol=0.05)


def test_many_fine_times_in_small_strata_stay_close_to_the_shares():
    data = stays(3000)
    data["day"] -= np.random.default_rng(0).random(len(data))
    data["ward"] = data["hospital"] % 30
    found = joined(data, "strata(ward)", "efron").predict({"ward": range(30)}, [1, 2, 5])
    expected = [shares(own, days=[1, 2, 5]) for _, own in data.groupby("ward")]
    assert_allclose(found, expected, atol=1e-3)


@TIES
def test_the_plots_fitted_curve_is_the_observed_one(ties):
    pytest.importorskip("matplotlib")
    lines = joined(stays(600), "1", ties).plot(cause=2).axes[0].lines
    observed, fitted = (line.get_ydata()[-1] for line in lines[:2])
    assert fitted == pytest.approx(observed, abs=1e-9)


def test_an_early_event_in_a_risk_set_of_one_is_warned_of():
    pytest.importorskip("matplotlib")
    data = stays(300).assign(entry=5.0, day=lambda d: d["day"] + 5)
    data.loc[:1, ["entry", "day", "cause"]] = [[0, 4.9, 1], [4.95, 9, 0]]
    risks = joined(data, "1", "efron", times="entry, day")
    with pytest.warns(DataWarning, match=r"plot\(start=5\)"):
        risks.plot()
    with pytest.warns(DataWarning, match=r"predict\(entry=5\)"):
        risks.predict(data[:1], 9)
    drawn = risks.plot(cause=1, start=5, until=9).axes[0].lines[0].get_ydata()[-1]
    assert drawn == pytest.approx(risks.predict(data[:1], 9, entry=5).iloc[0, 0])
