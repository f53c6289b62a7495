"""Inputs on which sums over the risk sets can lose their digits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazclust import HazClustModel, split_follow_up
from hazclust._numerics.sums import RunningSums
from hazclust.exceptions import ConvergenceWarning, DataWarning, FitError


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    group, x = np.repeat(np.arange(30), 20), rng.normal(size=600)
    time = rng.exponential(size=600) / (rng.gamma(2, 0.5, 30)[group] * np.exp(0.5 * x))
    end = rng.uniform(0, 2, 600)
    return pd.DataFrame({"t": np.minimum(time, end), "d": 1 * (time <= end), "x": x, "g": group})


def fit(formula, data, **options):
    return HazClustModel.from_formula(formula, data, "g", baseline="cox", **options).fit(penalty=0)


def test_running_sums_restart_in_each_run():
    bounds = np.cumsum([0, 3, 1, 3, 500, 2, 500, 3, 7])
    values = np.random.default_rng(0).random(bounds[-1])
    runs = np.split(values, bounds[1:-1])
    forward, backward = values.copy(), values.copy()
    RunningSums(bounds).forward(forward)
    RunningSums(bounds).backward(backward)
    assert_allclose(forward, np.concatenate([run.cumsum() for run in runs]))
    assert_allclose(backward, np.concatenate([run[::-1].cumsum()[::-1] for run in runs]))


def test_a_trend_that_all_patients_share_changes_nothing(data):
    rows = split_follow_up(data, "t", "d", cuts=np.arange(1, 10) * 0.2)
    trending = fit("Surv(entry, t, d) ~ I(x + 12 * period)", rows, id="id")
    plain = fit("Surv(t, d) ~ x", data)
    assert_allclose(trending.params, plain.params, rtol=1e-6)
    assert_allclose(trending.bse, plain.bse, rtol=1e-6)


def test_an_infinite_late_effect_spares_the_other_estimates(data):
    data["w"] = 1 * ((data.t > 0.8) & (data.d == 1) | (data.index % 10 == 0))
    with pytest.warns(DataWarning, match="infinite"):
        result = fit("Surv(t, d) ~ x + tvc(w, cuts=0.8)", data)
    # In the limit, only those with w = 1 are at risk after the cut.
    rows = split_follow_up(data, "t", "d", cuts=[0.8]).query("period == 1 or w == 1")
    limit = fit("Surv(entry, t, d) ~ x + I(w * (period == 1))", rows, id="id")
    assert_allclose(result.params.iloc[[0, 1, 3]], limit.params, rtol=1e-4)
    assert_allclose(result.bse.iloc[[0, 1, 3]], limit.bse, rtol=1e-4)


def test_a_row_that_is_at_risk_at_no_event_changes_nothing(data):
    data["entry"] = 0.0
    idle = pd.DataFrame({"entry": [1.0], "t": 1.000001, "d": 0, "x": 99.0, "g": 0})
    formula = "Surv(entry, t, d) ~ x"
    assert_allclose(fit(formula, pd.concat([data, idle])).params, fit(formula, data).params, 1e-6)


def test_a_late_entrant_who_swamps_the_sums_is_given_as_the_cause(data):
    data["entry"] = 0.0
    data.loc[0, ["entry", "t", "d", "x"]] = 1.0, 1.0001, 1, 999
    model = HazClustModel.from_formula("Surv(entry, t, d) ~ x", data, baseline="cox", frailty=None)
    with pytest.warns(ConvergenceWarning) as caught:
        model.fit(penalty=0, maxiter_inner=30)
    assert "enter late" in str(caught[0].message)


def test_an_offset_too_large_for_the_variances_is_refused(data):
    with pytest.raises(FitError, match="offsets"):
        fit("Surv(t, d) ~ x + offset(o)", data.assign(o=400.0))
