import numpy as np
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

POINTS = {"survival": 40, "rmst": 40, "hazard": 40, "cumulative_hazard": 40, "quantile": 0.3}


@pytest.mark.parametrize(("which", "point"), POINTS.items())
def test_population_intervals_equal_the_closed_form(cohort, result, which, point):
    value, error = delta_method(
        result, lambda params: population_curve(which, params, result.exog[:3], point)
    )
    prediction = result.get_prediction(cohort.iloc[:3], which, point, marginal=True)
    for level, z in LEVELS:
        if which in ("survival", "rmst"):
            ends = log_log_interval(value, error, z, point if which == "rmst" else 1)
        else:
            ends = value * np.exp(-z * error / value), value * np.exp(z * error / value)
        table = prediction.summary_frame(**level)[["predicted", "se", "lower", "upper"]]
        assert_allclose(table.T, [value, error, *ends], rtol=1e-6)
        assert_allclose(prediction.conf_int(**level).T, ends, rtol=1e-6)


def test_the_population_risk_score_has_a_symmetric_interval(cohort, result):
    value, error = delta_method(result, lambda params: result.exog[:3] @ params[:4])
    for level, z in LEVELS:
        bounds = result.get_prediction(cohort.iloc[:3], marginal=True).conf_int(**level)
        assert_allclose(bounds.T, [value - z * error, value + z * error], rtol=1e-6)


@pytest.mark.parametrize(("which", "point"), [*POINTS.items(), ("risk", None)])
def test_intervals_in_a_known_hospital_widen_with_the_level(cohort, result, which, point):
    prediction = result.get_prediction(cohort.iloc[:3], which, point)
    wide, narrow = prediction.conf_int(0.01), prediction.conf_int(0.2)
    ladder = [wide["lower"], narrow["lower"], np.ravel(prediction.predicted)]
    assert (np.diff([*ladder, narrow["upper"], wide["upper"]], axis=0) > 0).all()


def test_the_long_table_pairs_each_patient_with_each_time(cohort, result):
    prediction = result.get_prediction(cohort.loc[[7, 2]], "survival", [60, 10, 30])
    table = prediction.summary_frame()
    assert table.index.tolist() == [(row, time) for row in (7, 2) for time in (60, 10, 30)]
    assert table.index.names[-1] == "time"
    for (row, time), value in table["predicted"].items():
        assert value == prediction.predicted.loc[row, time]
    assert result.predict(cohort.iloc[:1], "quantile").columns.name == "probability"


def test_the_hazard_at_time_zero(cohort):
    rows = cohort.iloc[:2]
    constant = model_of(cohort, baseline="exponential").fit(penalty=0)
    at_zero, soon = (constant.get_prediction(rows, "hazard", t, True) for t in (0, 1e-9))
    assert_allclose(at_zero.summary_frame(), soon.summary_frame(), rtol=1e-6)
    rising = model_of(cohort.assign(time=np.sqrt(cohort["time"]))).fit(penalty=0)
    assert rising.baseline_params["rho"] > 1
    assert (rising.get_prediction(rows, "hazard", 0, True).summary_frame() == 0).all(axis=None)


def test_the_restricted_mean_of_a_constant_hazard_at_any_horizon(cohort):
    model = model_of(cohort, "Surv(time, status) ~ 1", baseline="exponential", frailty="none")
    rate, horizons = cohort["status"].sum() / cohort["time"].sum(), np.array([900, 0.01, 1, 30])
    means = model.fit(penalty=0).predict(cohort.iloc[:1], "rmst", horizons)
    assert_allclose(means.iloc[0], -np.expm1(-rate * horizons) / rate, rtol=1e-8)


@pytest.mark.parametrize(
    ("which", "times"),
    [
        ("rmst", 0),
        ("rmst", np.inf),
        ("quantile", 0),
        ("quantile", 1),
        ("survival", []),
        ("survival", [30, np.nan]),
        ("survival", [[30, 60]]),
    ],
)
def test_times_out_of_range_are_refused(result, which, times):
    with pytest.raises(HazClustError, match="times must be"):
        result.predict(which=which, times=times)
