from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn import metrics

from hazclust.graph.partition import best_split, most_intervals
from hazclust.graph.silhouette import bell_curve_silhouette, silhouette_samples


@settings(max_examples=300)
@given(st.integers(0, 10**6), st.integers(1, 16), st.integers(1, 5), st.integers(1, 7))
def test_split_equals_brute_force(seed, n_values, n_intervals, min_size):
    rng = np.random.default_rng(seed)
    values, sizes = np.sort(rng.standard_t(2, n_values)), rng.integers(1, 4, n_values)
    costs = {}
    for cuts in combinations(range(1, n_values), n_intervals - 1):
        parts = [np.repeat(values[a:b], sizes[a:b]) for a, b in pairwise([0, *cuts, n_values])]
        if min(map(len, parts)) >= min_size:
            costs[cuts] = sum(part.var() * len(part) for part in parts)
    assert bool(costs) == (most_intervals(sizes, min_size, n_intervals) == n_intervals)
    if costs:
        labels = best_split(values, sizes, n_intervals, min_size)
        assert tuple(np.flatnonzero(np.diff(labels)) + 1) == min(costs, key=costs.get)


def test_equally_good_splits_do_not_depend_on_rounding():
    for unit in (1, 0.1, 1 / 3, 0.7, np.pi):
        assert best_split(5 + unit * np.arange(3), np.full(3, 40), 2).tolist() == [0, 1, 1]


@given(st.integers(0, 10**6), st.integers(2, 5), st.booleans())
def test_silhouette_equals_scikit_learn(seed, n_clusters, as_intervals):
    rng = np.random.default_rng(seed)
    scores = np.round(rng.normal(size=60), 1) + 100
    labels = np.r_[np.arange(n_clusters), rng.integers(1, n_clusters, 60 - n_clusters)]
    if as_intervals:
        scores, labels = np.sort(scores + rng.random(60) / 100), np.sort(labels)
    expected = metrics.silhouette_samples(scores[:, None], labels, metric="manhattan")
    assert_allclose(silhouette_samples(scores, labels), expected, atol=1e-10)


def test_bell_curve_reference_matches_a_sample_cut_at_the_lloyd_max_points():
    scores = np.random.default_rng(0).normal(size=5000)
    for cuts in ([0], [-0.612, 0.612], [-1.244, -0.382, 0.382, 1.244]):
        expected = metrics.silhouette_score(scores[:, None], np.digitize(scores, cuts))
        assert bell_curve_silhouette(len(cuts) + 1) == pytest.approx(expected, abs=0.01)
