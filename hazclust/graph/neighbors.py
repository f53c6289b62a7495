"""Each patient's k nearest neighbours and their weights: the closed-form rows of S.

This is the paper's step 3. With w_ij = d_ij + λ‖f_i − f_j‖², row i solves (9):

    minimise Σ_j (w_ij s_ij + μ_i s_ij²),    with s_ij ≥ 0, Σ_j s_ij = 1 and s_ii = 0,

so s_ij = max(0, α_i − w_ij / 2μ_i). Let ŵ_1 ≤ ŵ_2 ≤ … be the row's w without w_ii. Keeping k
neighbours gives (10), in which the sums run over p = 1 … k:

    α_i = 1/k + Σ ŵ_p / (2k μ_i),    μ_i = (k ŵ_(k+1) − Σ ŵ_p) / 2.

The code uses the two together, s_ij = max(0, ŵ_(k+1) − w_ij) / 2μ_i, and μ = Σ_i μ_i / N. Where
μ_i = 0 the paper's row is undefined, and k of the equally near patients get 1/k each.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from hazclust._typing import FloatArray, IntArray
from hazclust.graph.bands import Band, BandGraph, row_parts
from hazclust.graph.memory import storing_graph
from hazclust.graph.ranking import Ranking
from hazclust.graph.similarity import Graph, as_rows

SAME_DISTANCE = 1e-9  # relative; whole-number covariates give distances equal but for rounding
_ROWS_IN_A_BLOCK = 32
_FEWEST_FOR_BLOCKS = 40  # neighbours; the tree finds fewer as quickly
_EXTRA_WIDTH = 8  # the positions by which a band may be wider than k + 2
_MAX_PAIRS = 4  # distances that the blocks may compute, for each entry of the graph


def graph_in_embedding(ranking: Ranking, embedding: FloatArray, k: int) -> tuple[Graph, float]:
    """Solve (9) for every row of S, and return the graph with the μ of (10).

    `embedding` is √λ F, with a row for each distinct score. So w_ij is a squared distance between
    points made of the score and the embedding.
    """
    points = np.column_stack([ranking.values, embedding])
    with storing_graph(len(points), k):
        graph, twice_mu = _by_band(ranking, points, k) or _by_tree(ranking, points, k)
    return graph, float(np.average(twice_mu, weights=ranking.sizes)) / 2


def _by_tree(ranking: Ranking, points: FloatArray, k: int) -> tuple[Graph, FloatArray]:
    """Find the neighbours with a k-d tree; also return each row's 2μ."""
    width = k + 2
    # More than k + 2 patients with one score would only slow the search.
    rank_among_equals = np.arange(ranking.n_patients) - ranking.starts[ranking.score_index]
    candidates = np.flatnonzero(rank_among_equals < width).astype(np.int32)
    distances, found = KDTree(
        points[ranking.score_index[candidates]], leafsize=max(width // 2, 16)
    ).query(points, width)
    positions = candidates[found]
    distances *= distances
    own = np.argmax(positions == ranking.starts[:, None], axis=1)
    twice_mu = weigh(distances, distances[:, -1].copy(), own)
    return Graph(ranking, as_rows(positions, distances, ranking.n_patients)), twice_mu


def _by_band(ranking: Ranking, points: FloatArray, k: int) -> tuple[Graph, FloatArray] | None:
    """Find the same rows as a band. Return None if they form no band, or if some μ_i is zero.

    F is smooth in the score, so the points lie along a curve, and scores of similar rank have
    nearly the same neighbours. A block of scores is compared with every candidate at once.
    """
    n, n_distinct, widest = ranking.n_patients, len(points), k + 2 + _EXTRA_WIDTH
    if k < _FEWEST_FOR_BLOCKS or n < widest or ranking.sizes.max() > k:
        return None
    block = np.arange(n_distinct) // _ROWS_IN_A_BLOCK
    low, high = _candidates(points[ranking.score_index], points, block, k)
    low = np.minimum(low, n - widest)
    high = np.maximum(high, low + widest)
    pairs = float((high - low)[block].mean()) / (k + 2)
    if pairs > _MAX_PAIRS:
        return None
    return _band_among(ranking, points, k, low[block], high[block])


def _band_among(
    ranking: Ranking, points: FloatArray, k: int, low: IntArray, high: IntArray
) -> tuple[Graph, FloatArray] | None:
    """Compute each row, whose neighbours are known to lie between its `low` and `high`."""
    n_distinct, by_position = len(points), points[ranking.score_index]
    row_bounds = np.r_[0, np.cumsum(high - low)]
    measured, farthest = np.empty(row_bounds[-1]), np.empty(n_distinct)
    first, last = np.empty((2, n_distinct), int)  # of those who get weight, counted from `low`
    for start in range(0, n_distinct, _ROWS_IN_A_BLOCK):
        begin, end = int(low[start]), int(high[start])
        rows = slice(start, min(start + _ROWS_IN_A_BLOCK, n_distinct))
        distances = measured[row_bounds[start] : row_bounds[rows.stop]].reshape(-1, end - begin)
        cdist(points[rows], by_position[begin:end], "sqeuclidean", out=distances)
        farthest[rows] = np.partition(distances, k + 1, axis=1)[:, k + 1]
        is_near = distances < farthest[rows, None] * (1 - SAME_DISTANCE / 2)
        first[rows], last[rows] = is_near.argmax(1), end - begin - 1 - is_near[:, ::-1].argmax(1)
    width = max(int((last - first).max()) + 1, k + 2)
    if width > k + 2 + _EXTRA_WIDTH:
        return None

    first = np.minimum(first, high - low - width)
    weights = sliding_window_view(measured, width)[row_bounds[:-1] + first]
    first += low
    own, twice_mu = ranking.starts - first, np.empty(n_distinct)
    for rows in row_parts(n_distinct, width):
        twice_mu[rows] = weigh(weights[rows], farthest[rows], own[rows])
    return (BandGraph(ranking, Band(first, weights), k), twice_mu) if twice_mu.all() else None


def _candidates(
    by_position: FloatArray, points: FloatArray, block: IntArray, k: int
) -> tuple[IntArray, IntArray]:
    """Return, for each block of scores, a range of positions that holds all their k + 1 nearest.

    If those of the block's centre are within r of it, a point at the distance e has its own within
    r + e of itself, and so within r + 2e of the centre.
    """
    tree = KDTree(by_position, leafsize=32, balanced_tree=False)
    starts = np.arange(0, len(points), _ROWS_IN_A_BLOCK)
    centres = points[(starts + np.append(starts[1:], len(points))) // 2]
    spread = np.maximum.reduceat(np.linalg.norm(points - centres[block], axis=1), starts)
    radii = (tree.query(centres, [k + 2])[0][:, 0] + 2 * spread) * (1 + SAME_DISTANCE)
    # One at a time, since a block across a gap may take in everybody.
    found = map(tree.query_ball_point, centres, radii)
    low, high = np.array([(min(near), max(near) + 1) for near in found]).T
    return low, high


def weigh(distances: FloatArray, farthest: FloatArray, own: IntArray) -> FloatArray:
    """Apply (10): turn rows of k + 2 values of w_ij into s_ij, in place, and return each 2μ_i.

    Column `own` is the patient, and `farthest` is ŵ_(k+1).
    """
    k = distances.shape[1] - 2
    gaps = np.subtract(farthest[:, None], distances, out=distances)
    gaps[np.arange(len(gaps)), own] = 0.0
    gaps[gaps < SAME_DISTANCE * farthest[:, None]] = 0.0
    twice_mu = np.einsum("ij->i", gaps)

    # Where all k + 1 are equally far, the first k of them share the weight evenly.
    equidistant = np.flatnonzero(twice_mu == 0)
    if len(equidistant):
        gaps[equidistant] = 1.0
        gaps[equidistant, own[equidistant]] = 0.0
        gaps[equidistant, np.where(own[equidistant] == k + 1, k, k + 1)] = 0.0
    gaps *= 1 / np.where(twice_mu == 0, k, twice_mu)[:, None]
    return twice_mu
