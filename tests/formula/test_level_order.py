"""Positions of levels: R's, or a request for levels= where R's depend on its locale."""

import numpy as np
import pandas as pd
import pytest

from hazclust.exceptions import DataWarning, FormulaError
from hazclust.formula.level_order import sorts_alike_in_r
from tests.input_helpers import assert_encodes_itself, encode, read, simulated_frame

FRAME = simulated_frame()
FRAME["arm"] = FRAME.sex.map({"female": "control", "male": "Treated"})
GRADE = 'ordered(stage, levels=c("I", "II", "III"), labels=c("low", "medium", "high"))'
USES_OF_POSITIONS = [
    'factor(arm, labels=c("control", "treated"))',
    'ordered(arm, labels=c("control", "treated"))',
    "as.numeric(factor(arm))",
    "as.integer(droplevels(as.factor(I(arm))))",
    "relevel(factor(arm), ref=2)",
    "C(arm, base=2)",
    "as.numeric(interaction(stage, arm))",
    "as.numeric(ifelse(age > 45, factor(arm), NA))",
]


@pytest.mark.parametrize(
    "right",
    [
        *USES_OF_POSITIONS,
        'I(ordered(arm) > "Treated")',
        'as.numeric(factor(ifelse(age > 60, "Yes", "no")))',
    ],
)
def test_levels_are_asked_for_where_r_could_sort_otherwise(right):
    with pytest.raises(FormulaError, match=r'levels=c\(("control", "Treated"|"no", "Yes")\)'):
        read(right, FRAME)


@pytest.mark.filterwarnings("ignore:.*has no value in")
@pytest.mark.parametrize(
    "right", [*USES_OF_POSITIONS, "as.numeric(arm)", "as.numeric(ifelse(age > 45, arm, NA))"]
)
def test_categories_that_pandas_may_have_sorted_draw_a_warning(right):
    with pytest.warns(DataWarning, match='which is "Treated", "control" here'):
        read(right, FRAME.astype({"arm": "category"}))


def test_numbers_held_as_text_draw_a_warning():
    data = FRAME.assign(dose=FRAME.ecog.map({0: "5", 1: "10", 2: "20"}))
    with pytest.warns(DataWarning, match='which is "5", "10", "20" here'):
        read('factor(dose, labels=c("a", "b", "c"))', data)


@pytest.mark.parametrize(
    "right",
    [
        'as.numeric(factor(arm, levels=c("control", "Treated")))',
        'as.numeric(relevel(factor(arm), "control"))',
        "as.numeric(chosen)",
    ],
)
def test_an_order_that_the_user_gave_needs_no_remark(right):
    data = FRAME.assign(chosen=pd.Categorical(FRAME.arm, ["control", "Treated"]))
    cohort, schema = read(right, data)
    np.testing.assert_array_equal(cohort.design[:, 0], 1 + (FRAME.arm == "Treated"))
    assert schema.notes == ()


def test_plain_text_keeps_its_reference_and_its_note():
    _, schema = read("arm", FRAME)
    assert schema.names == ("arm[T.control]",)
    assert 'R, in most locales, would take "control"' in schema.notes[0]


@pytest.mark.parametrize(
    ("labels", "alike"),
    [
        (["I", "II", "IV"], True),
        (["Control", "treated"], True),
        (["<65", ">=65"], True),
        (["Grade 1", "Grade 2"], True),
        (["abcès", "élevé"], True),
        (["A", "a"], False),
        (["faible", "élevé"], False),
        (["50-64", "<50"], False),
        (["a z", "ab"], False),
        (["aB", "a_b"], False),
        (["女", "男"], False),
    ],
)
def test_which_orders_hold_in_every_locale(labels, alike):
    assert sorts_alike_in_r(labels) == alike


@pytest.mark.parametrize(
    ("right", "levels"),
    [
        ("ifelse(age < 45, 0, factor(5 * 2^ecog))", ("0", "5", "10", "20")),
        (GRADE, ("low", "medium", "high")),
        (f"ifelse(age > 45, {GRADE}, 'low')", ("low", "medium", "high")),
        (f"ifelse(age < 45, 'child', {GRADE})", ("low", "medium", "high", "child")),
    ],
)
def test_the_order_is_passed_on(right, levels):
    cohort, schema = read(right, FRAME)
    assert list(schema.factor_levels.values()) == [levels]
    assert_encodes_itself(cohort, schema)


def test_an_order_survives_ifelse_in_a_comparison():
    data = FRAME.assign(stage=pd.Categorical(FRAME.stage, ["III", "I", "II"], ordered=True))
    cohort, schema = read('I(ifelse(age > 60, stage, "III") > "III")', data)
    np.testing.assert_array_equal(cohort.design[:, 0], (FRAME.age > 60) & (FRAME.stage != "III"))
    assert encode(schema, {"age": 70, "stage": "I"}).design.tolist() == [[1]]


def test_two_orders_cannot_be_compared():
    with pytest.raises(FormulaError, match="two different orders"):
        read('I(ordered(stage) > ordered(stage, c("III", "II", "I")))', FRAME)


def test_positions_of_levels_that_are_mostly_numbers():
    pressure = np.array(["120", "140", "160", "180+"])[np.arange(len(FRAME)) % 4]
    data = FRAME.assign(sbp=pd.Categorical(pressure, ordered=True))
    with pytest.warns(DataWarning, match=r'as 1, 2, and so on.*recode "180\+"'):
        read("as.numeric(sbp)", data)
    cohort, schema = read('as.numeric(ifelse(sbp == "180+", 185, sbp))', data)
    assert cohort.design[:4, 0].tolist() == [120, 140, 160, 185]
    assert_encodes_itself(cohort, schema)
