from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hazclust import HazClustModel, HazClustResults
from hazclust.exceptions import HazClustError
from hazclust.families import frailty_named
from tests.helpers import (
    ALL_BASELINES,
    TRUE_FRAILTIES,
    draw_frailties,
    model_of,
    numerical_gradient,
)
from tests.real_data import r_figure

TIMES = np.array([1.0, 30.0, 90.0])
STEP = 1e-4
TIMED = ["survival", "hazard", "cumulative_hazard", "rmst"]


@pytest.mark.parametrize("marginal", [False, True])
def test_weibull_gamma_closed_forms(cohort, result, marginal):
    (rho, scale), theta = result.baseline_params, result.theta
    risk = scale * np.exp(result.exog @ result.params[:4].to_numpy())
    by_group = cohort.assign(s=risk * cohort["time"] ** rho).groupby("hospital")[["status", "s"]]
    shape, rate = (1 / theta + (not marginal) * by_group.transform("sum").to_numpy()).T[:, :, None]
    risk = risk[:, None]

    def predict(which, times=TIMES):
        return result.predict(cohort, which, times, marginal)

    cumulative = shape * np.log1p(risk * TIMES**rho / rate)
    assert_allclose(predict("cumulative_hazard"), cumulative, rtol=1e-8)
    assert_allclose(predict("survival"), np.exp(-cumulative), rtol=1e-10)
    hazard = risk * rho * TIMES ** (rho - 1) * shape / (rate + risk * TIMES**rho)
    assert_allclose(predict("hazard"), hazard, rtol=1e-9)
    quantile = (rate / risk * (np.array([0.9, 0.5]) ** (-1 / shape) - 1)) ** (1 / rho)
    assert_allclose(predict("quantile", [0.1, 0.5]), quantile, rtol=1e-8)
    assert_allclose(predict("risk", None), np.log(risk / scale * shape / rate)[:, 0], rtol=1e-10)


@pytest.mark.parametrize("baseline", [b for b in ALL_BASELINES if b != "logskewnormal"])
def test_the_kinds_of_prediction_agree(cohort, baseline):
    result = model_of(cohort, "Surv(time, status) ~ resp + strata(gender)", baseline=baseline).fit(
        penalty=0
    )
    knots = [knot for own in result.model.knots.values() for knot in own]
    edges = np.log(np.union1d(np.geomspace(1e-7, 120, 60), knots))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    rows, time = cohort.iloc[:4], np.exp(edges[:-1, None] + half * (nodes + 1)).ravel()
    survival = result.predict(rows, "survival", time).to_numpy()
    area = (survival * time) @ (half * weights).ravel() + 1e-7
    assert_allclose(result.predict(rows, "rmst", [20, 120])[120], area, rtol=1e-6)
    slope = np.diff(result.predict(rows, "cumulative_hazard", [33 - 1e-3, 33 + 1e-3])) / 2e-3
    assert_allclose(result.predict(rows, "hazard", 33), slope, rtol=1e-6)
    for label, quantile in result.predict(rows, "quantile", 0.1)[0.1].items():
        assert result.predict(rows.loc[[label]], "survival", quantile).iloc[0, 0] == pytest.approx(
            0.9
        )


@pytest.mark.parametrize("frailty", TRUE_FRAILTIES)
def test_predictions_agree_with_simulation_from_the_fit(cohort, frailty):
    data = cohort.iloc[:150]
    result = model_of(data, frailty=frailty).fit(penalty=0)
    rng, (rho, scale) = np.random.default_rng(0), result.baseline_params
    risk = scale * np.exp(result.exog @ result.params[:4].to_numpy())
    frailties = draw_frailties(frailty, result.theta, 1_000_000, rng)
    times = (rng.exponential(size=len(frailties)) / (frailties * risk[0])) ** (1 / rho)
    peers = (data["hospital"] == data["hospital"].iloc[0]).to_numpy()
    events, exposure = data["status"][peers].sum(), risk[peers] @ data["time"][peers] ** rho
    given_the_hospital = np.exp(events * np.log(frailties) - exposure * frailties)
    for marginal, weights in ((True, None), (False, given_the_hospital)):
        survival = result.predict(data.iloc[:1], "survival", 60, marginal).iloc[0, 0]
        assert survival == pytest.approx(np.average(times > 60, weights=weights), abs=0.003)
        rmst = result.predict(data.iloc[:1], "rmst", 60, marginal).iloc[0, 0]
        assert rmst == pytest.approx(np.average(np.minimum(times, 60), weights=weights), abs=0.15)


