"""The spectral solver's shortcuts for rows that are runs of ranks, against plain arrays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import connected_components

from hazclust.graph.bands import Band, BandGraph
from hazclust.graph.embedding import spectral_embedding
from hazclust.graph.neighbors import graph_in_embedding
from hazclust.graph.ranking import Ranking
from tests.graph import dense

N, K = 500, 45
CURVES = {
    "flat": lambda x, rng: 0 * x[:, None],
    "bent": lambda x, rng: np.column_stack([np.tanh(x), 0.5 * np.cos(x)]),
    "rough": lambda x, rng: np.column_stack([x, 0.03 * rng.normal(size=len(x))]),
    "broken": lambda x, rng: 5.0 * (x[:, None] > 0.3),
    "folded": lambda x, rng: 40 * np.cos(3 * x[:, None]),
    "scattered": lambda x, rng: rng.normal(size=(len(x), 2)),
}


def embedded(kind, noise=0.0):
    rng = np.random.default_rng(0)
    distinct = rng.normal(size=N)
    pattern = np.r_[np.arange(N - 60), rng.integers(40, size=60)]
    scores = (distinct + noise * rng.normal(size=N))[pattern]
    ranking = Ranking.of(scores)
    embedding = CURVES[kind](ranking.values, rng)
    w = dense.squared_distances(np.column_stack([scores, ranking.by_patient(embedding)]))
    return scores, graph_in_embedding(ranking, embedding, K), dense.similarity_rows(w, K)


@pytest.mark.parametrize("kind", CURVES)
def test_rows_components_and_eigenvectors_equal_the_dense_ones(kind):
    scores, (graph, mu), (expected, expected_mu) = embedded(kind)
    assert isinstance(graph, BandGraph) == (kind not in ("folded", "scattered"))
    assert_allclose(graph.matrix.toarray(), expected, atol=1e-9)
    assert mu == pytest.approx(expected_mu)
    count, labels = connected_components(expected, directed=False)
    found = graph.ranking.by_patient(graph.components)
    assert found.max() + 1 == count == len(set(zip(found, labels, strict=True)))
    ours, theirs = spectral_embedding(graph, scores, 4), dense.lowest_eigenvectors(expected, 4)
    assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=1e-8)


@pytest.mark.parametrize("kinds", [("bent", "rough"), ("rough", "broken"), ("bent", "folded")])
def test_distance_equals_the_dense_one(kinds):
    _, (old, _), (before, _) = embedded(kinds[0])
    _, (new, _), (after, _) = embedded(kinds[1], noise=0.01)
    assert old.distance_to(new) == pytest.approx(np.abs(before - after).sum())


def test_components_that_interleave():
    weights = np.eye(4)[[2, 3, 0, 1]]
    graph = BandGraph(Ranking.unsorted(4), Band(np.zeros(4, int), weights), 1)
    assert graph.components.tolist() == [0, 1, 0, 1]
