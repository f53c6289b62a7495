"""Intervals of the sorted scores from a normal mixture. This is ours, not the paper's.

Bayes' rule gives both tails to a wide component that surrounds a narrow one, but clusters must be
intervals. So the intervals are those that put the most patients in their own component: they
maximise Σ_c Σ_(i in c) P(component c | η_i). That is Bayes' rule wherever the rule gives intervals.

A mixture may use its components merely to fit the shape of a unimodal distribution. So the split is
by least squares where one normal has the better BIC by (C − 1) log N, or where every fit has a
component that matches no cluster.

A skewed or flat subgroup needs several components, so C components can miss C such subgroups. If
there are C subgroups and some valley of the density has no boundary, the cuts are at the valleys.
"""

from itertools import pairwise

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.graph.cuts.bins import Bins, half_step
from hazclust.graph.cuts.mixture import fit_mixtures
from hazclust.graph.cuts.partition import best_split, most_intervals
from hazclust.graph.cuts.subgroups import find_subgroups
from hazclust.graph.ranking import Ranking

_MIN_SD = 0.02  # in standard deviations of all scores
_RARE = 0.02  # a cluster with a smaller share of the patients must stand apart from the rest
# The share of its component that a cluster must capture.
_MIN_CAPTURED, _MIN_CAPTURED_IF_RARE = 0.3, 0.8


def mixture_split(ranking: Ranking, n_intervals: int, min_size: int) -> IntArray:
    """Label the distinct scores by interval. The split must be possible: see `most_intervals`."""
    labels = _by_components(ranking, n_intervals, min_size)
    if n_intervals == 1 or (subgroups := find_subgroups(ranking)).count != n_intervals:
        return labels
    cuts = np.flatnonzero(np.diff(labels))
    if subgroups.are_separated_by((ranking.values[cuts] + ranking.values[cuts + 1]) / 2):
        return labels
    members = np.eye(n_intervals)[:, np.searchsorted(subgroups.positions, ranking.values)]
    return best_matching_intervals(members * ranking.sizes, ranking.sizes, min_size)


def _by_components(ranking: Ranking, n_intervals: int, min_size: int) -> IntArray:
    bins, sizes = Bins.of(ranking), ranking.sizes
    rare_size = max(int(_RARE * ranking.n_patients), min_size)
    if 1 < n_intervals <= len(bins.sizes):
        # The upper quartile, because a yes/no covariate puts a short gap within each step.
        min_sd = max(_MIN_SD * bins.sd, half_step(ranking, 0.75))
        # The user asked for C, so BIC charges each added component one parameter fewer.
        to_beat = fit_mixtures(bins, 1, min_sd)[0].bic + (n_intervals - 1) * np.log(bins.n_patients)
        for mixture in fit_mixtures(bins, n_intervals, min_sd):
            if mixture.bic > to_beat:
                break
            members = mixture.probabilities(ranking.values) * sizes
            labels = best_matching_intervals(members, sizes, min_size)
            if _match_their_components(labels, members, sizes, rare_size):
                return labels

    has_room = most_intervals(sizes, rare_size, n_intervals) == n_intervals
    return best_split(ranking.values, sizes, n_intervals, rare_size if has_room else min_size)


def best_matching_intervals(members: FloatArray, sizes: IntArray, min_size: int) -> IntArray:
    """Choose the cuts that keep the most patients in their assigned cluster; return the labels.

    `members` counts the patients of each distinct score (column) in each cluster (row), and each
    interval has at least `min_size`. With M_c(b) row c's sum over the first b scores, the recursion
    is G_c(b) = M_c(b) + max over a of G_(c−1)(a) − M_c(a).
    """
    counts = np.r_[0, np.cumsum(sizes)]
    # An interval that ends here starts no later than the score `min_size` patients before.
    last_start = np.repeat(np.arange(-1, len(sizes)), np.r_[min_size, sizes])[counts]
    n_too_early = np.searchsorted(counts, min_size)
    gain, by_start = np.where(counts == 0, 0.0, -np.inf), []
    running = np.zeros(len(counts))
    for row in members:
        np.cumsum(row, out=running[1:])
        by_start.append(gain - running)
        if len(by_start) < len(members):
            gain = np.maximum.accumulate(by_start[-1]).take(last_start)
            gain += running
            gain[:n_too_early] = -np.inf

    labels, end = np.zeros(len(sizes), int), len(sizes)
    for gains in by_start[:0:-1]:
        allowed = gains[: last_start[end] + 1]
        # Of splits that are equally good, the earliest is taken whatever the rounding.
        end = int(np.argmax(allowed >= allowed.max() - 1e-11 * counts[-1]))
        labels[end:] += 1
    return labels


def _match_their_components(
    labels: IntArray, members: FloatArray, sizes: IntArray, rare_size: int
) -> bool:
    """Say whether each cluster comes mostly from its own component, and captures enough of it."""
    bounds = np.searchsorted(labels, np.arange(len(members) + 1))
    own = np.array([row[a:b].sum() for row, (a, b) in zip(members, pairwise(bounds), strict=True)])
    totals = np.add.reduceat(sizes, bounds[:-1])
    needed = np.where(totals < rare_size, _MIN_CAPTURED_IF_RARE, _MIN_CAPTURED) * members.sum(1)
    return bool(np.all((own > totals * (0.5 + 1e-6)) & (own >= needed)))
