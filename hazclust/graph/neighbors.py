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
from scipy import sparse
from scipy.spatial import KDTree

from hazclust._typing import FloatArray, IntArray
from hazclust.graph.ranking import Ranking
from hazclust.graph.similarity import Graph

SAME_DISTANCE = 1e-9  # relative; whole-number covariates give distances equal but for rounding


def graph_in_embedding(ranking: Ranking, embedding: FloatArray, k: int) -> tuple[Graph, float]:
    """Link each tie to its k nearest patients by score and embedding together; also return μ.

    `embedding` is √λ F, with a row for each tie.
    """
    points, width = np.column_stack([ranking.values, embedding]), k + 2
    # More than a window's worth of equal patients would only slow the search.
    rank_in_tie = np.arange(ranking.n_patients) - ranking.starts[ranking.tie_at]
    candidates = np.flatnonzero(rank_in_tie < width).astype(np.int32)
    distances, found = KDTree(
        points[ranking.tie_at[candidates]], leafsize=max(width // 2, 16)
    ).query(points, width)
    positions = candidates[found]
    distances *= distances
    own = np.argmax(positions == ranking.starts[:, None], axis=1)
    twice_mu = weigh(distances, distances[:, -1].copy(), own)
    mu = float(np.average(twice_mu, weights=ranking.sizes)) / 2
    return Graph(ranking, as_rows(positions, distances, ranking.n_patients)), mu


def weigh(distances: FloatArray, farthest: FloatArray, own: IntArray) -> FloatArray:
    """Turn rows of k + 2 squared distances into weights, in place, and return each row's 2μ.

    Column `own` is the patient, and `farthest` the distance to neighbour k + 1.
    """
    k = distances.shape[1] - 2
    gaps = np.subtract(farthest[:, None], distances, out=distances)
    gaps[np.arange(len(gaps)), own] = 0.0
    gaps[gaps < SAME_DISTANCE * farthest[:, None]] = 0.0
    twice_mu = np.einsum("ij->i", gaps)

    # Where all k + 1 are equally far, the first k of them share the weight evenly.
    level = np.flatnonzero(twice_mu == 0)
    if len(level):
        gaps[level] = 1.0
        gaps[level, own[level]] = 0.0
        gaps[level, np.where(own[level] == k + 1, k, k + 1)] = 0.0
    gaps *= 1 / np.where(twice_mu == 0, k, twice_mu)[:, None]
    return twice_mu


def as_rows(positions: IntArray, weights: FloatArray, n_patients: int) -> sparse.csr_array:
    """Return rows of equal length as a sparse array, without copying them."""
    n_ties, width = weights.shape
    row_starts = np.arange(n_ties + 1, dtype=np.int32) * width
    return sparse.csr_array((weights.ravel(), positions.ravel(), row_starts), (n_ties, n_patients))
