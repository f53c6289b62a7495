import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.helpers import model_of


def fit(cohort, x):
    return model_of(cohort.assign(x=x), "Surv(time, status) ~ x + gender").fit(penalty=0)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_profile_interval_follows_the_covariates_unit(cohort, unit):
    # Each patient appears with both signs, so the estimate is 0 and gives the search no scale.
    twice, x = pd.concat([cohort[:200]] * 2, ignore_index=True), np.repeat([-1, 1], 200)
    plain, rescaled = (fit(twice, x * k).conf_int(method="profile").loc["x"] for k in (1, unit))
    assert np.isfinite(plain).all()
    assert_allclose(rescaled * unit, plain, rtol=1e-5)


def test_the_test_of_proportional_hazards_ignores_the_covariates_zero(cohort):
    plain, shifted = (fit(cohort, cohort["age"] + k).test_proportional_hazards() for k in (0, 1e4))
    assert_allclose(shifted, plain, rtol=1e-6)
