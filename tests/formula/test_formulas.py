"""What R's figures do not cover: Python's spellings, our names, and where we refuse."""

import numpy as np
import pandas as pd
import pytest

from hazclust.exceptions import DataError, DataWarning, FormulaError
from tests.input_helpers import (
    N,
    assert_encodes_itself,
    encode,
    read,
    read_formula,
    simulated_frame,
    with_values,
)

FRAME = simulated_frame()


def test_names_terms_and_levels():
    _, schema = read("age * sex + C(ecog) + I(age^2) + ns(bmi,  2) + I(bmi > 30)")
    assert schema.names == (
        *("age", "sex[T.male]", "C(ecog)[T.1]", "C(ecog)[T.2]", "I(age^2)"),
        *("ns(bmi, 2)[1]", "ns(bmi, 2)[2]", "I(bmi > 30)[T.True]", "age:sex[T.male]"),
    )
    assert schema.terms == {
        **{"age": (0,), "sex": (1,), "C(ecog)": (2, 3), "I(age^2)": (4,)},
        **{"ns(bmi, 2)": (5, 6), "I(bmi > 30)": (7,), "age:sex": (8,)},
    }
    assert schema.factor_levels == {
        "sex": ("female", "male"),
        "C(ecog)": ("0", "1", "2"),
        "I(bmi > 30)": ("False", "True"),
    }
    assert schema.variable_names == ("age", "sex", "ecog", "bmi")
    assert schema.categorical_variables == ("sex", "ecog")


@pytest.mark.parametrize(
    ("python", "r"),
    [
        ("I(age**2)", "I(age^2)"),
        ("(age + sex + bmi)**2", "(age + sex + bmi)^2"),
        ("np.log(age) + np.power(bmi, 2)", "log(age) + I(bmi^2)"),
        ("np.where(age > 60, bmi, 0)", "ifelse(age > 60, bmi, 0)"),
        ("I(age > 60 and not ecog == 1 or bmi > 30)", "I(age > 60 & !ecog == 1 | bmi > 30)"),
        ("I(stage in ('I', 'II'))", 'I(stage %in% c("I", "II"))'),
        ("I((age > 60) == True)", "I((age > 60) == T)"),
        ("C(stage, Treatment(reference='II'))", 'relevel(factor(stage), ref = "II")'),
        ("C(stage, contr.treatment('II'))", 'relevel(stage, "II")'),
        ("C(ecog, Treatment(1))", 'relevel(factor(ecog), "1")'),
        ("C(ecog, levels=[2, 0, 1])", "factor(ecog, levels = c(2, 0, 1))"),
        ("center(age)", "scale(age, scale = FALSE)"),
        ("standardize(age)", "I((age - mean(age)) / np.std(age))"),
        ("Q('age')", "`age`"),
        ("age +  # in years\n sex", "age + sex"),
    ],
)
def test_python_spellings(python, r):
    np.testing.assert_allclose(read(python)[0].design, read(r)[0].design, rtol=1e-14)


@pytest.mark.parametrize(
    "name", ["ph.ecog", "âge", "class", "lambda", "in", "not", "T", "C", "log", ".x", "None"]
)
def test_bare_names(name):
    cohort, schema = read(f"{name} + log({name})", FRAME.rename(columns={"age": name}))
    assert schema.names == (name, f"log({name})")
    np.testing.assert_allclose(cohort.design.T, [FRAME.age, np.log(FRAME.age)])
    assert_encodes_itself(cohort, schema)


@pytest.mark.parametrize("name", ["âge à l'entrée", "a:b", "2020", "x ~ y", "<b>50%_a$", "."])
def test_quoted_names(name):
    cohort, schema = read(f'`{name}` + log(Q("{name}"))', FRAME.rename(columns={"age": name}))
    assert schema.names[0] == name
    np.testing.assert_allclose(cohort.design.T, [FRAME.age, np.log(FRAME.age)])
    assert_encodes_itself(cohort, schema)


def test_accents_match_however_they_are_stored():
    cohort, _ = read("\xe2ge", FRAME.rename(columns={"age": "a\u0302ge"}))
    np.testing.assert_array_equal(cohort.design[:, 0], FRAME.age)


