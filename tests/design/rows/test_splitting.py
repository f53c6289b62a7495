import warnings
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hazclust import HazClustModel
from hazclust.design.rows.splitting import split_follow_up
from hazclust.exceptions import DataError, DataWarning, FormulaError, HazClustError, LimitError
from tests.input_helpers import simulated_frame

REFERENCE = Path(__file__).parent / "reference"
TRIAL = pd.DataFrame({"time": [10, 90], "status": [1, 1], "arm": pd.Categorical(["b", "a"])})


def split(data=TRIAL, cuts=(14, 60), **keywords):
    return split_follow_up(data, "time", "status", cuts, **keywords)


@pytest.mark.parametrize(
    ("stored", "cuts", "entry"),
    [
        ("split_from_zero", [60, 14, 500, 14], None),
        ("split_from_start", [0, 14, 20.5, 60], "start"),
    ],
)
def test_it_equals_survsplit(stored, cuts, entry):
    data = pd.read_csv(REFERENCE / "unsplit.csv")
    before, expected = data.copy(), pd.read_csv(REFERENCE / f"{stored}.csv")
    expected["status"] += 1  # R recodes 1/2 as 0/1
    pd.testing.assert_frame_equal(
        split(data, cuts, entry=entry), expected, check_like=True, check_dtype=False
    )
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize(
    ("values", "status"),
    [
        *[(values, "s") for values in ([0, 1], [1, 2], [False, True], ["1", "2"], [1.0, 2.0])],
        (pd.array([0, 1], "Int8"), "s"),
        (pd.Categorical([1, 2]), "s"),
        ([1, 0], "s == 0"),
        ([2, 1], "s == 1"),
        ([True, False], "!s"),
        (["alive", "dead"], "s == 'dead'"),
        (pd.Categorical(["alive", "dead"]), "s != 'alive'"),
        (pd.to_datetime([None, "2020-01-01"]), "!is.na(s)"),
    ],
)
def test_the_coding_of_the_status_survives(values, status):
    data = TRIAL.assign(s=values)
    found = split_follow_up(data, "time", status, [14, 60])["s"]
    pd.testing.assert_series_equal(found, data["s"].iloc[[0, 0, 0, 1]].reset_index(drop=True))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(
    ("name", "values", "status", "censored", "warning"),
    [
        ("s", [1, 0, 2], "s", 0, None),
        ("s", [1, 0, 2], "s == 2", 0, None),
        ("s", [1, 2, 3], "s != 2", 2, None),
        ("s", [1, 2, 3], "s", 0, "new code 0"),
        ("s", [1, 2, 3], "s == 1", 0, "new code 0"),
        ("s", ["dead", "alive", "moved"], "s != 'alive'", "alive", None),
        ("s", ["dead", "alive", "moved"], "s == 'dead'", "censored", 'new code "censored"'),
        ("s", [2, 2, 2], "s", 1, None),
        ("s", [True, True, None], "s", False, None),
        ("CNSR", [0, 1, 0], "CNSR", 1, 'give status="CNSR == 0"'),
        ("CNSR", [0, 2, 1], "CNSR", 1, 'give status="CNSR == 0"'),
        ("CNSR", [0, 2, 1], "CNSR == 0", 1, None),
        ("CNSR", [1, 2, 1], "CNSR", 1, "CNSR = 2 was read as the event"),
        ("CNSR", [0, 0, 0], "CNSR == 0", 1, None),
        ("censored", [0, 1, 0], "censored != 0", 0, None),
    ],
)
def test_the_value_for_censoring(frame, name, values, status, censored, warning):
    with pytest.warns(DataWarning, match=warning) if warning else nullcontext():
        found = split_follow_up(frame({"time": [5, 5, 5], name: values}), "time", status, 2)
    assert found[name].to_list() == [each for value in values for each in (censored, value)]


def test_a_condition_on_two_columns():
    data = pd.DataFrame({"time": [5, 5, 5], "a": [1, 0, 0], "b": [0, 1, 0]})
    found = split_follow_up(data, "time", "a == 1 | b == 1", 2)
    assert found[["a", "b"]].sum(axis=1).tolist() == [0, 1, 0, 1, 0, 0]
    for status, message in [
        ("a == 1 & b == 0", "as one column"),
        ("a == 1 & time < 9", "different columns"),
        ("(a + b)", "a column or a condition"),
    ]:
        with pytest.raises(HazClustError, match=message):
            split_follow_up(data, "time", status, 2)


