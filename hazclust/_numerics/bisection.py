"""Bisection, for many equations at once."""

from collections.abc import Callable

import numpy as np

from hazclust._typing import BoolArray, FloatArray


def bisect(
    is_below: Callable[[FloatArray], BoolArray], low: FloatArray, high: FloatArray, steps: int = 36
) -> FloatArray:
    """Return, for each element, the point at which `is_below` stops holding."""
    for _ in range(steps):
        middle = (low + high) / 2
        below = is_below(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2
