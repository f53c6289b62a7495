import datetime
import decimal
import pickle
import uuid

import numpy as np
import pandas as pd
import pytest

from hazclust._storage.plain import (
    frame_from_plain,
    frame_to_plain,
    labels_from_plain,
    plain_labels,
)
from hazclust._storage.versions import stamped, upgraded
from tests.input_helpers import assert_plain, read, simulated_frame
from tests.storage.pickles import globals_in

DAYS = pd.DatetimeIndex(["2020-03-28 12:00", "2020-03-30 12:00", None], name="day")


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(3, 30, 4, name="row"),
        pd.Index([5, 2, 5], dtype="uint8"),
        pd.Index([0.5, np.nan]),
        pd.Index([True, False]),
        pd.Index([]),
        pd.Index(["a", "b", None], name=("x", 1)),
        pd.Index(["a", "b"], dtype=object),
        pd.Index(["a", None], dtype="string"),
        pd.Index([1, None], dtype="Int32"),
        pd.Index([1, None], dtype="int64[pyarrow]"),
        pd.Index([np.int64(1), "a", (2, "b"), decimal.Decimal("1.5")], dtype=object),
        pd.Index([(1, 2), (3, 4)], tupleize_cols=False),
        pd.Index([datetime.date(2020, 1, 1), pd.Timestamp("2020-01-01", tz="Europe/Rome")]),
        DAYS,
        DAYS.as_unit("s").tz_localize("Europe/Rome"),
        DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=-3))),
        DAYS - DAYS[0],
        DAYS.to_period("M"),
        pd.interval_range(0, 3),
        pd.CategoricalIndex(["b", "a", None], ["b", "c", "a"], ordered=True),
        pd.MultiIndex.from_arrays([["a", None, "b"], DAYS.tz_localize("UTC")], names=["h", None]),
    ],
)
def test_any_index_survives(index):
    state = plain_labels(index)
    assert_plain(state)
    pd.testing.assert_index_equal(labels_from_plain(state), index, exact=True)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("A-DEC", "Y-DEC"),
        ("2A-JUN", "2Y-JUN"),
        ("Q-MAR", "Q-MAR"),
        ("M", "M"),
        ("W-SAT", "W-SAT"),
        ("H", "h"),
        ("15T", "15min"),
        ("S", "s"),
        ("L", "ms"),
        ("U", "us"),
        ("N", "ns"),
    ],
)
def test_periods_open_under_the_spelling_of_any_pandas(old, new):
    index = pd.period_range(
        "2020-01-01", periods=3, freq=old if pd.__version__.startswith("2.1.") else new
    )
    for spelling in (old, new):
        state = {
            "names": [None],
            "values": {"ordinals": index.asi8, "dtype": f"period[{spelling}]"},
        }
        pd.testing.assert_index_equal(labels_from_plain(state), index)


def test_labels_of_other_types_are_kept_as_text():
    label = uuid.UUID(int=5)
    assert labels_from_plain(plain_labels(pd.Index([label]))).tolist() == [str(label)]


@pytest.mark.parametrize("right", ["1", "age + factor(ecog) + stage + old + is.na(flag) + day"])
def test_the_variables_of_a_cohort_survive(right):
    data = simulated_frame()
    data = data.assign(
        stage=pd.Categorical(data.stage, ["III", "I", "II"], ordered=True),
        old=data.age > 70,
        flag=(data.bmi > 25).astype("boolean").where(data.sex == "male"),
        day=pd.to_datetime(data.bmi, unit="D"),
    ).set_index("hospital")
    variables = read(right, data)[0].variables
    state = frame_to_plain(variables)
    assert_plain(state)
    pd.testing.assert_frame_equal(frame_from_plain(state), variables)


def mixed_frame():
    frame = pd.DataFrame(
        {
            "mixed": pd.Series(["a", None, np.nan, np.float64(0.1), True], dtype=object),
            "text": ["a", "", None, "b", "c"],
            "count": pd.array([1, None, 3, 4, 5], dtype="Int64"),
            "stage": pd.Categorical(["II", "I", None, "I", "II"], ["III", "II", "I"], ordered=True),
            ("x", 1): [0.5, np.nan, np.inf, -0.0, 1e-300],
        }
    ).rename_axis(index="row", columns="column")
    frame.attrs = {"source": "registry", "sizes": [np.int64(1), 2], "more": {"pair": (1, None)}}
    return frame


@pytest.mark.parametrize("rows", [slice(None), slice(0), [3, 3, 1]])
def test_frames_and_series_in_a_state_come_back_equal(rows):
    frame = mixed_frame().iloc[rows]
    series = [*(column for _, column in frame.items()), frame["count"].rename(None)]
    file = pickle.dumps(stamped(frame=frame, series=series, index=frame.columns))
    assert not globals_in(file)
    again = upgraded("attributes", pickle.loads(file))
    pd.testing.assert_frame_equal(again["frame"], frame, check_exact=True)
    pd.testing.assert_index_equal(again["index"], frame.columns, exact=True)
    assert again["frame"].attrs == frame.attrs != {}
    assert [x is None for x in again["frame"]["mixed"]] == [x is None for x in frame["mixed"]]
    for found, expected in zip(again["series"], series, strict=True):
        pd.testing.assert_series_equal(found, expected, check_exact=True)
        assert found.attrs == expected.attrs
