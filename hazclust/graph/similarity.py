"""The similarity matrix S, in the two forms that the fit meets: uniform and sparse.

Its Laplacian is L = D − (S + S')/2, where D is diagonal with D_ii = Σ_j (s_ij + s_ji)/2. For any V
with rows v_i, the paper's identity (7) is

    2 Tr(V'LV) = Σ_ij s_ij ‖v_i − v_j‖².

L has one zero eigenvalue for each connected component. The uniform S, the paper's start, has
L = N/(N − 1) (I − 11'/N).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from hazclust._typing import FloatArray, IntArray
from hazclust.graph.memory import storing_graph
from hazclust.graph.ranking import Ranking


class Similarity(Protocol):
    """What the fit needs of S, whose Laplacian is L."""

    def laplacian_times(self, vector: FloatArray) -> FloatArray:
        """Return L v."""

    def laplacian_form(self, columns: FloatArray) -> FloatArray:
        """Return V'LV, whose trace is half the sum in (7)."""

    def distance_to(self, other: Graph) -> float:
        """Return Σ_ij |s_ij − other's s_ij|, for the paper's first stopping rule."""


@dataclass(frozen=True)
class Uniform:
    """The paper's first S, with 1/(N − 1) off the diagonal. It is never stored."""

    n_patients: int

    def laplacian_times(self, vector: FloatArray) -> FloatArray:
        return (vector - vector.mean(0)) * (self.n_patients / (self.n_patients - 1))

    def laplacian_form(self, columns: FloatArray) -> FloatArray:
        return (columns - columns.mean(0)).T @ self.laplacian_times(columns)

    def distance_to(self, other: Graph) -> float:
        by_score = np.minimum(other.rows.data, 1 / (self.n_patients - 1))
        shared = np.add.reduceat(by_score, other.rows.indptr[:-1]) @ other.ranking.sizes
        return 2 * (self.n_patients - float(shared))


class Graph:
    """A sparse S, with a row for each distinct score and a column for each sorted position.

    The row is that of the first patient with the score. The others have the same one, with that
    patient in place of themselves.
    """

    def __init__(self, ranking: Ranking, rows: sparse.csr_array):
        self.ranking, self.rows = ranking, rows
        # In a graph that a solver built, a row also holds the patient and one more.
        self.n_neighbors = len(rows.data) // rows.shape[0] - 2

    @classmethod
    def of_matrix(cls, matrix: sparse.csr_array) -> Graph:
        return cls(Ranking.unsorted(matrix.shape[0]), matrix)

    def laplacian_times(self, vector: FloatArray) -> FloatArray:
        # Averaging over equal scores, before and after, makes their order irrelevant.
        ranking = self.ranking
        by_score = np.bincount(ranking.score_index, vector[ranking.order]) / ranking.sizes
        ordered = by_score[ranking.score_index]
        product = self._twice_degree * ordered - self.rows.T @ (ranking.sizes * by_score)
        product = np.bincount(ranking.score_index, product) / ranking.sizes - self.rows @ ordered
        return ranking.by_patient(product / 2)

    def laplacian_form(self, columns: FloatArray) -> FloatArray:
        ranking = self.ranking
        by_score = ranking.mean_by_score(columns)
        ordered = by_score.take(ranking.score_index, axis=0)
        cross = (by_score.T * ranking.sizes) @ (self.rows @ ordered)
        return ((ordered.T * self._twice_degree) @ ordered - cross - cross.T) / 2

    def distance_to(self, other: Graph) -> float:
        own, others = self.matrix, other.matrix
        with storing_graph(own.shape[0], other.n_neighbors):
            return float(np.abs((own - others).data).sum())

    @cached_property
    def _twice_degree(self) -> FloatArray:
        degree = self.rows.T @ self.ranking.sizes.astype(float)
        degree[self.ranking.starts] += self.ranking.sizes  # each row sums to one
        return degree

    @cached_property
    def between_scores(self) -> sparse.csr_array:
        """The total similarity from each distinct score to each; entries may be duplicated."""
        ranking, rows = self.ranking, self.rows
        weights = rows.data * np.repeat(ranking.sizes, np.diff(rows.indptr))
        shape = (rows.shape[0],) * 2
        matrix = sparse.csr_array(
            (weights, ranking.score_index[rows.indices], rows.indptr.copy()), shape
        )
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def components(self) -> IntArray:
        """The connected component of each distinct score, counted from 0."""
        return csgraph.connected_components(self.between_scores, directed=False)[1]

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """S itself, in the order of the patients."""
        ranking = self.ranking
        if ranking.n_patients == len(ranking.values) and not np.any(np.diff(ranking.order) < 0):
            matrix = self.rows.copy()
        else:
            with storing_graph(ranking.n_patients, self.n_neighbors):
                matrix = self._spread_over_patients()
        matrix.eliminate_zeros()
        return matrix

    def _spread_over_patients(self) -> sparse.csr_array:
        ranking = self.ranking
        n = ranking.n_patients
        # Equal scores are ordered by patient, so that their rows agree between graphs.
        order = ranking.order[np.argsort(ranking.score_index * np.int64(n) + ranking.order)]
        position = np.empty(n, np.int32)
        position[order] = np.arange(n)
        row = ranking.score_index[position]
        matrix = self.rows[row]
        columns = matrix.indices.reshape(n, -1)

        # Patients with one score link to each other in a ring, which keeps them connected.
        later = np.flatnonzero(position > ranking.starts[row])
        start, size = ranking.starts[row[later], None], ranking.sizes[row[later], None]
        offset = columns[later] - start
        turned = (offset + position[later, None] - start) % size
        columns[later] = start + np.where((offset >= 0) & (offset < size), turned, offset)
        matrix.indices = order.astype(columns.dtype)[matrix.indices]
        return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (n, n))


def as_rows(positions: IntArray, weights: FloatArray, n_patients: int) -> sparse.csr_array:
    """Return rows of equal length as a sparse array, without copying them."""
    n_distinct, width = weights.shape
    row_starts = np.arange(n_distinct + 1, dtype=np.int32) * width
    return sparse.csr_array(
        (weights.ravel(), positions.ravel(), row_starts), (n_distinct, n_patients)
    )
