"""Designs with weights or counts, in which a frailty or the propensity model can mislead."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from hazclust import regression_table
from hazclust.exceptions import DataWarning
from tests import real_data
from tests.helpers import model_of

COX = {"baseline": "cox", "frailty": "none"}
CGD = "Surv(tstart, tstop, status) ~ treat + age"


def test_a_case_cohort_with_a_frailty_warns_and_marks_theta_everywhere():
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000)
    time = rng.exponential(30, len(x)) / np.exp(0.5 * x)
    data = pd.DataFrame({"x": x, "time": np.minimum(time, 1), "status": time < 1})
    data = data.assign(hospital=data.index % 40, w=np.where(data["status"], 1, 25))
    data = data[data["status"] | (rng.random(len(x)) < 1 / 25)]
    with pytest.warns(DataWarning, match='Weights distort theta.*frailty="none"'):
        result = model_of(data, "Surv(time, status) ~ x", weights="w").fit(penalty=0)
    for table in (result.summary(), regression_table(result)):
        assert "do not report them" in " ".join(str(table).split())
    with pytest.warns(DataWarning, match="Weights distort theta"):
        assert len(result.frailties) == 40
    advised = model_of(data, "Surv(time, status) ~ x", weights="w", frailty="none").fit(penalty=0)
    assert abs(advised.params["x"] - 0.5) < 2 * advised.bse["x"]


def test_the_manuals_propensity_model_removes_confounding_by_hospital():
    page = (Path(__file__).parents[2] / "docs" / "weights.md").read_text(encoding="utf-8")
    rng, hospital = np.random.default_rng(0), np.repeat(np.arange(30), 200)
    level, age = rng.normal(0, 0.6, 30)[hospital], rng.normal(0, 1, len(hospital))
    untreated = rng.exponential(size=len(age)) / np.exp(level + 0.3 * age)

    def trial(treated):
        time = untreated * np.exp(0.45 * treated)
        columns = {"hospital": hospital, "age": age, "gender": np.arange(len(age)) % 2}
        return pd.DataFrame(columns).assign(
            treated=treated, time=np.minimum(time, 1), status=time < 1
        )

    def effect(data, **options):
        model = model_of(data, "Surv(time, status) ~ treated", **COX, **options)
        return model.fit(penalty=0).params["treated"]

    truth = effect(pd.concat([trial(0), trial(1)], ignore_index=True))
    seen = trial(1 * (rng.logistic(size=len(age)) < level + 0.5 * age))

    def weighted(formula):
        chance = smf.logit(formula, seen).fit(disp=False).predict()
        return effect(seen, weights=1 / np.where(seen["treated"], chance, 1 - chance))

    assert weighted(re.search(r'logit\("(.*?)"', page)[1]) == pytest.approx(truth, abs=0.06)
    assert weighted("treated ~ age + gender") > truth + 0.2


def tripled(data):
    """Repeat the patients by hand, each copy with an id of its own."""
    return pd.concat([data.assign(id=data["id"] + 1000 * k) for k in range(3)], ignore_index=True)


@pytest.mark.parametrize(
    "options",
    [{"baseline": "cox"}, {}, {"within": "center"}, COX, {"groups": None, **COX}],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:There is more than one event")
def test_copies_of_a_patient_are_independent(options):
    data, options = real_data.load("cgd"), {"groups": "id", "id": "id"} | options
    counted = model_of(data.assign(n=3), CGD, freq_weights="n", **options).fit(penalty=0)
    by_hand = model_of(tripled(data), CGD, **options).fit(penalty=0)
    np.testing.assert_allclose(counted.params, by_hand.params, rtol=1e-5)
    np.testing.assert_allclose(counted.bse, by_hand.bse, rtol=1e-4)
    assert (counted.n_patients, counted.n_groups) == (by_hand.n_patients, by_hand.n_groups)
    if counted.theta:
        found = [each.predict(data[:9], "survival", times=[99]) for each in (counted, by_hand)]
        np.testing.assert_allclose(*found, rtol=1e-5)


def test_counts_that_seem_to_be_of_whole_groups_warn():
    data = real_data.load("kidney").assign(n=3)
    with pytest.warns(DataWarning, match="the copies of a row stay in its id"):
        model_of(data, "Surv(time, status) ~ age", "id", freq_weights="n")


def test_counts_do_not_hide_that_rows_lack_an_id():
    with pytest.warns(DataWarning, match="without id= each row counts as a patient"):
        model_of(real_data.load("cgd").assign(n=3), CGD, "center", freq_weights="n")
