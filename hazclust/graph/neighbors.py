"""Each patient's k nearest neighbours and their weights: the closed-form rows of S."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.spatial import KDTree

from hazclust._typing import FloatArray, IntArray
from hazclust.graph.ranking import Ranking
from hazclust.graph.similarity import Graph

_ENTRIES_AT_ONCE = 1 << 16  # stays in the processor's cache
_SAME_DISTANCE = 1e-9  # relative; whole-number covariates give distances equal but for rounding


def graph_within_intervals(ranking: Ranking, labels: IntArray, k: int) -> tuple[Graph, int]:
    """Link each tie to its k nearest patients in its own interval, and count the components.

    On a line, a patient and the k + 1 nearest are a window of k + 2 positions.
    """
    scores, width = ranking.values[ranking.tie_at], k + 2
    starts, n_ties = ranking.starts, len(ranking.values)
    edges = ranking.bounds[np.searchsorted(labels, np.arange(labels[-1] + 2))]
    # Slide right while the patient who would enter is nearer than the one who would leave.
    first = np.searchsorted(scores[:-width] + scores[width:], 2 * ranking.values)
    first = np.where(ranking.sizes >= width, starts, first)
    first = np.clip(first, edges[labels], edges[labels + 1] - width).astype(np.int32)

    windows = sliding_window_view(scores, width)
    weights = np.empty((n_ties, width))
    leftmost, rightmost = np.empty(n_ties, int), np.empty(n_ties, int)
    for part in _parts(n_ties, width):
        distances = weights[part]
        np.subtract(windows[first[part]], ranking.values[part, None], out=distances)
        distances *= distances
        farthest = np.maximum(distances[:, 0], distances[:, -1])
        _weigh(distances, farthest, starts[part] - first[part])
        linked = distances > 0
        leftmost[part] = linked.argmax(1)
        rightmost[part] = width - 1 - linked[:, ::-1].argmax(1)

    # A gap between two ties parts the graph unless some row reaches across it.
    reach_from = ranking.tie_at[np.minimum(first + leftmost, starts)]
    reach_to = ranking.tie_at[np.maximum(first + rightmost, starts)]
    crossing = np.bincount(reach_from, minlength=n_ties) - np.bincount(reach_to, minlength=n_ties)
    n_components = np.count_nonzero(np.cumsum(crossing) == 0)
    positions = np.add.outer(first, np.arange(width, dtype=np.int32))
    return _as_graph(ranking, positions, weights), int(n_components)


def graph_in_embedding(ranking: Ranking, embedding: FloatArray, k: int) -> tuple[Graph, float]:
    """Link each tie to its k nearest patients by score and embedding together; also return μ.

    `embedding` is √λ F, with a row for each tie.
    """
    points, width = np.column_stack([ranking.values, embedding]), k + 2
    # More than a window's worth of equal patients would only slow the search.
    rank_in_tie = np.arange(ranking.n_patients) - ranking.starts[ranking.tie_at]
    candidates = np.flatnonzero(rank_in_tie < width).astype(np.int32)
    distances, found = KDTree(points[ranking.tie_at[candidates]]).query(points, width)
    positions = candidates[found]
    distances *= distances
    own = np.argmax(positions == ranking.starts[:, None], axis=1)
    twice_mu = _weigh(distances, distances[:, -1].copy(), own)
    mu = float(np.average(twice_mu, weights=ranking.sizes)) / 2
    return _as_graph(ranking, positions, distances), mu


def _weigh(distances: FloatArray, farthest: FloatArray, own: IntArray) -> FloatArray:
    """Turn rows of k + 2 squared distances into weights, in place, and return each row's 2μ.

    Column `own` is the patient, and `farthest` the distance to neighbour k + 1.
    """
    k = distances.shape[1] - 2
    gaps = np.subtract(farthest[:, None], distances, out=distances)
    gaps[np.arange(len(gaps)), own] = 0.0
    gaps[gaps < _SAME_DISTANCE * farthest[:, None]] = 0.0
    twice_mu = np.einsum("ij->i", gaps)

    # Where all k + 1 are equally far, the first k of them share the weight evenly.
    level = np.flatnonzero(twice_mu == 0)
    gaps[level] = 1.0
    gaps[level, own[level]] = 0.0
    gaps[level, np.where(own[level] == k + 1, k, k + 1)] = 0.0
    gaps *= 1 / np.where(twice_mu == 0, k, twice_mu)[:, None]
    return twice_mu


def _parts(n_rows: int, width: int) -> list[slice]:
    step = max(_ENTRIES_AT_ONCE // width, 1)
    return [slice(start, start + step) for start in range(0, n_rows, step)]


def _as_graph(ranking: Ranking, positions: IntArray, weights: FloatArray) -> Graph:
    n_ties, width = weights.shape
    row_starts = np.arange(n_ties + 1, dtype=np.int32) * width
    shape = (n_ties, ranking.n_patients)
    return Graph(ranking, sparse.csr_array((weights.ravel(), positions.ravel(), row_starts), shape))
