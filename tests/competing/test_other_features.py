"""Competing risks with arrays, strata, weights, split rows and effects that change."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from hazclust import CompetingRisks, HazClustModel, split_follow_up
from hazclust.exceptions import DataError, HazClustError
from tests.competing.causes import COHORT, NEW, fit, fits, joined


def from_arrays(code, exog, **options):
    endog = np.c_[COHORT["time"], COHORT["status"] == code]
    return HazClustModel(endog, exog, frailty="none", **options).fit(penalty=0)


def test_columns_are_read_by_position_only_if_the_fits_share_them():
    one, other = COHORT[["age", "resp"]], COHORT[["resp", "age"]]
    death, rows = from_arrays(1, one), one[:2].to_numpy()
    alike, swapped = (CompetingRisks({1: death, 2: from_arrays(2, x)}) for x in (one, other))
    assert_allclose(swapped.predict(one[:2], 30), alike.predict(rows, 30), rtol=1e-6)
    for unnamed in (rows, rows.tolist(), pd.DataFrame(rows)):
        with pytest.raises(DataError, match='"age", "resp" by name'):
            swapped.predict(unnamed, 30)
    with pytest.raises(DataError, match="give exog as a DataFrame"):
        CompetingRisks({1: from_arrays(1, one.to_numpy()), 2: from_arrays(2, other.to_numpy())})


@pytest.mark.parametrize("keyword", ["offset", "strata"])
def test_one_keyword_serves_only_fits_that_were_given_the_same_values(keyword):
    values, age = np.arange(len(COHORT)) % 2, COHORT[["age"]]
    death, same, other = (
        from_arrays(code, age, **{keyword: given})
        for code, given in ((1, values), (2, values), (2, 1 - values))
    )
    alike, unlike = (CompetingRisks({1: death, 2: back}) for back in (same, other))
    new = {keyword: values[:2]}
    assert_allclose(alike.predict(age[:2], 30, **new), alike.predict(times=30)[:2], atol=1e-7)
    with pytest.raises(HazClustError, match=f"they differ, so one {keyword}="):
        unlike.predict(age[:2], 30, **new)
    other.remove_data()
    with pytest.raises(HazClustError, match="cannot be compared"):
        unlike.predict(age[:2], 30, **new)


def test_a_stratum_may_have_no_event_of_one_cause():
    data = COHORT.assign(ward=np.where((COHORT["status"] < 2) & (COHORT.index < 60), "A", "B"))
    risks = CompetingRisks(fits() | {"back": fit(2, "age + strata(ward)", data)})
    incidence = risks.predict(data, data["time"].median())
    np.testing.assert_array_equal(incidence["back"].iloc[:, 0] == 0, data["ward"] == "A")
    assert (incidence.drop(columns="back", level="cause") > 0).all(axis=None)


def test_frequency_weights_in_one_fit_are_named():
    back = fit(2, data=COHORT.assign(n=1 + COHORT.index % 2), freq_weights="n")
    with pytest.raises(DataError, match="freq_weights differ"):
        CompetingRisks(fits() | {"back": back})


def test_splitting_keeps_the_causes():
    rows = split_follow_up(COHORT, "time", "status", [14, 60])
    assert rows.groupby("id")["status"].sum().tolist() == COHORT["status"].tolist()
    split = {"data": rows, "times": "entry, time", "id": "id"}
    risks = CompetingRisks({"death": fit(1, **split), "back": fit(2, "age + resp", **split)})
    found, whole = (r.standardized_incidence("gender", 70) for r in (risks, joined()))
    assert_allclose(found, whole, atol=1e-6)


def test_changing_effects_and_strata_equal_a_fine_sum():
    results = {
        1: fit(1, "tvc(age, cuts=c(14)) + strata(gender)"),
        2: fit(2, 'tvc(resp, "log")', frailty="none"),
    }
    grid, conditions = np.arange(5, 60.1, 0.25), {"entry": 2, "given": 5}
    levels = np.array(
        [r.predict(NEW, "cumulative_hazard", grid, **conditions) for r in results.values()]
    )
    rises = np.diff(levels)
    expected = (-np.diff(np.exp(-levels.sum(0))) * rises / rises.sum(0)).sum(-1)
    found = CompetingRisks(results).predict(NEW, 60, **conditions)
    assert_allclose(found, expected.T, atol=2e-6)


def test_a_numbered_cause_is_called_a_cause_in_the_plot():
    ax = Figure(layout="constrained").subplots()
    CompetingRisks(dict(enumerate(fits().values(), 1))).plot(ax, cause=2)
    assert ax.get_ylabel().endswith("of cause 2")
