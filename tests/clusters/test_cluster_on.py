"""cluster_on="patient", and the mixture solver, from the fit to everything that follows it."""

import pickle

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score, silhouette_samples

from hazclust import datasets, select
from hazclust._likelihood_model import problem_of
from hazclust.estimation.penalty import LaplacianPenalty
from hazclust.exceptions import DataError, HazClustError
from hazclust.graph.similarity import Graph
from hazclust.graph.solvers import SOLVERS
from tests.helpers import FORMULA, model_of, numerical_gradient, paper_model


@pytest.fixture(scope="module")
def by_patient(cohort):
    return model_of(cohort).fit(3, cluster_on="patient")


@pytest.mark.parametrize("solver", SOLVERS)
def test_like_patients_share_a_cluster_in_every_hospital(cohort, solver):
    result = model_of(cohort).fit(3, 20, solver=solver, cluster_on="patient")
    own = result.model.exog @ result.params.iloc[:4].to_numpy()
    assert result.converged and result.clusters.iloc[np.argsort(own)].is_monotonic_increasing
    frailty = result.frailties["estimate"][cohort["hospital"]].to_numpy()
    np.testing.assert_allclose(result.risk_score, own + np.log(frailty))
    np.testing.assert_allclose(result.predict(), result.risk_score)
    expected = silhouette_samples(own[:, None], result.clusters)
    np.testing.assert_allclose(result.silhouette_samples, expected, atol=1e-6)
    assert result.summary().tables["clusters"]["risk_max"].max() == pytest.approx(own.max())
    links = result.similarity.tocoo()
    term = 1e-3 * links.data @ (own[links.row] - own[links.col]) ** 2
    assert result.history["penalty_term"].iloc[-1] == pytest.approx(term, rel=0.05)
    for rows in (cohort, cohort.assign(hospital="H01"), cohort.drop(columns="hospital")):
        assert result.predict(rows, "cluster").equals(result.clusters)
    assert result.predict(cohort, "cluster", frailty=5).equals(result.clusters)


def test_the_penalty_and_its_gradient_leave_the_frailty_out(by_patient):
    likelihood, working = problem_of(by_patient.model).likelihood, by_patient._fit.working
    links, design = by_patient.similarity.tocoo(), by_patient.model.exog

    def by_hand(point):
        scores = design @ point[:4]
        return links.data @ (scores[links.row] - scores[links.col]) ** 2

    graph = Graph.of_matrix(by_patient.similarity)
    found = LaplacianPenalty(likelihood, graph, likelihood(working), False).at_start
    assert found.value == pytest.approx(by_hand(working))
    np.testing.assert_allclose(found.gradient, numerical_gradient(by_hand, working), atol=1e-6)


def test_resampling_selection_and_saving_keep_the_score(cohort, by_patient, result):
    stabilities = [r.bootstrap(8, seed=0, progress=False).stability for r in (by_patient, result)]
    assert stabilities[0].min() > 0.6
    # With û in their scores, patients of a left-out hospital would often change cluster.
    held_out = [r.cross_validate(by="group", seed=0, progress=False) for r in (by_patient, result)]
    assert held_out[0].agreement > 0.85 > held_out[1].agreement
    assert by_patient.cross_validate(seed=0, progress=False).agreement > 0.85
    best = select(FORMULA, cohort, "hospital", n_clusters=3, cluster_on="patient", progress=False)
    assert best.best.clusters.equals(by_patient.clusters)
    again = pickle.loads(pickle.dumps(by_patient))
    assert (again.similarity != by_patient.similarity).nnz == 0
    again.remove_data()
    assert again.predict(cohort, "cluster").equals(by_patient.clusters)
    assert "leave out the frailty" in str(again.summary())


def test_bad_settings_are_named(cohort):
    with pytest.raises(HazClustError, match="cluster_on"):
        model_of(cohort).fit(cluster_on="hospital")
    with pytest.raises(DataError, match="2 distinct risk scores without the frailty"):
        model_of(cohort, "Surv(time, status) ~ gender").fit(3, cluster_on="patient")


def test_auto_and_select_keep_the_rare_subgroups_apart():
    data = datasets.simulate_paper(0, centres=(-6, 0, 6), shares=(0.85, 0.1, 0.05))
    result = paper_model(data).fit(solver="mixture")
    assert adjusted_rand_score(data["cluster"], result.clusters) > 0.95
    assert "fewer than 3 would merge subgroups" in " ".join(str(result.summary()).split())
    chosen = select("Surv(time, status) ~ x", data, "group", solver="mixture", progress=False)
    assert chosen.best.clusters.equals(result.clusters)
    assert "more subgroups" in chosen.table["warning"][0] and not chosen.table["warning"][1]
    assert result.bootstrap(5, seed=0, progress=False).stability.min() > 0.8
    assert result.cross_validate(seed=0, progress=False).agreement > 0.95
