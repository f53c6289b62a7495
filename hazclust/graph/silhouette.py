"""The exact silhouette of clusters on a line, from prefix sums."""

from functools import cache

import numpy as np
from scipy import special

from hazclust._typing import FloatArray, IntArray
from hazclust.graph.partition import best_split


def silhouette_samples(
    scores: FloatArray, labels: IntArray, order: IntArray | None = None
) -> FloatArray:
    """Return each patient's silhouette, or NaN if there is one cluster.

    Labels count from 0. `order` sorts the scores, where the caller has it at hand.
    """
    sizes = np.bincount(labels)
    if len(sizes) < 2:
        return np.full(len(scores), np.nan)
    order = np.argsort(scores) if order is None else order
    x, ordered_labels = scores[order] - scores.mean(), labels[order]
    own, nearest = np.zeros(len(x)), np.full(len(x), np.inf)
    for cluster, size in enumerate(sizes):
        inside = ordered_labels == cluster
        sum_below = np.cumsum(x * inside)
        distance = x * (2 * np.cumsum(inside) - size) + sum_below[-1] - 2 * sum_below
        own[inside] = np.maximum(distance[inside], 0) / max(size - 1, 1)
        np.minimum(nearest, distance / size, out=nearest, where=~inside)
    silhouettes = np.empty(len(x))
    silhouettes[order] = (nearest - own) / np.maximum(own, nearest)
    silhouettes[sizes[labels] == 1] = 0.0
    return silhouettes


@cache
def bell_curve_silhouette(n_clusters: int) -> float:
    """Return the mean silhouette of one normal distribution cut into its best bands."""
    scores = special.ndtri((np.arange(4000) + 0.5) / 4000)
    labels = best_split(scores, np.ones(len(scores), int), n_clusters)
    return float(silhouette_samples(scores, labels).mean())
