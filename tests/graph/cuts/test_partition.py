from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn import metrics

from hazclust.graph.cuts import cut_ranges, partition
from hazclust.graph.cuts.partition import best_split, most_intervals
from hazclust.graph.cuts.silhouette import bell_curve_silhouette, silhouette_samples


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


def least_squares(values, sizes, n_intervals, min_size):
    """The plain recursion, over every pair of a start and an end."""
    n, total, squares = (np.r_[0, np.cumsum(sizes * values**power)] for power in range(3))
    size = n[:, None] - n
    costs = squares[:, None] - squares - (total[:, None] - total) ** 2 / np.maximum(size, 1)
    costs[size < min_size] = np.inf
    best, choices = costs[:, 0], []
    for _ in range(n_intervals - 1):
        choices.append((costs + best).argmin(1))
        best = (costs + best).min(1)
    cuts = [len(values)]
    for choice in reversed(choices):
        cuts.append(choice[cuts[-1]])
    return cuts[:0:-1]


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.normal(size=n),
        lambda rng, n: rng.random(n),
        lambda rng, n: rng.standard_cauchy(n),
        lambda rng, n: rng.lognormal(0, 1.5, n),
        lambda rng, n: rng.normal(rng.choice([-9, 0, 9], n, p=[0.49, 0.02, 0.49]), 0.1),
    ],
)
@pytest.mark.parametrize(
    ("n_intervals", "min_size"), [(2, 1), (3, 100), (5, 10), (6, 300), (11, 5)]
)
def test_narrowing_the_cuts_keeps_the_best_split(draw, n_intervals, min_size, monkeypatch):
    rng = np.random.default_rng(n_intervals)
    values, sizes = np.sort(draw(rng, 800)), rng.geometric(0.3, 800)
    expected = least_squares(values, sizes, n_intervals, min_size)
    for narrow, few_pairs in ((3, 0), (40, 10**6), (800, 0)):
        monkeypatch.setattr(cut_ranges, "_NARROW", narrow)
        monkeypatch.setattr(partition, "_FEW_PAIRS", few_pairs)
        labels = best_split(values, sizes, n_intervals, min_size)
        assert (np.flatnonzero(np.diff(labels)) + 1).tolist() == expected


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
