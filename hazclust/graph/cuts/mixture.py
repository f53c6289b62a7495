"""Normal mixtures of the scores, fitted by EM on bins. This is ours, not the paper's.

The density is Σ_c π_c φ(η; m_c, σ_c²). The n_b patients of bin b, with mean e_b and variance v_b,
share their probabilities r_bc of belonging to each component:

    E step    r_bc ∝ (π_c / σ_c) exp(−((e_b − m_c)² + v_b) / 2σ_c²)
    M step    π_c, m_c and σ_c² are the share, mean and variance under the weights n_b r_bc.

This maximises a lower bound of the log-likelihood, which is exact where each bin is one score. The
variances are pooled or free, and have a floor, since equal scores make the likelihood unbounded.
BIC = −2 log-likelihood + p log N, with p = 2C for pooled variances and 3C − 1 for free ones.
"""

from dataclasses import dataclass

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.graph.cuts.bins import Bins, smallest_subgroup
from hazclust.graph.cuts.partition import best_split

_TOLERANCE = 1e-7  # EM stops at this gain in log-likelihood for each patient
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


@dataclass(frozen=True)
class Mixture:
    """The components, by rising mean."""

    shares: FloatArray
    means: FloatArray
    spreads: FloatArray  # standard deviations
    bic: float

    def log_component_densities(self, risks: FloatArray) -> FloatArray:
        """Return log π_c φ(η; m_c, σ_c²), with a row for each component."""
        parts = (risks - self.means[:, None]) / self.spreads[:, None]
        parts *= parts
        parts *= -0.5
        parts += np.log(self.shares / self.spreads)[:, None] - _LOG_ROOT_TWO_PI
        return parts

    def probabilities(self, risks: FloatArray) -> FloatArray:
        """Return the posterior probability of each component, given each score."""
        parts = self.log_component_densities(risks)
        parts -= parts.max(0)
        np.exp(parts, out=parts)
        parts /= parts.sum(0)
        return parts

    def density(self, risks: FloatArray) -> FloatArray:
        return np.exp(self.log_component_densities(risks)).sum(0)


def fit_mixtures(
    bins: Bins, n_components: int, min_sd: float, max_steps: int = 300
) -> list[Mixture]:
    """Return the fits from two starts, with pooled and with free variances, the best BIC first.

    There must be a bin for each component.
    """
    splits = [
        best_split(bins.means, bins.sizes, n_components),
        maximum_likelihood_split(bins, n_components, min_sd),
    ]
    # The four runs go side by side: the axes are run, component and bin.
    probabilities = np.array([np.eye(n_components)[split].T for split in splits * 2])
    is_pooled = np.array([True, True, False, False])
    n, powers = bins.n_patients, _powers(bins)
    sums, loglike = (powers * bins.sizes).T, np.full(4, -np.inf)
    for _ in range(max_steps):
        moments = probabilities @ sums
        counts = np.maximum(moments[..., 0], 1e-100)
        means = moments[..., 1] / counts
        squares = moments[..., 2] - counts * means**2
        variances = np.where(is_pooled[:, None], squares.sum(1)[:, None] / n, squares / counts)
        variances = np.maximum(variances, min_sd**2)

        constant = np.log(counts / n) - (np.log(variances) + means**2 / variances) / 2
        parts = np.stack([constant, means / variances, -0.5 / variances], axis=-1) @ powers
        top = parts.max(1)
        probabilities = np.exp(np.maximum(parts - top[:, None], -200))  # underflow is slow
        total = probabilities.sum(1)
        probabilities /= total[:, None]
        before, loglike = loglike, (top + np.log(total) - _LOG_ROOT_TWO_PI) @ bins.sizes
        if np.all(loglike - before < _TOLERANCE * n):
            break

    bic = np.where(is_pooled, 2 * n_components, 3 * n_components - 1) * np.log(n) - 2 * loglike
    mixtures = []
    for run in np.argsort(bic, kind="stable"):
        rising = run, np.argsort(means[run])
        shares, spreads = counts[rising] / n, np.sqrt(variances[rising])
        mixtures.append(Mixture(shares, means[rising] + bins.origin, spreads, float(bic[run])))
    return mixtures


def maximum_likelihood_split(bins: Bins, n_intervals: int, min_sd: float) -> IntArray:
    """Label the bins by the intervals of highest likelihood, each with its own normal density.

    With s_c² an interval's variance and σ_c² = max(s_c², min_sd²), it maximises
    Σ_c n_c (log n_c − log σ_c − s_c² / 2σ_c²), by the recursion of `partition` over all pairs.
    """
    running = np.pad(np.cumsum(_powers(bins) * bins.sizes, axis=1), ((0, 0), (1, 0)))
    counts, sums, squares = running[:, :, None] - running[:, None, :]  # by end and start
    sizes = np.maximum(counts, 1)
    variances = squares / sizes - (sums / sizes) ** 2
    floored = np.maximum(variances, min_sd**2)
    gains = sizes * (np.log(sizes**2 / floored) - variances / floored) / 2
    # A tiny interval is taken only where equal scores leave no choice.
    gains[counts < smallest_subgroup(bins.n_patients)] -= 1e3 * bins.n_patients
    gains[counts <= 0] = -np.inf

    best, choices = gains[:, 0], []
    for _ in range(n_intervals - 1):
        totals = gains + best
        best = totals.max(1)
        choices.append(np.argmax(totals >= best[:, None] - 1e-9 * bins.n_patients, axis=1))
    labels, end = np.zeros(len(bins.sizes), int), len(bins.sizes)
    for choice in reversed(choices):
        end = choice[end]
        labels[end:] += 1
    return labels


def _powers(bins: Bins) -> FloatArray:
    """Return each bin's mean of 1, η and η²."""
    return np.array([np.ones(len(bins.means)), bins.means, bins.means**2 + bins.variances])
