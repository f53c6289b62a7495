"""Skew posteriors, extreme variances, variances at zero and mislaid labels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

from hazclust import CompetingRisks
from hazclust.exceptions import DataWarning, HazClustError, HazClustWarning
from hazclust.families import frailty_named
from hazclust.likelihood.nested.frailties import NestedFrailties
from hazclust.likelihood.nested.grid import TwoLevels
from tests.likelihood.nested.cohorts import dense, fitted, model, quantiles, simulate


@pytest.fixture(scope="module")
def sparse():
    """Many countries, so that the parameters' errors are small, and one without an event."""
    data = simulate(3, theta=0.5, outer=1.2, countries=100, hospitals=3, size=6)
    data.loc[data["country"] == "C1", "status"] = 0
    return data, model(data).fit(penalty=0)


@pytest.mark.parametrize("given", [0.0, 0.5])
def test_a_new_hospital_has_the_limits_of_its_countrys_skew_posterior(sparse, given):
    data, result = sparse
    params, known = result.params, dense(data, result.params, "gamma", "C1")

    def survival(w, time):
        hazard = np.exp(w) * params["baseline.lambda"] * time ** params["baseline.rho"]
        return (1 + result.theta * hazard) ** (-1 / result.theta)

    chances = known.outer * survival(known.w, given)
    ends = quantiles(known.w, chances / chances.sum(), [0.975, 0.025])
    new = pd.DataFrame({"x": 0, "z": 0, "hospital": [0, -1, -1], "country": ["C0", "C1", "new"]})
    table = result.get_prediction(new, "survival", 1.5, given=given).summary_frame()
    limits = table[["lower", "upper"]].to_numpy()
    expected = survival(ends, 1.5) / survival(ends, given)
    assert_allclose(np.log(-np.log(limits[1])), np.log(-np.log(expected)), atol=0.08)
    for row in range(3):
        alone = result.get_prediction(new[row : row + 1], "survival", 1.5, given=given)
        assert_allclose(alone.summary_frame()[["lower", "upper"]], limits[[row]])


def test_so_have_the_cohort_and_the_incidence_in_a_new_hospital(sparse):
    data, result = sparse
    known, params = dense(data, result.params, "gamma", "C1"), result.params
    ends = quantiles(known.w, known.outer, [0.025, 0.975])
    hazards = params["baseline.lambda"] * np.exp(data[["x", "z"]] @ params[["x", "z"]])
    risks = 1 - ((1 + result.theta * np.outer(np.exp(ends), hazards)) ** (-1 / result.theta))
    table = result.standardized_survival("country", 1.0, ["C1"])
    assert_allclose(1 - table[["upper", "lower"]].iloc[0], risks.mean(1), rtol=0.08)

    # The other cause has no event before the time asked for.
    rare = data.assign(status=(1 - data["status"]) * (data["z"] == 1))
    other = model(rare, "Surv(time, status) ~ 1", baseline="cox", frailty="none").fit(penalty=0)
    both = CompetingRisks({1: result, 2: other})
    found = both.get_prediction(data[["x", "z"]][:1], 1.0, within="C1").summary_frame()
    assert_allclose(found[["lower", "upper"]].iloc[0], risks[:, 0], rtol=0.1)


@pytest.mark.parametrize(("theta", "events"), [(200.0, 0), (30.0, 1)])
def test_the_integral_holds_under_two_huge_variances(theta, events):
    gamma, outer = frailty_named("gamma"), 200.0
    d, s = np.array([events, 0]), np.array([1500.0, 4000.0])
    found = NestedFrailties(TwoLevels(gamma, theta, gamma, outer), d, s, np.zeros(2, int))
    w, step = np.linspace(-6000, 15, 60_001, retstep=True)
    terms = (w - np.exp(w) - np.log(outer)) / outer - special.gammaln(1 / outer) + events * w
    terms -= (d + 1 / theta) @ np.log1p(theta * np.outer(s, np.exp(w)))
    assert found.log_moment.sum() == pytest.approx(special.logsumexp(terms) + np.log(step), 1e-6)


def test_a_league_from_one_event_does_not_overflow():
    data = simulate(countries=2, hospitals=3, size=3)
    data["status"] = 1 * (data.index == data["time"].sort_values().index[2])
    with pytest.warns(HazClustWarning):
        result = model(data, "Surv(time, status) ~ x", frailty="lognormal", baseline="cox").fit(
            penalty=0
        )
    table = result.compare_groups(against="all")
    assert np.isfinite(table[["shrunk_lower", "shrunk_upper"]]).all(axis=None)


def test_differences_at_a_variance_of_zero_warn():
    one = simulate(countries=1, hospitals=4)
    copies = pd.concat([one.assign(country=c) for c in "ABCDE"], ignore_index=True)
    with pytest.warns(HazClustWarning, match="theta_outer is estimated at 0.*by country are 0"):
        model(copies).fit(penalty=0).standardized_survival("country", 1.0, ["A", "B"])
    turned = model(copies.assign(country=copies["hospital"] % 4, hospital=copies["country"]))
    with pytest.warns(HazClustWarning, match="by hospital within one country are 0"):
        turned.fit(penalty=0).standardized_rmst("hospital", 1.0, ["0/A", "0/B"])


def test_a_column_of_groups_does_not_overrule_the_country():
    data, result = fitted()
    abroad = data[:3].rename(columns={"hospital": "site"}).assign(country="elsewhere")
    for groups in ("site", abroad["site"]):
        with pytest.warns(DataWarning, match="under another country"):
            found = result.predict(abroad, groups=groups)
        assert_allclose(found, result.predict(abroad, marginal=True))


def test_countries_under_another_name_warn():
    data, result = fitted()
    rows = data[["x", "z", "country"]][:3]
    for mislaid, remedy in (
        (rows.rename(columns={"country": "nation"}), 'within="nation"'),
        (rows.set_index("country"), "reset_index"),
    ):
        with pytest.warns(DataWarning, match=remedy):
            result.predict(mislaid)


@pytest.mark.parametrize("within", [None, "country"])
def test_without_a_frailty_patients_of_known_groups_are_still_the_units_of_validation(within):
    data = fitted()[0]
    result = model(data, within=within, frailty="none").fit(penalty=0)
    without_groups = result.validate(data[["time", "status", "x", "z"]], 1.0)
    assert_allclose(result.validate(data, 1.0), without_groups)


def test_cluster_baselines_and_folds_name_the_outer_level():
    data, result = fitted()
    separate = model(data).fit(2, cluster_on="patient").fit_cluster_baselines()
    assert separate.theta_outer == separate.params["frailty.theta_outer"] > 0
    with pytest.raises(HazClustError, match="the 8 outer groups"):
        result.cross_validate(9, by="group")
