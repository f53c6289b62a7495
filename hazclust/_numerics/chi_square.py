"""The quadratic form behind the Wald, score and log-rank tests."""

from typing import NamedTuple

import numpy as np

from hazclust._typing import FloatArray


class QuadraticForm(NamedTuple):
    """v' V⁻ v, the rank of V, and the largest part of v in the null space of V."""

    statistic: float
    df: int
    unexplained: float


def quadratic_form(vector: FloatArray, variance: FloatArray, floor: float) -> QuadraticForm:
    """Return the form over the directions whose variance is above `floor`."""
    spreads, axes = np.linalg.eigh(variance)
    kept = spreads > floor
    statistic = ((vector @ axes[:, kept]) ** 2 / spreads[kept]).sum()
    unexplained = np.abs(vector @ axes[:, ~kept]).max(initial=0)
    return QuadraticForm(float(statistic), int(kept.sum()), float(unexplained))
