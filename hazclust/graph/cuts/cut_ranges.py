"""Where the cuts of the best split can lie, found without visiting every score.

The gain of `partition` is a convex function of the points (n(b), T(b)) at the cuts, which lie
on a convex curve. Between two knots the curve stays in the triangle of its chord and its two
tangents. So no split with a cut between those knots gains more than the best one that has a corner
of the triangle for that cut, and corners of any triangles for the rest.

The best split at the knots themselves gives a lower bound. A segment whose upper bound is below
it holds no cut of the best split. The segments that are left get more knots, and so on. Nothing
is approximated: where the bounds are loose the ranges stay wide, and the search takes longer.
"""

from itertools import pairwise

import numpy as np

from hazclust._typing import FloatArray, IntArray

_FIRST_KNOTS = 32  # of each kind: evenly spaced for the tails, and at even ranks for the rest
_KNOTS_IN_A_RANGE, _MAX_SEGMENTS = 40, 200
_NARROW = 250  # distinct scores; a range this short is as quickly searched as narrowed


def narrow_ranges(
    values: FloatArray,
    counts: FloatArray,
    sums: FloatArray,
    ranges: IntArray,
    min_size: int,
    slack: float,
) -> IntArray:
    """Return the first and last index for each cut, in any split within `slack` of the best.

    `ranges` has a row for each cut. Its first and last rows are the two ends of the values.
    """
    widest = int(np.diff(ranges).max())
    if widest <= 4 * _NARROW:
        return ranges
    steps = np.arange(_FIRST_KNOTS) / _FIRST_KNOTS
    spaced = np.searchsorted(values, values[0] + steps * (values[-1] - values[0]))
    knots = np.unique(np.r_[spaced, (steps * len(values)).astype(int), ranges.ravel()])
    while True:
        places = np.searchsorted(knots, ranges)
        if np.diff(places).max() > _MAX_SEGMENTS:
            return ranges
        ranges = knots[_possible(values, counts, sums, knots, places, min_size, slack)]
        before, widest = widest, int(np.diff(ranges).max())
        if widest <= _NARROW or widest == before:
            return ranges
        knots = np.unique(np.linspace(ranges[:, 0], ranges[:, 1], _KNOTS_IN_A_RANGE).astype(int))


def _possible(
    values: FloatArray,
    counts: FloatArray,
    sums: FloatArray,
    knots: IntArray,
    places: IntArray,
    min_size: int,
    slack: float,
) -> IntArray:
    """Narrow the first and the last knot of each cut."""
    # The corners: a knot, then where the tangents meet, then the next knot.
    n, total = np.repeat(counts[knots], 2)[:-1], np.repeat(sums[knots], 2)[:-1]
    low, high, sizes = values[knots[:-1]], values[knots[1:] - 1], np.diff(counts[knots])
    excess = high * sizes - np.diff(sums[knots])
    at_low = np.divide(excess, high - low, out=np.zeros(len(low)), where=high > low).clip(0, sizes)
    n[1::2] += at_low
    total[1::2] += at_low * low

    corners = [slice(2 * first, 2 * last + 1) for first, last in places]
    reached, forward, gains = np.zeros(1), [np.zeros(1)], []
    for starts, ends in pairwise(corners):
        size = n[ends, None] - n[starts]
        # The floor stops rounding from inflating the gain of a nearly empty interval.
        gain = (total[ends, None] - total[starts]) ** 2 / np.maximum(size, 1e-6)
        gain[size < -1e-6] = -np.inf
        gains.append(gain)
        forward.append((gain + forward[-1]).max(1))
        reached = np.where(size[::2, ::2] >= min_size, gain[::2, ::2] + reached, -np.inf).max(1)

    narrowed, backward = places.copy(), np.zeros(1)
    for cut in range(len(places) - 2, 0, -1):
        backward = (gains[cut] + backward[:, None]).max(0)
        kept = np.flatnonzero(forward[cut] + backward >= reached[0] - slack)
        ends = places[cut, 0] + np.array([(kept[0] - 1) // 2, kept[-1] // 2 + 1])
        narrowed[cut] = ends.clip(*places[cut])
    return narrowed
