"""Dates and durations. The figures are those of R 4.2 and lubridate, with TZ=UTC."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hazclust import HazClustModel
from hazclust._messages import Notes
from hazclust.exceptions import DataError, FormulaError
from hazclust.formula.evaluator import Evaluator
from hazclust.formula.syntax import parse
from hazclust.frames.table import as_table
from hazclust.frames.values import as_numbers
from tests.input_helpers import assert_encodes_itself, read, simulated_frame

NEW_YEAR = 18262  # 1 January 2020
ROME = pd.Series(pd.to_datetime(["2020-01-01"]).tz_localize("Europe/Rome"))
ROW = pd.DataFrame({"a": ["2020-01-01"], "b": ["2020-03-11"], "x": [43831.75], "rome": ROME})
WEEKS = "difftime(b, a, units='weeks')"


def value(expression, data=ROW, notes=None):
    evaluator = Evaluator(as_table(data), notes or Notes())
    return as_numbers(evaluator.variable(parse(expression.replace("W", WEEKS))).value).values[0]


@pytest.mark.parametrize(
    ("expression", "days"),
    [
        *[(f"as.Date(a) + {w}", 70) for w in ("W", "abs(-W)", "round(W)", "mean(W)", "I(W)")],
        ("W + as.Date(a)", 70),
        ("as.Date(a) - W", -70),
        ("as.Date(a) + 2 * W", 140),
        ("as.Date(a) + (W + 1)", 77),
        ("as.Date(a) + W / 3", 23),
        ("as.Date(a) + pmin(W, 3)", 21),
        ("as.Date(a) + as.numeric(W)", 10),
        ("as.Date(a) + difftime(b, a, units='hours')", 70),
        ("as.Date(x, origin='1899-12-30')", 0.75),
        ("as.Date(as.Date(x, origin='1899-12-30'))", 0.75),
    ],
)
def test_arithmetic_is_that_of_r(expression, days):
    assert value(expression) == NEW_YEAR + days


@pytest.mark.parametrize("expression", ["W + (b - a)", "W > b - a", "pmin(W, b - a)"])
def test_two_units_are_refused(expression):
    with pytest.raises(FormulaError, match="mixes durations in weeks and days"):
        value(expression)


@pytest.mark.parametrize(
    ("text", "expression", "expected"),
    [
        ("2020-01-01 00:30 +0100", "as.Date(t, '%Y-%m-%d %H:%M %z')", NEW_YEAR - 1),
        ("2020-01-01 23:30 -0500", "as.Date(t, '%Y-%m-%d %H:%M %z')", NEW_YEAR + 1),
        ("2020-1-3", "t", NEW_YEAR + 2),
        ("2020-01-01T06:00:00Z", "t", NEW_YEAR + 0.25),
        ("2020-01-01T06:00:00.000-06:00", "t", NEW_YEAR + 0.5),
        ("2020-01-01T00:30:00+01:00", "as.Date(t)", NEW_YEAR),
        ("2020-01-01T00:30:00+01:00", "year(t)", 2020),
    ],
)
def test_dates_as_text(text, expression, expected):
    assert value(expression, {"t": [text]}) == expected


@pytest.mark.parametrize(
    "data",
    [
        ROW,
        {"rome": ROME.astype(object)},
        pl.DataFrame({"rome": [ROME[0].to_pydatetime()]}),
    ],
)
def test_year_and_month_are_local(data):
    for date in ("rome", "rome + 0", "pmin(rome, rome)"):
        assert (value(f"year({date})", data), value(f"month({date})", data)) == (2020, 1)


def test_several_zones_have_no_local_year():
    times = pd.Series([ROME[0], pd.Timestamp("2020", tz="Asia/Tokyo")], dtype=object)
    with pytest.raises(FormulaError, match="several zones"):
        value("year(t)", {"t": times})


@pytest.mark.parametrize(
    ("expression", "expected", "words"),
    [
        ("as.Date(rome)", NEW_YEAR - 1, "the day in UTC"),
        ("rome >= '2020-01-01'", 0, "taken to be in UTC"),
        ("rome >= '2020-01-01T00:00+01:00'", 1, ""),
        ("rome - min(rome)", 0, ""),
    ],
)
def test_utc_is_named_where_it_may_surprise(expression, expected, words):
    notes = Notes()
    assert value(expression, notes=notes) == expected
    assert [words in warning for warning in notes.warnings] == [True] * bool(words)


def test_the_zone_is_kept_with_the_fit():
    data = simulated_frame()
    data["day"] = pd.to_datetime([f"{2018 + n}-01-01" for n in data.ecog]).tz_localize(
        "Europe/Rome"
    )
    model = HazClustModel.from_formula("Surv(time, status) ~ year(day)", data, "hospital")
    np.testing.assert_array_equal(model.exog[:, 0], 2018 + data.ecog)
    problem = pickle.loads(pickle.dumps(model))._problem
    assert_encodes_itself(problem.cohort, problem.schema)


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %B %Y", "%d%b%Y"])
@pytest.mark.parametrize("use", ["day", "I(day - as.Date('2019-01-01'))", "I(day > '2020-06-01')"])
def test_other_spellings_are_called_dates(spelling, use):
    data = simulated_frame()
    data["day"] = (pd.Timestamp("2020-01-01") + pd.to_timedelta(data.time, "D")).dt.strftime(
        spelling
    )
    with pytest.raises(DataError, match="day holds dates as text") as caught:
        read(use, data)
    call = str(caught.value).partition("Read them with ")[2].partition(". pandas")[0]
    np.testing.assert_array_equal(read(call, data)[0].design[:, 0], NEW_YEAR + data.time)


def test_an_ambiguous_order_is_not_guessed():
    with pytest.raises(DataError, match=r'more than one order.*"%d/%m/%Y".* or .*"%m/%d/%Y"'):
        value("year(t)", {"t": ["01/02/2020", "03/04/2020"]})
