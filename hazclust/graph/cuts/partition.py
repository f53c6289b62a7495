"""The best split of sorted values into intervals: exact one-dimensional k-means.

It minimises Σ_c Σ_(i in c) (η_i − mean of c)². With the scores centred, that is to maximise
Σ_c T_c² / n_c, where interval c has n_c patients whose scores sum to T_c. Let n(b) and T(b) be the
count and the sum over the first b distinct scores, and G_c(b) the maximum for c intervals of them:

    G_1(b) = T(b)² / n(b),    G_c(b) = max over a of G_(c−1)(a) + (T(b) − T(a))² / (n(b) − n(a)).

Only intervals of at least the minimum size count, and only cuts where `cut_ranges` says that they
can lie. This step is ours, not the paper's.
"""

from itertools import pairwise

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.graph.cuts.cut_ranges import narrow_ranges

_FEW_PAIRS = 70_000  # of a start and an end: up to here it is quickest to try them all


def most_intervals(sizes: IntArray, min_size: int, up_to: int) -> int:
    """Return how many intervals of at least `min_size` the scores allow, counting to `up_to`."""
    counts = np.cumsum(sizes)
    found, used = 0, 0
    while found < up_to and used + min_size <= counts[-1]:
        used = counts[np.searchsorted(counts, used + min_size)]
        found += 1
    return found


def best_split(
    values: FloatArray, sizes: IntArray, n_intervals: int, min_size: int = 1
) -> IntArray:
    """Label rising values by interval, with the least sum of squares within the intervals.

    Each value stands for `sizes` patients, and each interval holds at least `min_size`. The split
    must be possible: see `most_intervals`.
    """
    counts, sums = np.zeros((2, len(values) + 1))
    counts[1:] = sizes
    centred = values - (counts[1:] @ values) / counts.sum()
    np.multiply(centred, counts[1:], out=sums[1:])
    # The total sum of squares is fixed, so maximise the part between the intervals.
    squares = float(sums[1:] @ centred)
    for running in (counts, sums):
        np.cumsum(running, out=running)
    ranges = _room_for_intervals(counts, n_intervals, min_size)
    ranges = narrow_ranges(centred, counts, sums, ranges, min_size, 1e-11 * squares)

    gain: FloatArray = np.zeros(1)
    choices = []
    for (first_start, _), (first_end, last_end) in pairwise(ranges.tolist()):
        ends = np.arange(first_end, last_end + 1)
        # Splits this close are equally good, and the earliest is taken whatever the rounding.
        gain, choice = _add_interval(
            gain, first_start, ends, counts, sums, min_size, 1e-14 * squares
        )
        choices.append(choice)

    cuts = [len(values)]
    for choice, (first_end, _) in zip(choices[::-1], ranges[:0:-1], strict=True):
        cuts.append(choice[cuts[-1] - first_end])
    return np.repeat(np.arange(n_intervals), np.diff(cuts[::-1]))


def _room_for_intervals(counts: FloatArray, n_intervals: int, min_size: int) -> IntArray:
    """Return the first and last index of each cut, and of both ends, that `min_size` allows."""
    ranges = np.zeros((n_intervals + 1, 2), int)
    ranges[-1] = len(counts) - 1
    for cut in range(1, n_intervals):
        ranges[cut, 0] = counts.searchsorted(counts[ranges[cut - 1, 0]] + min_size)
        ranges[-1 - cut, 1] = counts.searchsorted(counts[ranges[-cut, 1]] - min_size, "right") - 1
    return ranges


def _add_interval(
    gain: FloatArray,
    first_start: int,
    ends: IntArray,
    counts: FloatArray,
    sums: FloatArray,
    min_size: int,
    slack: float,
) -> tuple[FloatArray, IntArray]:
    """Return, for every end, the best gain with one more interval and where that one starts.

    `gain` is by start, from `first_start`. The best start never falls as the end rises. So the ends
    are solved at halving strides, each between the answers for its two neighbours, and a whole
    stride is one array operation.
    """
    n_ends, end_counts, end_sums = len(ends), counts[ends], sums[ends]
    counts, sums = (each[first_start : first_start + len(gain)] for each in (counts, sums))
    if n_ends * len(gain) <= _FEW_PAIRS or min(n_ends, len(gain)) == 1:
        size = end_counts[:, None] - counts
        total = (end_sums[:, None] - sums) ** 2 / np.maximum(size, 1) + gain
        total[size < min_size] = -np.inf
        best = total.max(1)
        return best, first_start + np.argmax(total >= best[:, None] - slack, axis=1)

    last_start = np.searchsorted(counts, end_counts - min_size, side="right") - 1
    new_gain = np.empty(n_ends)
    solved = np.full(n_ends + 2, len(gain))  # one extra at each side, as the outer bounds
    solved[0] = np.argmax(np.isfinite(gain))
    stride = 1 << (n_ends.bit_length() - 1)
    while stride:
        targets = np.arange(stride, n_ends + 1, 2 * stride)
        these = slice(stride - 1, None, 2 * stride)
        low = solved[targets - stride]
        high = np.minimum(solved[np.minimum(targets + stride, n_ends + 1)], last_start[these])
        lengths = np.maximum(high - low, 0) + 1
        offsets = np.cumsum(lengths) - lengths
        start = np.repeat(low - offsets, lengths)
        start += np.arange(len(start))

        total = np.repeat(end_sums[these], lengths) - sums[start]
        total *= total
        total /= np.maximum(np.repeat(end_counts[these], lengths) - counts[start], 1)
        total += gain[start]
        best = np.maximum.reduceat(total, offsets)
        winners = np.flatnonzero(total >= np.repeat(best - slack, lengths))
        solved[targets] = start[winners[np.searchsorted(winners, offsets)]]
        new_gain[these] = best
        stride //= 2
    new_gain[last_start < solved[0]] = -np.inf
    return new_gain, first_start + solved[1:-1]
