from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.sparse import csgraph
from scipy.stats import norm
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from hazclust import datasets
from hazclust.exceptions import DataError
from hazclust.graph import solvers
from hazclust.graph.cuts.bins import Bins
from hazclust.graph.cuts.mixture import fit_mixtures, maximum_likelihood_split
from hazclust.graph.cuts.mixture_split import best_matching_intervals, mixture_split
from hazclust.graph.cuts.partition import best_split, most_intervals
from hazclust.graph.ranking import Ranking
from hazclust.graph.solvers import MixtureSolver
from tests.graph import dense
from tests.helpers import model_of
from tests.real_data import load


def draw(seed, n, centres, spreads=1.0, shares=None):
    rng = np.random.default_rng(seed)
    truth = rng.choice(len(centres), n, p=shares)
    return rng.normal(
        np.array(centres)[truth], np.broadcast_to(spreads, len(centres))[truth]
    ), truth


def split(risks, count, min_size=5):
    ranking = Ranking.of(risks)
    return ranking.by_patient(mixture_split(ranking, count, min_size))


def started(risks, count, k):
    solver = MixtureSolver(Ranking.of(risks), count, k, 1.0)
    solver.start()
    return solver


def every_split(n, count):
    return [list(pairwise((0, *cuts, n))) for cuts in combinations(range(1, n), count - 1)]


def as_labels(parts):
    return np.repeat(np.arange(len(parts)), [end - start for start, end in parts])


@pytest.mark.parametrize(("spreads", "kind"), [(1.0, "tied"), ((0.5, 1.5, 0.7), "full")])
@pytest.mark.parametrize(("n", "tolerance"), [(200, 1e-3), (5000, 1e-2)])  # unbinned and binned
def test_em_and_bic_agree_with_scikit_learn(spreads, kind, n, tolerance):
    risks, _ = draw(0, n, (-5, 0, 5), spreads, (0.5, 0.3, 0.2))
    ours = fit_mixtures(Bins.of(Ranking.of(risks)), 3, 0.01)[0]
    theirs = GaussianMixture(3, covariance_type=kind, tol=1e-10, max_iter=999, random_state=0)
    order = np.argsort(theirs.fit(risks[:, None]).means_[:, 0])
    their_spreads = np.broadcast_to(np.sqrt(theirs.covariances_.ravel()), 3)
    assert ours.shares == pytest.approx(theirs.weights_[order], abs=tolerance)
    assert ours.means == pytest.approx(theirs.means_[order, 0], abs=tolerance)
    assert ours.spreads == pytest.approx(their_spreads[order], abs=tolerance)
    assert ours.bic == pytest.approx(theirs.bic(risks[:, None]), rel=tolerance / 100)


@pytest.mark.parametrize("seed", range(5))
def test_both_recursions_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    sizes, members = rng.integers(1, 4, 12), rng.random((3, 12))
    allowed = [p for p in every_split(12, 3) if min(sizes[a:b].sum() for a, b in p) >= 4]
    fullest = max(allowed, key=lambda p: sum(members[c, a:b].sum() for c, (a, b) in enumerate(p)))
    assert np.array_equal(best_matching_intervals(members, sizes, 4), as_labels(fullest))

    values = np.sort(rng.normal(size=12))
    ties = [np.full(size + 5, value) for size, value in zip(sizes, values, strict=True)]

    def loglike(parts):
        groups = [np.concatenate(ties[a:b]) for a, b in parts]
        return sum(
            (np.log(len(x)) + norm.logpdf(x, x.mean(), max(x.std(), 0.2))).sum() for x in groups
        )

    found = maximum_likelihood_split(Bins.of(Ranking.of(np.concatenate(ties))), 3, 0.2)
    assert np.array_equal(found, as_labels(max(every_split(12, 3), key=loglike)))


@pytest.mark.parametrize(
    "design",
    [((-5, 0, 5), 1.0, (0.9, 0.07, 0.03)), ((-8, -5, 5), (0.3, 0.3, 3), (0.3, 0.3, 0.4))],
)
def test_it_is_close_to_bayes_rule(design):
    centres, spreads, shares = design
    losses = []
    for seed in range(8):
        risks, truth = draw(seed, 500, *design)
        bayes = (norm.pdf(risks[:, None], centres, spreads) * shares).argmax(1)
        losses.append(
            adjusted_rand_score(truth, bayes) - adjusted_rand_score(truth, split(risks, 3))
        )
    assert np.mean(losses) < 0.02


@pytest.mark.parametrize("yes_no_effect", [0, 0.2])
def test_no_component_settles_on_one_value_of_a_rounded_score(yes_no_effect):
    centres, shares = (-5, 0, 5), (0.03, 0.47, 0.5)
    for seed in range(3):
        risks, truth = draw(seed, 500, centres, 1.0, shares)
        risks = risks.round() + yes_no_effect * (np.arange(500) % 2)
        bayes = (norm.pdf(risks[:, None], centres) * shares).argmax(1)
        assert np.mean(split(risks, 3) == truth) > np.mean(bayes == truth) - 0.02


def test_a_subgroup_beside_a_flat_one_is_cut_at_the_valley():
    for seed in range(4):
        rng, truth = np.random.default_rng(seed), np.arange(800) < 56
        risks = np.where(truth, rng.normal(7.5, 0.6, 800), rng.uniform(0, 6, 800))
        assert np.mean(split(risks, 2) == truth) > 0.98


