import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hazclust import HazClustModel, HazClustResults
from hazclust.exceptions import DataError, HazClustError


def build(data, terms="x + ward", outcome="time, status", **keywords):
    keywords = {"groups": "hospital"} | keywords
    return HazClustModel.from_formula(f"Surv({outcome}) ~ {terms}", data, **keywords)


@pytest.fixture
def frame(study):
    return study[1][0]


@pytest.mark.parametrize("baseline", ["spline", "piecewise"])
def test_more_rows_keep_the_coding_and_the_knots(study, frame, baseline):
    terms = 'ns(x, 2) + scale(z) + relevel(ward, "b") + tvc(I(x > 0), "log")'
    model = build(study[0], terms, baseline=baseline, knots=2)
    other, kept = model.with_data(frame), study[0]["x"].notna()
    assert other.exog_names == model.exog_names and other.knots == model.knots
    assert other.knots != build(frame, terms, baseline=baseline, knots=2).knots
    assert len(other.exog) == len(frame) > len(model.exog)
    assert_allclose(other.exog[kept], model.exog)
    # The same parameters give the same likelihood to a group whose rows are the same.
    mixed = pd.concat([frame[kept], frame[~kept].assign(hospital=99)])
    params = model.fit(penalty=0).params
    assert_allclose(model.with_data(mixed).loglikeobs(params)[:-1], model.loglikeobs(params))


def test_the_keywords_follow_through_saving_and_removed_data(frame):
    keywords = {
        "outcome": "pmin(time, end), status == 1 & time < end",
        "subset": "z < most",
        "context": {"end": 1.5, "most": 1.8, "breaks": [-9, 0, 9]},
        "strata": "ward",
        "offset": "I(z / 10)",
        "id": "patient",
        "zero_times": np.float64(0.001),
        "missing": "raise",
    }
    frame = frame.assign(patient=frame.index)
    result = build(frame, "cut(x, breaks)", **keywords).fit(penalty=0)
    result.remove_data()
    model = pickle.loads(pickle.dumps(result)).model
    rows = frame.iloc[30:].assign(time=frame["time"].mask(frame.index == 100, 0))
    found, expected = model.with_data(rows), build(rows, "cut(x, breaks)", **keywords)
    assert found.endog.min(0, initial=1, where=found.endog > 0)[0] == 0.001
    assert str(found.fit(penalty=0).summary()) == str(expected.fit(penalty=0).summary())
    with pytest.raises(DataError, match="missing"):
        model.with_data(rows.assign(x=rows["x"].mask(rows.index == 100)))


def test_a_dot_keeps_its_columns_and_a_column_its_kind(frame):
    frame = frame.assign(z=frame["z"] > 0, ward=pd.Categorical(frame["ward"], list("cab")))
    model = build(frame, ".")
    other = model.with_data(frame.astype({"z": float, "ward": str}).assign(cumhaz=frame["time"]))
    assert other.exog_names == model.exog_names
    assert_array_equal(other.exog, model.exog)


def test_arrays_are_found_by_their_names(study, frame):
    model = HazClustModel(frame[["time", "status"]], frame[["x", "z"]], frame["hospital"])
    assert_array_equal(model.with_data(study[1][1]).exog, study[1][1][["x", "z"]])
    with pytest.raises(DataError, match='lacks "status"'):
        model.with_data(frame.drop(columns="status"))


@pytest.mark.parametrize("keyword", ["groups", "strata", "offset", "id"])
def test_unnamed_values_do_not_carry_over(frame, keyword):
    values = np.arange(len(frame)) % {"id": 1000}.get(keyword, 4)
    model = build(frame, **{keyword: values})
    with pytest.raises(DataError, match=f"given {keyword} as values"):
        model.with_data(frame)
    assert_array_equal(model.with_data(frame.assign(**{f"({keyword})": values})).exog, model.exog)


def test_a_mask_and_a_model_of_the_first_format_are_refused(frame):
    with pytest.raises(HazClustError, match="subset was a mask"):
        build(frame, subset=frame["z"] < 1).with_data(frame)
    old = HazClustResults.load(Path(__file__).parents[1] / "saved/format_1/partition.pickle")
    with pytest.raises(HazClustError, match=r"saved by hazclust 0\.1\.0"):
        old.model.with_data(frame)


@pytest.mark.parametrize("keywords", [{}, {"terms": "x", "strata": "ward"}])
def test_levels_and_strata_must_be_the_models(frame, keywords):
    model = build(frame, **keywords)
    with pytest.raises(DataError, match="never seen"):
        model.with_data(frame.assign(ward=frame["ward"].mask(frame["z"] > 0.5, "d")))
    with pytest.raises(DataError, match='"a" in none of the rows'):
        model.with_data(frame[frame["ward"] != "a"])


def test_knots_without_events_and_a_status_that_turns_round_are_refused(frame):
    with pytest.raises(DataError, match="knots do not suit"):
        build(frame, baseline="piecewise", knots=[1.0]).with_data(frame[frame["time"] < 0.9])
    coded = frame.assign(status=frame["status"] + 1)
    with pytest.raises(DataError, match="An event was status = 2"):
        build(coded).with_data(coded[coded["status"] == 1])