def test_medians_and_their_errors_match_survreg(lung):
    result = model_of(lung, "Surv(time, status) ~ age + sex + ph.ecog", "inst", frailty="none").fit(
        penalty=0
    )
    prediction = result.get_prediction(lung.iloc[:8], "quantile")
    assert_allclose(prediction.predicted[0.5], r_figure("weibull_median")[:8], rtol=1e-6)
    assert_allclose(prediction.se[0.5], r_figure("weibull_median_se")[:8], rtol=1e-5)


def at_other_parameters(result, working):
    posterior = result._problem.likelihood(working).groups
    fit = replace(result._fit, working=working, groups=posterior)
    return HazClustResults(result.model, fit, result._assignment)


@pytest.fixture(scope="module", params=["gamma", "positive_stable"])
def with_neighbours(request, cohort):
    """A fit, and the same with each working parameter a step higher and a step lower."""
    formula = "Surv(time, status) ~ resp + strata(gender)"
    result = model_of(cohort, formula, frailty=request.param).fit(penalty=0)
    working = result._fit.working
    steps = STEP * np.eye(len(working))
    return result, [[at_other_parameters(result, working + h) for h in (s, -s)] for s in steps]


@pytest.mark.parametrize("which", ["risk", *TIMED, "quantile"])
@pytest.mark.parametrize("marginal", [True, False])
def test_standard_errors_equal_a_numerical_delta_method(cohort, with_neighbours, which, marginal):
    result, neighbours = with_neighbours
    rows, times = cohort.iloc[:3], {"risk": None, "quantile": 0.3}.get(which, 40)

    def predict(fitted, rows=rows):
        return np.ravel(fitted.predict(rows, which, times, marginal))

    gradient = np.array([predict(up) - predict(down) for up, down in neighbours]) / (2 * STEP)
    variance = np.diag(gradient.T @ result._fit.covariance @ gradient)
    if not marginal:
        # The hospital's own log frailty acts as a shift of the linear predictor.
        slope = result.params["resp"]
        shift = numerical_gradient(
            lambda x: predict(result, rows.assign(resp=rows["resp"] + x / slope)), [0], 1e-3
        )
        posterior, one_sigma = result._fit.groups, stats.norm.cdf([-1, 1])
        low, high = frailty_named(result.model.frailty).posterior_quantiles(
            posterior.events, posterior.expected, result.theta, one_sigma
        )[:, result._rows.group[:3]]
        variance = variance + (shift[0] * np.log(high / low) / 2) ** 2
    errors = np.ravel(result.get_prediction(rows, which, times, marginal).se)
    assert_allclose(errors, np.sqrt(variance), rtol=1e-6)


def test_intervals_cover_the_truth_in_known_and_new_hospitals():
    covered = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        frailty, group, x = rng.gamma(4, 0.25, 30), np.arange(600) % 30, rng.normal(size=600)
        time = rng.exponential(size=600) / (frailty[group] * np.exp(0.5 * x))
        result = HazClustModel(np.c_[np.minimum(time, 1), time < 1], x, group).fit(penalty=0)
        bounds = result.get_prediction(np.ones((2, 1)), "survival", 0.5, groups=[0, -1]).conf_int()
        level = 0.5 * np.exp(0.5)
        truth = np.array([np.exp(-frailty[0] * level), (1 + level / 4) ** -4])
        covered.append((bounds["lower"] < truth) & (truth < bounds["upper"]))
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=3 * np.sqrt(0.05 * 0.95 / 150))


def test_fitted_rows_get_their_own_scores_and_clusters(cohort, result):
    for data in (None, cohort):
        assert result.predict(data).equals(result.risk_score)
        assert result.predict(data, "cluster").equals(result.clusters)


