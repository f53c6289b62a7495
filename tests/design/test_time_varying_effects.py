import numpy as np
import pytest

from hazclust.design.advice.period_variables import check_periods
from hazclust.design.rows.splitting import split_follow_up
from hazclust.exceptions import DataError, DataWarning, FormulaError, LimitError
from hazclust.inference.wald import Constraints
from tests.design.follow_up import COUNTING
from tests.input_helpers import (
    assert_encodes_itself,
    assert_plain,
    encode,
    read,
    read_arrays,
    read_quietly,
    simulated_frame,
)

FRAME = simulated_frame(600)
PERIODS = ((0.0, 100.0), (100.0, 200.0), (200.0, np.inf))
SPLIT = split_follow_up(FRAME, "time", "status", [100, 200]).assign(
    phase=lambda rows: rows.period.map({1: "early", 2: "middle", 3: "late"}),
    late=lambda rows: 1 * (rows.period > 1),
    age_early=lambda rows: rows.age * (1 - rows.late),
    age_late=lambda rows: rows.age * rows.late,
    treated=lambda rows: rows.late * (rows.id % 3 == 0),
    log_exit=lambda rows: np.log(rows.time),
)


@pytest.mark.parametrize(
    "cuts", ["cuts=c(100, 200)", "c(100, 200)", "cuts=mine", "seq(100, 200, 100)"]
)
def test_a_column_for_each_period(cuts):
    cohort, schema = read(f"bmi + tvc(age, {cuts})", FRAME, context={"mine": [100, 200]})
    assert schema.names == ("bmi", "age:(0,100]", "age:(100,200]", "age:(200,Inf)")
    assert schema.timing == (None, *PERIODS)
    assert schema.terms == {"bmi": (0,), f"tvc(age, {cuts})": (1, 2, 3)}
    np.testing.assert_array_equal(cohort.design, FRAME[["bmi", "age", "age", "age"]])
    assert_encodes_itself(cohort, schema)
    assert_plain(schema.encoding.fitted)
    hypothesis = Constraints.read("age:(0,100] = age:(200,Inf)", schema.names)
    assert hypothesis.matrix.tolist() == [[0, 1, 0, -1]]


@pytest.mark.parametrize("x", ["age", "stage", "I(age > 60)", "ns(age, 3)", "factor(ecog)"])
@pytest.mark.parametrize(
    ("how", "suffixes", "timing"),
    [
        ('"log"', ("", ":log(t)"), (None, "log")),
        ("91.25", (":(0,91.25]", ":(91.25,Inf)"), ((0, 91.25), (91.25, np.inf))),
    ],
)
def test_the_static_columns_are_repeated(x, how, suffixes, timing):
    static, plain = read(x, FRAME)
    cohort, schema = read(f"tvc({x}, {how})", FRAME)
    np.testing.assert_array_equal(cohort.design, np.repeat(static.design, 2, axis=1))
    assert schema.names == tuple(name + end for name in plain.names for end in suffixes)
    assert (schema.timing, plain.timing) == (timing * len(plain.names), ())
    assert schema.factor_levels == plain.factor_levels
    np.testing.assert_array_equal(encode(schema, FRAME[:3]).design, cohort.design[:3])


def test_interactions():
    cohort, schema = read("tvc(age, 100) + tvc(sex, 100) + tvc(sex, 100):age", FRAME)
    assert schema.names[4:] == ("sex[T.male]:age:(0,100]", "sex[T.male]:age:(100,Inf)")
    np.testing.assert_array_equal(cohort.design[:, 5], FRAME.age * (FRAME.sex == "male"))
    assert_encodes_itself(cohort, schema)
    assert len(read("tvc(age, 100):strata(sex)", FRAME)[1].names) == 4
    with pytest.warns(DataWarning, match="depend on where age is zero. Give sex a term with tvc"):
        read("tvc(age, 100) * sex", FRAME)