def test_a_covariate_cannot_pass_for_a_baseline_parameter():
    _, schema = read("baseline.rho", FRAME.rename(columns={"age": "baseline.rho"}))
    assert schema.names == ("`baseline.rho`",)


def test_two_covariates_cannot_share_a_name():
    with pytest.raises(FormulaError, match='would be named "age:bmi"'):
        read("`age:bmi` + age:bmi", FRAME.assign(**{"age:bmi": FRAME.ecog}))


@pytest.mark.parametrize(
    ("right", "keywords", "terms"),
    [
        (".", {"groups": "hospital"}, ["age", "bmi", "sex", "stage", "ecog"]),
        (".", {"groups": FRAME.hospital.tolist()}, ["age", "bmi", "sex", "stage", "ecog"]),
        (". - age + strata(sex) + (1 | hospital)", {}, ["bmi", "stage", "ecog"]),
        (". + offset(log(bmi))", {"strata": "hospital"}, ["age", "sex", "stage", "ecog"]),
        ("(. - hospital - sex - stage - ecog)^2", {}, ["age", "bmi", "age:bmi"]),
        ("1", {}, []),
    ],
)
def test_dot_and_the_empty_model(right, keywords, terms):
    cohort, schema = read(right, **keywords)
    assert list(schema.terms) == terms
    assert cohort.design.shape == (N, len(schema.names))
    assert_encodes_itself(cohort, schema)


def test_dot_takes_columns_of_any_name():
    data = FRAME[["time", "status", "age", "bmi"]].set_axis(
        ["time", "status", 7, "a`\\u0041"], axis=1
    )
    cohort, schema = read(".", data)
    assert schema.names == ("7", "a`\\u0041")
    assert_encodes_itself(cohort, schema)


@pytest.mark.parametrize("right", ["stage - 1", "0 + stage", "-1 + stage", "stage + 1"])
def test_a_reference_level_is_always_kept(right):
    assert read(right)[1].names == ("stage[T.II]", "stage[T.III]")


def test_cells_without_main_effects_span_the_full_interaction():
    cells, schema = read("sex:stage")
    assert schema.names[0] == "sex[male]:stage[I]"
    both = np.column_stack([np.ones(N), cells.design, read("sex * stage")[0].design])
    assert (cells.design.shape[1], np.linalg.matrix_rank(both)) == (5, 6)


@pytest.mark.parametrize(
    "right", ["I(age > 65)", "scale(age)", "poly(age, 2)", "ns(age, 2)", "ifelse(age > 65, 1, 0)"]
)
def test_a_missing_value_drops_its_row_and_no_other(right):
    cohort, _ = read(right, with_values("age", [np.nan]))
    np.testing.assert_array_equal(cohort.design, read(right, FRAME.iloc[1:])[0].design)


def test_transforms_are_fitted_before_the_subset_as_in_r():
    cohort, _ = read("scale(age)", subset="sex == 'male'")
    expected = (FRAME.age - FRAME.age.mean()) / FRAME.age.std()
    np.testing.assert_allclose(cohort.design[:, 0], expected[FRAME.sex == "male"])


def test_equal_values_have_equal_rows_to_the_last_bit():
    for right in ("ns(age, 4)", "bs(age, 5)", "poly(age, 3)"):
        assert len(np.unique(read(right)[0].design, axis=0)) == FRAME.age.nunique()


def test_an_ordered_factor_compares_by_its_order_in_new_rows_too():
    stage = pd.Categorical(FRAME.stage, ["III", "I", "II"], ordered=True)
    cohort, schema = read('I(stage >= "I")', FRAME.assign(stage=stage))
    np.testing.assert_array_equal(cohort.design[:, 0], FRAME.stage != "III")
    assert encode(schema, {"stage": ["III", "II"]}).design[:, 0].tolist() == [0, 1]


