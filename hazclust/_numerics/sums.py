"""Totals by index, and cumulative sums that start again in each of many runs of an array."""

import numpy as np

from hazclust._typing import FloatArray, IntArray

_LONG = 200  # a run this long is quicker on its own than gathered with others


class RunningSums:
    """Sums in place, within the runs between `bounds`. No run's rounding reaches another."""

    def __init__(self, bounds: IntArray):
        starts, sizes = bounds[:-1], np.diff(bounds)
        self._long = [slice(*bounds[i : i + 2]) for i in np.flatnonzero(sizes >= _LONG)]
        self._short = [
            starts[sizes == size, None] + np.arange(size)
            for size in np.unique(sizes[(sizes > 1) & (sizes < _LONG)])
        ]

    def forward(self, values: FloatArray) -> None:
        self._accumulate(values, 1)

    def backward(self, values: FloatArray) -> None:
        self._accumulate(values, -1)

    def _accumulate(self, values: FloatArray, direction: int) -> None:
        for run in self._long:
            part = values[run][::direction]
            part.cumsum(out=part)
        for runs in self._short:
            places = runs[:, ::direction]
            values[places] = values[places].cumsum(1)


def totals_by(index: IntArray, values: FloatArray, size: int) -> FloatArray:
    """Add up values by index, as floats even if there are none."""
    return np.bincount(index, values, size).astype(float, copy=False)
