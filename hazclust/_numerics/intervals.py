"""The arithmetic that all intervals and their tests share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from hazclust._typing import FloatArray


def critical(alpha: float, df: float | FloatArray = np.inf) -> Any:
    """Return the multiple of a standard error that gives a two-sided interval.

    It is Student's t, or the normal quantile at infinite `df`. Code that has a `Fit` calls
    `Fit.critical`, which knows the degrees of freedom.
    """
    if np.all(df == np.inf):
        return float(-special.ndtri(alpha / 2))
    return -special.stdtrit(df, alpha / 2)


def two_sided_p(statistic: FloatArray, df: float | FloatArray = np.inf) -> FloatArray:
    """Return the p-values of z or t statistics, which agree with the intervals of `critical`."""
    below = -np.abs(statistic)
    return 2 * (special.ndtr(below) if np.all(df == np.inf) else special.stdtr(df, below))


def widened(quantiles: FloatArray | Sequence[FloatArray], half_width: FloatArray) -> FloatArray:
    """Add an independent error to a skewed distribution, in quadrature on each side of the median.

    The quantiles ascend along the first axis, with the median in the middle. `half_width` is how
    far the error's own quantiles lie from zero.
    """
    middle = len(quantiles) // 2
    median = quantiles[middle]
    distance = np.hypot(np.asarray(quantiles) - median, half_width)
    distance[:middle] *= -1
    distance[middle] = 0
    return median + distance
