"""Robust errors over patients. R's figures come from reference/robust.R."""

import pickle

import numpy as np
import pandas as pd
import pytest

from hazclust import regression_table, select
from hazclust.estimation.covariance import combined
from hazclust.exceptions import DataError, DataWarning, HazClustWarning, LimitError
from tests import real_data
from tests.helpers import ALL_BASELINES, model_of, split_follow_up

COX = {"baseline": "cox", "frailty": "none"}
CGD = "Surv(tstart, tstop, status) ~ treat + age"
# R's errors, with our factor G/(G − 1) for the 128 patients.
CGD_ERRORS = np.array([0.3099309376, 0.0144474228]) * np.sqrt(128 / 127)


def lung_fit(baseline, **options):
    data = real_data.load("lung").assign(id=lambda d: d.index)
    options = {"groups": None, "baseline": baseline, "frailty": "none"} | options
    return model_of(data, "Surv(time, status) ~ sex", **options).fit(penalty=0, cov_type="robust")


@pytest.mark.parametrize("baseline, in_r", [("cox", 0.160031801), ("exponential", 0.139162508)])
def test_without_groups_the_errors_are_those_of_r(baseline, in_r):
    result = lung_fit(baseline)
    assert result.bse["sex"] == pytest.approx(in_r * np.sqrt(228 / 227), rel=1e-6)
    assert result.bsejhj["sex"] == pytest.approx(result.bse["sex"])
    assert "robust over the patients" in str(result.summary())


@pytest.mark.parametrize("baseline", ALL_BASELINES)
def test_no_groups_is_a_group_for_each_patient(baseline):
    alone, grouped = lung_fit(baseline), lung_fit(baseline, groups="id")
    np.testing.assert_allclose(alone.bse, grouped.bse, rtol=1e-4)
    new = pd.DataFrame({"sex": [1, 2]})
    limits = [
        each.get_prediction(new, "survival", times=[300], marginal=True).summary_frame()
        for each in (alone, grouped)
    ]
    pd.testing.assert_frame_equal(*limits, rtol=1e-4)


def test_split_rows_are_one_patient():
    data = split_follow_up(real_data.load("lung").assign(status=lambda d: d.status - 1), [200, 400])
    model = model_of(data, "Surv(entry, exit, status) ~ sex", None, id="patient", **COX)
    result = model.fit(penalty=0, cov_type="cluster", cov_kwds={"groups": data["patient"]})
    assert result.bse["sex"] == pytest.approx(lung_fit("cox").bse["sex"])
    assert model.fit(penalty=0).cov_type == "nonrobust"


@pytest.mark.parametrize(
    "term, id", [("", "id"), (" + cluster(id)", "id"), (" + cluster(id)", None)]
)
def test_recurrent_events_are_robust_unless_the_user_says_otherwise(term, id):
    data = real_data.load("cgd")
    with pytest.warns(DataWarning, match="17 patients of 128" if id else "without id="):
        model = model_of(data, CGD + term, None, id=id, **COX)
    result = model.fit(penalty=0)
    np.testing.assert_allclose(result.bse, CGD_ERRORS, rtol=1e-6)
    assert "errors are robust over" in str(result.summary())
    assert model.fit(penalty=0, cov_type="nonrobust").bse.iloc[0] == pytest.approx(0.261, abs=5e-4)


def test_the_likelihood_still_serves_a_fit_that_is_robust_by_default():
    data = real_data.load("cgd")
    with pytest.warns(DataWarning, match="more than one event"):
        model = model_of(data, CGD, None, id="id", **COX)
        smaller = model_of(data, CGD.removesuffix(" + age"), None, id="id", **COX).fit(penalty=0)
        best = select(CGD, data, id="id", penalty=0, criterion="aic", progress=False, **COX).best
    result, plain = model.fit(penalty=0), model.fit(penalty=0, cov_type="nonrobust")
    np.testing.assert_allclose(best.bse, CGD_ERRORS, rtol=1e-6)
    assert (result.aic, result.bic) == (plain.aic, plain.bic)
    with pytest.warns(HazClustWarning, match="likelihood-ratio test takes the model as right"):
        assert result.compare_lr_test(smaller).statistic == pytest.approx(
            2 * (plain.llf - smaller.llf)
        )
    with pytest.warns(HazClustWarning, match="profile interval"):
        profile = result.conf_int(method="profile")
    np.testing.assert_allclose(profile, plain.conf_int(method="profile"), rtol=1e-5)