@pytest.mark.parametrize(("codes", "event"), [([1, 2], "s == 2"), ([1, 0], "s == 0")])
def test_splitting_leaves_the_fit_as_it_was(codes, event):
    data = simulated_frame().assign(s=lambda d: np.array(codes)[d.status])
    rows = split_follow_up(data, "time", "s" if 2 in codes else event, [50, 200])
    options = {"baseline": "cox", "frailty": "none"}
    whole = HazClustModel.from_formula(f"Surv(time, {event}) ~ age", data, **options)
    parts = HazClustModel.from_formula(
        f"Surv(entry, time, {event}) ~ age", rows, id="id", **options
    )
    np.testing.assert_allclose(parts.fit(penalty=0).params, whole.fit(penalty=0).params)


def test_dtypes_are_kept_where_they_can_be():
    assert split().dtypes[TRIAL.columns].equals(TRIAL.dtypes)
    assert split(cuts=14.5).time.tolist() == [10, 14.5, 90]
    days = TRIAL.assign(time=pd.to_timedelta(TRIAL.time, "D"))
    assert split(days, [pd.Timedelta(days=14)]).time.tolist() == [10, 14, 90]


def test_missing_and_zero_times_stay_one_row():
    found = split(pd.DataFrame({"time": [np.nan, 0, 20], "status": [1, 1, 0]}))
    expected = [[np.nan, 1, 0, 1, 1], [0, 1, 0, 1, 2], [14, 0, 0, 1, 3], [20, 0, 14, 2, 3]]
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("cuts", [[], [1000], np.inf])
def test_cuts_that_split_nothing(cuts):
    pd.testing.assert_frame_equal(
        split(cuts=cuts), TRIAL.assign(entry=0, period=1, id=[1, 2]), check_dtype=False
    )


def test_an_id_or_a_named_index_is_kept():
    named = TRIAL.assign(id=["x", "y"])
    for data in (named, named.set_index("id"), named.to_dict("list")):
        assert split(data).id.tolist() == ["x", "y", "y", "y"]
    again = split(split(cuts=14).drop(columns="period"), entry="entry")
    pd.testing.assert_frame_equal(again, split(), check_like=True)


def test_polars_stays_polars():
    data = pl.DataFrame({"time": [10, 90, None], "status": [True, False, True], "arm": list("abc")})
    for given in (data, data.lazy()):
        found = split(given, 14)
        assert found.columns == ["time", "status", "arm", "entry", "period", "id"]
        assert found["time"].to_list() == [10, 14, 90, None]
        assert found["status"].to_list() == [True, False, False, True]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"period": 1}, 'already have a column "period"'),
        ({"entry": 1}, 'give entry="entry"'),
        ({"id": 7}, "overlap in time"),
        ({"id": [1, None]}, "has missing values"),
        ({"time": [-1, 5]}, "negative"),
        ({"time": [np.inf, 5]}, "infinite"),
        ({"status": [0, 2]}, "not clear which is the event"),
        ({"time": pd.to_datetime(["2020-01-01"] * 2)}, "holds dates"),
    ],
)
def test_bad_data(changes, message):
    with pytest.raises(DataError, match=message):
        split(TRIAL.assign(**changes))


def test_bad_arguments():
    for cuts in (None, [1, np.nan], "soon", True):
        with pytest.raises(HazClustError, match="cuts must be times"):
            split(cuts=cuts)
    with pytest.raises(FormulaError, match='no column "begin"'):
        split(entry="begin")
    with pytest.raises(HazClustError, match="different columns"):
        split(entry="time")
    with pytest.raises(LimitError, match="rows after splitting"):
        split(TRIAL.sample(20_000, replace=True, random_state=0), np.linspace(0, 90, 10_000))
    wide = pd.concat([TRIAL, pd.DataFrame(np.zeros((2, 500)))], axis=1)
    with pytest.raises(LimitError, match="cells after splitting"):
        split(wide.sample(100, replace=True, random_state=0), np.linspace(0, 90, 10_000))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_an_event_that_was_taken_for_censoring_warns(frame):
    data = simulated_frame()[["time", "status", "age"]].assign(status=lambda d: d.status + 1)
    rows = split(frame(data.to_dict("list")), [50, 200])
    one_period = frame(split(data, [50, 200]).query("period == 2").to_dict("list"))

    def warnings_of(event, rows):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            HazClustModel.from_formula(f"Surv(entry, time, {event}) ~ age", rows, frailty="none")
        return " ".join(str(each.message) for each in caught)

    for each in (rows, one_period):
        assert "seem to be swapped" in warnings_of("status == 1", each)
        assert "swapped" not in warnings_of("status == 2", each) + warnings_of("status", each)
    computed = split(data, [50, 200]).assign(died=lambda d: d.status == 1)
    assert "seem to be swapped" in warnings_of("died", computed)
    confirmed = split_follow_up(data, "time", "status == 1", [50, 200])
    assert "swapped" not in warnings_of("status == 1", confirmed)