@pytest.mark.parametrize("seed", range(12))
def test_rising_intervals_whatever_the_order_and_origin(seed):
    rng = np.random.default_rng(seed)
    risks = [
        draw(seed, 400, (0, 0.5), (0.3, 3))[0],  # a wide component round a narrow one
        0.01 * rng.integers(0, 301, 2000),
        rng.integers(0, 2, (300, 3)) @ [0.3, 0.6, 1.2],
        rng.standard_cauchy(300),
    ][seed % 4]
    count, shuffle = 2 + seed // 4, rng.permutation(len(risks))
    labels = split(risks, count)
    assert np.bincount(labels, minlength=count).min() >= 5
    assert all(risks[labels == c].max() < risks[labels == c + 1].min() for c in range(count - 1))
    assert np.array_equal(split(risks[shuffle] + 37.1, count), labels[shuffle])


def test_tiny_and_heavily_tied_scores_get_every_cluster():
    rng = np.random.default_rng(0)
    for _ in range(40):
        n_distinct = rng.integers(1, 9)
        risks = np.repeat(rng.standard_cauchy(n_distinct), rng.choice([1, 3, 4, 60], n_distinct))
        count = most_intervals(Ranking.of(risks).sizes, 3, 4)
        if count:
            assert np.bincount(split(risks, count, 3), minlength=count).min() >= 3


def test_one_normal_is_cut_into_bands_and_a_stray_takes_no_cluster():
    ranking = Ranking.of(draw(0, 1000, (0,))[0])
    assert np.array_equal(
        mixture_split(ranking, 3, 5), best_split(ranking.values, ranking.sizes, 3)
    )
    risks, truth = draw(0, 500, (-8, 0, 8))
    assert np.array_equal(split(np.r_[risks, 500.0], 3), np.r_[truth, 2])


@pytest.mark.parametrize("sizes", [(8, 60, 60), (60, 8, 60), (60, 21, 6)])
def test_a_small_cluster_has_the_papers_rows_at_a_lower_k(sizes):
    rng = np.random.default_rng(0)
    truth = rng.permutation(np.repeat(range(3), sizes))
    risks = rng.normal(12.0 * truth)
    solver, expected = started(risks, 3, 20), np.zeros((len(risks),) * 2)
    for cluster, size in enumerate(sizes):
        inside = truth == cluster
        distances = dense.squared_distances(risks[inside])
        expected[np.ix_(inside, inside)] = dense.similarity_rows(distances, min(20, size - 2))[0]
    graph = solver.clustering.graph(risks)
    assert graph.matrix.toarray() == pytest.approx(expected, abs=1e-10)
    assert solver.similarity.laplacian_times(risks) == pytest.approx(
        dense.laplacian(expected) @ risks
    )
    assert solver.clustering.n_components == csgraph.connected_components(expected)[0]
    moved = solver.update(risks + rng.normal(0, 0.1, len(risks)))
    assert graph.distance_to(moved) == pytest.approx(np.abs(moved.matrix - expected).sum())


def test_a_small_cluster_of_ties_links_only_to_itself():
    risks = np.repeat([0.0, 0.1, 5.0, 5.2, 9.0], [40, 40, 4, 3, 6])
    solver = started(risks, 3, 20)
    matrix, labels = solver.similarity.matrix.toarray(), solver.clustering.labels
    assert np.bincount(labels).tolist() == [80, 7, 6]
    assert matrix.sum(1) == pytest.approx(1)
    assert not matrix[labels[:, None] != labels].any()
    assert not matrix.diagonal().any()
    assert solver.clustering.n_components == csgraph.connected_components(matrix)[0]


def test_two_splits_cannot_take_turns(monkeypatch):
    cuts = iter([30, 60, 30, 60, 30])
    monkeypatch.setattr(solvers, "mixture_split", lambda *_: 1 * (np.arange(100) >= next(cuts)))
    risks = np.arange(100.0)
    solver, sizes = started(risks, 2, 5), []
    for step in range(1, 5):
        solver.update(risks + step)
        sizes.append(np.bincount(solver.clustering.labels)[0])
    assert sizes == [60, 30, 30, 30]


def test_auto_finds_rare_groups_smaller_than_k():
    cohort = datasets.simulate_paper(0, centres=(-6, 0, 6), shares=(0.9, 0.07, 0.03))
    result = model_of(cohort, "Surv(time, status) ~ x", "group").fit(solver="mixture")
    assert result.converged
    assert result.n_clusters == 3
    assert adjusted_rand_score(cohort["cluster"], result.clusters) > 0.95


def test_more_neighbours_than_patients_are_refused(cohort):
    with pytest.raises(DataError, match="Lower n_neighbors"):
        model_of(cohort).fit(2, len(cohort), solver="mixture")


@pytest.mark.parametrize(
    ("name", "formula", "groups"),
    [
        ("dialysis", "Surv(time, event) ~ age + disease", "center"),
        ("ist", "Surv(TD, DIED) ~ AGE + SEX + RCONSC", "HOSPNUM"),
        ("copd", "Surv(months, status) ~ age + fev1pp + mmrc", "cohort"),
    ],
)
@pytest.mark.filterwarnings("ignore:TD is 0")
def test_real_data_get_no_sliver(name, formula, groups):
    result = model_of(load(name), formula, groups).fit(4, solver="mixture")
    assert result.converged
    assert result.clusters.value_counts(normalize=True).min() > 0.02
