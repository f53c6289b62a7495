"""Weighted summaries. They ignore the weights' scale, and with equal weights are the usual ones."""

import numpy as np

from hazclust._typing import FloatArray


def mean_and_sd(values: FloatArray, weights: FloatArray) -> tuple[float, float]:
    """Return both, with n/(n − 1) in the variance taken at the effective n."""
    mean, size = float(np.average(values, weights=weights)), effective_size(weights)
    spread = np.average((values - mean) ** 2, weights=weights)
    return mean, float(np.sqrt(spread * size / (size - 1))) if size > 1 else np.nan


def quantiles(values: FloatArray, weights: FloatArray, shares: list[float]) -> list[float]:
    """Average the sorted values over a window of one effective patient, as R's type 7 does."""
    if not np.ptp(weights):  # which avoids a sum whose rounding could show in a table
        return np.quantile(values, shares).tolist()
    order, size = np.argsort(values), effective_size(weights)
    places = size * np.r_[0, np.cumsum(weights[order])] / weights.sum()
    return [float(np.diff(np.clip(places - q * (size - 1), 0, 1)) @ values[order]) for q in shares]


def effective_size(weights: FloatArray) -> float:
    """Return Kish's (Σw)²/Σw²: as many unweighted patients would be as precise."""
    relative = weights / weights.max()
    return float(relative.sum() ** 2 / (relative**2).sum())
