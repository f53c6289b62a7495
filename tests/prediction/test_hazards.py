"""What `Hazards` says of the baseline, and the guard against rounding at a theta of zero."""

import warnings

import numpy as np
import pandas as pd
from numpy.testing import assert_array_equal

from hazclust import HazClustModel, datasets
from hazclust.prediction.predictor import hazards_of

DATA = datasets.simulate_heart_failure(seed=0)[::4]


def fitted(formula, data=DATA, groups="hospital", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return HazClustModel.from_formula(formula, data, groups, **options).fit(penalty=0)


def test_a_cox_baseline_ends_with_the_follow_up_of_each_stratum():
    data = DATA[(DATA["gender"] == "male") | (DATA["time"] < 40)]
    result = fitted("Surv(time, status) ~ age + strata(gender)", data, baseline="cox")
    hazards = hazards_of(result._fit, result._rows.as_new_rows())
    last = data.groupby("gender", observed=True)["time"].transform("max").to_numpy()
    assert hazards.is_step
    assert_array_equal(hazards.last_time, last)
    assert not hazards.is_past_end(last * (1 + 1e-15)).any()
    assert hazards.is_past_end(last * 1.001).all()


def test_a_parametric_baseline_has_no_end_and_breaks_at_knots_and_cuts():
    result = fitted("Surv(time, status) ~ tvc(age, cuts=c(30))", baseline="piecewise", knots=[10])
    hazards = hazards_of(result._fit, result._rows.as_new_rows())
    assert not hazards.is_step and not hazards.is_past_end(np.inf).any()
    assert_array_equal(hazards.breakpoints, [10, 30])


def test_groups_that_do_not_differ_get_exactly_equal_predictions():
    part = DATA[:60]
    data = pd.concat(
        [
            part.assign(region=r, hospital=10 * r + k, time=part["time"] * 2.0**r)
            for r in range(4)
            for k in range(3)
        ],
        ignore_index=True,
    )
    result = fitted("Surv(time, status) ~ age", data.drop(index=[0, 70]), within="region")
    assert result._fit.theta == 0 < result._fit.theta_outer
    new = pd.DataFrame({"age": np.repeat(np.arange(60, 90), 3), "hospital": [0, 1, 2] * 30})
    found = result.predict(new.assign(region=0), "cumulative_hazard", [5, 30]).to_numpy()
    assert not np.ptp(found.reshape(30, 3, 2), axis=1).any()


def test_without_a_frailty_a_prediction_does_not_depend_on_the_group():
    result = fitted("Surv(time, status) ~ age", frailty="none")
    same_age = DATA.assign(age=70)
    found = result.predict(same_age, which="cumulative_hazard", times=[1e-6, 30])
    assert (found.nunique() == 1).all()
