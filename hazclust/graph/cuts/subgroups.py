"""Whether the scores fall into separate subgroups, or are one continuum. This is not in the paper.

The candidates are the valleys of the best normal mixture, by BIC, of one to five components. A
valley's depth is 1 − its density / that of the lower peak beside it, and must be at least a fifth.

A mixture can show spurious valleys in flat or skewed scores, so the counts of patients must confirm
each one. With K_v and K_p triangular kernels at the valley and at a peak,

    z = Σ_i (K_p(η_i) − K_v(η_i)) / √Σ_i (K_p(η_i) − K_v(η_i))²

must be high for both peaks. A rare subgroup has too few patients for that, so a lower z is enough
where the mixture also has a better BIC than the best unimodal density. Where its BIC is far better,
the valley is kept unless the counts contradict it. If there are several valleys, the lower z also
requires that a unimodal density fit the two subgroups beside the valley no clearly better.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from hazclust._typing import FloatArray
from hazclust.graph.cuts.bins import Bins, half_step, smallest_subgroup
from hazclust.graph.cuts.mixture import Mixture, fit_mixtures
from hazclust.graph.cuts.unimodal import unimodal_bic
from hazclust.graph.ranking import Ranking

_MAX_COMPONENTS = 5
_MIN_SD = 0.1  # in log hazard: finer structure reflects only the rounding of the covariates
_EM_STEPS = 60  # separate components converge well before this; the rest make no valley
_MIN_DEPTH, _MIN_COUNTED_DEPTH = 0.2, 0.1
_CLEAR_BIC_GAIN = 15  # in BIC, of the mixture over the best unimodal density
_MIN_LOCAL_BIC_GAIN = -5  # the same, around one valley of several
# An empty gap's minimum width, and the patients needed on each side. Under a unimodal density it
# would be empty once in 2^15 times.
_GAP_SDS, _BESIDE_A_GAP = 5, 15
_NEAR = 0.1  # the share of the smaller subgroup that may lie between a valley and a boundary
_HIGH_Z, _LOW_Z, _CONTRARY_Z = 3.5, 0.5, -1.0


@dataclass(frozen=True)
class Subgroups:
    """The valleys between subgroups, and the mixture that shows them. It holds no one's score."""

    positions: FloatArray  # of the valleys, rising
    depths: FloatArray  # from a fifth to 1, where no patient is between the peaks
    shares: FloatArray  # of the mixture's components, of which a subgroup may take several
    means: FloatArray
    spreads: FloatArray
    n_distinct: int  # scores
    # What causes the subgroups, which only the fit can tell: see clusters/subgroup_causes.py.
    cause: str | None = None
    cause_name: str | None = None  # of the groups, the variables or the coefficients

    @property
    def count(self) -> int:
        """The number of subgroups; 1 means that clusters are only bands of risk."""
        return len(self.positions) + 1

    def density(self, risks: FloatArray) -> FloatArray:
        return Mixture(self.shares, self.means, self.spreads, np.nan).density(risks)

    def are_separated_by(self, boundaries: FloatArray) -> bool:
        """Say whether every valley has a boundary in it."""
        at_valleys = self._share_below(self.positions)
        sizes = np.diff(np.r_[0, at_valleys, 1])
        between = np.abs(at_valleys[:, None] - self._share_below(boundaries)).min(1, initial=1)
        return bool((between <= _NEAR * np.minimum(sizes[:-1], sizes[1:])).all())

    def _share_below(self, risks: FloatArray) -> FloatArray:
        return special.ndtr((risks[:, None] - self.means) / self.spreads) @ self.shares


# The mixture solver asks about the same ranking for every number of clusters.
_FOUND: WeakKeyDictionary[Ranking, Subgroups] = WeakKeyDictionary()


def find_subgroups(ranking: Ranking) -> Subgroups:
    """Return the subgroups of the ranked scores."""
    if ranking not in _FOUND:
        _FOUND[ranking] = _subgroups_of(ranking)
    return _FOUND[ranking]


def _subgroups_of(ranking: Ranking) -> Subgroups:
    bins, resolution = Bins.of(ranking), half_step(ranking, 0.5)
    min_sd = max(_MIN_SD, resolution)
    mixture = _best_mixture(bins, min_sd)
    turns = _turning_points(mixture)
    bic_gain = unimodal_bic(bins, resolution) - mixture.bic if len(turns) > 1 else 0.0
    min_z = _CONTRARY_Z if bic_gain > _CLEAR_BIC_GAIN else _LOW_Z if bic_gain > 0 else _HIGH_Z

    def is_supported(valley: int) -> bool:
        own = turns[2 * valley : 2 * valley + 3]
        if _is_in_a_gap(ranking, own[1], min_sd):
            return True
        if not _is_confirmed(ranking, own, min_z, min_sd):
            return False
        if len(turns) == 3 or _is_confirmed(ranking, own, _HIGH_Z, min_sd):
            return True
        # The mixture's gain may come from another valley, so compare it around this one alone.
        low, high = np.r_[-np.inf, turns[1::2], np.inf][[valley, valley + 2]]
        return _local_bic_gain(mixture, bins, low, high, resolution) > _MIN_LOCAL_BIC_GAIN

    while True:
        heights = mixture.density(turns)
        depths = 1 - heights[1::2] / np.minimum(heights[:-1:2], heights[2::2])
        unsupported = [i for i, d in enumerate(depths) if d < _MIN_DEPTH or not is_supported(i)]
        if not unsupported:
            components = mixture.shares, mixture.means, mixture.spreads
            return Subgroups(turns[1::2], depths, *components, len(ranking.values))
        # Drop the shallowest valley with its lower peak, and judge the rest again.
        at = 2 * min(unsupported, key=depths.__getitem__) + 1
        turns = np.delete(turns, [at, at - 1 if heights[at - 1] < heights[at + 1] else at + 1])


