"""The graph of scores alone. On a line, a patient and the k + 1 nearest are a window.

Where F marks intervals of the scores, f_i = f_j within one, so w_ij = d_ij = (η_i − η_j)². A large
enough λ puts every other interval out of reach. The rows are then those of (9) and (10), as in
`neighbors`, among the patients of one interval. An interval of n < k + 2 patients uses k = n − 2.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hazclust._typing import IntArray
from hazclust.graph.neighbors import SAME_DISTANCE, as_rows, weigh
from hazclust.graph.ranking import Ranking
from hazclust.graph.similarity import Graph

_ENTRIES_AT_ONCE = 1 << 15  # stays in the processor's cache


@dataclass(frozen=True)
class WindowGraph(Graph):
    """A graph whose row for each tie covers k + 2 positions in a run."""

    first: IntArray  # where each window begins

    def distance_to(self, other: Graph) -> float:
        if other is self:
            return 0.0
        old, new = self.ranking, other.ranking
        old_position = np.empty(old.n_patients, np.intp)
        old_position[old.order] = np.arange(old.n_patients)
        old_position = old_position[new.order]
        old_tie = old.tie_at[old_position[new.starts]]
        same_ties = np.array_equal(old.bounds[old_tie], old_position[new.starts])
        if not (isinstance(other, WindowGraph) and same_ties and len(old_tie) == len(old.values)):
            return super().distance_to(other)

        # Rows sum to one, so the difference is twice the weight that they do not share.
        weights = other.rows.data.reshape(len(old_tie), -1)
        width, shared = weights.shape[1], 0.0
        windows, row_start = sliding_window_view(old_position, width), old_tie * np.intp(width)
        for part in _parts(*weights.shape):
            column = windows[other.first[part]]
            column -= self.first[old_tie[part], None]
            inside = column.view(np.uintp) < width  # negative ones wrap round
            column += row_start[part, None]
            common = np.minimum(self.rows.data.take(column, mode="clip"), weights[part])
            common *= inside
            shared += float((new.sizes[part] @ common).sum())
        return max(2 * (new.n_patients - shared), 0.0)


def graph_within_intervals(ranking: Ranking, labels: IntArray, k: int) -> tuple[WindowGraph, int]:
    """Link each tie to its k nearest patients in its own interval, and count the components."""
    risks, values, width = ranking.values[ranking.tie_at], ranking.values, k + 2
    edges = ranking.bounds[np.searchsorted(labels, np.arange(labels[-1] + 2))]
    # Slide right while the patient who would enter is nearer than the one who would leave.
    first = np.searchsorted(risks[:-width] + risks[width:], 2 * values)
    first = np.where(ranking.sizes >= width, ranking.starts, first)
    first = np.clip(first, edges[labels], edges[labels + 1] - width).clip(0)
    radius = np.maximum(values - risks[first], risks[first + width - 1] - values)

    windows, own = sliding_window_view(risks, width), ranking.starts - first
    weights, twice_mu = np.empty((len(values), width)), np.empty(len(values))
    for part in _parts(*weights.shape):
        distances = np.subtract(windows[first[part]], values[part, None], out=weights[part])
        distances *= distances
        twice_mu[part] = weigh(distances, radius[part] ** 2, own[part])
    positions = sliding_window_view(np.arange(len(risks), dtype=np.int32), width)[first]

    # A row links what lies inside its radius, or else its first k neighbours.
    inner, is_level = radius * (1 - SAME_DISTANCE / 2), twice_mu == 0
    leftmost = np.maximum(np.searchsorted(risks, values - inner, side="right"), first)
    rightmost = np.minimum(np.searchsorted(risks, values + inner) - 1, first + width - 1)
    leftmost = np.minimum(np.where(is_level, first, leftmost), ranking.starts)
    rightmost = np.maximum(np.where(is_level, first + k, rightmost), ranking.starts)
    reach_from, reach_to = ranking.tie_at[leftmost], ranking.tie_at[rightmost]

    # A small interval is linked by itself. Its windows overhang it, with no weight outside.
    more_components = 0
    for label in np.flatnonzero(np.diff(edges) < width):
        ties, (start, end) = np.flatnonzero(labels == label), edges[label : label + 2]
        alone = Ranking(
            np.arange(end - start), np.r_[ranking.starts[ties], end] - start, values[ties]
        )
        small, n_parts = graph_within_intervals(alone, np.zeros(len(ties), int), end - start - 2)
        column = start - first[ties[0]]
        weights[ties] = 0.0
        weights[ties, column : column + end - start] = small.rows.data.reshape(len(ties), -1)
        reach_from[ties] = reach_to[ties] = ties[0]
        more_components += n_parts - len(ties)  # `_count_runs` takes each of these ties for one
    graph = WindowGraph(ranking, as_rows(positions, weights, len(risks)), first)
    return graph, _count_runs(reach_from, reach_to) + more_components


def _count_runs(reach_from: IntArray, reach_to: IntArray) -> int:
    """Count the components: a gap between two ties parts the graph unless a row spans it."""
    n = len(reach_from)
    spanning = np.cumsum(np.bincount(reach_from, minlength=n) - np.bincount(reach_to, minlength=n))
    return int(np.count_nonzero(spanning == 0))


def _parts(n_rows: int, width: int) -> list[slice]:
    step = max(_ENTRIES_AT_ONCE // width, 1)
    return [slice(start, start + step) for start in range(0, n_rows, step)]
