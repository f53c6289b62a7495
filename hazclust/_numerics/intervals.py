"""The arithmetic that all intervals share."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from hazclust._typing import FloatArray


def critical(alpha: float, df: float = np.inf) -> float:
    """Return the multiple of a standard error that gives a two-sided interval.

    It is Student's t, or the normal quantile at infinite `df`. Code that has a `Fit` calls
    `Fit.critical`, which knows the degrees of freedom.
    """
    if df == np.inf:
        return float(-special.ndtri(alpha / 2))
    return float(special.stdtrit(df, 1 - alpha / 2))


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
