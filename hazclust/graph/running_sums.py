"""Products with the Laplacian, from running sums and without the entries of S.

Let n_a patients have the distinct score x_a, and r_a² be their squared distance to neighbour k + 1.
By (10), their total similarity to the patients with a score x_b within that distance is

    W_ab = n_a n_b (r_a² − (x_b − x_a)²) / 2μ_a = n_a n_b (r_a² − x_a² + 2 x_a x_b − x_b²) / 2μ_a.

So (Wv)_a needs only the sums of n v, n x v and n x² v over a window, each the difference of two
running sums, and W'v takes the same steps backward. The cost does not depend on k.

Rounding would swamp the tiny distances if x were far from zero. So the sums restart in overlapping
blocks, each a few windows long, and each block centres x and v at its own middle. A row that would
still lose too many digits is stored explicitly.
"""

import math

import numpy as np

from hazclust._numerics.sums import totals_by
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.graph.bands import row_parts
from hazclust.graph.memory import storing_graph
from hazclust.graph.spans import Span

_BLOCK_LENGTH = 8  # in multiples of the most scores that a row links on one side
# The largest ratio of a block's sums to a row's 2μ; evenly spread scores give about 1,500. Long
# rows are allowed the higher figure, since they are costly to store.
_MAX_CANCELLATION, _LONG_ROW = (1e4, 1e5), 100


class SpanLaplacian:
    """The part of 2L, between distinct scores, that comes from the rows of one span.

    Vectors have a value for each score in `linked`: the span's own, and their neighbours'. Inside,
    they are laid out in blocks, with the axes pair of blocks, cell in a block, and block of the
    pair. The cells in a block's margins hold a score, but not its row of S.
    """

    def __init__(self, span: Span):
        ranking, distinct = span.ranking, np.arange(span.distinct.start, span.distinct.stop)
        self.linked = slice(int(span.lowest.min()), int(span.highest.max()) + 1)
        down, up = distinct - span.lowest + 1, span.highest - distinct
        margin = int(max(down.max(), up.max()))
        n_pairs = math.ceil(len(distinct) / (2 * _BLOCK_LENGTH * margin))
        length = math.ceil(len(distinct) / (2 * n_pairs))
        block_starts = np.arange(2 * n_pairs).reshape(-1, 1, 2) * length
        row = block_starts + np.arange(-margin, length + margin)[:, None]
        has_row = row < len(distinct)
        has_row[:, :margin] = has_row[:, -margin:] = False

        def of_rows(by_row: np.ndarray) -> np.ndarray:
            return by_row.take(row, mode="clip") * has_row

        cell = np.arange(row.size).reshape(row.shape)
        n_linked = self.linked.stop - self.linked.start
        layout = (row + (distinct[0] - self.linked.start)).clip(0, n_linked - 1)
        indices = np.array([layout, cell - 2 * of_rows(down), cell + 2 * of_rows(up)])
        self._indices = indices.astype(np.min_scalar_type(max(row.size, n_linked)))

        # A score shared by more than k + 2 patients is inside no window, and only adds rounding.
        self._sizes = np.minimum(ranking.sizes[self.linked], span.width).astype(float).take(layout)
        self._x = x = _in_blocks(ranking.values[self.linked], layout)
        farthest = of_rows(span.farthest)
        self._constant = farthest - x * x
        totals = self._over_windows(self._sizes, indices)
        twice_mu = totals - farthest
        magnitude = _of_block(self._sizes * x * x) + _of_block(self._sizes) * (x * x + farthest)
        allowed = _MAX_CANCELLATION[span.width > _LONG_ROW]
        is_summed = (twice_mu * allowed > magnitude) & of_rows(_links_whole_scores(span))
        self._scale = of_rows(ranking.sizes[span.distinct]) / np.where(is_summed, twice_mu, np.inf)
        self._degree = totals * self._scale + self._received(self._scale, indices)

        explicit = row[has_row & ~is_summed]
        explicit = explicit[span.lowest[explicit] < span.highest[explicit]]  # the rest add nothing
        self._explicit = _ExplicitRows(span, explicit, self.linked) if len(explicit) else None

    def times(self, vector: FloatArray) -> FloatArray:
        """Return 2 L v."""
        indices = self._indices.astype(np.intp)
        v = _in_blocks(vector, indices[0])
        blocked = self._degree * v
        blocked -= self._scale * self._over_windows(self._sizes * v, indices)
        blocked -= self._received(self._scale * v, indices)
        # A block's terms sum to zero. Rounding that did not would enter v'Lv times the size of v.
        pairs = blocked.view(complex)
        pairs -= pairs.mean(1, keepdims=True)
        product = totals_by(indices[0].ravel(), blocked.ravel(), len(vector))
        if self._explicit is not None:
            product += self._explicit.times(vector)
        return product

    def form(self, vectors: FloatArray) -> FloatArray:
        """Return 2 V L V', where V has a vector in each row."""
        indices, half_degree = self._indices.astype(np.intp), self._degree / 2
        blocked = np.empty((2, len(vectors), *self._x.shape))
        for vector, v, half in zip(np.ascontiguousarray(vectors), *blocked, strict=True):
            v[:] = _in_blocks(vector, indices[0])
            given = self._scale * self._over_windows(self._sizes * v, indices)
            np.subtract(half_degree * v, given, out=half)
        left, right = blocked.reshape(2, len(vectors), -1)
        form = left @ right.T
        if self._explicit is not None:
            form += self._explicit.form(vectors) / 2
        return form + form.T

    def _over_windows(self, v: FloatArray, indices: IntArray) -> FloatArray:
        """Return Σ_b (r_a² − (x_b − x_a)²) v_b for each row a."""
        _, before, last = indices

        def summed(terms: FloatArray) -> FloatArray:
            sums = _running(terms, 1)
            return sums.take(last, mode="clip") - sums.take(before, mode="clip")

        by_x = v * self._x
        return self._constant * summed(v) + 2 * self._x * summed(by_x) - summed(by_x * self._x)

    def _received(self, v: FloatArray, indices: IntArray) -> FloatArray:
        """Return n_b Σ_a (r_a² − (x_b − x_a)²) v_a for each score b, over the rows that link it."""
        _, before, last = indices.reshape(3, -1)

        def summed(terms: FloatArray) -> FloatArray:
            changes = totals_by(last, terms.ravel(), v.size)
            changes -= totals_by(before, terms.ravel(), v.size)
            return _running(changes.reshape(v.shape), -1)

        linear = 2 * summed(v * self._x) - self._x * summed(v)
        return self._sizes * (summed(v * self._constant) + self._x * linear)


