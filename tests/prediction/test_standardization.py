import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazclust.exceptions import HazClustError
from tests.closed_forms import (
    LEVELS,
    delta_method,
    log_log_interval,
    population_curve,
)
from tests.helpers import model_of


@pytest.mark.parametrize(("which", "whole"), [("survival", 1), ("rmst", 60)])
def test_every_column_equals_the_closed_form(result, which, whole):
    ages = [80, 70, 95]

    def means(params):
        designs = [np.column_stack([np.full(600, age), result.exog[:, 1:]]) for age in ages]
        return np.array([population_curve(which, params, x, 60).mean() for x in designs])

    value, error = delta_method(result, means)
    gap, gap_error = delta_method(result, lambda params: means(params) - means(params)[0])
    for level, z in LEVELS:
        table = getattr(result, f"standardized_{which}")("age", 60, ages, **level)
        lower, upper = log_log_interval(value, error, z, whole)
        assert table.index.tolist() == [(age, 60) for age in ages]
        for column, expected in {
            "estimate": value,
            "se": error,
            "lower": lower,
            "upper": upper,
            "difference": gap,
            "difference_se": gap_error,
            "difference_lower": gap - z * gap_error,
            "difference_upper": gap + z * gap_error,
        }.items():
            assert_allclose(table[column], expected, rtol=1e-6, err_msg=column)


def test_the_reference_is_the_factors_first_level(cohort):
    data = cohort.assign(gender=pd.Categorical(cohort["gender"], ["male", "female"]))
    table = model_of(data).fit(penalty=0).standardized_survival("gender", 30)
    assert table.index.get_level_values("gender").tolist() == ["male", "female"]


def test_up_to_ten_numbers_are_compared_unasked_and_for_more_the_quartiles_are_offered(cohort):
    def standardize(n_values):
        model = model_of(cohort.assign(dose=cohort.index % n_values), "Surv(time, status) ~ dose")
        return model.fit(penalty=0).standardized_survival("dose", 30)

    assert standardize(10).index.get_level_values("dose").tolist() == list(range(10))
    with pytest.raises(HazClustError, match="takes 11 values"):
        standardize(11)
    with pytest.raises(HazClustError, match=r"takes 101 values.*values=\[25(\.0)?, 75(\.0)?\]"):
        standardize(101)


@pytest.mark.parametrize("values", [[], [70, 70], [70, np.nan]])
def test_values_that_cannot_be_compared(result, values):
    with pytest.raises(HazClustError, match="different values of age"):
        result.standardized_survival("age", 30, values)


@pytest.mark.parametrize(
    "term", ["relevel(factor(gender), ref='male')", "factor(gender, levels=c('male', 'female'))"]
)
def test_the_reference_is_that_of_the_formula(cohort, term):
    result = model_of(cohort, f"Surv(time, status) ~ age + {term}").fit(penalty=0)
    assert result.standardized_survival("gender", 30).index[0] == ("male", 30)
