"""Readmissions: the warnings, and the comparison of hospitals that they advise."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from hazclust import regression_table
from hazclust.exceptions import DataWarning, HazClustError, LimitError
from hazclust.groups import nested_league
from tests.helpers import model_of, split_follow_up

FORMULA = "Surv(start, stop, status) ~ x"
ADVISED = {"groups": "id", "within": "hospital", "id": "id"}


def readmissions(seed, hospital_effects):
    """Patients have gamma frailties of variance 1, and hospitals 8 to 30 patients."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(8, 31, len(hospital_effects))
    hospital = np.repeat(np.arange(len(sizes)), sizes)
    n = len(hospital)
    x, end = rng.binomial(1, 0.5, n), rng.uniform(1, 3, n)
    rate = 0.6 * rng.exponential(size=n) * hospital_effects[hospital] * np.exp(0.4 * x)
    who = np.repeat(np.arange(n), rng.poisson(rate * end))
    events = pd.DataFrame({"id": who, "stop": rng.random(len(who)) * end[who], "status": 1})
    ends = pd.DataFrame({"id": np.arange(n), "stop": end, "status": 0})
    data = pd.concat([events, ends]).sort_values(["id", "stop"], ignore_index=True)
    start = data.groupby("id")["stop"].shift(fill_value=0)
    return data.assign(start=start, x=x[data["id"]], hospital=hospital[data["id"]])


def share_outside(table, column, truth):
    return ((table[f"{column}_lower"] > truth) | (table[f"{column}_upper"] < truth)).mean()


@pytest.fixture(scope="module")
def identical():
    return readmissions(0, np.ones(200))


@pytest.fixture(scope="module")
def naive(identical):
    count = (identical.groupby("id")["status"].sum() > 1).sum()
    words = f'in {count:,} patients.*groups="id", within="hospital"'
    with pytest.warns(DataWarning, match=words):
        return model_of(identical, FORMULA, id="id").fit(penalty=0)


@pytest.mark.parametrize("has_rows", [True, False])
@pytest.mark.parametrize(
    "call", ["test_frailty", "compare_groups", "plot_funnel", "plot_frailties"]
)
def test_what_compares_hospitals_warns(naive, call, has_rows):
    result = pickle.loads(pickle.dumps(naive))
    if not has_rows:
        result.remove_data()
        result = pickle.loads(pickle.dumps(result))
    with pytest.warns(DataWarning, match='they recur in .*level="outer"'):
        getattr(result, call)()
    pyplot.close("all")


def test_tables_and_predictions_say_so_too(naive, identical):
    for table in (naive.summary(), regression_table(naive)):
        assert "inflated by the recurrent events" in " ".join(str(table).split())
    with pytest.warns(DataWarning, match="not the chance of no first event"):
        naive.predict(identical[:2], "survival", times=[1])


def test_identical_hospitals_are_outliers_at_the_nominal_rate(identical, naive):
    with pytest.warns(DataWarning):
        assert share_outside(naive.compare_groups(), "ratio", 1) > 0.15
    result = model_of(identical, FORMULA, **ADVISED).fit(penalty=0)
    table = result.compare_groups(level="outer")
    assert table.index.name == "hospital"
    assert table["observed"].equals(identical.groupby("hospital")["status"].sum())
    assert 0.02 <= share_outside(table, "ratio", 1) <= 0.08
    assert share_outside(table, "shrunk", 1) == 0
    assert result.test_frailty(level="outer").pvalue > 0.05

    ax = result.plot_funnel(level="outer").axes[0]
    points = table[["expected", "ratio"]].to_numpy()
    inside = ax.collections[1].get_paths()[0].contains_points(points)  # the 95 % band
    assert list(inside) == list((table["ratio_lower"] < 1) & (table["ratio_upper"] > 1))
    pyplot.close("all")


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
def test_hospitals_that_differ_have_their_true_ratios_and_ranks(baseline, monkeypatch):
    effects = np.random.default_rng(1).gamma(4, 1 / 4, 80)
    result = model_of(readmissions(1, effects), FORMULA, baseline=baseline, **ADVISED).fit(
        penalty=0
    )
    table = result.compare_groups(level="outer")
    truth = effects / np.average(effects, weights=table["expected"])
    assert share_outside(table, "ratio", truth) <= 0.1
    assert 0 < share_outside(table, "shrunk", truth) <= 0.1
    assert share_outside(table, "rank", truth.argsort().argsort() + 1) <= 0.1
    errors = table[["shrunk", "ratio"]].sub(truth, axis=0).pow(2).mean()
    assert errors["shrunk"] < errors["ratio"]
    assert result.test_frailty(level="outer").pvalue < 1e-6
    with pytest.raises(HazClustError, match="Leave out against="):
        result.compare_groups(level="outer", against="own")
    monkeypatch.setattr(nested_league, "MAX_DRAWN_GROUPS", 100)
    with pytest.raises(LimitError, match='level="outer"'):
        result.compare_groups()


def test_the_outer_level_needs_within(result):
    with pytest.raises(HazClustError, match="within="):
        result.compare_groups(level="outer")


@pytest.mark.parametrize(
    "options",
    [{"groups": "hospital"}, {"groups": None, "frailty": "none"}, {"groups": "patient"}],
    ids=str,
)
def test_a_death_flag_on_all_rows_is_named(cohort, options):
    data = split_follow_up(cohort, [cohort["time"].quantile(0.2)])
    formula = "Surv(entry, exit, status) ~ age"
    model_of(data, formula, id="patient", **options)  # silent
    data["status"] = data.groupby("patient")["status"].transform("max")
    with pytest.warns(DataWarning, match="merged onto all of a patient's rows"):
        model_of(data, formula, id="patient", **options)