def test_dates_compare_with_iso_text():
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(FRAME.age, unit="D")
    cohort, schema = read('I(day > "2020-03-01") + day', FRAME.assign(day=day))
    np.testing.assert_array_equal(cohort.design.T, [FRAME.age > 60, 18262 + FRAME.age])
    assert_encodes_itself(cohort, schema)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("I(ecog %in% c(1, 2))", "ecog is missing in 1 row, for which .* is false, as in R"),
        ("cut(age, c(45, 60, 100))", r"has no value in \d+ rows .*age = 4\d.*include.lowest"),
        ('factor(stage, levels = c("I", "II"))', 'has no value in .* stage = "III"'),
        ("relevel(factor(ecog), ref = 1)", 'position, as in R, so the reference level is "0"'),
        ("as.numeric(factor(ecog))", r"as\.numeric\(as\.character\(x\)\)"),
        ('I(stage %in% c("I", "IV"))', 'stage is never "IV"'),
    ],
)
def test_surprising_habits_of_r_are_followed_with_a_warning(right, message):
    with pytest.warns(DataWarning, match=message):
        read(right, with_values("ecog", [np.nan]))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("log(ecog)", r"log\(ecog\) is infinite in \d+ rows .*ecog = 0"),
        ("scale(log(ecog))", r"log\(ecog\) is infinite"),
        ("sqrt(age - 50)", r"sqrt\(age - 50\) is undefined in \d+ rows .*age = 4"),
        ('I(stage > "I")', "needs an order"),
        ("I(sex + 1)", 'sex has text that is not a number in 120 rows: "female", "male"'),
        ("poly(ecog, 3)", "at least 4 different values"),
        ("ns(ecog, 6)", "not all strictly between the boundaries"),
    ],
)
def test_values_that_cannot_be_computed(right, message):
    with pytest.raises(DataError, match=message):
        read(right)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("agee", 'no column "agee". Did you mean "age"'),
        (". - idd", 'no column "idd"'),
        ("lg(age)", 'function "lg" is not available.*Did you mean "log"'),
        ("age + age^2", r"write I\(age\^2\)"),
        ("age / 10", r"inside I\(\)"),
        ("ecog %in% c(1, 2)", r"inside I\(\)"),
        ("I(ecog == c(1, 2))", "%in%"),
        ("I(50 < age < 60)", "Join two comparisons"),
        ("I(sex = 'male')", "cannot take sex="),
        ("ifelse(TRUE, age, bmi)", "the same for all rows"),
        ("data$1", r"as age, or as d\$age"),
        ("age +", "unexpected end"),
        ("log(age", "closing bracket"),
        ("age sex", "backticks"),
        ("I(sex == “male”)", "straight quotes"),
        ("C(stage, Sum)", "only treatment contrasts"),
        ('relevel(stage, "IV")', 'not one of the levels "I", "II", "III"'),
        ("relevel(factor(ecog), 0)", 'ref="0"'),
        ("cut(age, c(0, 60, 100), labels = c('a', 'b', 'c'))", "3 labels for 2 intervals"),
        ("poly(age, bmi)", "must be given as constants"),
        ("log(ns(age, 2))", "several columns"),
        ("age ~ sex", "one ~"),
    ],
)
def test_formulas_that_are_refused(right, message):
    with pytest.raises(FormulaError, match=message):
        read(right)


def test_a_formula_must_be_text():
    with pytest.raises(FormulaError, match="must be text"):
        read_formula(FRAME, "Surv(time, status) ~ age")


def test_neither_formulas_nor_data_are_run_as_python(tmp_path):
    code = f"open({str(tmp_path / 'made')!r}, 'w')"
    with pytest.raises(FormulaError, match='"open" is not available'):
        read(f"I({code})")
    _, schema = read("x", FRAME.assign(x=np.where(FRAME.sex == "male", code, "<b>$x$")))
    assert schema.factor_levels == {"x": ("<b>$x$", code)}
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("term", "is_noted"),
    [
        *[(term, True) for term in ("arm", "ordered(arm)", "as.ordered(arm)", "tvc(arm, 100)")],
        ('factor(ifelse(age > 60, "Old", "middle"))', True),
        ('factor(arm, levels=c("Treated", "control"))', False),
        ('relevel(factor(arm), ref="Treated")', False),
    ],
)
def test_a_note_says_when_r_would_take_another_reference(term, is_noted):
    data = simulated_frame().assign(arm=["Treated", "control"] * 60)
    assert any("R, in most locales" in note for note in read(term, data)[1].notes) == is_noted
