import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hazclust._storage.layouts import SCHEMA as SCHEMA_LAYOUT
from hazclust.exceptions import DataError, DataWarning
from tests.input_helpers import encode, read, simulated_frame

FRAME = simulated_frame()
COHORT, SCHEMA = read("ns(age, 3) + sex * scale(bmi) + factor(ecog)", groups="hospital")
ROW = {"age": 70, "sex": "male", "bmi": 25.0, "ecog": 1}


@pytest.mark.parametrize(
    "data",
    [
        FRAME.iloc[[3]],
        FRAME.iloc[3],
        FRAME.iloc[3].to_dict(),
        [FRAME.iloc[3].to_dict()],
        FRAME.iloc[[3]].astype(str),
        FRAME.iloc[[3]].astype("category"),
        FRAME.iloc[[3], ::-1].astype({"ecog": float}),
        pl.DataFrame(FRAME.iloc[[3]].to_dict("list")),
    ],
)
def test_one_row_is_encoded_as_in_a_batch(data):
    rows = encode(SCHEMA, data)
    np.testing.assert_array_equal(rows.design, COHORT.design[[3]])
    assert rows.group.tolist() == [COHORT.group[3]]


def test_no_rows():
    assert encode(SCHEMA, FRAME.iloc[:0]).design.shape == (0, len(SCHEMA.names))


@pytest.mark.parametrize(("column", "value"), [("sex", "male"), ("ecog", 2), ("age", 101)])
def test_a_column_can_be_overwritten_by_a_constant(column, value):
    rows = encode(SCHEMA, COHORT.variables.assign(**{column: value}))
    one_by_one = [encode(SCHEMA, {**FRAME.iloc[i], column: value}).design[0] for i in range(4)]
    np.testing.assert_array_equal(rows.design[:4], one_by_one)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sex": "Male"}, 'sex has "Male" in 1 row, a level never seen.*"female", "male"'),
        ({"sex": 1}, 'sex has "1"'),
        ({"ecog": 1.5}, r'factor\(ecog\) has "1.5"'),
        ({"age": "old"}, 'age has text that is not a number in 1 row: "old"'),
        ({"age": pd.Timestamp("2020-01-01")}, "age held numbers in the fit"),
        ({"bmi": np.inf}, "bmi is infinite"),
    ],
)
def test_values_that_the_fit_cannot_place(change, message):
    with pytest.raises(DataError, match=message):
        encode(SCHEMA, ROW | change)


@pytest.mark.parametrize(
    "right",
    [
        'factor(stage, levels = c("I", "II", "III"))',
        'factor(stage, labels = c("a", "b", "c"))',
        'relevel(factor(stage), "II")',
        "as.numeric(factor(stage))",
        "age + strata(stage)",
    ],
)
def test_an_unseen_level_is_named_through_any_function(right):
    with pytest.raises(DataError, match=r'"IV".*never seen'):
        encode(read(right)[1], {"stage": "IV", "age": 60})


def test_a_label_never_seen_in_a_compared_column_is_warned_of():
    _, schema = read('I(sex == "male")')
    with pytest.warns(DataWarning, match='sex has "Male", which it never had in the fit'):
        assert encode(schema, {"sex": ["male", "Male"]}).design[:, 0].tolist() == [1, 0]


def test_a_level_that_the_formula_leaves_out_is_missing_in_new_rows_too():
    with pytest.warns(DataWarning, match="has no value in"):
        _, schema = read('factor(stage, levels = c("I", "II"))')
    with pytest.warns(DataWarning, match="has no value in 1 row"):
        assert encode(schema, {"stage": ["II", "III"]}).complete.tolist() == [True, False]


def test_an_absent_column_is_named():
    with pytest.raises(DataError, match=r'lack "bmi".*Did you mean "BMI"'):
        encode(SCHEMA, FRAME.rename(columns={"bmi": "BMI"}))


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA, ""])
@pytest.mark.parametrize("column", list(ROW))
def test_a_missing_covariate_marks_its_row(column, gap):
    rows = encode(SCHEMA, pd.DataFrame([ROW, ROW | {column: gap}], index=["a", "b"]))
    assert rows.complete.tolist() == [True, False]
    assert rows.index.tolist() == ["a", "b"]
    np.testing.assert_array_equal(rows.design[0], encode(SCHEMA, ROW).design[0])
    assert not rows.design[1].any()
    assert not encode(SCHEMA, ROW | {column: gap}).complete.any()