@pytest.mark.parametrize(
    ("right", "error", "message"),
    [
        ("age + tvc(age, 100)", FormulaError, "whole effect"),
        ('age + tvc(age, "log")', FormulaError, "whole effect"),
        ("tvc(age, 100):age", FormulaError, "whole effect"),
        ("I(age / 10) + tvc(age, 100)", DataError, "collinear.*whole effect"),
        ('age + tvc(scale(age), "log")', DataError, "collinear.*whole effect"),
        *[
            (f"tvc(age, {c})", FormulaError, "positive, finite and rising")
            for c in ("c(9, 5)", "c(5, 5)", "0", "Inf")
        ],
        *[
            (f"tvc(age{c})", FormulaError, r'tvc\(x, "log"\)')
            for c in ("", ", log", ', "sqrt"', ", TRUE", ", NULL")
        ],
        ("tvc(age, bmi)", FormulaError, "constants"),
        ("tvc(age, 1:200)", LimitError, "periods"),
        ("tvc(age + bmi, 100)", FormulaError, "takes one variable"),
        ("tvc(age, 100):tvc(sex, 100)", FormulaError, "in one interaction"),
        ("tvc(strata(sex), 100)", FormulaError, "own baselines"),
        *[
            (f"{f}(tvc(age, 100))", FormulaError, "must be a covariate term")
            for f in ("log", "strata", "offset")
        ],
        ("tvc(tvc(age, 9), 100)", FormulaError, "must be a covariate term"),
        ("tvc(age, c(100, 500))", DataError, r"no events in the period \(500,Inf\)"),
        ("tvc(age, 100.1) + tvc(bmi, 100.2)", DataError, r"period \(100.1,100.2\]"),
        ("tvc(early, 100)", DataError, r"early:\(100,Inf\) cannot be estimated"),
        (
            "tvc(age, 100) + tvc(twin, 100)",
            DataError,
            r"twin:\(100,Inf\) is collinear with age:\(100",
        ),
    ],
)
def test_refusals(right, error, message):
    early = FRAME.bmi * (FRAME.time <= 100)
    with pytest.raises(error, match=message):
        read(right, FRAME.assign(early=early, twin=FRAME.age + early))


def test_a_level_without_events_in_a_period():
    data = FRAME.assign(status=FRAME.status.mask((FRAME.stage == "I") & (FRAME.time > 300), 0))
    with pytest.warns(DataWarning, match=r'no events in the level "I".* period \(300,Inf\)'):
        read("tvc(stage, 300)", data)
    with pytest.warns(DataWarning, match=r"no events where x:\(300,Inf\) is not 0"):
        read("tvc(x, 300)", data.assign(x=1 * (data.stage == "I")))


def findings(right, knots=None, is_cox=False):
    return check_periods(*read_quietly(right, SPLIT, COUNTING, id="id"), knots, is_cox)


@pytest.mark.parametrize(
    "right",
    [
        "I(age / 10):factor(period) + sex",
        "age:phase",
        "age + age:period",
        "age + age:late",
        "age + I(age * (entry >= 100))",
        "age + ifelse(phase == 'late', age, 0)",
        "age + age_late",
        "age_early + age_late",
        "age:phase + late",
        "sex + I((sex == 'male') * late)",
    ],
)
def test_a_hand_made_interaction_needs_a_level_for_each_period(right):
    (finding,) = findings(right)
    assert "tvc(x, cuts=" in finding
    assert findings(right, [[50.0]]) == [finding]
    assert findings(f"{right} - late + factor(period)") == []
    assert findings(f"{right} - late + strata(period)") == []
    assert findings(f"{right} - late + tvc(bmi, c(100, 200))") == []
    assert findings(f"{right} - late", [[100.0, 150.0, 200.0]]) == []
    assert findings(f"{right} - late", is_cox=True) == []


def test_interactions_with_log_time_and_in_arrays():
    assert findings("age + age:log(time)")
    assert findings("age + age:log_exit")
    outcome = SPLIT[["entry", "time", "status"]]
    assert check_periods(
        *read_arrays(outcome, SPLIT[["age", "age_late"]], id=SPLIT.id), None, False
    )


@pytest.mark.parametrize(
    "right", ["1", "age * sex", "age * treated", "sex:phase", "age * late", "age * period"]
)
def test_sound_terms_on_split_rows(right):
    assert findings(right) == []


@pytest.mark.parametrize("right", ["age * factor(period)", "age + late", "sex:phase"])
def test_a_term_that_repeats_the_baseline(right):
    for baseline in (([[100.0, 200.0]], False), (None, True)):
        with pytest.raises(DataError, match="repeats the baseline"):
            findings(right, *baseline)
    assert findings(right, [[50.0]]) == []
    assert findings("age + late + strata(sex)", [[100.0], [50.0]]) == []


def test_rows_that_are_not_split_have_no_periods():
    assert check_periods(*read("age * sex", FRAME), None, False) == []
    delayed = FRAME.assign(entry=FRAME.age, time=FRAME.age + FRAME.time)
    assert check_periods(*read("entry:sex", delayed, COUNTING), None, False) == []
