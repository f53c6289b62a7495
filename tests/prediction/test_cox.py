"""Predictions under the Cox baseline against a dense likelihood with a parameter for each jump."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import digamma

from hazclust import datasets
from hazclust.exceptions import DataWarning
from tests.helpers import model_of, numerical_gradient


class Dense:
    """The gamma model with Breslow's ties, in (β, log θ, log jumps)."""

    def __init__(self, data, log_time):
        term = "tvc(resp, 'log')" if log_time else "resp"
        self.model = model_of(data, f"Surv(time, status) ~ {term}", baseline="cox", ties="breslow")
        self.result = self.model.fit(penalty=0)
        self.x, event = data["resp"].to_numpy(), data["status"].to_numpy() == 1
        self.times = np.unique(data["time"][event])
        self.shapes = np.array([self.times**0, np.log(self.times)])[: 1 + log_time]
        self.at_risk = data["time"].to_numpy()[:, None] >= self.times
        self.dies = event[:, None] & (data["time"].to_numpy()[:, None] == self.times)
        self.member = data["hospital"].to_numpy() == np.unique(data["hospital"])[:, None]
        self.events = self.member @ (1 * event)
        level = self.result.predict({"resp": [0]}, "cumulative_hazard", self.times, frailty=1)
        *beta, theta = self.result.params
        self.at = np.r_[beta, np.log(theta), np.log(np.diff(level.iloc[0], prepend=0))]
        self.bread = np.linalg.inv(-numerical_gradient(lambda at: self.scores(at).sum(0), self.at))

    def hazards(self, at, x):
        p = len(self.shapes)
        return np.exp(np.outer(x, at[:p] @ self.shapes) + at[p + 1 :])

    def posterior(self, at):
        shape = np.exp(-at[len(self.shapes)])
        return shape + self.events, shape + self.member @ (
            self.hazards(at, self.x) * self.at_risk
        ).sum(1)

    def scores(self, at):
        (shape, rate), prior = self.posterior(at), np.exp(-at[len(self.shapes)])
        residual = (
            self.dies
            - ((shape / rate) @ self.member)[:, None] * self.hazards(at, self.x) * self.at_risk
        )
        by_prior = digamma(shape) - digamma(prior) + np.log(prior / rate) + 1 - shape / rate
        by_beta = self.member @ (self.x[:, None] * residual) @ self.shapes.T
        return np.column_stack([by_beta, -prior * by_prior, self.member @ residual])

    def survival(self, at, x, time, entry=0, given=0):
        theta, hazards = np.exp(at[len(self.shapes)]), self.hazards(at, x) * (self.times > entry)
        upto, before = (hazards @ (self.times <= t) for t in (time, given))
        return ((1 + theta * upto) / (1 + theta * before)) ** (-1 / theta)

    def error(self, function, robust=False):
        gradient, covariance = numerical_gradient(function, self.at), self.bread
        if robust:
            covariance = np.cov((self.scores(self.at) @ self.bread).T) * len(self.member)
        return np.sqrt(np.einsum("i...,ij,j...->...", gradient, covariance, gradient))


@pytest.fixture(scope="module", params=[False, True], ids=["constant", "log time"])
def dense(cohort, request):
    return Dense(cohort.iloc[:260], request.param)


def test_the_fit_is_the_dense_maximum(dense):
    assert len(dense.times) > 100  # more than there are bins
    assert np.abs(dense.scores(dense.at).sum(0)).max() < 1e-5
    p = len(dense.shapes)
    assert_allclose(dense.result.bse[:p], np.sqrt(np.diag(dense.bread))[:p], rtol=1e-5)


@pytest.mark.parametrize(
    "conditions", [{}, {"entry": 20}, {"given": 20}, {"entry": 5, "given": 45}]
)
def test_survival_and_its_error(dense, conditions):
    for time in (1, 50, 90)[bool(conditions) :]:
        found = dense.result.get_prediction({"resp": [0, 3]}, "survival", time, **conditions)

        def survival(at, time=time):
            return dense.survival(at, [0, 3], time, **conditions)

        assert_allclose(found.predicted[time], survival(dense.at), rtol=1e-8)
        assert_allclose(found.se[time], dense.error(survival), rtol=0.003)


