"""A hospital, or a country, brings its traits to a standardised result."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazclust import CompetingRisks
from hazclust.exceptions import DataWarning, HazClustWarning
from tests.helpers import model_of


@cache
def patients(theta=0.3):
    rng, size = np.random.default_rng(0), 1200
    hospital = rng.integers(0, 24, size)
    data = pd.DataFrame(
        {"hospital": hospital, "country": hospital // 4, "x": rng.normal(size=size)}
    )
    data["teaching"] = np.where(hospital % 2, "yes", "no")
    data["wealth"] = data["country"] % 3
    u = 1
    if theta:
        u = (
            rng.gamma(1 / theta, theta, 24)[hospital]
            * np.array([0.4, 1, 2, 2, 1, 0.4])[hospital // 4]
        )
    time = rng.exponential(1 / (u * np.exp(0.5 * data["x"] - 0.7 * (hospital % 2))))
    return data.assign(time=np.minimum(time, 3), status=time < 3)


def fit(terms, data=None, **options):
    data = patients() if data is None else data
    return model_of(data, f"Surv(time, status) ~ {terms}", **options).fit(penalty=0)


def moved(result, **place):
    """Predict for everyone as if they had been admitted to this place."""
    return result.predict(patients().assign(**place), "survival", 1).mean().iloc[0]


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
@pytest.mark.parametrize("terms", ["x + teaching", "x * teaching", "x + strata(teaching)"])
def test_a_hospital_brings_its_traits(terms, baseline):
    result = fit(terms, baseline=baseline)
    expected = [moved(result, hospital=0, teaching="no"), moved(result, hospital=1, teaching="yes")]
    assert_allclose(result.standardized_survival("hospital", 1, [0, 1])["estimate"], expected)
    named = result.standardized_survival("x", 1, [0.0], group=1)["estimate"]
    assert_allclose(named, moved(result, hospital=1, teaching="yes", x=0.0))


def test_a_trait_that_is_the_exposure_is_set_also_in_a_named_hospital():
    result = fit("x + teaching")
    found = result.standardized_survival("teaching", 1, group=1)["estimate"]
    assert_allclose(found, [moved(result, hospital=1, teaching=each) for each in ("no", "yes")])


def test_all_hospitals_are_compared_by_default():
    result = fit("x + teaching")
    found = result.standardized_survival("hospital", 1)["estimate"].droplevel("time")
    assert found.index.tolist() == list(range(24))
    assert_allclose(found[23], moved(result, hospital=23, teaching="yes"))


def test_a_level_brings_what_it_fixes_also_in_a_named_hospital():
    stage = pd.Series(np.resize(["I", "II", "III"], len(patients())))
    data = patients().assign(stage=stage, late=stage == "III")
    result = fit("stage + x:late + teaching", data)
    found = result.standardized_survival("stage", 1, ["III"], group=1)["estimate"]
    assert_allclose(found, moved(result, hospital=1, teaching="yes", stage="III", late=True))


def test_a_hospital_that_is_a_stratum_brings_its_traits():
    result = fit("x + x:teaching + strata(hospital)", groups=None, frailty="none")
    found = result.standardized_survival("hospital", 1, [1])["estimate"]
    assert_allclose(found, moved(result, hospital=1, teaching="yes"))


@pytest.mark.filterwarnings("ignore:.*only 6")
def test_a_country_brings_its_own_traits_and_a_hospital_those_of_both():
    result = fit("x + teaching + wealth", within="country")
    found = result.standardized_survival("country", 1, [2])["estimate"]
    assert_allclose(found, moved(result, hospital=99, country=2, wealth=2))
    found = result.standardized_survival("hospital", 1, [9])["estimate"]
    assert_allclose(found, moved(result, hospital=9, country=2, wealth=2, teaching="yes"))


def test_without_variance_the_traits_are_said_to_make_the_difference():
    same = patients(0).query("hospital < 2")
    copies = pd.concat([same.assign(hospital=same["hospital"] + 2 * k) for k in range(6)])
    with pytest.warns(HazClustWarning, match="come from teaching alone"):
        table = fit("x + teaching", copies).standardized_survival("hospital", 1, [0, 1])
    assert table["difference_lower"].iloc[1] > 0


@pytest.mark.filterwarnings("ignore:Weights distort theta and the frailties", "ignore:.*independ")
def test_weights_distort_what_rests_on_a_hospitals_frailty():
    data = patients().assign(w=1 + patients().index % 3, odd=patients().index % 2)
    first, second = (
        fit("x", data.assign(status=data["status"] & (data["odd"] == k)), weights="w")
        for k in (0, 1)
    )
    first.standardized_survival("x", 1, [0])
    risks = CompetingRisks({"first": first, "second": second})
    for call in (
        lambda: first.standardized_survival("hospital", 1, [0]),
        lambda: first.standardized_rmst("x", 1, [0], group=0),
        lambda: risks.standardized_incidence("hospital", 1, [0]),
        lambda: first.bootstrap(2, seed=0, progress=False),
    ):
        with pytest.warns(DataWarning, match="Weights distort theta (and these|in every)"):
            call()
