from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hazclust.design.splitting import split_follow_up
from hazclust.exceptions import DataError, FormulaError, HazClustError, LimitError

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
    pd.testing.assert_frame_equal(
        split(data, cuts, entry=entry), expected, check_like=True, check_dtype=False
    )
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("status", [[0, 1], [1, 2], [False, True], pd.array([0, 1], "Int8")])
def test_status_codings(status):
    found = split(TRIAL.assign(status=status)).status
    assert found.tolist() == [0, 0, 0, 1]
    assert (found.dtype == bool) == (pd.Series(status).dtype == bool)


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
    with pytest.raises(LimitError, match="cells after splitting"):
        split(TRIAL.sample(20_000, replace=True, random_state=0), np.linspace(0, 90, 10_000))
