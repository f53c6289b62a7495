"""F: the eigenvectors of the Laplacian with the smallest eigenvalues, a row for each patient.

This is the paper's step 1: the C lowest eigenvectors minimise Tr(F'LF) subject to F'F = I. We also
give patients with equal scores the same row of F, which changes nothing where all scores differ.
With Z the patients' indicators of the distinct scores and M = Z'Z the diagonal of their counts,

    F = Z M^(−1/2) V,    V the C lowest eigenvectors of M^(−1/2) Z'LZ M^(−1/2).

Those with eigenvalue zero are the components' indicators, so only the rest are computed.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, sparse
from scipy.sparse import linalg as sparse_linalg

from hazclust._numerics.sums import totals_by
from hazclust._typing import FloatArray, IntArray
from hazclust.graph.bands import BandGraph
from hazclust.graph.cuts.partition import best_split
from hazclust.graph.ranking import Ranking
from hazclust.graph.similarity import Graph

_SHIFT = 1e-11  # makes L definite while staying below its smallest positive eigenvalues
_FEW_SCORES = 60  # up to here the Lanczos basis would be the whole space anyway
_WIDEST_BAND = 10  # in multiples of the entries per row


def cosine_embedding(ranking: Ranking, n_vectors: int) -> FloatArray:
    """Return the constant and the first cosines of the rank.

    The uniform S leaves F undetermined; this choice makes the fit reproducible.
    """
    n = ranking.n_patients
    middle = (ranking.starts + ranking.sizes / 2) / n
    vectors = np.cos(np.pi * middle[:, None] * np.arange(n_vectors))
    root_size = np.sqrt(ranking.sizes)[:, None]
    return ranking.by_patient(np.linalg.qr(vectors * root_size)[0] / root_size)


def spectral_embedding(graph: Graph, risks: FloatArray, n_vectors: int) -> FloatArray:
    """Return step 1's F: the lowest eigenvectors of L that are equal at equal scores."""
    ranking = graph.ranking
    root_size = np.sqrt(ranking.sizes)[:, None]
    # With too many components any null vectors would do: take those that keep like risks together.
    labels = group_components(graph, risks, n_vectors)
    vectors = np.eye(labels.max() + 1)[labels] * root_size
    vectors /= np.linalg.norm(vectors, axis=0)
    if vectors.shape[1] < n_vectors:
        rest = _lowest_outside(graph, vectors, n_vectors - vectors.shape[1])
        vectors = np.hstack([vectors, rest])
    return ranking.by_patient(vectors / root_size)


def group_components(graph: Graph, risks: FloatArray, at_most: int) -> IntArray:
    """Label the distinct scores by component, in rising order, merged to `at_most` labels."""
    ranking, components = graph.ranking, graph.components
    sizes = np.bincount(components, ranking.sizes).astype(int)
    means = np.bincount(components[ranking.score_index], risks[ranking.order]) / sizes
    order = np.argsort(means)
    labels = np.empty(len(sizes), int)
    if len(sizes) > at_most:
        labels[order] = best_split(means[order], sizes[order], at_most)
    else:
        labels[order] = np.arange(len(sizes))
    return labels[components]


def _lowest_outside(graph: Graph, null_space: FloatArray, count: int) -> FloatArray:
    """Return the lowest eigenvectors orthogonal to the null space, by shift and invert."""
    n = len(null_space)
    solve = _shifted_solver(graph)

    def inverse(vectors: FloatArray) -> FloatArray:
        solved = solve(vectors - null_space @ (null_space.T @ vectors))
        return solved - null_space @ (null_space.T @ solved)

    if n <= max(_FEW_SCORES, 3 * count):
        return linalg.eigh(inverse(np.eye(n)))[1][:, -count:]
    start = np.cos(np.arange(n) * 2.0 / n) + 0.01 * np.cos(np.arange(n) ** 2.0)
    operator = sparse_linalg.LinearOperator((n, n), inverse, dtype=float)
    basis_size = min(n, 2 * count + 8)
    return sparse_linalg.eigsh(operator, count, which="LA", v0=start, ncv=basis_size, tol=1e-12)[1]


def _shifted_solver(graph: Graph) -> Callable[[FloatArray], FloatArray]:
    """Factorise M^(−1/2) Z'LZ M^(−1/2), shifted so that it is positive definite."""
    if isinstance(graph, BandGraph):
        return _banded_solver(_shifted_band(graph))
    links, sizes = graph.between_scores, graph.ranking.sizes
    n = len(sizes)
    row, column = np.repeat(np.arange(n), np.diff(links.indptr)), links.indices
    diagonal = (sizes + np.bincount(column, links.data, n)) / (2 * sizes) + _SHIFT
    inverse_root = 1 / np.sqrt(2 * sizes)
    halves = -links.data * inverse_root[row] * inverse_root[column]
    offset = np.abs(row - column)
    band_rows = offset.max() + 1

    if band_rows > _WIDEST_BAND * np.diff(graph.rows.indptr).max():
        half = sparse.csr_array((halves, column, links.indptr), (n, n))
        laplacian = half + half.T + sparse.dia_array((diagonal, 0), (n, n))
        return sparse_linalg.splu(sparse.csc_matrix(laplacian), "MMD_AT_PLUS_A", 0.0).solve

    cells = np.minimum(row, column) * band_rows + offset
    band = totals_by(cells, halves, n * band_rows).reshape(n, band_rows).T
    band[0] = 2 * band[0] + diagonal
    return _banded_solver(band)


def _shifted_band(graph: BandGraph) -> FloatArray:
    """Return the same matrix straight from a band, as its diagonal and those below it."""
    ranking = graph.ranking
    sizes, links = ranking.sizes, graph.links_by_offset()
    received = np.add.reduceat(graph.rows.T @ sizes.astype(float), ranking.starts)
    inverse_root = np.r_[1 / np.sqrt(2 * sizes), np.zeros(links.shape[1] - 1)]
    links *= sliding_window_view(inverse_root, links.shape[1])
    links *= -inverse_root[: len(sizes), None]
    links[:, 0] += (sizes + received) / (2 * sizes) + _SHIFT
    return links.T


def _banded_solver(band: FloatArray) -> Callable[[FloatArray], FloatArray]:
    factor = linalg.cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
    return lambda vectors: linalg.cho_solve_banded((factor, True), vectors, check_finite=False)
