import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import adjusted_rand_score, silhouette_samples

from hazclust import datasets
from hazclust.exceptions import (
    ClusterWarning,
    ConvergenceWarning,
    DataError,
    HazClustError,
    LimitError,
    PenaltyWarning,
)
from tests.graph import dense
from tests.helpers import model_of, paper_model
from tests.real_data import REFERENCE

SOLVERS = ["partition", "spectral"]
N_COHORTS = 15  # benchmarks/paper_study.py runs the same designs a hundred times


def test_spectral_solver_equals_the_paper_written_densely():
    data = datasets.simulate_paper(3, centres=(-1.5, 0, 1.5), n_groups=6, group_size=12)
    model, n, k, penalty = paper_model(data), len(data), 10, 0.01
    group, events = data["group"] - 1, data.groupby("group")["status"].sum().to_numpy()

    def natural(x):
        return np.array(
            [x[0], np.exp(x[1]), np.exp(x[2] - np.exp(x[1]) * np.log(80)), np.exp(x[3])]
        )

    def scores_at(x):
        beta, rho, scale, theta = natural(x)
        exposure = np.bincount(group, scale * data["time"] ** rho * np.exp(beta * data["x"]))
        return (
            beta * data["x"] + np.log((1 / theta + events) / (1 / theta + exposure))[group]
        ).to_numpy()

    def objective(x, similarity):
        return penalty * (dense.squared_distances(scores_at(x)) * similarity).sum() - model.loglike(
            natural(x)
        )

    result = model.fit(3, k, penalty, "spectral")
    x, similarity, weight = np.array([0.7, 0.9, -0.5, -0.7]), (1 - np.eye(n)) / (n - 1), 1000
    for iteration, row in result.history.iterrows():
        x = optimize.minimize(objective, x, (similarity,), jac="3-point", tol=1e-7).x
        scores = scores_at(x)
        vectors = (
            dense.first_cosines(scores, 3)
            if iteration == 1
            else dense.lowest_eigenvectors(similarity, 3)
        )
        w = dense.squared_distances(scores) + weight * dense.squared_distances(vectors)
        updated, mu = dense.similarity_rows(w, k)
        n_components = connected_components(updated, directed=False)[0]
        assert row["lambda"] == pytest.approx(weight, rel=1e-4)
        assert row["loglike"] == pytest.approx(model.loglike(natural(x)), abs=1e-5)
        assert row["similarity_change"] == pytest.approx(
            np.abs(updated - similarity).mean(), abs=1e-6
        )
        assert row["n_components"] == n_components
        weight = mu if iteration == 1 else weight * 1.2 if n_components < 3 else weight / 1.2
        similarity = updated
    assert len(result.history) > 5
    assert_allclose(result.params, natural(x), rtol=1e-4)
    assert_allclose(result.similarity.toarray(), similarity, atol=1e-4)


