"""Another cohort's labels or frame must not meet the fit's own patients."""

import pickle

import numpy as np
import pandas as pd
import pytest

from hazclust import HazClustModel, datasets
from hazclust.design.new_rows.same_patients import mark_rows
from hazclust.exceptions import DataError, DataWarning
from tests.helpers import model_of, split_follow_up


@pytest.fixture(scope="module")
def cohort():
    data = datasets.simulate_heart_failure(seed=0)
    return data.assign(extra=np.arange(len(data)) % 7, arm=np.arange(len(data)) % 2)


@pytest.fixture(scope="module")
def other():
    return datasets.simulate_heart_failure(seed=1).assign(extra=1)


@pytest.fixture(scope="module")
def fitted(cohort):
    return model_of(cohort).fit(3)


def clusters_of(result, data):
    return mark_rows(result.predict(data, "cluster"), result._schema, data)


@pytest.mark.parametrize("shared", [None, "age", "gender", "time", "status", "hospital"])
def test_a_cohort_sorted_again_is_refused(fitted, cohort, shared):
    again = cohort.sort_values("extra")
    columns = list(cohort) if shared is None else [shared, "extra"]
    with pytest.raises(DataError, match=f"disagrees with the fit: .*{shared or 'age'} in"):
        fitted.table_one(data=again.reset_index(drop=True)[columns])
    assert fitted.table_one(data=again[columns]).frame.equals(
        fitted.table_one(data=cohort[columns]).frame
    )


def test_another_cohort_is_refused(fitted, other):
    with pytest.raises(DataError, match="other patients"):
        fitted.table_one(data=other)
    labels = clusters_of(fitted, other)
    for by in (labels, labels.to_frame(), pickle.loads(pickle.dumps(labels)), other["gender"]):
        for method in (fitted.table_one, fitted.plot_survival):
            with pytest.raises(DataError, match="other patients"):
                method(by=by)


def test_a_prediction_is_followed_through_sorting_and_renumbering(fitted, cohort):
    labels = clusters_of(fitted, cohort.sort_values("age"))
    expected = fitted.table_one(by=fitted.clusters).frame
    for by in (labels, labels.sort_index(), labels.sort_values()):
        assert fitted.table_one(by=by).frame.equals(expected)
    with pytest.raises(DataError, match="computed for other rows"):
        fitted.table_one(by=labels.reset_index(drop=True))


def test_a_prediction_for_other_rows_suits_the_fit_of_those_rows(fitted, other):
    labels = clusters_of(fitted, other)
    table = model_of(other, subset="age > 70").fit(penalty=0).table_one(by=labels).frame
    counts = labels[other["age"] > 70].value_counts().sort_index()
    assert table.iloc[0, 1:4].tolist() == [f"{count:,}" for count in counts]


def test_the_wider_frame_and_predictions_for_it_are_welcome(cohort):
    wide = cohort.assign(status=cohort["status"] + 1, age=cohort["age"].mask(cohort["extra"] == 3))
    wide = wide.set_axis([f"p{i}" for i in range(len(wide))])
    result = model_of(wide, subset="arm == 1").fit(3)
    expected = result.table_one(by="cluster").frame.iloc[0].tolist()
    labels = clusters_of(result, wide.dropna(subset="age").iloc[::-1])
    assert result.table_one(by=labels, data=wide).frame.iloc[0].tolist() == expected
    for by in (wide["gender"], wide["age"] > 80, pd.qcut(wide["age"], 3), wide["time"] > 30):
        result.table_one(by=by)


def test_recoded_and_edited_columns_are_still_the_same_patients(fitted, cohort):
    fitted.table_one(data=cohort.assign(gender=cohort["gender"] == "male"))
    fitted.table_one(by=clusters_of(fitted, cohort.assign(gender="male")))
    edited = cohort.assign(age=cohort["age"].mask(cohort.index < 3, 20))
    with pytest.warns(DataWarning, match="age in 3 rows. The fit's own values are used"):
        fitted.table_one(data=edited)


def test_split_rows_counts_and_arrays(cohort, other):
    rows = split_follow_up(cohort, [30])
    split = model_of(rows, "Surv(entry, exit, status) ~ age", id="patient").fit(penalty=0)
    counts = model_of(cohort.assign(n=cohort["arm"] + 1), freq_weights="n").fit(penalty=0)
    arrays = HazClustModel(cohort[["time", "status"]], cohort[["age"]], groups=cohort["hospital"])
    for result, data in ((split, rows), (counts, cohort), (arrays.fit(penalty=0), cohort)):
        result.table_one(data=data[["time", "status", "age", "hospital"]])
        with pytest.raises(DataError, match="disagrees"):
            result.table_one(data=data[["status", "extra"]].iloc[::-1].reset_index(drop=True))


def test_rounded_banded_and_rescaled_columns_are_the_same_patients(cohort):
    data = cohort.assign(x=np.random.default_rng(0).normal(size=len(cohort)), s=cohort.status + 1)
    result = model_of(data, "Surv(time, s == 2) ~ x").fit(penalty=0)
    expected = result.table_one(data=data[["extra"]]).frame
    for edit in (
        {"x": data["x"].round(1)},
        {"x": pd.qcut(data["x"], 3)},
        {"time": data["time"] / 365.25},
        {"s": data["status"]},
    ):
        found = result.table_one(data=data[["extra"]].assign(**edit)).frame
        assert found.loc[expected.index].equals(expected)


@pytest.mark.parametrize("dtype", [None, int, "Int64", "category"])
def test_a_prediction_stored_in_another_cohort_is_refused(fitted, other, dtype):
    new = other.copy()
    new["k"] = fitted.predict(new, "cluster")
    by = new["k"] if dtype is None else new["k"].astype(dtype)
    assert not by.attrs
    for method in (fitted.table_one, fitted.plot_survival):
        with pytest.raises(DataError, match=r"computed for other rows.*\.to_numpy\(\)"):
            method(by=by)
    fitted.table_one(by=by.to_numpy())


def test_a_prediction_stored_in_the_own_or_a_wider_frame_is_welcome(cohort):
    result = model_of(cohort, subset="arm == 1").fit(3)
    expected = result.table_one(by="cluster").frame.iloc[0].tolist()
    for frame in (cohort.copy(), cohort[cohort["arm"] == 1].copy()):
        frame["k"] = result.predict(frame, "cluster")
        mark_rows(frame["k"].copy(), result._schema, frame.iloc[::-1].set_axis(frame.index))
        assert result.table_one(by=frame["k"]).frame.iloc[0].tolist() == expected
