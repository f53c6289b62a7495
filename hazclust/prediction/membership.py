"""The chance that a patient's true risk lies in each cluster's range.

A score has no level of its own: a covariate's zero, or an error in the baseline's multiplier, moves
all scores and the boundaries with them. So a score is measured from the cohort's mean score, and

    true score = x'β̂ + offset + log U + ε.

U has its posterior law, which is skew in a small group, and in a new group is the frailty law
itself. ε is normal, with the delta-method variance of the patient's score less the mean score.
"""

import numpy as np
import pandas as pd
from scipy import special

from hazclust._typing import FloatArray
from hazclust.cohort import NewRows
from hazclust.estimation.fit import Fit
from hazclust.estimation.risk import risk_scores
from hazclust.exceptions import HazClustError
from hazclust.prediction.predictions import as_clustered

# log U is taken as uniform between these quantiles, which is right to about 0.001.
_LEVELS = special.ndtr(np.linspace(-4.5, 4.5, 61))
_NO_DATA = 1e-15  # the events expected in a new group; at zero a stable law has no moments
_ROWS_AT_ONCE = 4096


def memberships(fit: Fit, rows: NewRows, mean_design: FloatArray) -> pd.DataFrame:
    """Return the chances, as rows by clusters."""
    boundaries = fit.require_clusters().boundaries
    if not np.isfinite(fit.covariance).all():
        raise HazClustError(
            "Memberships need standard errors, and this fit has none. See the summary's notes."
        )
    rows = as_clustered(fit, rows)
    own = risk_scores(fit.specification, rows, fit.working, 0 * fit.posterior.log_frailty)
    if rows.log_frailty is not None:
        own, rows = own + rows.log_frailty, rows.in_new_groups()
    gaps = boundaries[:, None] - own
    errors = np.maximum(_errors(fit, rows, mean_design), 1e-12)
    if fit.theta and rows.log_frailty is None:
        below = _below_with_frailty(fit, rows, gaps, errors)
    else:
        below = special.ndtr(gaps / errors)
    below = np.maximum.accumulate(np.clip(below, 0, 1))
    chances = np.where(rows.complete, np.diff(below, axis=0, prepend=0, append=1), np.nan)
    return pd.DataFrame(chances.T, rows.index, pd.RangeIndex(1, len(chances) + 1, name="cluster"))


def _errors(fit: Fit, rows: NewRows, mean_design: FloatArray) -> FloatArray:
    """Return the standard deviation of ε, without forming each row's whole gradient."""
    covariance, _, slopes = fit.uncertainty
    beta = fit.specification.coefficients
    by_group = np.pad(slopes * fit.options.with_frailty, ((0, 0), (0, 1)))
    by_group -= (by_group[:, :-1] @ fit.group_sizes / fit.n_patients)[:, None]
    pulled = covariance @ by_group
    centred = (rows.design - mean_design) * fit.specification.at_risk_time
    variance = ((centred @ covariance[beta, beta] + 2 * pulled[beta].T[rows.group]) * centred).sum(
        1
    )
    return np.sqrt(np.maximum(variance + (by_group * pulled).sum(0)[rows.group], 0))


def _below_with_frailty(
    fit: Fit, rows: NewRows, gaps: FloatArray, errors: FloatArray
) -> FloatArray:
    """Return the chance that log U + ε is below each gap, as boundaries by rows."""
    groups, of_row = np.unique(rows.group, return_inverse=True)
    events = np.append(fit.posterior.events, 0)[groups]
    expected = np.maximum(np.append(fit.posterior.expected, 0)[groups], _NO_DATA)
    with np.errstate(all="ignore"):
        found = fit.specification.frailty.posterior_quantiles(events, expected, fit.theta, _LEVELS)
    nodes = np.log(np.clip(found, 1e-300, 1e300))
    nodes += 1e-6 * np.linspace(-1, 1, len(nodes))[:, None]  # no cell may be without width
    densities = np.diff(_LEVELS)[:, None] / np.ptp(_LEVELS) / np.diff(nodes, axis=0)
    below = np.empty_like(gaps)
    for start in range(0, len(errors), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        at, density = nodes[:, of_row[part]], densities[:, of_row[part]]
        for gap, chance in zip(gaps, below, strict=True):
            z = (gap[part] - at) / errors[part]
            integral = z * special.ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)  # of Φ
            chance[part] = -errors[part] * (density * np.diff(integral, axis=0)).sum(0)
    return below
