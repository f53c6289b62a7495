"""Sums of positive terms, of different lengths, kept in logs."""

from collections.abc import Callable

import numpy as np

from hazclust._typing import FloatArray, IntArray

Terms = Callable[[IntArray, IntArray], tuple[FloatArray, FloatArray, FloatArray]]

_TERMS_AT_ONCE = 1 << 14  # stays in the processor's cache


def log_series(lengths: IntArray, terms: Terms) -> FloatArray:
    """Return the log of each sum, with its first two derivatives, as three rows.

    `terms(which, j)` gives the log of term j of sum `which`, and its two derivatives.
    """
    result = np.empty((3, len(lengths)))
    ends = np.cumsum(lengths)
    first = 0
    while first < len(lengths):
        done = ends[first] - lengths[first]
        stop = max(first + 1, int(np.searchsorted(ends, done + _TERMS_AT_ONCE)))
        sizes = lengths[first:stop]
        starts = ends[first:stop] - sizes - done
        which = np.repeat(np.arange(first, stop), sizes)
        value, slope, curvature = terms(which, np.arange(len(which)) - np.repeat(starts, sizes))

        peak = np.maximum.reduceat(value, starts)
        # Terms below e^-60 of the largest add nothing, and denormal numbers are slow.
        weight = np.exp(np.maximum(value - np.repeat(peak, sizes), -60))
        total = np.add.reduceat(weight, starts)
        mean = np.add.reduceat(weight * slope, starts) / total
        spread = curvature + (slope - np.repeat(mean, sizes)) ** 2
        second = np.add.reduceat(weight * spread, starts) / total
        result[:, first:stop] = peak + np.log(total), mean, second
        first = stop
    return result
