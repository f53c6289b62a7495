"""Named constants from context=, and columns named with their frame."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest

from hazclust import HazClustModel
from hazclust._storage.layouts import SCHEMA as SCHEMA_LAYOUT
from hazclust.exceptions import DataWarning, FormulaError
from tests.input_helpers import assert_plain, assert_same_cohort, encode, read, simulated_frame

FRAME = simulated_frame()
FRAME["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(FRAME.age, unit="D")


@pytest.mark.parametrize(
    ("template", "value", "literal"),
    [
        ("cut(age, {})", [0, 65, 80, np.inf], "c(0, 65, 80, Inf)"),
        ("cut(age, {})", range(30, 91, 20), "seq(30, 90, 20)"),
        ("rcs(age, {})", pd.Series([50, 60, 70], index=[0.1, 0.5, 0.9]), "c(50, 60, 70)"),
        ("ns(age, df={})", np.int64(3), "3"),
        ("I(bmi > {})", np.float32(25.1), "25.1"),
        ("I(age - max({}))", np.array([1, 60]), "60"),
        ("scale(age, scale={})", False, "FALSE"),
        ("relevel(factor(stage), ref={})", "II", "'II'"),
        ("factor(stage, levels={})", ("III", "I", "II"), "c('III', 'I', 'II')"),
        ("I(stage %in% {})", pd.Index(["II", "III"]), "c('II', 'III')"),
        ("I(day > {})", datetime.date(2020, 3, 1), "'2020-03-01'"),
        ("age + strata(age > {}) + offset(bmi / {})", 60, "60"),
    ],
)
def test_a_name_stands_for_its_value(template, value, literal):
    cohort, schema = read(template.replace("{}", "v"), FRAME, context={"v": value, "unused": print})
    assert_same_cohort(cohort, read(template.replace("{}", literal), FRAME)[0])
    assert_plain(SCHEMA_LAYOUT.write(schema))
    np.testing.assert_array_equal(encode(schema, FRAME[:2]).design, cohort.design[:2])


def test_a_saved_result_keeps_the_values_of_the_fit():
    context = {"centre": [60], "secret": "unused words"}
    formula = "Surv(time, status) ~ I(age - centre)"
    result = HazClustModel.from_formula(formula, FRAME, "hospital", context=context).fit(penalty=0)
    expected = result.predict(FRAME, "survival", 100)
    context["centre"][0] = 0
    saved = pickle.dumps(result)
    assert b"unused words" not in saved
    np.testing.assert_array_equal(pickle.loads(saved).predict(FRAME, "survival", 100), expected)
    with pytest.warns(DataWarning, match='column "centre" is not used'):
        np.testing.assert_array_equal(
            result.predict(FRAME.assign(centre=0), "survival", 100), expected
        )


def test_the_outcome_the_subset_and_the_arrays_see_the_context():
    outcome, context = "Surv(pmin(time, end), status & time <= end)", {"end": 300, "old": 65}
    cohort, _ = read("bmi", FRAME, outcome, subset="age >= old", context=context)
    np.testing.assert_array_equal(cohort.exit, FRAME.time[FRAME.age >= 65].clip(upper=300))
    arrays = FRAME[["time", "status"]], FRAME[["age"]], FRAME.hospital
    model = HazClustModel(*arrays, strata="age >= old", context=context)
    np.testing.assert_array_equal(model._problem.cohort.stratum, FRAME.age >= 65)


@pytest.mark.parametrize(
    ("right", "keywords", "message"),
    [
        ("I(age - bmi)", {"context": {"bmi": 1}}, "both a column"),
        ("age", {"context": {"bmi": 1}, "subset": "age > bmi"}, "both a column"),
        ("age + frailty(hospital)", {"context": {"hospital": 1}}, "both a column"),
        ("cut(age, breaks)", {}, 'goes in context={"breaks"'),
        ("age + v", {"context": {"v": FRAME.bmi}}, "belong in the data"),
        ("I(age - v)", {"context": {"v": FRAME.bmi}}, "pairs a list"),
        ("I(age - v)", {"context": {"v": FRAME}}, "a number, a text or a list"),
        ("I(age - v)", {"context": {"v": [[1], [2]]}}, "a number, a text or a list"),
        ("I(age - v)", {"context": {"v": []}}, "an empty list"),
        ("factor(sex, v)", {"context": {"v": {"male", "female"}}}, "no order"),
        ("age", {"context": [1]}, "must be a dict"),
        ("d$age + e$bmi", {}, 'the frames "d", "e"'),
        ("d$age", {"subset": "e$bmi > 25"}, 'the frames "d", "e"'),
        ("I(bmi - v$age)", {"context": {"v": {"age": 1}}}, "not from context="),
    ],
)
def test_refusals(right, keywords, message):
    with pytest.raises(FormulaError, match=message):
        read(right, FRAME, **keywords)


def test_columns_named_with_their_frame():
    right = "d$age + strata(d['sex']) + frailty(d$hospital)"
    cohort, schema = read(right, FRAME, "Surv(d$time, d$status)", subset="d$bmi > 22")
    assert_same_cohort(cohort, read("age + strata(sex) + (1 | hospital)", subset="bmi > 22")[0])
    assert schema.names == ("d$age",)
    assert encode(schema, {"age": 50, "sex": "male"}).design.tolist() == [[50]]
    with pytest.warns(DataWarning, match=r"old\$age and age were read as the same column"):
        read("age + old$age")
