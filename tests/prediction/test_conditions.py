"""entry=, given= and frailty= against the closed forms of the Weibull with a gamma frailty."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from hazclust.exceptions import DataError, DataWarning, HazClustError
from tests.helpers import model_of, numerical_gradient

ENTRY, GIVEN = 5.0, 12.0


def closed_form(result, cohort, rows, marginal, entry=0.0, given=0.0, params=None):
    """Return S(t) of each row, as a function."""
    *beta, rho, scale, theta = result.params if params is None else params
    risk = scale * np.exp(result.exog @ beta)
    totals = cohort.assign(s=risk * cohort["time"] ** rho).groupby("hospital")[["status", "s"]]
    shape, rate = (1 / theta + (not marginal) * totals.transform("sum").to_numpy()[rows]).T

    def from_entry(t):
        return (1 + risk[rows] * (t**rho - entry**rho) / rate) ** -shape

    return lambda t: from_entry(t) / from_entry(np.maximum(entry, given))


@pytest.mark.parametrize("marginal", [False, True])
@pytest.mark.parametrize(
    "conditions",
    [
        {"entry": ENTRY},
        {"given": GIVEN},
        {"entry": ENTRY, "given": GIVEN},
        {"entry": np.array([0, 3.0, 19])},
    ],
)
def test_closed_forms(cohort, result, conditions, marginal):
    rows, survival = cohort.iloc[:3], closed_form(result, cohort, slice(3), marginal, **conditions)
    start = np.zeros(3) + np.maximum(conditions.get("entry", 0), conditions.get("given", 0))

    def predict(which, time):
        return result.predict(rows, which, time, marginal, **conditions)[time].to_numpy()

    assert_allclose(predict("survival", 40), survival(40), rtol=1e-10)
    assert_allclose(
        predict("hazard", 40), np.log(survival(40 - 1e-4) / survival(40 + 1e-4)) / 2e-4, 1e-7
    )
    assert_allclose(survival(predict("quantile", 0.2)), 0.8)
    areas = [
        integrate.quad(lambda t, i=i: survival(t + 0 * start + (t < start) * 99)[i], start[i], 40)[
            0
        ]
        for i in range(3)
    ]
    assert_allclose(predict("rmst", 40), areas, rtol=1e-6)


def test_errors_equal_the_delta_method(cohort, result):
    def survival(params):
        return closed_form(result, cohort, slice(3), True, ENTRY, GIVEN, params)(40)

    gradient = numerical_gradient(survival, result.params, 1e-4 * result.params)
    errors = np.sqrt(np.diag(gradient.T @ result.cov_params().to_numpy() @ gradient))
    prediction = result.get_prediction(
        cohort.iloc[:3], "survival", 40, True, entry=ENTRY, given=GIVEN
    )
    assert_allclose(prediction.se[40], errors, rtol=1e-6)


def test_a_fixed_frailty(cohort, result):
    *beta, rho, scale, _ = result.params
    risk = result.exog @ beta + np.log(2)
    expected = np.exp(-scale * np.exp(risk) * (40**rho - GIVEN**rho))
    assert_allclose(result.predict(None, "survival", 40, given=GIVEN, frailty=2)[40], expected)
    assert_allclose(result.predict(cohort.assign(u=2.0), frailty="u"), risk)
    assert result.predict(cohort, "cluster", frailty=1e6).eq(3).all()


def test_columns_gaps_and_times_before_the_start(cohort, result):
    rows = cohort.iloc[:3].assign(start=[20, np.nan, 50])
    with pytest.warns(DataWarning, match="given= lies past the time 10 in 2 rows"):
        prediction = result.get_prediction(rows, "survival", [10, 40], given="start")
    frame = prediction.summary_frame()
    assert frame.loc[(0, 10)].tolist() == frame.loc[(2, 40)].tolist() == [1, 0, 1, 1]
    assert frame.loc[1].isna().all(axis=None)
    assert (
        frame.loc[(0, 40), "predicted"] == result.predict(rows, "survival", 40, given=20).iloc[0, 0]
    )
    assert pickle.loads(pickle.dumps(prediction)).summary_frame().equals(frame)
    with pytest.warns(DataWarning, match="given= lies past the time 40 in 1 row"):
        means = result.get_prediction(rows, "rmst", 40, given="start").summary_frame()
    assert means.loc[(2, 40)].eq(0).all()
    with pytest.warns(DataWarning, match="do not count from entry"):
        result.predict(rows, "survival", 5, entry=70)


@pytest.mark.parametrize("which", ["survival", "rmst"])
def test_standardised_results_average_the_conditional_predictions(cohort, result, which):
    for conditions in (
        {"given": GIVEN},
        {"entry": "resp", "frailty": 1},
        {"entry": cohort["age"] / 9},
    ):
        table = getattr(result, f"standardized_{which}")("gender", 40, **conditions)
        men = cohort.assign(gender="male", hospital="new")
        assert table.loc[("male", 40), "estimate"] == pytest.approx(
            result.predict(men, which, 40, **conditions)[40].mean()
        )
        assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()


def test_reaching_back_before_anyone_was_at_risk_warns(cohort):
    data = cohort.assign(exit=cohort["age"] + cohort["time"] / 365.25)
    result = model_of(data, "Surv(age, exit, status) ~ gender").fit(penalty=0)
    for call in (
        lambda: result.predict(data, "quantile"),
        lambda: result.get_prediction(data, "survival", 81, entry=40),
        lambda: result.predict(data, "survival", 81, given=80),
        lambda: result.standardized_rmst("gender", 81),
    ):
        with pytest.warns(DataWarning, match="No one was at risk before time 6.*entry="):
            call()
    assert (result.predict(data, "quantile", entry="age")[0.5] > data["age"]).all()
    assert result.standardized_survival("gender", 110, entry="age")["estimate"].max() < 0.1


def test_under_left_truncation_entry_is_given(cohort):
    data = cohort.assign(entry=(cohort["time"] > 1) * 0.5, pair=cohort.index // 50)
    result = model_of(data, "Surv(entry, time, status) ~ age", left_truncation=True).fit(penalty=0)
    assert result.theta > 0
    assert result.predict(data, "survival", 40, entry=9).equals(
        result.predict(data, "survival", 40, given=9)
    )


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"entry": -1}, DataError, "a time from 0 on"),
        ({"given": np.nan}, DataError, "a time from 0 on"),
        ({"frailty": 0}, DataError, "a positive number"),
        ({"entry": 9, "given": 3}, HazClustError, "lies before entry"),
        ({"frailty": 1, "marginal": True}, HazClustError, "Give one"),
        ({"entry": "admitted"}, HazClustError, "Give the column itself"),
        ({"entry": 1, "which": "risk", "times": None}, HazClustError, "does not depend"),
    ],
)
def test_bad_conditions(result, arguments, error, words):
    with pytest.raises(error, match=words):
        result.predict(**{"which": "survival", "times": 30} | arguments)