def test_standardised_survival_and_rmst(dense):
    def means(at):
        return dense.survival(at, [0, 2], 60)

    def areas(at):
        edges = np.r_[0, dense.times[dense.times < 60], 60]
        theta, levels = (
            np.exp(at[len(dense.shapes)]),
            np.pad(dense.hazards(at, [0, 2]).cumsum(1), ((0, 0), (1, 0))),
        )
        return (1 + theta * levels[:, : len(edges) - 1]) ** (-1 / theta) @ np.diff(edges)

    for which, function in (("survival", means), ("rmst", areas)):
        table = getattr(dense.result, f"standardized_{which}")("resp", 60, [0, 2])
        assert_allclose(table["estimate"], function(dense.at), rtol=1e-8)
        assert_allclose(table["se"], dense.error(function), rtol=0.01)
        difference = dense.error(lambda at, function=function: np.diff(function(at))[0])
        assert table["difference_se"].iloc[1] == pytest.approx(difference, rel=0.01)


def test_the_groups_errors_allow_for_the_jumps(dense):
    covariance, _, gradient = dense.result._fit.uncertainty
    errors = dense.error(lambda at: np.log(np.divide(*dense.posterior(at))))
    assert_allclose(np.sqrt(np.diag(gradient.T @ covariance @ gradient)), errors, rtol=0.003)


@pytest.mark.filterwarnings("ignore:Robust standard errors")
def test_robust_errors(dense):
    robust, p = dense.model.fit(penalty=0, cov_type="robust"), len(dense.shapes)
    assert_allclose(robust.bse[:p], dense.error(lambda at: at[:p], robust=True), rtol=1e-4)
    error = dense.error(lambda at: dense.survival(at, [1], 90), robust=True)
    assert_allclose(robust.get_prediction({"resp": [1]}, "survival", 90).se[90], error, rtol=0.01)


@pytest.mark.filterwarnings("ignore:given= lies past the time")
def test_the_area_over_many_jumps_in_two_strata():
    data = datasets.simulate_heart_failure(0, n_patients=1500)
    result = model_of(data, "Surv(time, status) ~ age + strata(gender)", baseline="cox").fit(
        penalty=0
    )
    rows = data.groupby("gender").head(2).assign(start=[0, 3.3, 10, 50])
    edges = np.unique(np.r_[data["time"][data["time"] < 80], rows["start"], 80])
    survival = result.predict(rows, "survival", edges[:-1], given="start").to_numpy()
    areas = (survival * (edges[:-1] >= rows[["start"]].to_numpy())) @ np.diff(edges)
    assert_allclose(result.predict(rows, "rmst", 80, given="start")[80], areas, rtol=2e-6)


def test_nothing_is_estimated_past_the_last_follow_up(cohort):
    result = model_of(cohort, baseline="cox").fit(2)
    for which in ("survival", "rmst"):
        with pytest.warns(DataWarning, match="no estimate past the last follow-up, at 90"):
            frame = result.get_prediction(cohort.iloc[:1], which, [90, 91]).summary_frame()
        assert (
            frame.isna().all(axis=1).tolist() == frame.isna().any(axis=1).tolist() == [False, True]
        )
        with pytest.warns(DataWarning, match="no estimate past"):
            table = getattr(result, f"standardized_{which}")("gender", [90, 91])
        assert table["estimate"].isna().tolist() == [False, True] * 2
    with pytest.warns(DataWarning, match="does not fall that far"):
        medians = result.predict(cohort, "quantile")[0.5]
    assert medians.isna().equals(result.predict(cohort, "survival", 90)[90] > 0.5)


def test_a_file_without_its_rows_predicts_with_intervals(cohort):
    result = model_of(cohort, baseline="cox").fit(2)
    expected, frailties = (
        result.get_prediction(cohort, "survival", 30).summary_frame(),
        result.frailties,
    )
    result.remove_data()
    again = pickle.loads(pickle.dumps(result))
    assert_allclose(
        again.get_prediction(cohort, "survival", 30).summary_frame(), expected, rtol=1e-12
    )
    assert_allclose(again.frailties, frailties, rtol=1e-12)
