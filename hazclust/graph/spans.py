"""Each score's neighbours. A patient and the k + 1 nearest are a *window* of the sorted scores.

The distinct scores are taken a *span* at a time: a run within one cluster's interval, short enough
to stay in the processor's cache. Spans begin at fixed indices, so graphs of the same scores with
other intervals have most of theirs in common. An interval of n < k + 2 patients uses k = n − 2.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.graph.neighbors import SAME_DISTANCE, weigh
from hazclust.graph.ranking import Ranking

_SCORES_AT_ONCE = 6_000


class SpanBounds(NamedTuple):
    """All that a span depends on, beside the scores."""

    start: int  # its range of distinct scores
    stop: int
    width: int  # k + 2
    begin: int  # the positions that its windows may take
    end: int


@dataclass(frozen=True)
class Span:
    """The windows of a run of distinct scores."""

    ranking: Ranking
    distinct: slice
    width: int  # k + 2
    first: IntArray  # the position at which each window begins
    farthest: FloatArray  # the squared distance to neighbour k + 1
    is_equidistant: BoolArray  # whether all k + 1 are equally far
    lowest: IntArray  # the first and the last distinct score that each row links
    highest: IntArray

    def weights(self, rows: slice | IntArray, out: FloatArray | None = None) -> FloatArray:
        """Return these rows of S, by (10), with a column for each position of the window."""
        ranking, first = self.ranking, self.first[rows]
        windows = sliding_window_view(ranking.ordered, self.width)[first]
        distances = np.subtract(
            windows, ranking.values[self.distinct][rows, None], out=windows if out is None else out
        )
        distances *= distances
        weigh(distances, self.farthest[rows], ranking.starts[self.distinct][rows] - first)
        return distances


def bounds_of_spans(ranking: Ranking, labels: IntArray, k: int) -> Iterator[SpanBounds]:
    """Cut the distinct scores into spans, each within one interval."""
    step = max(_SCORES_AT_ONCE, 6 * (k + 2))
    for low, high in pairwise(np.searchsorted(labels, np.arange(labels[-1] + 2)).tolist()):
        begin, end = ranking.bounds[[low, high]].tolist()
        width = min(k + 2, end - begin)
        for start, stop in pairwise([low, *range(low - low % step + step, high, step), high]):
            first, last = ranking.bounds[[start, stop]].tolist()
            yield SpanBounds(start, stop, width, max(begin, first - width), min(end, last + width))


def is_surely_connected(ranking: Ranking, bounds: SpanBounds) -> bool:
    """Say, without finding the windows, whether each score is linked with the next in its span.

    A window extends half its width to one side at least, which bounds its radius from below.
    """
    start, stop = ranking.bounds[[bounds.start, bounds.stop]] - bounds.begin
    half, risks = bounds.width // 2, ranking.ordered[bounds.begin : bounds.end]
    across = np.full(len(risks) + half, np.inf)
    np.subtract(risks[half:], risks[:-half], out=across[half:-half])
    radii = np.minimum(across[:-half], across[half:])[start : stop + 1]
    gaps = np.diff(risks[start : stop + 1])
    return bool(np.all(gaps <= (1 - 1e-6) * np.maximum(radii[:-1], radii[1:])))


def span_at(ranking: Ranking, bounds: SpanBounds) -> Span:
    """Find the windows of a span."""
    distinct, (width, begin, end) = slice(bounds.start, bounds.stop), bounds[2:]
    values = ranking.values[distinct]
    starts, stops = ranking.starts[distinct], ranking.bounds[1:][distinct]
    risks = ranking.ordered[begin:end]
    # Slide right while the patient who would enter is nearer than the one who would leave.
    first = begin + np.searchsorted(risks[:-width] + risks[width:], 2 * values)
    first = np.minimum(np.maximum(first, stops - width), starts)
    low, high = ranking.score_index[first], ranking.score_index[first + (width - 1)]
    below = (values - ranking.values.take(low)) ** 2
    above = (ranking.values.take(high) - values) ** 2
    farthest = np.maximum(below, above)
    margin = SAME_DISTANCE * farthest

    def nearer(outer: IntArray, distances: FloatArray, step: int) -> IntArray:
        """Move in from the scores that are as far as neighbour k + 1, and so have no weight."""
        inner = outer + step * (farthest - distances < margin).astype(outer.dtype)
        rows = np.flatnonzero(farthest - (ranking.values.take(inner) - values) ** 2 < margin)
        while len(rows):
            inner[rows] += step
            gaps = farthest[rows] - (ranking.values[inner[rows]] - values[rows]) ** 2
            rows = rows[gaps < margin[rows]]
        return inner

    lowest, highest = nearer(low, below, 1), nearer(high, above, -1)
    is_equidistant = (farthest == 0) | ((lowest == highest) & (ranking.sizes[distinct] == 1))
    equidistant = np.flatnonzero(is_equidistant)  # these link their first k neighbours
    lowest[equidistant] = low[equidistant]
    highest[equidistant] = ranking.score_index[
        np.maximum(first[equidistant] + (width - 2), starts[equidistant])
    ]
    return Span(ranking, distinct, width, first, farthest, is_equidistant, lowest, highest)
