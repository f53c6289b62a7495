"""The best split of sorted values into intervals: exact one-dimensional k-means.

It minimises Σ_c Σ_(i in c) (η_i − mean of c)². With the scores centred, that is to maximise
Σ_c T_c² / n_c, where interval c has n_c patients whose scores sum to T_c. Let n(b) and T(b) be the
count and the sum over the first b ties, and G_c(b) the most that c intervals of them can give:

    G_1(b) = T(b)² / n(b),    G_c(b) = max over a of G_(c−1)(a) + (T(b) − T(a))² / (n(b) − n(a)).

Only intervals of at least the least size count. This step is ours, not the paper's.
"""

import numpy as np

from hazclust._typing import FloatArray, IntArray


def most_intervals(sizes: IntArray, min_size: int, up_to: int) -> int:
    """Return how many intervals of at least `min_size` the ties allow, counting to `up_to`."""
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
    n_values = len(values)
    centred = values - np.average(values, weights=sizes)
    counts = np.r_[0.0, np.cumsum(sizes)]
    sums = np.r_[0.0, np.cumsum(centred * sizes)]
    # The total sum of squares is fixed, so maximise the part between the intervals.
    gain = np.where(counts >= min_size, sums**2 / np.maximum(counts, 1), -np.inf)
    last_start = np.searchsorted(counts, counts - min_size, side="right") - 1
    # Splits this close are equally good, and the earliest is taken whatever the rounding.
    slack = 1e-14 * float(sizes @ centred**2)

    choices = []
    for interval in range(2, n_intervals + 1):
        first_start = int(np.argmax(np.isfinite(gain)))
        first_end = n_values
        if interval < n_intervals:
            first_end = int(np.searchsorted(last_start, first_start))
        gain, choice = _add_interval(gain, counts, sums, last_start, first_start, first_end, slack)
        choices.append(choice)

    labels = np.zeros(n_values, int)
    end = n_values
    for choice in reversed(choices):
        end = choice[end]
        labels[end:] += 1
    return labels


def _add_interval(
    gain: FloatArray,
    counts: FloatArray,
    sums: FloatArray,
    last_start: IntArray,
    first_start: int,
    first_end: int,
    slack: float,
) -> tuple[FloatArray, IntArray]:
    """Return, for every end, the best gain with one more interval and where that one starts.

    The best start never falls as the end rises. So the ends are solved at halving strides, each
    between the answers for its two neighbours, and a whole stride is one array operation.
    """
    n_ends = len(gain) - first_end
    new_gain = np.full(len(gain), -np.inf)
    solved = np.full(n_ends + 2, len(gain))  # one spare at each side, as the outer bounds
    solved[0] = first_start
    stride = 1 << (n_ends.bit_length() - 1)
    while stride:
        slots = np.arange(stride, n_ends + 1, 2 * stride)
        ends = slots + (first_end - 1)
        low = solved[slots - stride]
        high = np.minimum(solved[np.minimum(slots + stride, n_ends + 1)], last_start[ends])
        lengths = np.maximum(high - low, 0) + 1
        offsets = np.cumsum(lengths) - lengths
        start = np.repeat(low - offsets, lengths)
        start += np.arange(len(start))

        total = np.repeat(sums[ends], lengths) - sums[start]
        total *= total
        total /= np.repeat(counts[ends], lengths) - counts[start]
        total += gain[start]
        best = np.maximum.reduceat(total, offsets)
        winners = np.flatnonzero(total >= np.repeat(best - slack, lengths))
        solved[slots] = start[winners[np.searchsorted(winners, offsets)]]
        new_gain[ends] = best
        stride //= 2
    return new_gain, np.r_[np.zeros(first_end, int), solved[1:-1]]
