"""Clusters that would mislead say so. Any other warning fails a test, so silence is tested too."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from SurvSet.data import SurvLoader

from hazclust import datasets
from hazclust.exceptions import (
    ClusterWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    HazClustWarning,
    PenaltyWarning,
)
from tests.helpers import model_of, paper_model, split_follow_up


def said(result):
    return " ".join(str(result.summary()).split())


def test_shares_by_group_warn_only_if_the_frailty_is_in_the_score(cohort, result):
    for call in (result.cluster_by_group, lambda: result.plot_cluster_by_group(Figure().gca())):
        with pytest.warns(ClusterWarning, match='not case mix.*cluster_on="patient"'):
            call()
    model_of(cohort).fit(3, cluster_on="patient").cluster_by_group()
    model_of(cohort, frailty="none").fit(3).cluster_by_group()


def test_a_profile_refuses_another_cohort(result):
    with pytest.raises(DataError, match="other patients"):
        result.cluster_profile(datasets.simulate_heart_failure(99, n_patients=600, n_hospitals=12))


def test_overlapping_spectral_clusters_count_the_patients_that_predict_moves():
    data = SurvLoader().load_dataset("Unemployment")["df"]
    formula = "Surv(time, event) ~ fac_race + fac_sex + fac_search + fac_pubemp"
    with pytest.warns(HazClustWarning) as caught:
        result = model_of(data, formula, "fac_reason").fit(5, solver="spectral")
    text = " ".join(str(warning.message) for warning in caught)
    moved = (result.predict(data, "cluster") != result.clusters).sum()
    assert moved and f"puts {moved} of these 452 in another cluster" in text
    assert f"mean silhouette is {result.silhouette:.2f}" in text
    assert "The clusters overlap" in said(result) and "bands of one cont" not in said(result)


@pytest.mark.filterwarnings("ignore::hazclust.exceptions.ClusterWarning")
def test_tied_scores_never_give_more_spectral_clusters_than_were_asked_for():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.random(1200) < 0.5, "hospital": np.arange(1200) % 20})
    risk = 0.3 * data["a"] + data["hospital"] / 8
    data = data.assign(time=rng.exponential(size=1200) / np.exp(risk), status=1)
    with pytest.warns(ConvergenceWarning, match='only 40 distinct scores.*solver="partition"'):
        result = model_of(data, "Surv(time, status) ~ a").fit(3, 35, solver="spectral")
    assert result.n_components > result.n_clusters == 3


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
def test_strata_warn_only_if_they_differ_in_risk(baseline):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=900), "coma": rng.choice(["no", "yes"], 900)})
    data = data.assign(time=rng.exponential(size=900) / np.exp(data["x"]), status=1, hospital=1)
    keywords = {"strata": "coma", "frailty": "none", "baseline": baseline}
    model_of(data, "Surv(time, status) ~ x", **keywords).fit(3)
    data.loc[data["coma"] == "yes", "time"] /= 4
    with pytest.warns(ClusterWarning, match="leaves out the strata.*make coma a covariate") as told:
        result = model_of(data, "Surv(time, status) ~ x", **keywords).fit(3)
    text, lowest = str(told[0].message), (result.clusters[data["coma"] == "yes"] == 1).sum()
    assert f"lowest cluster has {lowest} of" in text and text in result.summary().notes
    assert float(re.search(r'"yes" has ([\d.]+) times', text)[1]) > 1.5


def test_many_strata_are_not_advised_as_a_covariate():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=600), "pair": np.arange(600) // 10, "status": 1})
    data = data.assign(time=rng.exponential(size=600) / np.exp(data.x + data.pair / 10), hospital=1)
    model = model_of(data, "Surv(time, status) ~ x", strata="pair", frailty="none", baseline="cox")
    with pytest.warns(ClusterWarning, match="so many strata.*penalty=0"):
        model.fit(3)


@pytest.mark.parametrize(
    "ignored",
    [
        {"penalty": 0, "n_clusters": 3},
        {"penalty": 0, "n_neighbors": 20},
        {"penalty": 0, "solver": "spectral"},
        {"penalty": 0, "maxiter": 50},
        {"penalty": 0, "similarity0": np.eye(600)},
        {"solver": "mixture", "lambda0": 10},
    ],
)
def test_an_ignored_argument_is_named(cohort, ignored):
    with pytest.warns(HazClustWarning, match=f"so {list(ignored)[1]} has no effect"):
        model_of(cohort).fit(**ignored)


def test_thetas_interval_is_said_to_be_of_the_unpenalised_fit(cohort, result):
    with pytest.warns(PenaltyWarning, match="profile interval is of the unpenalised fit"):
        heavy = model_of(cohort).fit(3, 150, penalty=2)
    plain = model_of(cohort).fit(penalty=0)
    assert heavy.conf_int().iloc[-1].to_numpy() == pytest.approx(plain.conf_int().iloc[-1], 1e-3)
    for table in (heavy.summary(), heavy.summary2()):
        assert "theta is of the unpenalised fit" in " ".join(str(table).split())
    assert "unpenalised" not in said(result)


@pytest.mark.filterwarnings("ignore::hazclust.exceptions.PenaltyWarning")
def test_a_loop_that_cycles_is_stopped_early():
    model = paper_model(datasets.simulate_paper(3, "normal"))
    with pytest.warns(ConvergenceWarning, match="stalled.*Lower the penalty"):
        result = model.fit(3, 50, 0.4, "spectral")
    assert len(result.history) < 100 and not result.converged
    assert result.clusters.value_counts(sort=False).sort_index().tolist() == [160, 172, 168]


def test_the_summary_names_what_changes_after_the_first_row(cohort):
    rows = split_follow_up(cohort, [20])
    rows["age"] += rows["entry"]
    result = model_of(rows, "Surv(entry, exit, status) ~ age + gender", id="patient").fit(2)
    assert "ignore later values of age (in" in said(result)


def test_cluster_baselines_warn_if_hazards_are_not_proportional():
    rng = np.random.default_rng(0)
    subgroup = rng.integers(3, size=900)
    x = rng.normal(size=900) + 4 * (subgroup - 1)
    time = (rng.exponential(size=900) / np.exp(x / 4)) ** np.array([0.5, 1, 2])[subgroup]
    data = pd.DataFrame({"time": time, "status": 1, "x": x, "hospital": 1})
    result = model_of(data, "Surv(time, status) ~ x", frailty="none").fit(3)
    with pytest.warns(DataWarning, match="proportional hazards flags x") as caught:
        separate = result.fit_cluster_baselines()
    assert str(caught[0].message) in separate.summary().notes
    advised = re.search(r"tvc\(x.*\)", str(caught[0].message))[0]
    assert model_of(data, f"Surv(time, status) ~ {advised}", frailty="none").fit(3).converged


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_cluster_baselines_are_drawn_finely_where_they_fall(baseline):
    rng = np.random.default_rng(0)
    x = rng.normal(size=450)
    time = (rng.exponential(size=450) / np.exp(x / 2)) ** 3
    data = pd.DataFrame({"time": time, "status": 1, "x": x, "hospital": 1})
    result = model_of(data, "Surv(time, status) ~ x", frailty="none", baseline=baseline).fit(2)
    ax = Figure().gca()
    result.fit_cluster_baselines().plot(ax, which="survival")
    for cluster, line in enumerate(ax.lines, 1):
        assert -np.diff(line.get_ydata()).min() < 0.05
        if baseline == "cox":
            assert set(time[result.clusters == cluster]) <= set(line.get_xdata())
