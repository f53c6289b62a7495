"""The exact silhouette of clusters on a line, from prefix sums.

Distances are √d_ij = |η_i − η_j|, from the paper's (6). With a(i) the mean distance to the other
patients of i's cluster, and b(i) the least mean distance to the patients of another cluster,

    s(i) = (b(i) − a(i)) / max(a(i), b(i)),    and 0 for a patient alone in a cluster.

If a cluster has n scores with sum T, and the m of them up to η have sum T_m, then their distances
from η sum to (2m − n) η + T − 2 T_m.
"""

from functools import cache

import numpy as np
from scipy import special

from hazclust._typing import FloatArray, IntArray
from hazclust.graph.partition import best_split


def silhouette_samples(
    risks: FloatArray, labels: IntArray, order: IntArray | None = None
) -> FloatArray:
    """Return each patient's silhouette, or NaN if there is one cluster.

    Labels count from 0. `order` sorts the scores, where the caller has it at hand.
    """
    sizes = np.bincount(labels)
    if len(sizes) < 2:
        return np.full(len(risks), np.nan)
    order = np.argsort(risks) if order is None else order
    x, ordered_labels = risks[order] - risks.mean(), labels[order]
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
    risks = special.ndtri((np.arange(4000) + 0.5) / 4000)
    labels = best_split(risks, np.ones(len(risks), int), n_clusters)
    return float(silhouette_samples(risks, labels).mean())
