import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hazclust.graph.cuts.partition import best_split, most_intervals
from hazclust.graph.embedding import cosine_embedding, spectral_embedding
from hazclust.graph.neighbors import graph_in_embedding
from hazclust.graph.ranking import Ranking
from hazclust.graph.similarity import Graph, Uniform
from hazclust.graph.windows import graph_within_intervals
from tests.graph import dense

SEEDS = st.integers(0, 10**6)


def window_graph(scores, k, n_intervals=1, earlier=None):
    ranking = Ranking.of(scores, earlier)
    labels = best_split(ranking.values, ranking.sizes, n_intervals, k + 2)
    return *graph_within_intervals(ranking, labels, k), ranking.by_patient(labels)


def scores_with_pairs(rng, n):
    """Ties too small to make any row's k + 1 nearest equally far."""
    scores = rng.normal(size=n)
    scores[: n // 4] = scores[-(n // 4) :]
    return scores


@given(SEEDS, st.integers(3, 9), st.integers(1, 3))
def test_rows_within_intervals_equal_the_dense_ones(seed, k, n_intervals):
    scores = scores_with_pairs(np.random.default_rng(seed), 50)
    graph, n_components, labels = window_graph(scores, k, n_intervals)
    apart = 1e6 * (labels[:, None] != labels)
    expected, _ = dense.similarity_rows(dense.squared_distances(scores) + apart, k)
    assert_allclose(graph.matrix.toarray(), expected, atol=1e-9)
    assert n_components == connected_components(expected, directed=False)[0]


@given(SEEDS, st.integers(3, 9), st.sampled_from([0.0, 0.1, 30.0]))
def test_rows_in_an_embedding_equal_the_dense_ones(seed, k, weight):
    rng = np.random.default_rng(seed)
    scores = scores_with_pairs(rng, 50)
    ranking = Ranking.of(scores)
    vectors = rng.normal(size=(len(ranking.values), 3))
    graph, mu = graph_in_embedding(ranking, np.sqrt(weight) * vectors, k)
    w = dense.squared_distances(scores) + weight * dense.squared_distances(
        ranking.by_patient(vectors)
    )
    expected, expected_mu = dense.similarity_rows(w, k)
    assert_allclose(graph.matrix.toarray(), expected, atol=1e-9)
    assert mu == pytest.approx(expected_mu)


@pytest.mark.parametrize("n", [40, 200])
@pytest.mark.parametrize("gap", [0, 30])
def test_embedding_spans_the_lowest_eigenvectors(n, gap):
    rng = np.random.default_rng(n)
    scores = scores_with_pairs(rng, n)
    scores += gap * (scores > 0)
    graph = window_graph(scores, 9)[0]
    ours, expected = (
        spectral_embedding(graph, scores, 4),
        dense.lowest_eigenvectors(graph.matrix.toarray(), 4),
    )
    assert_allclose(ours @ ours.T, expected @ expected.T, atol=1e-8)


def test_embedding_of_a_matrix_with_no_band():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=300)
    matrix = window_graph(scores, 12)[0].matrix
    ours = spectral_embedding(Graph.of_matrix(matrix), scores, 3)
    expected = dense.lowest_eigenvectors(matrix.toarray(), 3)
    assert_allclose(ours @ ours.T, expected @ expected.T, atol=1e-8)


def test_with_too_many_components_the_embedding_is_in_the_null_space():
    scores = np.repeat([0, 10, 20, 50], 15) + np.random.default_rng(0).random(60)
    graph = window_graph(scores, 8)[0]
    vectors = spectral_embedding(graph, scores, 2)
    assert_allclose(vectors.T @ vectors, np.eye(2), atol=1e-12)
    assert_allclose(dense.laplacian(graph.matrix.toarray()) @ vectors, 0, atol=1e-12)