@pytest.mark.parametrize("which", ["risk", "cluster", *TIMED, "quantile"])
def test_new_hospitals_single_rows_and_missing_covariates(cohort, result, which):
    times = 30 if which in TIMED else None
    rows = cohort.iloc[[7, 3, 5]].set_axis(["a", "b", "b"])
    population = result.predict(rows, which, times, marginal=True)
    assert result.predict(rows.assign(hospital="new"), which, times).equals(population)
    assert result.predict(rows.drop(columns="hospital"), which, times).equals(population)
    batch = result.predict(rows, which, times)
    assert result.predict(rows.iloc[[1]], which, times).equals(batch.iloc[[1]])
    gappy = result.predict(rows.assign(age=[np.nan, *rows["age"][1:]]), which, times)
    assert np.ravel(gappy.isna()).tolist() == [True, False, False]
    assert_allclose(gappy.iloc[1:].astype(float), batch.iloc[1:])


def test_time_zero_and_quantiles_never_reached(cohort, result):
    row = cohort.iloc[:1]
    frame = result.get_prediction(row, "survival", [0, 30]).summary_frame()
    assert frame.index.tolist() == [(0, 0), (0, 30)]
    assert frame.iloc[0].tolist() == [1, 0, 1, 1]
    assert result.predict(row, "hazard", 0).iloc[0, 0] == np.inf
    falling = model_of(cohort, baseline="gompertz").fit(penalty=0)
    assert falling.predict(row, "hazard", 0).iloc[0, 0] == pytest.approx(
        falling.predict(row, "hazard", 1e-9).iloc[0, 0]
    )
    assert falling.predict(row, "quantile", 0.999).iloc[0, 0] == np.inf
    assert result.predict(row, "survival", pd.Timedelta(days=30)).equals(
        result.predict(row, "survival", 30)
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"which": "mean"}, "which must be one of"),
        ({"which": "survival"}, "times must be one or more times"),
        ({"which": "survival", "times": -1}, "times from 0 on"),
        ({"which": "quantile", "times": 30}, "probabilities between 0 and 1"),
        ({"times": 30}, "does not depend on times"),
        ({"groups": "H01"}, "Give data as well"),
    ],
)
def test_bad_requests(result, arguments, words):
    with pytest.raises(HazClustError, match=words):
        result.predict(**arguments)


@pytest.mark.parametrize("which", ["survival", "rmst"])
def test_standardisation_averages_population_predictions(cohort, which):
    result = model_of(cohort, "Surv(time, status) ~ age * gender").fit(penalty=0)

    def means(fitted):
        return np.array(
            [
                fitted.predict(cohort.assign(gender=g), which, [30, 90], True).mean()
                for g in ("female", "male")
            ]
        )

    table = getattr(result, f"standardized_{which}")("gender", [30, 90])
    assert table.index.tolist() == [("female", 30), ("female", 90), ("male", 30), ("male", 90)]
    assert_allclose(table["estimate"], means(result).ravel())
    assert_allclose(table.loc["male", "difference"], np.diff(means(result), axis=0)[0])
    gradient = numerical_gradient(
        lambda x: means(at_other_parameters(result, x)), result._fit.working
    )
    for column, part in (
        ("se", gradient[:, 1]),
        ("difference_se", gradient[:, 1] - gradient[:, 0]),
    ):
        assert_allclose(
            table.loc["male", column],
            np.sqrt(np.diag(part.T @ result._fit.covariance @ part)),
            rtol=1e-6,
        )
    assert (table["lower"] < table["estimate"]).all()
    assert (table["estimate"] < table["upper"]).all()


def test_standardisation_needs_values_for_a_number(result):
    with pytest.raises(HazClustError, match="Say which to compare"):
        result.standardized_survival("age", 30)
    with pytest.raises(HazClustError, match="a column that the model uses"):
        result.standardized_survival("smoker", 30)
    assert result.standardized_survival("age", 30, [70, 90]).loc[(90, 30), "difference"] < 0