def _in_blocks(vector: FloatArray, layout: IntArray) -> FloatArray:
    """Lay a vector out in blocks, each centred at its middle value."""
    blocked = vector.take(layout, mode="clip")
    pairs = blocked.view(complex)
    pairs -= pairs[:, [pairs.shape[1] // 2]]
    return blocked


def _running(blocked: FloatArray, direction: int) -> FloatArray:
    """Return the running sums along each block."""
    # Each addition waits for the last, so two blocks as one complex number take half the time.
    sums = np.empty_like(blocked)
    blocked.view(complex)[:, ::direction].cumsum(1, out=sums.view(complex)[:, ::direction])
    return sums


def _of_block(blocked: FloatArray) -> FloatArray:
    return blocked.view(complex).sum(1, keepdims=True).view(float)


def _links_whole_scores(span: Span) -> BoolArray:
    """Mark the rows that follow W_ab: those that link all the patients of a score, or none."""
    bounds = span.ranking.bounds
    begins_inside = bounds.take(span.lowest) >= span.first
    ends_inside = bounds[1:].take(span.highest) <= span.first + span.width
    return begins_inside & ends_inside & ~span.is_equidistant


class _ExplicitRows:
    """The part of 2L that comes from a few rows, as a list of their links."""

    def __init__(self, span: Span, rows: IntArray, linked: slice):
        ranking = span.ranking
        with storing_graph(len(rows), span.width - 2):
            weights = span.weights(rows) * ranking.sizes[span.distinct][rows, None]
            row, column = np.nonzero(weights)
            self._weights = weights[row, column]
            self._from = rows[row] + (span.distinct.start - linked.start)
            self._to = ranking.score_index[span.first[rows][row] + column] - linked.start

    def times(self, vector: FloatArray) -> FloatArray:
        terms, n = self._weights * (vector[self._from] - vector[self._to]), len(vector)
        return totals_by(self._from, terms, n) - totals_by(self._to, terms, n)

    def form(self, vectors: FloatArray) -> FloatArray:
        form = np.zeros((len(vectors),) * 2)
        for links in row_parts(len(self._weights), len(vectors)):
            differences = vectors[:, self._from[links]] - vectors[:, self._to[links]]
            form += (differences * self._weights[links]) @ differences.T
        return form