@pytest.fixture(scope="module")
def pairs():
    lung = real_data.load("lung").assign(id=lambda d: d.index)
    women, men = lung[lung.sex == 2], lung[lung.sex == 1]
    controls = men.loc[[(men.age - age).abs().idxmin() for age in women.age]]
    both = [part.assign(pair=range(len(women))) for part in (women, controls)]
    return pd.concat(both, ignore_index=True)


def test_controls_in_several_pairs_are_robust_over_both(pairs):
    model = model_of(pairs, "Surv(time, status) ~ sex + age", "pair", id="id", **COX)
    result = pickle.loads(pickle.dumps(model)).fit(penalty=0)
    np.testing.assert_allclose(result.bse, [0.2605443038, 0.0149087924], rtol=1e-6)
    np.testing.assert_allclose(result.bsejhj, result.bse)
    shared = (pairs["id"].value_counts() > 1).sum()
    assert f"The rows of {shared} patients are in more than one pair" in result.summary().notes[0]
    result.remove_data()
    result = pickle.loads(pickle.dumps(result))
    assert "over the groups and the patients" in " ".join(str(regression_table(result)).split())


def test_predictions_allow_for_controls_in_several_pairs(pairs):
    """With no covariates, each cumulative hazard is a sum whose errors can be added by hand."""

    def variance(**units):
        model = model_of(pairs, "Surv(time, status) ~ 1", ties="breslow", **units, **COX)
        result = model.fit(penalty=0, cov_type="robust")
        found = result.get_prediction(pairs[:1], "cumulative_hazard", times=[400], marginal=True)
        return found.summary_frame()["se"].iloc[0] ** 2

    by_hand = variance(groups="pair") + variance(groups="id") - variance(groups=None)
    assert variance(groups="pair", id="id") == pytest.approx(by_hand, rel=0.1)
    assert by_hand > 1.5 * variance(groups="pair")


def test_a_variance_over_both_is_never_negative():
    group, patient, both = np.diag([1.0, 1, 0]), np.diag([2.0, 2, 0]), np.diag([1.0, 4, 0])
    np.testing.assert_allclose(combined([group, patient, both]), np.diag([2, 3, 0]), atol=1e-12)


def test_a_patient_in_several_groups_cannot_have_a_frailty(pairs):
    with pytest.raises(DataError, match=r'one frailty.*frailty="none"'):
        model_of(pairs, "Surv(time, status) ~ sex", "pair", id="id")


def test_patients_who_move_draw_a_warning(cohort):
    data = split_follow_up(cohort, [cohort["time"].quantile(0.2)])
    data.loc[data["piece"] == 1, "hospital"] += " later"
    with pytest.warns(DataWarning, match="once in each. They seem to move"):
        model_of(data, "Surv(entry, exit, status) ~ age", id="patient", **COX)


def test_a_robust_error_does_not_make_an_infinite_coefficient_significant(cohort):
    data = cohort.assign(spared=(cohort["status"] == 0) & (cohort.index % 9 == 0))
    with pytest.warns(DataWarning):
        model = model_of(data, "Surv(time, status) ~ age + spared", None, **COX)
        result = model.fit(penalty=0, cov_type="robust")
    assert list(result.hazard_ratios()["p"].isna()) == [False, True]
    with pytest.warns(DataWarning, match="rests on an infinite coefficient"):
        result.wald_test_terms()
    assert result.t_test("age = 0").pvalue < 0.001


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_groups_without_events_in_their_strata_do_not_count(baseline):
    lung = real_data.load("lung").dropna(subset="inst").assign(region=0)
    data = pd.concat([lung, lung.assign(inst=lung.inst + 100, region=1, status=1)])

    def fit(rows):
        formula = "Surv(time, status) ~ sex + strata(region)"
        model = model_of(rows, formula, "inst", baseline=baseline, frailty="none")
        return model.fit(penalty=0, cov_type="robust")

    with pytest.warns(DataWarning, match="from 18 groups"):
        whole, informative = fit(data), fit(lung)
    assert whole.bse["sex"] == pytest.approx(informative.bse["sex"])
    with pytest.raises(DataError, match="only one bears"):
        fit(data[(data.inst == 1) | (data.region == 1)])


def test_errors_over_patients_count_toward_the_limit_on_memory(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"time": rng.random(2000), "status": 1, "k": np.arange(2000) % 21})
    monkeypatch.setattr("hazclust._limits.MAX_FIT_MEGABYTES", 5)
    model = model_of(data, "Surv(time, status) ~ factor(k)", None, **COX)
    assert model.fit(penalty=0).converged
    with pytest.raises(LimitError, match="megabytes needed"):
        model.fit(penalty=0, cov_type="robust")