@pytest.mark.filterwarnings("ignore::hazclust.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("k", "target"), [(20, 0.92), (50, 0.995)])
def test_spectral_recovers_the_papers_clusters(k, target):
    scores = []
    for data in map(datasets.simulate_paper, range(N_COHORTS)):
        result = paper_model(data).fit(3, k, 1e-4, "spectral")
        scores.append(adjusted_rand_score(data["cluster"], result.clusters))
    assert np.mean(scores) >= target


@pytest.mark.parametrize("row", list(pd.read_csv(REFERENCE / "harder_scenarios.csv").itertuples()))
def test_default_solver_reaches_its_targets(row):
    centres = np.array(row.centres.split(), float)
    shares = None if "/" in row.shares else np.array(row.shares.split(), float)
    scores = []
    for seed in range(N_COHORTS):
        data = datasets.simulate_paper(seed, centres=centres, shares=shares)
        scores.append(
            adjusted_rand_score(data["cluster"], paper_model(data).fit(3, 20, 1e-4).clusters)
        )
    assert np.mean(scores) >= row.target_ari


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("formula", ["age + gender + modmcs + resp", "age", "gender + resp"])
@pytest.mark.filterwarnings("ignore:The spectral solver stopped")
def test_row_order_and_group_labels_change_nothing(cohort, solver, formula):
    formula = f"Surv(time, status) ~ {formula}"
    first = model_of(cohort, formula).fit(3, 15, 0.01, solver)
    for seed in range(3):
        shuffled = cohort.sample(frac=1, random_state=seed)
        renamed = pd.Series(pd.factorize(shuffled["hospital"])[0] * 7 % 13, shuffled.index)
        second = model_of(shuffled, formula, renamed).fit(3, 15, 0.01, solver)
        assert_allclose(second.params, first.params, rtol=1e-8)
        assert second.clusters.sort_index().equals(first.clusters)
        assert len(second.history) == len(first.history)


@pytest.mark.parametrize("solver", SOLVERS)
def test_what_a_converged_fit_promises(cohort, solver):
    result = model_of(cohort).fit(3, 20, solver=solver)
    last, matrix, clusters = result.history.iloc[-1], result.similarity, result.clusters.to_numpy()
    assert result.converged
    assert abs(last["loglike_change"]) < 1e-3
    assert last["similarity_change"] < 1e-4
    assert isinstance(matrix, sparse.csr_array)
    assert_allclose(matrix.sum(1), 1)
    assert connected_components(matrix, directed=False)[0] == result.n_components == 3
    rows, columns = matrix.nonzero()
    assert (clusters[rows] == clusters[columns]).all()
    assert result.risk_score.groupby(result.clusters).mean().is_monotonic_increasing
    expected = silhouette_samples(result.risk_score.to_frame(), clusters, metric="manhattan")
    assert_allclose(result.silhouette_samples, expected, atol=1e-9)
    assert result.silhouette == pytest.approx(expected.mean())
    assert result.llf == pytest.approx(result.model.loglike(result.params))


def test_standard_errors_leave_the_penalty_out(cohort):
    model = model_of(cohort, "Surv(time, status) ~ I(age - 81) + gender")
    result = model.fit(3, penalty=0.1)
    expected = np.sqrt(np.diag(np.linalg.inv(-model.hessian(result.params))))
    assert_allclose(result.bse[:2], expected[:2], rtol=1e-3)


def test_a_large_penalty_warns(cohort):
    with pytest.warns(PenaltyWarning, match="more than half a standard error"):
        result = model_of(cohort).fit(3, 150, penalty=0.3)
    assert any("half a standard error" in note for note in result.summary().notes)


@pytest.mark.parametrize("seed", [8, 91])
def test_a_penalty_can_push_a_small_theta_to_zero(seed):
    model = model_of(datasets.simulate_heart_failure(seed, n_patients=500, n_hospitals=10, theta=0))
    plain, weak, strong = model.fit(penalty=0), *(model.fit(3, penalty=p) for p in (0.1, 0.6))
    assert strong.converged
    assert strong.theta == 0 < weak.theta < plain.theta
    assert_allclose(weak.bse, plain.bse, rtol=0.1)
    assert np.isfinite(strong.bse[:-1]).all()


@pytest.mark.filterwarnings("ignore::hazclust.exceptions.PenaltyWarning")
def test_theta_leaves_zero_after_the_uniform_start():
    model = paper_model(datasets.simulate_paper(0))
    with pytest.warns(ConvergenceWarning):
        first = model.fit(3, 20, 0.4, "spectral", maxiter=1)
    assert first.theta == 0
    assert any("frailty.theta by" in note for note in first.summary().notes)
    spectral, partition = (model.fit(3, 20, 0.4, solver) for solver in ("spectral", "partition"))
    assert (np.abs(spectral.params - partition.params) < 0.25 * partition.bse).all()


def test_running_out_of_iterations_is_not_convergence(cohort):
    with pytest.warns(ConvergenceWarning, match="stopping rules were not met in maxiter=2"):
        assert not model_of(cohort).fit(3, penalty=0.1, tol_loglike=1e-12, maxiter=2).converged
    with pytest.warns(ConvergenceWarning, match=r"1 graph components, not 3.*Lower n_neighbors"):
        result = model_of(cohort).fit(3, solver="spectral", maxiter=8)
    assert (result.converged, result.n_clusters, len(result.history)) == (False, 1, 8)


def test_spectral_reports_the_components_it_has():
    with pytest.warns(ConvergenceWarning, match=r"3 graph components, not 2.*Raise n_neighbors"):
        result = paper_model(datasets.simulate_paper(0, centres=(-12, 0, 12))).fit(
            2, 20, solver="spectral"
        )
    assert (result.converged, result.n_clusters) == (False, 3)


def test_auto_takes_the_best_silhouette():
    result = paper_model(datasets.simulate_paper(0)).fit()
    table = result.silhouette_table()
    assert table.index.tolist() == [2, 3, 4, 5]
    assert result.n_clusters == table["silhouette"].idxmax() == 3
    assert result.n_neighbors == 50


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.filterwarnings("ignore:The spectral solver stopped.*merged by risk into 3")
def test_hundreds_of_identical_patients(solver):
    data = datasets.simulate_heart_failure(0, n_hospitals=4)
    result = model_of(data, "Surv(time, status) ~ gender + I(resp > 0)").fit(3, solver=solver)
    assert result.n_clusters == 3 < result.n_components
    assert result.converged == (solver == "partition")
    assert (result.clusters.groupby(result.risk_score).nunique() == 1).all()
    assert_allclose(result.similarity.sum(1), 1)
    assert connected_components(result.similarity, directed=False)[0] == result.n_components


def test_more_clusters_than_are_possible(cohort):
    two_risks = model_of(cohort, "Surv(time, status) ~ gender", frailty="none")
    with pytest.raises(DataError, match=r"only 2 distinct risk scores.*n_clusters=2 or fewer"):
        two_risks.fit(3)
    with pytest.warns(ClusterWarning, match="at most 2 clusters"):
        assert two_risks.fit().n_clusters == 2
    with pytest.warns(ClusterWarning, match="at most 1 cluster:"):
        alike = model_of(cohort, "Surv(time, status) ~ 1", frailty="none").fit()
    assert alike.n_clusters == 1
    assert "Cluster" in alike.summary().as_text()
    with pytest.raises(
        DataError, match=r"needs 252 of the 600.*at most 2 clusters.*lower n_neighbors"
    ):
        model_of(cohort).fit(3, 250)


def test_default_neighbours_shrink_to_fit(cohort):
    assert model_of(cohort.iloc[:200]).fit(3).n_neighbors == 20
    assert model_of(cohort).fit(20).n_neighbors <= 28


def test_a_cluster_held_at_its_smallest_size_is_noted():
    result = paper_model(datasets.simulate_paper(0, shares=(0.485, 0.485, 0.03))).fit(3)
    assert any("Cluster 3 has 52 patients, the fewest" in note for note in result.summary().notes)


@pytest.mark.parametrize("solver", SOLVERS)
def test_similarity0_is_the_first_graph(cohort, result, solver):
    for first in (result.similarity, result.similarity.toarray()):
        weight = {"lambda0": 1e4} if solver == "spectral" else {}
        again = model_of(cohort).fit(3, solver=solver, similarity0=first, **weight)
        assert len(again.history) == 1
        assert again.clusters.equals(result.clusters)
    with pytest.raises(HazClustError, match="must sum to 1"):
        model_of(cohort).fit(similarity0=2 * result.similarity)
    with pytest.raises(HazClustError, match="each of the 600 rows"):
        model_of(cohort).fit(similarity0=np.eye(3))


def test_penalty_zero_has_no_clusters(cohort):
    result = model_of(cohort).fit(penalty=0)
    names = (
        "clusters",
        "n_clusters",
        "silhouette",
        "silhouette_samples",
        "similarity",
        "n_components",
    )
    assert [getattr(result, name) for name in names] == [None] * 6
    assert result.history.empty
    with pytest.raises(HazClustError, match="penalty=0 has no clusters"):
        result.cluster_profile()


def test_graph_limit_is_checked_before_any_work():
    model = model_of(datasets.simulate_heart_failure(0, n_patients=60_000))
    for stored, most in (({"solver": "spectral"}, 499), ({"tol_similarity": 1e-9}, 999)):
        with pytest.raises(LimitError, match=f"at most {most},"):
            model.fit(3, 10_000, **stored)
    with pytest.raises(LimitError, match="limit of 50"):
        model.fit(51)


@pytest.mark.filterwarnings("ignore::hazclust.exceptions.PenaltyWarning")
def test_a_graph_that_is_not_stored_has_no_limit_until_it_is_asked_for():
    data = datasets.simulate_heart_failure(0, n_patients=40_000, n_hospitals=400)
    result = model_of(data).fit(2, 15_000)
    assert result.converged
    with pytest.raises(LimitError, match="entries in a stored graph"):
        _ = result.similarity


def test_disp_prints_each_iteration(cohort, capsys):
    result = model_of(cohort).fit(3, disp=True)
    assert capsys.readouterr().out.count("iteration") == len(result.history)
