"""The graph that is never written out, against plain N by N arrays."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.sparse.csgraph import connected_components

from hazclust import datasets
from hazclust.graph import spans, windows
from hazclust.graph.cuts.partition import best_split, most_intervals
from hazclust.graph.ranking import Ranking
from hazclust.graph.windows import graph_within_intervals
from tests.graph import dense
from tests.helpers import model_of

N = 600
DISTINCT = {
    "normal": lambda rng: rng.normal(size=N),
    "long tails": lambda rng: rng.standard_cauchy(N),
    "huge offset": lambda rng: 1e6 + 1e-2 * rng.random(N),
    "tiny gaps": lambda rng: np.cumsum(rng.uniform(2e-11, 1e-9, N)),
    "tight clumps far apart": lambda rng: 1e3 * rng.integers(4, size=N) + 1e-4 * rng.random(N),
    "gaps of every size": lambda rng: np.cumsum(10 ** rng.uniform(-9, 0, N)),
    "growing gaps": lambda rng: np.cumsum(np.geomspace(1e-10, 1e4, N) * rng.uniform(1, 2, N)),
    "one stray": lambda rng: np.r_[rng.normal(size=N - 1), 1e8],
}
TIED = {
    "pairs": lambda rng: rng.normal(size=N // 2)[rng.integers(N // 2, size=N)],
    "even steps": lambda rng: 0.1 * rng.permutation(N),
    "whole numbers": lambda rng: 0.1 * rng.geometric(0.03, N),
    "crowds among singles": lambda rng: np.where(rng.random(N) < 0.6, 0.0, rng.normal(size=N)),
    "all alike": lambda rng: np.ones(N),
    "last digits": lambda rng: 1e6 + np.spacing(1e6) * rng.integers(N, size=N),
}


@pytest.fixture(autouse=True)
def _as_in_a_large_cohort(monkeypatch):
    monkeypatch.setattr(windows, "_FEW_ENTRIES", 0)
    monkeypatch.setattr(spans, "_SCORES_AT_ONCE", 130)


def graph_of(scores, k, n_intervals, smallest=None):
    ranking, smallest = Ranking.of(scores), smallest or k + 2
    n_intervals = most_intervals(ranking.sizes, smallest, n_intervals)
    labels = best_split(ranking.values, ranking.sizes, n_intervals, smallest)
    return *graph_within_intervals(ranking, labels, k), ranking.by_patient(labels)


def assert_products_equal(graph, matrix, scores):
    """Each product must be right on the scale of the differences among nearby patients."""
    tie = graph.ranking.by_patient(np.arange(len(graph.ranking.values)))
    block = 20 * (graph.n_neighbors + 2)
    columns = np.column_stack([scores, np.random.default_rng(1).normal(size=N)[tie]])
    differences = columns[:, None] - columns
    weighted = (matrix + matrix.T)[..., None] / 2 * differences
    for vector, terms in zip(columns.T, np.moveaxis(weighted, 2, 0), strict=True):
        expected = (np.bincount(tie, terms.sum(1)) / np.bincount(tie))[tie]
        by_score = graph.ranking.mean_by_score(vector)
        nearby = maximum_filter1d(by_score, block) - minimum_filter1d(by_score, block)
        rounding = 4 * np.spacing(np.abs(vector)) * (len(by_score) < N)  # of a tie's mean
        error = np.abs(graph.laplacian_times(vector) - expected)
        assert (error <= 1e-10 * nearby[tie] + rounding).all()
    form = np.einsum("ija,ijb->ab", weighted, differences) / 2
    sizes = np.sqrt(np.outer(np.diag(form), np.diag(form)))
    if np.ptp(scores) > 1e-6 or len(graph.ranking.values) == N:
        assert (np.abs(graph.laplacian_form(columns) - form) <= 1e-8 * sizes).all()


@pytest.mark.parametrize(("k", "n_intervals"), [(1, 1), (4, 3), (15, 1), (70, 2)])
@pytest.mark.parametrize("kind", DISTINCT)
def test_products_equal_those_of_the_papers_rows(kind, k, n_intervals):
    scores = np.random.default_rng(0).permutation(DISTINCT[kind](np.random.default_rng(k)))
    graph, n_components, labels = graph_of(scores, k, n_intervals)
    distances = dense.squared_distances(scores)
    distances[(labels[:, None] != labels) | np.eye(N, dtype=bool)] = np.inf
    farthest = np.sort(distances)[:, [k]]
    gaps = np.where(farthest - distances < 1e-9 * farthest, 0, farthest - distances)
    matrix = gaps / gaps.sum(1)[:, None]
    assert_products_equal(graph, matrix, scores)
    assert n_components == connected_components(matrix > 0, directed=False)[0]
    assert "band" not in vars(graph)


@pytest.mark.parametrize(("k", "n_intervals"), [(1, 2), (2, 1), (9, 3), (40, 2)])
@pytest.mark.parametrize("kind", TIED)
def test_products_with_ties_equal_those_of_the_matrix(kind, k, n_intervals):
    scores = TIED[kind](np.random.default_rng(k))
    graph, n_components, _ = graph_of(scores, k, n_intervals)
    assert_products_equal(graph, graph.matrix.toarray(), scores)
    assert n_components == connected_components(graph.between_scores, directed=False)[0]


def test_products_with_an_interval_smaller_than_a_window():
    rng = np.random.default_rng(0)
    scores = rng.normal(np.repeat([0, 40, 90], [N - 12, 7, 5]))
    graph, _, labels = graph_of(scores, 20, 3, smallest=3)
    assert np.bincount(labels).tolist() == [N - 12, 7, 5]
    assert_products_equal(graph, graph.matrix.toarray(), scores)


def test_sharing_spans_changes_no_digit():
    rng = np.random.default_rng(0)
    ranking, (columns, others) = Ranking.of(rng.normal(size=N)), rng.normal(size=(2, N, 3))
    latest = None
    for count, k in ((2, 5), (3, 5), (4, 5), (4, 6)):
        labels = best_split(ranking.values, ranking.sizes, count, k + 2)
        latest = graph_within_intervals(ranking, labels, k, latest)[0]
        alone = graph_within_intervals(ranking, labels, k)[0]
        for each in (columns, others, columns):
            assert_array_equal(latest.laplacian_form(each), alone.laplacian_form(each))


@pytest.mark.filterwarnings("ignore::hazclust.exceptions.HazClustWarning")
@pytest.mark.parametrize(
    ("terms", "baseline", "options"),
    [
        ("age + gender + modmcs + resp", "weibull", {"penalty": 2.0}),
        ("age + gender", "cox", {"penalty": 0.3, "n_clusters": 3}),
        ("age + resp", "weibull", {"solver": "mixture", "cluster_on": "patient", "n_clusters": 3}),
    ],
)
def test_a_fit_equals_that_with_the_stored_graph(cohort, terms, baseline, options, monkeypatch):
    model = model_of(cohort, f"Surv(time, status) ~ {terms}", baseline=baseline)
    unstored = model.fit(n_neighbors=12, **options)
    monkeypatch.setattr(windows, "_FEW_ENTRIES", np.inf)
    stored = model.fit(n_neighbors=12, **options)
    assert (np.abs(unstored.params - stored.params) <= 1e-6 * stored.bse).all()
    assert unstored.clusters.equals(stored.clusters)
    assert_allclose(unstored.history["penalty_term"], stored.history["penalty_term"], rtol=1e-6)


def test_memory_does_not_grow_with_the_neighbours(monkeypatch):
    monkeypatch.undo()
    model = model_of(datasets.simulate_heart_failure(0, n_patients=60_000, n_hospitals=600))
    model.fit(penalty=0)
    for k in (50, 1000):
        tracemalloc.start()
        try:
            model.fit(3, k)
            assert tracemalloc.get_traced_memory()[1] < 500 * 60_000
        finally:
            tracemalloc.stop()