def test_first_embedding_is_the_cosines_of_the_rank():
    scores = np.random.default_rng(0).normal(size=30)
    ours, expected = cosine_embedding(Ranking.of(scores), 3), dense.first_cosines(scores, 3)
    assert_allclose(ours @ ours.T, expected @ expected.T, atol=1e-12)


@given(SEEDS, st.integers(1, 8), st.integers(1, 25), st.booleans())
def test_heavy_ties_give_proper_rows(seed, k, n_values, in_embedding):
    scores = 0.1 * np.random.default_rng(seed).geometric(1 / n_values, 60)
    graph, n_components, _ = window_graph(scores, k)
    if in_embedding:
        graph = graph_in_embedding(graph.ranking, np.zeros((len(graph.ranking.values), 1)), k)[0]
        n_components = graph.components.max() + 1
    matrix = graph.matrix.toarray()
    assert_allclose(matrix.sum(1), 1)
    assert not matrix.diagonal().any()
    assert (np.count_nonzero(matrix, axis=1) <= k).all()
    if k > 1:
        assert n_components == connected_components(matrix, directed=False)[0]
    distances = dense.squared_distances(scores) + np.diag(np.full(60, np.inf))
    nearest = np.sort(distances)
    assert (np.where(matrix > 0, distances, 0).max(1) <= nearest[:, k - 1] + 1e-12).all()
    level = nearest[:, k] - nearest[:, 0] < 1e-12
    assert_allclose(matrix[level].max(1), 1 / k)


@given(SEEDS)
def test_laplacian_products_equal_the_dense_ones(seed):
    rng = np.random.default_rng(seed)
    scores = rng.geometric(0.15, 60) ** 1.1
    columns = np.column_stack([np.sin(scores), scores, np.sqrt(scores)])
    graph = window_graph(scores, 5)[0]
    matrix = graph.matrix.toarray()
    for similarity, as_array in (
        (graph, matrix),
        (Graph.of_matrix(sparse.csr_array(matrix)), matrix),
        (Uniform(60), (1 - np.eye(60)) / 59),
    ):
        expected = columns.T @ dense.laplacian(as_array) @ columns
        assert_allclose(similarity.laplacian_form(columns), expected, atol=1e-9)
        assert_allclose(columns.T @ similarity.laplacian_times(scores), expected[1], atol=1e-9)


@given(SEEDS, st.sampled_from([1e-3, 0.3]), st.booleans())
def test_distance_between_graphs_equals_the_dense_one(seed, noise, keep_ties):
    rng = np.random.default_rng(seed)
    pattern = rng.geometric(0.08, 80)
    before = rng.normal(size=pattern.max() + 1)[pattern]
    after = before + noise * (rng.normal(size=400)[pattern] if keep_ties else rng.normal(size=80))
    old = window_graph(before, 5, 2)[0]
    new = window_graph(after, 5, 2, old.ranking)[0]
    matrix = new.matrix.toarray()
    assert old.distance_to(new) == pytest.approx(np.abs(old.matrix - matrix).sum(), abs=1e-9)
    assert Uniform(80).distance_to(new) == pytest.approx(
        np.abs((1 - np.eye(80)) / 79 - matrix).sum()
    )


@pytest.mark.parametrize("stray", [0.0, 1e12, np.inf])
def test_many_scores_are_ranked_exactly(stray):
    rng = np.random.default_rng(0)
    scores = np.r_[rng.integers(5000, size=120_000) + 1e-9 * rng.integers(9, size=120_000), stray]
    ranking = Ranking.of(scores)
    assert np.array_equal(np.sort(ranking.order), np.arange(len(scores)))
    assert np.array_equal(scores[ranking.order], np.sort(scores))
    assert np.array_equal(ranking.values, np.unique(scores))


def test_most_intervals_counts_whole_ties():
    assert most_intervals(np.array([1, 10, 1, 1, 1, 5]), 3, 9) == 3
    assert most_intervals(np.array([1, 1]), 3, 9) == 0
