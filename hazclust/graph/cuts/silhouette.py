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
from hazclust.graph.cuts.partition import best_split


def silhouette_samples(risks: FloatArray, labels: IntArray) -> FloatArray:
    """Return each patient's silhouette, or NaN if there is one cluster. Labels count from 0."""
    order, silhouettes = np.argsort(risks), np.empty(len(risks))
    silhouettes[order] = _in_order(risks[order] - risks.mean(), labels[order], np.bincount(labels))
    return silhouettes


def silhouette_totals(risks: FloatArray, labels: IntArray, order: IntArray) -> FloatArray:
    """Return the sum of the silhouettes in each cluster. `order` sorts the scores."""
    sizes, x = np.bincount(labels), risks.take(order)
    x -= risks.mean()
    ordered_labels = labels.astype(np.min_scalar_type(len(sizes))).take(order)
    return np.bincount(ordered_labels, _in_order(x, ordered_labels, sizes)).astype(float)


def _in_order(x: FloatArray, labels: IntArray, sizes: IntArray) -> FloatArray:
    """Return the silhouettes of rising scores."""
    if len(sizes) < 2:
        return np.full(len(x), np.nan)
    are_intervals = bool(np.all(labels[1:] >= labels[:-1]))
    own, nearest = _to_intervals(x, sizes) if are_intervals else _to_any(x, labels, sizes)
    larger = np.maximum(own, nearest)
    nearest -= own
    nearest /= larger
    if sizes.min() == 1:
        nearest[sizes[labels] == 1] = 0.0
    return nearest


def _to_any(x: FloatArray, labels: IntArray, sizes: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return a(i) and b(i) for rising scores, in clusters of any shape."""
    own, nearest = np.zeros(len(x)), np.full(len(x), np.inf)
    for cluster, size in enumerate(sizes):
        inside = labels == cluster
        sum_below = np.cumsum(x * inside)
        distance = x * (2 * np.cumsum(inside) - size) + sum_below[-1] - 2 * sum_below
        own[inside] = np.maximum(distance[inside], 0) / max(size - 1, 1)
        np.minimum(nearest, distance / size, out=nearest, where=~inside)
    return own, nearest


def _to_intervals(x: FloatArray, sizes: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return a and b where the clusters are intervals: b is the distance to an adjacent mean."""
    own, nearest = np.empty((2, len(x)))
    parts = [slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)]
    means = [-np.inf, *(x[part].mean() for part in parts), np.inf]
    for cluster, (part, size) in enumerate(zip(parts, sizes, strict=True)):
        sum_below = np.cumsum(x[part])
        distance = x[part] * np.arange(2 - size, size + 1, 2) + sum_below[-1] - 2 * sum_below
        own[part] = np.maximum(distance, 0) / max(size - 1, 1)
        np.minimum(x[part] - means[cluster], means[cluster + 2] - x[part], out=nearest[part])
    return own, nearest


@cache
def bell_curve_silhouette(n_clusters: int) -> float:
    """Return the mean silhouette of one normal distribution cut by least squares."""
    risks = special.ndtri((np.arange(4000) + 0.5) / 4000)
    labels = best_split(risks, np.ones(len(risks), int), n_clusters)
    return float(silhouette_samples(risks, labels).mean())
