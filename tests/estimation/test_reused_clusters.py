import gc
import pickle
import warnings
import weakref

import numpy as np
import pandas as pd
import pytest

from hazclust import HazClustModel, select
from hazclust.estimation import handed_out
from hazclust.exceptions import DataWarning
from tests.helpers import FORMULA, model_of


def is_warned():
    return pytest.warns(DataWarning, match="clusters of an earlier fit.*fit_cluster_baselines")


@pytest.fixture
def no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


@pytest.mark.parametrize("in_this_process", [True, False])
def test_they_are_known_under_any_name_labels_and_order(cohort, result, in_this_process):
    labels = result.clusters
    if not in_this_process:
        handed_out._HANDED_OUT.clear()
    data = cohort.assign(band=labels.map({1: "low", 2: "medium", 3: "high"}), number=labels)
    data = data.sample(frac=1, random_state=0)
    for keywords in ({"strata": labels}, {"strata": "band", "baseline": "cox"}):
        with is_warned():
            model_of(data, **keywords)
    for term in ("band", "number", "factor(number)", "strata(band)"):
        with is_warned():
            model = model_of(data, f"{FORMULA} + {term}")
    assert "earlier fit" in " ".join(model.fit(penalty=0).summary().notes)
    with is_warned():
        HazClustModel(
            data[["time", "status"]],
            model_of(data).exog,
            data["hospital"].to_numpy(),
            strata=data["band"].to_numpy(),
        )
    with is_warned():
        select(FORMULA, data, "hospital", strata="band", penalty=0, criterion="aic", progress=False)


def test_the_fingerprint_needs_neither_the_formula_nor_the_groups(cohort, result):
    data = cohort.assign(top=result.predict(cohort, "cluster") == 3)
    with is_warned():
        model_of(data, "Surv(time, status) ~ top", None, frailty="none")


def test_they_are_known_among_fewer_rows_and_under_another_outcome(cohort, result):
    data = cohort.assign(band=result.clusters, lab=np.sin(np.arange(len(cohort))))
    with is_warned():
        model_of(data.assign(lab=data["lab"].where(data["lab"] < 0.9)), f"{FORMULA} + lab + band")
    with is_warned():
        model_of(data, "Surv(time, status) ~ band", None, frailty="none", subset="lab > 0")
    with is_warned():
        model_of(data.assign(time=data["time"] / 365), "Surv(time, status) ~ age + strata(band)")


def test_they_are_known_among_repeated_rows(cohort):
    data = cohort.assign(count=1 + np.arange(len(cohort)) % 3)
    result = model_of(data, freq_weights="count").fit(3)
    data["band"] = result.clusters
    with is_warned():
        model_of(data.iloc[50:], "Surv(time, status) ~ band", freq_weights="count")


def test_knowing_them_keeps_no_rows_alive(cohort):
    result = model_of(cohort).fit(3)
    assert result.clusters.nunique() == 3
    kept = weakref.ref(result._rows), weakref.ref(result._labels)
    del result
    gc.collect()
    assert [each() for each in kept] == [None, None]


@pytest.mark.usefixtures("no_warning")
def test_ordinary_columns_and_clusters_without_the_frailty_pass(cohort, result):
    assert result.clusters is not None
    rng = np.random.default_rng(0)
    columns = {
        "cluster": model_of(cohort).fit(3, cluster_on="patient").clusters,
        "age_band": pd.cut(cohort["age"], 3),
        "local_age_band": cohort["age"] > cohort.groupby("hospital")["age"].transform("median"),
        "frail": cohort["age"] + rng.normal(0, 2, len(cohort)) > 80,
        "region": cohort["hospital"] > "H06",
    }
    for name, column in columns.items():
        for model in (
            model_of(cohort.assign(**{name: column}), strata=name),
            model_of(cohort.assign(**{name: column}), f"{FORMULA} + {name}"),
        ):
            assert not model._problem.data_warnings


@pytest.mark.usefixtures("no_warning")
def test_a_covariate_that_makes_the_clusters_is_no_alarm(cohort):
    data = cohort.assign(time=cohort["time"] / np.where(cohort["gender"] == "male", 1e4, 1))
    clusters = model_of(data).fit(2).clusters
    assert (clusters == 1 + (data["gender"] == "male")).all()
    assert not model_of(data)._problem.data_warnings


@pytest.mark.parametrize(
    ("formula", "is_shown_by_the_data"),
    [(f"{FORMULA} + band", True), ("Surv(time, status) ~ band", False)],
)
def test_what_is_stored_does_not_depend_on_earlier_fits(
    cohort, result, formula, is_shown_by_the_data
):
    data = cohort.assign(band=result.clusters)
    with is_warned() as caught:
        after_the_fit = model_of(data, formula)
    assert len(caught) == 1
    handed_out._HANDED_OUT.clear()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        in_a_new_process = model_of(data, formula)
    assert len(caught) == is_shown_by_the_data
    assert pickle.dumps(after_the_fit) == pickle.dumps(in_a_new_process)
    assert ("earlier fit" in " ".join(after_the_fit._problem.schema.notes)) == is_shown_by_the_data
