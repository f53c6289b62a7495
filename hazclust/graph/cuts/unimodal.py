"""The best unimodal density, be it normal, skewed, flat or long-tailed, to compare with a mixture.

In Johnson's curves a rising function g of the score is normal, so that given g the log-likelihood
is that of a fitted normal plus Σ log g'(η). We search a grid of each kind of g:

    bounded      g = log((η − a) / (b − η)), unimodal if its variance is at most 2
    unbounded    g = asinh((η − a) / b)
"""

import numpy as np

from hazclust._typing import FloatArray
from hazclust.graph.cuts.bins import Bins

_N_PARAMETERS = 4


def unimodal_bic(bins: Bins, min_margin: float = 0.0) -> float:
    """Return the BIC of the best of these curves. There must be two bins or more.

    The bounds a and b stay `min_margin` from the scores, so that a curve cannot rise steeply at an
    extreme score that many patients share.
    """
    scores, sd, n = bins.means, bins.sd, bins.n_patients
    margins = np.maximum(sd * np.geomspace(0.003, 30, 13), min_margin)[:, None]
    above, below = (scores - scores[0] + margins)[:, None], scores[-1] - scores + margins
    bounded = _loglike(bins, np.log(above / below), 1 / above + 1 / below, 2.0)

    middles = np.searchsorted(np.cumsum(bins.sizes), np.linspace(0.02, 0.98, 13) * n)
    centred = (scores - scores[middles, None])[:, None]
    scales = sd * np.geomspace(0.2, 5, 8)[:, None]
    unbounded = _loglike(bins, np.arcsinh(centred / scales), 1 / np.hypot(centred, scales), np.inf)
    return float(_N_PARAMETERS * np.log(n) - 2 * max(bounded, unbounded))


def _loglike(bins: Bins, normal: FloatArray, slope: FloatArray, max_variance: float) -> float:
    """Return the best log-likelihood on a grid of g, given g and g' with the bins last."""
    weights = bins.sizes / bins.n_patients
    variance = (normal - (normal @ weights)[..., None]) ** 2 @ weights
    capped = np.minimum(variance, max_variance)
    each = np.log(slope) @ weights - (np.log(2 * np.pi * capped) + variance / capped) / 2
    return float(bins.n_patients * each.max())
