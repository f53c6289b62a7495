"""The risk scores in sorted order, with equal scores gathered together.

The graph has one row for each distinct score, not for each patient. So patients with equal scores
always share a cluster, and the order of the data cannot matter, except for which of several such
patients S names as a neighbour.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hazclust._typing import FloatArray, IntArray

SCORE_ROUNDING = 1e-11  # scores closer than this differ only by the order of a sum
_MANY = 100_000


@dataclass(frozen=True, eq=False)
class Ranking:
    """Patients by rising score. A *position* is an index into that order."""

    order: IntArray  # the patient at each position
    bounds: IntArray  # distinct score a has the positions from bounds[a] up to bounds[a + 1]
    values: FloatArray  # the distinct scores

    @classmethod
    def of(cls, risks: FloatArray, earlier: Ranking | None = None) -> Ranking:
        """Rank the scores. An earlier ranking speeds that up, and orders any equal scores."""
        rough = _rough_order(risks) if earlier is None else earlier.order
        ordered = risks.take(rough)
        moves = np.argsort(ordered, kind="stable")  # quick where little has to move
        order, ordered = rough.take(moves), ordered.take(moves)
        bounds = np.flatnonzero(np.r_[True, np.diff(ordered) > SCORE_ROUNDING, True])
        return cls(order, bounds, ordered[bounds[:-1]])

    @classmethod
    def unsorted(cls, n_patients: int) -> Ranking:
        """Return the patients in their given order, each with a score of their own."""
        positions = np.arange(n_patients + 1)
        return cls(positions[:-1], positions, positions[:-1].astype(float))

    @property
    def n_patients(self) -> int:
        return len(self.order)

    @property
    def starts(self) -> IntArray:
        return self.bounds[:-1]

    @cached_property
    def sizes(self) -> IntArray:
        return np.diff(self.bounds)

    @cached_property
    def score_index(self) -> IntArray:
        """The index in `values` of the score at each position."""
        return np.repeat(np.arange(len(self.values), dtype=np.int32), self.sizes)

    @cached_property
    def ordered(self) -> FloatArray:
        """The score at each position."""
        return self.values.take(self.score_index)

    def equals(self, other: Ranking) -> bool:
        return all(map(np.array_equal, (self.values, self.order), (other.values, other.order)))

    def by_patient(self, by_score: np.ndarray) -> np.ndarray:
        """Expand values by distinct score to values by patient."""
        result = np.empty((self.n_patients, *by_score.shape[1:]), by_score.dtype)
        result[self.order] = by_score.take(self.score_index, axis=0)
        return result

    def labels_by_patient(self, labels: IntArray) -> IntArray:
        """Do the same for labels, as small integers, which are quicker to scatter."""
        return self.by_patient(labels.astype(np.min_scalar_type(labels.max()))).astype(int)

    def mean_by_score(self, by_patient: FloatArray, distinct: slice = slice(None)) -> FloatArray:
        """Average a vector, or a matrix's columns, over the patients with each distinct score."""
        starts, sizes = self.starts[distinct], self.sizes[distinct]
        means = by_patient.take(self.order.take(starts), axis=0)
        shared = np.flatnonzero(sizes > 1)  # often few, and `reduceat` is slow on single rows
        if len(shared):
            sizes = sizes[shared]
            offsets = np.cumsum(sizes) - sizes
            positions = np.repeat(starts[shared] - offsets, sizes) + np.arange(sizes.sum())
            totals = np.add.reduceat(by_patient.take(self.order[positions], axis=0), offsets)
            means[shared] = (totals.T / sizes).T
        return means


def _rough_order(risks: FloatArray) -> IntArray:
    """Return an order that sorts the scores, but for their last digits."""
    if len(risks) < _MANY or not SCORE_ROUNDING < (spread := np.ptp(risks)) < np.inf:
        return np.argsort(risks)
    # Sorting keys that end in the patient's number is several times quicker than `argsort`.
    n_bits = len(risks).bit_length()
    keys = ((risks - risks.min()) * (2.0 ** (62 - n_bits) / spread)).astype(np.int64)
    keys <<= n_bits
    keys |= np.arange(len(risks))
    keys.sort()
    keys &= (1 << n_bits) - 1
    return keys
