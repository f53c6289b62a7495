"""The graph within intervals of the scores, which follows from its windows and need not be stored.

Where F marks intervals of the scores, f_i = f_j within one, so w_ij = d_ij = (η_i − η_j)². A large
enough λ gives no weight to any other interval. The rows are then those of (9) and (10), as in
`neighbors`, among the patients of one interval.
"""

from __future__ import annotations

from functools import cached_property
from weakref import ref

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.graph.bands import Band, BandGraph, row_parts, unspanned_gaps
from hazclust.graph.memory import explaining_memory_error, storing_graph
from hazclust.graph.ranking import Ranking
from hazclust.graph.running_sums import SpanLaplacian
from hazclust.graph.similarity import Similarity
from hazclust.graph.spans import Span, SpanBounds, bounds_of_spans, is_surely_connected, span_at

_FEW_ENTRIES = 200_000  # up to here, storing the rows is quicker than running sums


class _CachedSpan:
    """A span, and what has been worked out for it."""

    laplacian: SpanLaplacian | None = None
    columns: ref[FloatArray] | None = None  # the last V that was asked for
    form: FloatArray  # and this span's part of its 2 V'LV

    def __init__(self, ranking: Ranking, bounds: SpanBounds):
        self._ranking, self._bounds = ranking, bounds

    @cached_property
    def span(self) -> Span:
        return span_at(self._ranking, self._bounds)


class WindowGraph(BandGraph):
    """A graph in which each row covers k + 2 consecutive positions.

    Its entries are stored only to be shown or compared, or if they are few. It shares what it can
    with `like`, a graph of the same scores with other intervals.
    """

    def __init__(self, ranking: Ranking, labels: IntArray, k: int, like: Similarity | None):
        self.ranking, self.n_neighbors = ranking, k
        self._n_intervals = int(labels[-1]) + 1
        self._is_small = len(ranking.values) * (k + 2) <= _FEW_ENTRIES
        known = like._parts if isinstance(like, WindowGraph) and like.ranking is ranking else {}
        self._parts: dict[SpanBounds, _CachedSpan] = {
            bounds: known.get(bounds) or _CachedSpan(ranking, bounds)
            for bounds in bounds_of_spans(ranking, labels, k)
        }

    def laplacian_times(self, vector: FloatArray) -> FloatArray:
        if self._is_small:
            return super().laplacian_times(vector)
        ranking = self.ranking
        by_score, product = ranking.mean_by_score(vector), np.zeros(len(ranking.values))
        for laplacian in self._laplacians:
            product[laplacian.linked] += laplacian.times(by_score[laplacian.linked])
        product /= 2 * ranking.sizes
        return ranking.by_patient(product)

    def laplacian_form(self, columns: FloatArray) -> FloatArray:
        if self._is_small:
            return super().laplacian_form(columns)
        for part, laplacian in zip(self._parts.values(), self._laplacians, strict=True):
            if part.columns is None or part.columns() is not columns:
                by_score = self.ranking.mean_by_score(columns, laplacian.linked)
                part.columns, part.form = ref(columns), laplacian.form(by_score.T)
        return np.sum([part.form for part in self._parts.values()], axis=0) / 2

    @cached_property
    def _laplacians(self) -> list[SpanLaplacian]:
        with explaining_memory_error():
            for part in self._parts.values():
                if not part.laplacian:
                    part.laplacian = SpanLaplacian(part.span)
                    del part.span  # seldom needed again, and a third of the memory
        return [part.laplacian for part in self._parts.values() if part.laplacian]

    def count_components(self) -> int:
        parts, count = list(self._parts.values()), self._n_intervals
        for i, bounds in enumerate(self._parts):
            if is_surely_connected(self.ranking, bounds):
                continue
            # No row links past the next span.
            spans = [part.span for part in parts[max(i - 1, 0) : i + 2]]
            origin = spans[0].distinct.start
            lowest = np.concatenate([span.lowest for span in spans]) - origin
            highest = np.concatenate([span.highest for span in spans]) - origin
            ends_interval = bounds.end == self.ranking.bounds[bounds.stop]
            own = slice(bounds.start - origin, bounds.stop - ends_interval - origin)
            count += int(np.count_nonzero(unspanned_gaps(lowest, highest)[own]))
        return count

    @cached_property
    def band(self) -> Band:  # type: ignore[override]
        spans, width = [part.span for part in self._parts.values()], self.n_neighbors + 2
        first = np.concatenate([span.first for span in spans])
        with storing_graph(len(first), self.n_neighbors):
            weights = np.empty((len(first), width))
        for span in spans:
            own, column = weights[span.distinct], 0
            if span.width < width:  # the windows overhang a small interval, with no weight outside
                own[:] = 0.0
                column = max(span.first[0] + width - self.ranking.n_patients, 0)
                first[span.distinct] -= column
            for rows in row_parts(*own.shape):
                span.weights(rows, own[rows, column : column + span.width])
        return Band(first, weights)


def graph_within_intervals(
    ranking: Ranking, labels: IntArray, k: int, like: Similarity | None = None
) -> tuple[WindowGraph, int]:
    """Solve (9) within each interval, and return the graph with its number of components."""
    graph = WindowGraph(ranking, labels, k, like)
    return graph, graph.count_components()