def test_logical_covariates_take_zero_and_one():
    _, schema = read("old", FRAME.assign(old=FRAME.age > 60))
    assert encode(schema, {"old": [0, 1]}).design[:, 0].tolist() == [0, 1]
    with pytest.raises(DataError, match="old held True and False"):
        encode(schema, {"old": 2})


def test_unseen_missing_and_absent_groups():
    rows = encode(SCHEMA, ROW | {"hospital": ["H2", "elsewhere", None]})
    assert (rows.group.tolist(), rows.complete.all()) == ([2, -1, -1], True)
    assert encode(SCHEMA, ROW).group.tolist() == [-1]
    assert encode(SCHEMA, ROW | {"hospital": "H1"}, groups="H4").group.tolist() == [4]
    assert encode(SCHEMA, ROW | {"site": "H1"}, groups="site").group.tolist() == [1]
    with pytest.warns(DataWarning, match='"h2", which looks like a group of the fit'):
        assert encode(SCHEMA, ROW, groups="h2").group.tolist() == [-1]


@pytest.mark.parametrize("fitted", [int, float, str, lambda n: f"{n}.0", lambda n: f"0{n}"])
@pytest.mark.parametrize("given", [3, 3.0, "3", "3.0", np.int8(3)])
def test_group_numbers_match_in_any_type(fitted, given):
    _, schema = read("age", groups=[fitted(int(label[1])) for label in FRAME.hospital])
    assert encode(schema, ROW, groups=given).group.tolist() == [3]


def test_strata_and_offset_are_required_and_can_be_given():
    _, schema = read("age + strata(sex, stage) + offset(log(bmi))")
    with pytest.raises(DataError, match=r'lack "stage".*strata='):
        encode(schema, ROW)
    with pytest.raises(DataError, match=r'lack "bmi".*offset='):
        encode(schema, {"age": 1, "sex": "male", "stage": "I"})
    rows = encode(schema, {"age": [1, 2]}, strata="sex=male, stage=II", offset=[0.5, None])
    assert (rows.stratum[0], rows.offset.tolist()) == (4, [0.5, 0])
    assert rows.complete.tolist() == [True, False]
    with pytest.raises(DataError, match="fitted without it"):
        encode(SCHEMA, ROW, offset=1)


def test_a_computed_series_is_not_mistaken_for_its_source_column():
    _, schema = read("age", offset=np.log(FRAME.bmi), groups=FRAME.hospital.str.lower())
    with pytest.raises(DataError, match="give offset="):
        encode(schema, FRAME)
    with pytest.warns(DataWarning, match="given as values"):
        assert (encode(schema, FRAME, offset=0).group == -1).all()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (ROW | {"Hospital": "H9"}, 'no column "hospital".*groups="Hospital"'),
        (ROW | {"site": "H1"}, 'groups="site"'),
        (FRAME.set_index("hospital"), "reset_index"),
        (FRAME.drop(columns="hospital"), "marginal=True"),
    ],
)
def test_groups_that_seem_mislaid_are_warned_of(data, message):
    with pytest.warns(DataWarning, match=message):
        assert (encode(SCHEMA, data).group == -1).all()
    assert (encode(SCHEMA, data, marginal=True).group == -1).all()


def test_groups_given_as_values_must_be_given_again():
    numbers = FRAME.hospital.str[1].astype(int).to_numpy()
    cohort, schema = read("age", groups=numbers)
    with pytest.warns(DataWarning, match='given as values.*groups="site"'):
        encode(schema, FRAME.assign(site=numbers))
    with pytest.warns(DataWarning, match="as many groups as the fit, but none of its labels"):
        encode(schema, FRAME, groups="hospital")
    np.testing.assert_array_equal(encode(schema, FRAME, groups=numbers).group, cohort.group)


def test_a_misspelt_group_column_is_not_a_new_group():
    with pytest.warns(DataWarning, match='"hosptal" is neither a column'):
        encode(SCHEMA, FRAME, groups="hosptal")
    assert (encode(SCHEMA, FRAME, groups="new").group == -1).all()


def test_the_schema_pickles_and_does_not_grow_with_the_patients():
    copy = pickle.loads(pickle.dumps(SCHEMA))
    np.testing.assert_array_equal(encode(copy, FRAME).design, COHORT.design)
    larger = simulated_frame(5_000)
    _, schema = read("ns(age, 3) + sex * scale(bmi) + factor(ecog)", larger, groups="hospital")
    assert len(pickle.dumps(SCHEMA_LAYOUT.write(schema))) == len(
        pickle.dumps(SCHEMA_LAYOUT.write(SCHEMA))
    )
