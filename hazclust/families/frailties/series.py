"""Sums of positive terms, of different lengths, kept in logs."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from hazclust._typing import FloatArray, IntArray

Terms = Callable[[IntArray, IntArray], tuple[FloatArray, FloatArray, FloatArray]]

_TERMS_AT_ONCE = 1 << 14  # stays in the processor's cache
_WIDEST_PANEL, _NARROWEST_PANEL = 0.5, 1e-6
_NODES = chebyshev.chebpts2(13)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_ROUNDING = np.array([[1e-14], [1e-11], [1e-10]])  # relative, in a sum and its two derivatives
_SHORT = 24  # a series of up to this order is as quickly summed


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


def interpolated(
    series: Callable[[IntArray, FloatArray], FloatArray],
    orders: IntArray,
    x: FloatArray,
    width: float = _WIDEST_PANEL,
) -> FloatArray:
    """Return `series(orders, x)`, summing it at only a few x where many of one order lie close.

    A group's patients share its order, which grows with their number, so a sum for each would
    cost the square of the group's size. Instead each panel with many x gets a Chebyshev
    polynomial, and is subdivided if that is not exact to within rounding.
    """
    long = np.flatnonzero((orders > _SHORT) & np.isfinite(x))
    if len(long) <= 2 * len(_NODES) or width < _NARROWEST_PANEL:
        return series(orders, x)
    panel = np.floor(x[long] / width).astype(np.int64)
    keys = panel * (int(orders.max()) + 1) + orders[long]
    _, first, cell, counts = np.unique(keys, True, True, True)
    is_dense = counts > 2 * len(_NODES)
    rows, first = long[is_dense[cell]], first[is_dense]
    cell, panel = (np.cumsum(is_dense) - 1)[cell[is_dense[cell]]], panel[first]

    nodes, order = (panel[:, None] + (_NODES + 1) / 2) * width, orders[long[first]]
    values = series(np.repeat(order, len(_NODES)), nodes.ravel()).reshape(3, *nodes.shape)
    centre = values.mean(2)  # taken out, so that its size adds no rounding
    coefficients = (values - centre[..., None]) @ _TO_COEFFICIENTS.T
    error = np.abs(coefficients[..., -2:]).max(2)
    is_exact = (error <= _ROUNDING * (np.abs(centre) + order)).all(0)

    result = np.empty((3, len(x)))
    for start in range(0, len(rows), _TERMS_AT_ONCE):
        part, own = rows[start : start + _TERMS_AT_ONCE], cell[start : start + _TERMS_AT_ONCE]
        basis = chebyshev.chebvander(2 * (x[part] / width - panel[own]) - 1, len(_NODES) - 1)
        result[:, part] = centre[:, own] + np.einsum("knj,nj->kn", coefficients[:, own], basis)
    alone, inexact = np.delete(np.arange(len(x)), rows), rows[~is_exact[cell]]
    result[:, alone] = series(orders[alone], x[alone])
    if len(inexact):
        result[:, inexact] = interpolated(series, orders[inexact], x[inexact], width / 4)
    return result
