"""S as a band: each row covers consecutive sorted patients, so no column indices are stored."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.graph.memory import storing_graph
from hazclust.graph.ranking import Ranking
from hazclust.graph.similarity import Graph, as_rows

_ENTRIES_AT_ONCE = 1 << 15  # stays in the processor's cache


class Band(NamedTuple):
    """A row of S for each distinct score."""

    first: IntArray  # the sorted position of each row's first column
    weights: FloatArray


class BandGraph(Graph):
    """S as a `Band`. Its methods are shortcuts, which fall back on those of `Graph`."""

    def __init__(self, ranking: Ranking, band: Band, n_neighbors: int):
        self.ranking, self.band, self.n_neighbors = ranking, band, n_neighbors

    @cached_property
    def rows(self) -> sparse.csr_array:
        (first, weights), n = self.band, self.ranking.n_patients
        with storing_graph(len(first), self.n_neighbors):
            positions = sliding_window_view(np.arange(n, dtype=np.int32), weights.shape[1])[first]
        return as_rows(positions, weights, n)

    def distance_to(self, other: Graph) -> float:
        if other is self:
            return 0.0
        old, new = self.ranking, other.ranking
        old_position = np.empty(old.n_patients, np.intp)
        old_position[old.order] = np.arange(old.n_patients)
        old_position = old_position[new.order]
        old_row = old.score_index[old_position[new.starts]]
        same_rows = np.array_equal(old.bounds[old_row], old_position[new.starts])
        if not (isinstance(other, BandGraph) and same_rows and len(old_row) == len(old.values)):
            return super().distance_to(other)

        # Rows sum to one, so the difference is twice the weight that they do not share.
        (old_first, old_weights), (first, weights) = self.band, other.band
        width, shared = old_weights.shape[1], 0.0
        windows = sliding_window_view(old_position, weights.shape[1])
        row_start = old_row * np.intp(width)
        for part in row_parts(*weights.shape):
            column = windows[first[part]]
            column -= old_first[old_row[part], None]
            inside = column.view(np.uintp) < width  # negative ones wrap round
            column += row_start[part, None]
            common = np.minimum(old_weights.take(column, mode="clip"), weights[part])
            common *= inside
            shared += float((new.sizes[part] @ common).sum())
        return max(2 * (new.n_patients - shared), 0.0)

    @cached_property
    def components(self) -> IntArray:
        (first, weights), ranking = self.band, self.ranking
        is_linked, width = weights > 0, weights.shape[1]
        lowest = ranking.score_index[first + is_linked.argmax(1)]
        highest = ranking.score_index[first + (width - 1) - is_linked[:, ::-1].argmax(1)]
        is_gap = unspanned_gaps(lowest, highest)
        # Between such gaps the graph is connected if each score is linked with the next.
        rows, after = np.arange(len(first) - 1), ranking.starts[1:]
        up = is_linked[rows, np.minimum(after - first[:-1], width - 1)] & (highest[:-1] > rows)
        down = is_linked[rows + 1, np.maximum(after - 1 - first[1:], 0)] & (lowest[1:] <= rows)
        return np.r_[0, np.cumsum(is_gap)] if np.all(up | down | is_gap) else super().components

    def links_by_offset(self) -> FloatArray:
        """Return W + W', where W is `between_scores`, by diagonals.

        Row a holds the links of distinct score a with a, a + 1, and so on.
        """
        (first, weights), ranking = self.band, self.ranking
        (n, width), rows = weights.shape, np.arange(len(first))
        score_index = ranking.score_index.astype(np.intp)
        n_offsets = 1 + int(
            np.maximum(rows - score_index[first], score_index[first + width - 1] - rows).max()
        )
        links, windows = np.zeros((n, n_offsets)), sliding_window_view(score_index, width)
        for part in row_parts(n, width):
            own, other = rows[part, None], windows[first[part]]
            start = int(other[:, 0].min())
            # The cell of a pair is its lower index times n_offsets, plus their difference.
            cell = np.minimum(own, other)
            cell *= n_offsets - 2
            cell += other
            cell += own - start * n_offsets
            totals = np.bincount(cell.ravel(), (weights[part] * ranking.sizes[part, None]).ravel())
            links[start:].ravel()[: len(totals)] += totals
        links[:, 0] *= 2
        return links


def unspanned_gaps(lowest: IntArray, highest: IntArray) -> BoolArray:
    """Mark the gaps between scores that no row spans, given the range that each row links."""
    rows = np.arange(len(lowest) - 1)
    from_below, from_above = np.maximum.accumulate(highest), np.minimum.accumulate(lowest[::-1])
    return (from_below[:-1] <= rows) & (from_above[-2::-1] > rows)


def row_parts(n_rows: int, width: int) -> list[slice]:
    """Cut rows into parts that stay in the cache."""
    step = max(_ENTRIES_AT_ONCE // width, 1)
    return [slice(start, start + step) for start in range(0, n_rows, step)]
