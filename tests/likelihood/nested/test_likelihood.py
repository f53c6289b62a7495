"""The nested likelihood: against reference fits, a dense grid and numerical derivatives."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from hazclust import HazClustModel
from hazclust.families import frailty_named
from hazclust.likelihood.nested.frailties import NestedFrailties
from hazclust.likelihood.nested.grid import TwoLevels
from tests import real_data
from tests.helpers import ALL_BASELINES, ALL_CROSSINGS, numerical_gradient
from tests.likelihood.cox.test_peers import prepared
from tests.likelihood.nested.cohorts import LAWS, Dense, fitted, model, simulate

RECORDS = json.loads((real_data.REFERENCE / "two_levels.json").read_text())
THETAS = ["frailty.theta", "frailty.theta_outer"]


@pytest.mark.filterwarnings("ignore::hazclust.exceptions.DataWarning")
@pytest.mark.parametrize("record", RECORDS["fits"], ids=lambda r: f"{r['data']} {r['frailty']}")
def test_reference_fit_from_default_starts(record):
    keywords = {key: record[key] for key in ("groups", "within", "baseline", "frailty")}
    result = model(real_data.load(record["data"]), record["formula"], **keywords).fit(penalty=0)
    is_stata = "Stata" in record["source"]
    assert result.converged
    for name, value in record["params"].items():
        assert abs(result.params[name] - value) < (0.05 if is_stata else 0.01) * result.bse[name]
    # Stata's seven points leave its own likelihood 0.03 too high, and move its errors.
    for name, value in record["bse"].items():
        assert result.bse[name] == pytest.approx(value, rel=0.02 if is_stata else 0.01)
    if is_stata:
        assert result.model.loglike(record["params"]) == pytest.approx(-31947.8378, abs=1e-4)
    else:
        assert result.llf == pytest.approx(record["llf"], abs=1e-4)


@pytest.mark.parametrize("record", RECORDS["coxme"], ids=lambda record: record["id"])
def test_coxme_loosely(record):
    options = {"baseline": "cox", "frailty": "lognormal", "ties": record["ties"]}
    options |= {"id": "id"} if record["data"] == "cgd" else {}
    data = prepared(record["data"])
    result = HazClustModel.from_formula(record["formula"], data, **options).fit(penalty=0)
    for name, value in record["coef"].items():
        assert abs(result.params[name] - value) < 0.3 * result.bse[name]
    for name in THETAS:
        theirs = record[name.partition(".")[2]]
        if result.params[name]:
            assert abs(result.params[name] - theirs) < 0.3 * result.bse[name]
        else:
            assert theirs < 1e-3


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("thetas", [(0.3, 0.4), (0.02, 3.0), (2.5, 0.02), (2.0, 3.0)])
@pytest.mark.parametrize(
    ("d", "s"),
    [([0], [1e-3]), ([0, 0, 0], [5, 40, 0.2]), ([1, 0, 3], [0.01, 2, 1]), ([60, 2], [20, 9])],
)
def test_the_integral_and_the_means_equal_a_dense_grid(law, thetas, d, s):
    def grid(theta):
        reach, step = 9 * theta**0.5, min(0.12, theta**0.5 / 2)
        left = reach + 30 * theta * (law == "gamma")
        return -left, reach + 3, int((left + reach + 3) / step)

    known = Dense(law, *thetas, d, s, grid(thetas[1]), grid(thetas[0]))
    family = frailty_named(law)
    frailty_posterior = TwoLevels(family, thetas[0], family, thetas[1])
    found = NestedFrailties(
        frailty_posterior, np.array(d), np.array(s, float), np.zeros(len(d), int)
    )
    assert found.log_moment.sum() == pytest.approx(known.log_integral, abs=1e-8)
    means = [(known.joint(h) * np.exp(known.total)).sum() for h in range(len(d))]
    assert_allclose(np.exp(found.log_mean), means, rtol=1e-7)


def with_entry(data):
    return data.assign(entry=data["time"] * data["z"] / 3, weight=1 + data["x"] ** 2 / 4)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    "options",
    [{"left_truncation": True}, {"baseline": "cox", "strata": "local"}, {"weights": "weight"}],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:Weights distort theta")
def test_score_and_hessian_equal_numerical_derivatives(law, options):
    data = with_entry(simulate(1, countries=5, hospitals=3, size=8))
    own = model(data, "Surv(entry, time, status) ~ x + z", frailty=law, **options)
    point = np.r_[0.4, -0.2, [1.2, 0.6][: own.nparams - 4], 0.25, 0.5]
    assert_allclose(own.score(point), numerical_gradient(own.loglike, point), 1e-6, 1e-6)
    assert_allclose(own.hessian(point), numerical_gradient(own.score, point), 1e-5, 1e-5)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("baseline", ["weibull", "cox"])
@pytest.mark.parametrize("level", ["hospital", "country"])
def test_with_one_variance_at_zero_it_is_the_fit_with_one_level(law, baseline, level):
    data = simulate(2, countries=6, hospitals=1 if level == "country" else 4)
    if level == "country":  # two identical hospitals in each country
        data = data.loc[data.index.repeat(2)].reset_index(drop=True)
        data["hospital"] = 2 * data["hospital"] + data.index % 2
    else:  # four identical countries
        data = data.loc[data.index.repeat(4)].reset_index(drop=True)
        data["country"] = data.index % 4
        data["hospital"] = 4 * data["hospital"] + data["country"]
    options = {"frailty": law, "baseline": baseline}
    two, one = (
        model(data, **options).fit(3),
        model(data, groups=level, within=None, **options).fit(3),
    )
    kept, zero = THETAS[:: 1 if level == "hospital" else -1]
    assert two.converged and two.params[zero] == 0 and np.isnan(two.bse[zero])
    assert two.llf == pytest.approx(one.llf, abs=1e-7)
    assert_allclose(two.params.drop(zero), one.params, rtol=1e-5)
    assert_allclose(two.bse.drop(zero), one.bse, rtol=1e-5)
    assert (two.clusters == one.clusters).all()
    tables = [r.get_prediction(data[::17], "survival", 1.0).summary_frame() for r in (two, one)]
    assert_allclose(*tables, atol=2e-3)
    assert_allclose(*(table["predicted"] for table in tables), rtol=1e-5)
    if ALL_CROSSINGS or (law, baseline) != ("lognormal", "cox"):  # whose profiles take seconds
        assert two.conf_int().loc[zero, 0] == 0 < two.conf_int().loc[zero, 1]
        assert f"{zero.partition('.')[2]} is on the boundary" in " ".join(two.summary().notes)
    assert two.test_frailty(level="inner" if zero == THETAS[0] else "outer").pvalue == 1
    assert two.params[kept] > 0


@pytest.mark.filterwarnings("ignore:The frailties lie around")
@pytest.mark.parametrize("baseline", [name for name in ALL_BASELINES if name != "logskewnormal"])
def test_every_baseline_reaches_a_maximum(baseline):
    result = model(simulate(), baseline=baseline).fit(penalty=0)
    assert result.converged and result.theta > 0 and result.theta_outer > 0
    assert np.abs(result.model.score(result.params) * result.bse).max() < 1e-4


@pytest.mark.parametrize("name", THETAS)
def test_profile_limits_equal_a_plain_search(name):
    data = simulate(theta=0.7)
    result = model(data).fit(penalty=0)
    free = result.params.drop(name)

    for limit in result.conf_int().loc[name]:

        def loss(logs, limit=limit):
            return -result.model.loglike({**free * np.exp(logs), name: limit})

        best = optimize.minimize(loss, np.zeros(len(free)), method="BFGS").fun
        assert 2 * (result.llf + best) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


def test_each_test_of_a_variance_is_that_of_the_nested_fits():
    data, result = fitted()
    for level, alone in (("inner", "country"), ("outer", "hospital")):
        smaller = model(data, groups=alone, within=None).fit(penalty=0)
        assert_allclose(result.test_frailty(level=level), result.compare_lr_test(smaller), 1e-6)
    with pytest.raises(ValueError, match="their groups differ"):
        result.compare_lr_test(model(data, groups="local", within=None).fit(penalty=0))


def test_robust_errors_are_the_sandwich_over_the_outer_groups():
    data = simulate(3, countries=24, hospitals=2, size=6)
    own = model(data)
    result = own.fit(penalty=0, cov_type="cluster", cov_kwds={"groups": data["country"]})
    scores = numerical_gradient(own.loglikeobs, result.params)
    bread = np.linalg.inv(own.hessian(result.params))
    assert scores.shape[1] == 24
    assert_allclose(result.cov_params(), bread @ scores @ scores.T @ bread * 24 / 23, rtol=1e-5)
    with pytest.raises(ValueError, match=r"own groups \(country\)"):
        own.fit(cov_type="cluster", cov_kwds={"groups": data["hospital"]})
