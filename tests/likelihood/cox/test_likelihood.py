"""The profiled likelihood against a case worked by hand and its own numerical derivatives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazclust import HazClustModel, select
from hazclust.exceptions import DataWarning, HazClustError, LimitError
from tests.helpers import ALL_FRAILTIES, FORMULA, model_of, numerical_gradient

# Unsorted, with a tie, a censoring at that tie, and a missing value.
SEVEN = pd.DataFrame(
    {
        "time": [5, 2, 3, 2, 2, 4, 7],
        "status": [1, 1, 1, 1, 0, 1, 0],
        "x": [0, 1, np.nan, 0, 1, 1, 0],
    }
)


def seven(ties):
    with pytest.warns(DataWarning, match="few events"):
        formula = "Surv(time, status) ~ x"
        return model_of(SEVEN, formula, None, baseline="cox", frailty="none", ties=ties)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_seven_rows_worked_by_hand(ties):
    # With r = exp(β), the totals at risk are 3r + 3 at time 2, r + 2 at time 4 and 2 at time 5.
    # Efron takes half of the two who die, (r + 1)/2, from the second total at time 2.
    second = 3 if ties == "breslow" else 2.5
    model = seven(ties)
    for r in (1, 3):
        likelihood = r / (3 * second * (r + 1) ** 2) * r / (r + 2) / 2
        assert model.loglike([np.log(r)]) == pytest.approx(np.log(likelihood))

    # The score 2 − 2r/(r + 1) − r/(r + 2) is zero where r² − r − 4 = 0.
    result, r = model.fit(penalty=0), (1 + np.sqrt(17)) / 2
    assert result.params["x"] == pytest.approx(np.log(r))
    assert result.bse["x"] ** -2 == pytest.approx(2 * r / (r + 1) ** 2 + 2 * r / (r + 2) ** 2)
    jumps = np.array([1 / 3 / (r + 1) + 1 / second / (r + 1), 1 / (r + 2), 1 / 2])
    found = result.predict({"x": [0]}, "cumulative_hazard", [1.9, 2, 3.9, 4, 7]).iloc[0]
    assert_allclose(found, np.r_[0, jumps.cumsum()][[0, 1, 1, 2, 3]])
    spared = (ties == "efron") / second / (r + 1) / 2
    expected = [
        jumps.sum(),
        r * (jumps[0] - spared),
        jumps[0] - spared,
        r * jumps[0],
        r * jumps[:2].sum(),
        jumps.sum(),
    ]
    assert_allclose(result.residuals("cox_snell"), expected)
    area = 2 + 2 * np.exp(-jumps[0]) + 0.5 * np.exp(-jumps[:2].sum())
    assert result.predict({"x": [0]}, "rmst", 4.5).iloc[0, 0] == pytest.approx(area)
    assert result.predict({"x": [0]}, "quantile", [0.1, 0.3]).iloc[0].tolist() == [2, 4]


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("frailty", ALL_FRAILTIES)
def test_scores_and_hessian_equal_numerical_derivatives(cohort, frailty, ties):
    data = cohort.iloc[:200].assign(time=lambda d: np.ceil(d["time"] / 6) * 6)
    data["entry"] = (data["time"] > 12) * (data.index % 3) * 5
    right = "tvc(age, 30) + tvc(resp, 'log') + strata(gender) + offset(modmcs / 50)"
    model = model_of(
        data, f"Surv(entry, time, status) ~ {right}", baseline="cox", frailty=frailty, ties=ties
    )
    likelihood = model._problem.likelihood
    working = np.array([0.03, 0.05, 0.2, -0.04, -1.2])[: len(model.exog_names)]
    at, by_group = likelihood(working), likelihood.by_group(working)
    assert by_group.values.sum() == pytest.approx(at.value)
    for found, function in (
        (at.gradient, lambda w: likelihood(w).value),
        (at.hessian, lambda w: likelihood(w).gradient),
        (by_group.scores.T, lambda w: likelihood.by_group(w).values),
        (at.groups.log_frailty_gradient, lambda w: likelihood(w).groups.log_frailty),
    ):
        assert_allclose(found, numerical_gradient(function, working), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("frailty", ["gamma", "none"])
def test_a_model_without_covariates(cohort, frailty):
    result = model_of(cohort, "Surv(time, status) ~ 1", baseline="cox", frailty=frailty).fit(
        penalty=0
    )
    assert result.converged
    assert "partial likelihood" in str(result.summary())
    if frailty == "none":
        time = cohort["time"].to_numpy()
        at_risk = (time >= time[cohort["status"] == 1, None]).sum(1)
        found = result.get_prediction(cohort.iloc[:1], "cumulative_hazard", 90)
        assert_allclose(
            [found.predicted, found.se**2], [[[(1 / at_risk).sum()]], [[(at_risk**-2.0).sum()]]]
        )


def test_an_infinite_coefficient_is_named(cohort):
    data = cohort.assign(rare=1 * ((cohort["status"] == 0) & (cohort.index % 30 == 0)))
    with pytest.warns(DataWarning) as caught:
        result = model_of(data, "Surv(time, status) ~ age + rare", baseline="cox").fit(penalty=0)
    assert any("coefficient of rare is infinite" in str(each.message) for each in caught)
    assert result.converged


def test_what_has_no_meaning_is_refused_by_name(cohort, result):
    cox = model_of(cohort, baseline="cox").fit(penalty=0)
    smaller = "Surv(time, status) ~ age"
    assert cox.compare_lr_test(model_of(cohort, smaller, baseline="cox").fit(penalty=0)).df == 3
    late = cohort.assign(entry=cohort["time"] / 9)
    for call, words in (
        (lambda: cox.predict(None, "hazard", 5), 'baseline="spline"'),
        (lambda: result.compare_lr_test(cox), "is partial"),
        (
            lambda: cox.compare_lr_test(
                model_of(cohort, smaller, baseline="cox", ties="breslow").fit(penalty=0)
            ),
            "different ties",
        ),
        (
            lambda: cox.compare_lr_test(
                model_of(cohort, smaller, baseline="cox", strata="gender").fit(penalty=0)
            ),
            "or strata",
        ),
        (lambda: select(FORMULA, cohort, "hospital", baseline=["cox", "weibull"]), "is partial"),
        (lambda: model_of(cohort, ties="efron"), "needs no rule for ties"),
        (lambda: model_of(cohort, baseline="cox", ties="exact"), "ties must be one of"),
        (lambda: model_of(cohort, baseline="cox", knots=3), "has no knots"),
        (
            lambda: model_of(
                late, "Surv(entry, time, status) ~ age", baseline="cox", left_truncation=True
            ),
            "left_truncation",
        ),
    ):
        with pytest.raises(HazClustError, match=words):
            call()


def test_log_time_is_refused_past_its_limit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"time": rng.exponential(size=20_000), "x": rng.normal(size=20_000)})
    with pytest.raises(LimitError, match="round the times"):
        HazClustModel.from_formula(
            "Surv(time) ~ tvc(x, 'log')", data, baseline="cox", frailty="none"
        ).fit()


def test_select_chooses_among_cox_fits(cohort):
    selection = select(
        FORMULA,
        cohort,
        "hospital",
        baseline="cox",
        ties="breslow",
        frailty=["none", "gamma"],
        n_clusters=2,
        criterion="aic",
        progress=False,
    )
    assert selection.best.params.equals(
        model_of(cohort, baseline="cox", ties="breslow").fit(2).params
    )
