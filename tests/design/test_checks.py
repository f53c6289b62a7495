import numpy as np
import pytest

from hazclust.exceptions import DataError, DataWarning
from tests.input_helpers import N, read, simulated_frame

FRAME = simulated_frame()


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (5, "x is constant: it is 5 in all 120 rows"),
        ("a", 'x is constant: it is "a"'),
        (True, 'x is constant: it is "True"'),
        (np.where(FRAME.ecog > 0, 0.1 + 0.2, 0.3), "x is constant"),
        (FRAME.age, "x is collinear with age:"),
        (2020 - FRAME.age, "x is collinear with age:"),
        (FRAME.age * 1e9 + FRAME.bmi * 1e9, "x is collinear with age, bmi:"),
        (FRAME.sex.str.upper(), r"x\[T.MALE\] is collinear with sex\[T.male\]:"),
        (FRAME.ecog * 1e200, "Rescale"),
    ],
)
def test_redundant_columns_are_named(x, message):
    with pytest.raises(DataError, match=message):
        read("age + bmi + sex + x", FRAME.assign(x=x))


@pytest.mark.parametrize(
    ("right", "x"),
    [
        ("x + I(x^2)", 2019 + FRAME.ecog),
        ("x + I(x^2) + I(x^3)", 1930 + FRAME.age),
        ("x * bmi", FRAME.age * 1e12),
        ("x * bmi", FRAME.age * 1e-12),
        ("x + bmi", FRAME.age + 1.7e9),
    ],
)
def test_units_and_origins_are_not_collinearity(right, x):
    np.testing.assert_array_equal(read(right, FRAME.assign(x=x))[0].design[:, 0], x)


def test_covariates_that_the_strata_absorb():
    with pytest.raises(DataError, match=r"sex\[T.male\] is constant within each stratum"):
        read("age + sex + strata(sex, stage)")
    with pytest.raises(DataError, match="x is collinear with age within the strata"):
        read("age + x + strata(ecog)", FRAME.assign(x=FRAME.age + FRAME.ecog))


def test_an_empty_cell_of_an_interaction():
    with pytest.raises(DataError, match="No row has this combination"):
        read("sex * stage", subset="!(sex == 'male' & stage == 'II')")


def test_an_identifier_as_covariate():
    with pytest.raises(DataError, match="120 coefficients but only 120 rows"):
        read("age + id", FRAME.assign(id=[f"p{i}" for i in range(N)]))


@pytest.mark.parametrize(
    ("right", "spared", "message"),
    [
        ("stage", "stage == 'II'", 'stage has no events in the level "II"'),
        ("stage", "stage == 'I'", 'stage has no events in the level "I"'),
        ("sex * stage", "stage == 'I' and sex == 'male'", 'sex:stage has no .* "male:I"'),
        ("sex * stage", "stage == 'I'", 'stage has no events in the level "I"'),
        ("as.numeric(ecog == 1)", "ecog == 1", "no events where .* is not 0"),
        ("as.numeric(ecog == 1)", "ecog != 1", "no events where .* is not 1"),
    ],
)
def test_a_level_without_events_is_named(right, spared, message):
    data = FRAME.assign(status=FRAME.status * ~FRAME.eval(spared))
    with pytest.warns(DataWarning, match=f"{message}.*infinite") as caught:
        read(right, data)
    assert len(caught) == 1


def test_few_events_per_coefficient():
    with pytest.warns(DataWarning, match="few events per parameter: 9 events for 2 coefficients"):
        read("age + bmi", FRAME.assign(status=FRAME.index < 9))
    assert read("age + bmi", FRAME.assign(status=FRAME.index < 10))[1].notes == ()


@pytest.mark.parametrize("right", ["hospital", "age + strata(hospital)"])
def test_groups_that_are_also_a_factor(right):
    with pytest.warns(DataWarning, match="has a level for each group"):
        read(right, groups="hospital")


@pytest.mark.parametrize("right", ["sex:log(time)", "age + offset(log(time))"])
def test_the_outcome_as_a_predictor(right):
    with pytest.warns(DataWarning, match=r"time is on both sides.*write tvc\(x, cuts="):
        read(right)


def test_an_error_carries_the_finding_that_may_be_its_cause():
    with pytest.raises(DataError, match=r'is constant.*sex is never "M"; its values are "female"'):
        read('I(sex == "M")')