def _best_mixture(bins: Bins, min_sd: float) -> Mixture:
    """Return the mixture with the best BIC.

    Mixtures with a tiny component are skipped, since its mean would reveal a patient's score.
    """
    min_share = (smallest_subgroup(bins.n_patients) - 0.5) / bins.n_patients
    fits = [
        mixture
        for count in range(1, min(_MAX_COMPONENTS, len(bins.sizes)) + 1)
        for mixture in fit_mixtures(bins, count, min_sd, _EM_STEPS)
        if count == 1 or mixture.shares.min() >= min_share
    ]
    return min(fits, key=lambda mixture: mixture.bic)


def _local_bic_gain(
    mixture: Mixture, bins: Bins, low: float, high: float, resolution: float
) -> float:
    """Return the mixture's gain in BIC over a unimodal density, for scores from low to high."""
    part = bins.between(low, high)
    if len(part.sizes) < 2:
        return -np.inf
    # A rounded score stands for an interval, which need not end exactly at the valley.
    ends = part.means[[0, -1]] + part.origin + [-resolution, resolution]
    ends = np.where(np.isinf([low, high]), [low, high], ends)
    below = special.ndtr((ends[:, None] - mixture.means) / mixture.spreads)
    share = (below[1] - below[0]) @ mixture.shares
    densities = special.logsumexp(mixture.log_component_densities(part.means + part.origin), axis=0)
    loglike = part.sizes @ densities - part.n_patients * np.log(share)
    count = np.count_nonzero((mixture.means > low) & (mixture.means < high))
    n_parameters = 3 * count - 1 if np.ptp(mixture.spreads) else 2 * count
    return float(
        unimodal_bic(part, resolution) - n_parameters * np.log(part.n_patients) + 2 * loglike
    )


def _turning_points(mixture: Mixture) -> FloatArray:
    """Return the peaks and valleys in turn, from the first peak to the last."""
    means, spreads = mixture.means, mixture.spreads
    # All lie between the outer means, and the grid is as fine between close means as far ones.
    knots = np.r_[means[0] - spreads[0], means, means[-1] + spreads[-1]]
    grid = np.linspace(knots[:-1], knots[1:], 500, endpoint=False).T.ravel()
    slope = (mixture.probabilities(grid) * (means[:, None] - grid) / spreads[:, None] ** 2).sum(0)
    before = np.flatnonzero(np.diff(slope > 0))
    part = slope[before] / (slope[before] - slope[before + 1])
    return grid[before] + part * (grid[before + 1] - grid[before])


def _is_in_a_gap(ranking: Ranking, valley: float, min_sd: float) -> bool:
    """Say whether the valley is in a wide empty gap, with enough patients on both sides."""
    values, after = ranking.values, int(np.searchsorted(ranking.values, valley))
    if not 0 < after < len(values):
        return False
    width = values[after] - values[after - 1]
    first, last = np.searchsorted(values, [values[after - 1] - width, values[after] + width])
    beside = np.diff(ranking.bounds[[first, after, last]])
    return bool(width >= _GAP_SDS * min_sd and beside.min() >= _BESIDE_A_GAP)


def _is_confirmed(ranking: Ranking, turns: FloatArray, min_z: float, min_sd: float) -> bool:
    """Say whether the valley has clearly fewer patients than each peak beside it, by z."""
    left, valley, right = turns
    to_left, to_right = np.maximum(0.6 * np.diff(turns), 2 * min_sd)
    near = slice(*np.searchsorted(ranking.values, [left - to_left, right + to_right]))
    values, sizes = ranking.values[near], ranking.sizes[near]

    def kernel(at: float, below: float, above: float) -> FloatArray:
        return np.interp(values, [at - below, at, at + above], [0, 2 / (below + above), 0])

    # Where one peak is nearer, the kernel at the valley is asymmetric, to exclude that peak.
    nearer = min(to_left, to_right)
    for on_peak, in_valley in (
        (kernel(left, to_left, to_left), kernel(valley, to_left, nearer)),
        (kernel(right, to_right, to_right), kernel(valley, nearer, to_right)),
    ):
        excess = on_peak - in_valley
        noise = np.sqrt(sizes @ excess**2)
        deep_enough = _MIN_COUNTED_DEPTH * (sizes @ on_peak) + min(min_z, 0) * noise
        if sizes @ excess <= max(min_z * noise, deep_enough):
            return False
    return True
