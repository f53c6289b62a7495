"""Sorted scores gathered into about 200 bins, so that a mixture costs the same at any size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.graph.ranking import Ranking

_CUTS = 100  # of each kind: evenly spaced for the tails, and at even ranks for the dense parts
_FEWEST_ON_A_SCALE = 6  # fewer distinct scores are categories, and not a rounded measurement


def smallest_subgroup(n_patients: int) -> int:
    """Return the size below which patients who stand apart count as outliers, not a subgroup."""
    return max(min(5, n_patients // 10), int(np.sqrt(n_patients) / 5), 3)


def half_step(ranking: Ranking, quantile: float) -> float:
    """Return half a usual gap between scores. A narrower component would fit the rounding."""
    if len(ranking.values) < _FEWEST_ON_A_SCALE:
        return 0.0
    return float(np.quantile(np.diff(ranking.values), quantile, method="lower")) / 2


@dataclass(frozen=True)
class Bins:
    """The count, mean and variance of each bin. Equal scores are always in one bin."""

    sizes: IntArray
    means: FloatArray  # measured from `origin`, so that a shift of all scores changes nothing
    variances: FloatArray
    origin: float

    @classmethod
    def of(cls, ranking: Ranking) -> Bins:
        """Bin the scores, without far outliers, each of which would take a mixture component."""
        kept = _without_outliers(ranking)
        origin = float(ranking.values[kept][0])
        values, sizes = ranking.values[kept] - origin, ranking.sizes[kept]
        starts = np.arange(len(values))
        if len(values) > 2 * _CUTS:
            steps = np.arange(_CUTS)
            # Just short of the even cuts, on which whole-number covariates can put a score.
            spaced = np.searchsorted(values, (steps - 1e-6) / _CUTS * values[-1])
            starts = np.union1d(spaced, steps * len(values) // _CUTS)
        counts = np.add.reduceat(sizes, starts)
        means = np.add.reduceat(sizes * values, starts) / counts
        squares = np.add.reduceat(sizes * values**2, starts) / counts
        return cls(counts, means, np.maximum(squares - means**2, 0), origin)

    def between(self, low: float, high: float) -> Bins:
        """Return the bins whose mean score is within these limits."""
        kept = slice(*np.searchsorted(self.means + self.origin, [low, high]))
        return Bins(self.sizes[kept], self.means[kept], self.variances[kept], self.origin)

    @property
    def n_patients(self) -> int:
        return int(self.sizes.sum())

    @property
    def sd(self) -> float:
        """The standard deviation of the scores."""
        centred = self.means - np.average(self.means, weights=self.sizes)
        return float(np.sqrt(np.average(centred**2 + self.variances, weights=self.sizes)))


def _without_outliers(ranking: Ranking) -> slice:
    """Select the distinct scores that lie within half a trimmed range of that range."""
    n, values = ranking.n_patients, ranking.values
    few = min(smallest_subgroup(n), (n + 1) // 2)
    low, high = values[np.searchsorted(ranking.bounds, [few - 1, n - few], side="right") - 1]
    margin = (high - low) * (0.5 + 1e-6)
    return slice(
        np.searchsorted(values, low - margin), np.searchsorted(values, high + margin, side="right")
    )
