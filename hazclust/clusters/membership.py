"""The probability that a patient's true risk score lies between each cluster's boundaries.

The scores have no natural origin: a covariate's zero, or an error in the baseline's multiplier,
shifts all scores and boundaries alike. So a score is measured from the cohort's mean score, and

    true score = x'β̂ + offset + log U + ε.

U has its posterior distribution, which is skewed in a small group. In a new group it has the
frailty distribution itself, averaged over the uncertainty in θ. ε is normal, with the delta-method
variance of the patient's score less the mean score.
"""

import numpy as np
import pandas as pd
from scipy import special

from hazclust._limits import check_limit
from hazclust._typing import FloatArray, IntArray
from hazclust.clusters.tables import cluster_index
from hazclust.cohort import NEW_GROUP, NewRows
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError
from hazclust.likelihood.frailty_posterior import FrailtyPosterior
from hazclust.likelihood.risk import risk_scores
from hazclust.prediction.limits import MAX_PREDICTIONS
from hazclust.prediction.predictions import as_clustered

# log U is taken as uniform between these quantiles, which is right to about 0.001.
_PROBABILITIES = special.ndtr(np.linspace(-4.5, 4.5, 61))
_TINY_SLOPE = 1e-6 * np.linspace(-1, 1, len(_PROBABILITIES))[:, None]  # keeps quantiles distinct
_NO_DATA = 1e-15  # a new group's cumulative hazard; at zero a stable frailty has no moments
_ROWS_AT_ONCE = 4096


def memberships(fit: Fit, rows: NewRows, mean_design: FloatArray) -> pd.DataFrame:
    """Return the probabilities, as rows by clusters."""
    boundaries = fit.cluster_summary.boundaries
    cells, advice = len(rows.group) * (len(boundaries) + 1), "Ask for a part of the rows at once."
    check_limit(cells, MAX_PREDICTIONS, "memberships (rows x clusters)", advice)
    if not np.isfinite(fit.covariance).all():
        raise HazClustError(
            "Memberships need standard errors, and this fit has none. See the summary's notes."
        )
    rows = as_clustered(fit, rows)
    own = risk_scores(fit.specification, rows, fit.working, 0 * fit.log_frailties[0])
    if rows.log_frailty is not None:
        own, rows = own + rows.log_frailty, rows.in_new_groups()
    gaps = boundaries[:, None] - own
    errors = np.maximum(_standard_errors(fit, rows, mean_design), 1e-12)
    if fit.groups_differ and rows.log_frailty is None:
        below = _below_with_frailty(fit, rows, gaps, errors)
    else:
        below = special.ndtr(gaps / errors)
    below = np.maximum.accumulate(np.clip(below, 0, 1))
    probabilities = np.where(rows.complete, np.diff(below, axis=0, prepend=0, append=1), np.nan)
    return pd.DataFrame(probabilities.T, rows.index, cluster_index(len(probabilities)))


def _standard_errors(fit: Fit, rows: NewRows, mean_design: FloatArray) -> FloatArray:
    """Return the standard deviation of ε, without forming each row's whole gradient."""
    covariance, slopes = fit.uncertainty.covariance, fit.log_frailties[1]
    beta = fit.specification.coefficients
    by_group = np.pad(slopes * fit.options.with_frailty, ((0, 0), (0, 1)))
    by_group -= (by_group[:, : fit.grouping.n_groups] @ fit.group_sizes / fit.n_patients)[:, None]
    covariances = covariance @ by_group
    centred = (rows.design - mean_design) * fit.specification.at_risk_time
    terms = (centred @ covariance[beta, beta] + 2 * covariances[beta].T[rows.group]) * centred
    return np.sqrt(np.maximum(terms.sum(1) + (by_group * covariances).sum(0)[rows.group], 0))


def _quantiles(posterior: FrailtyPosterior, groups: IntArray) -> FloatArray:
    """Return the quantiles of log U, as probabilities by groups. They rise strictly."""
    if not len(groups):
        return np.empty((len(_PROBABILITIES), 0))
    with np.errstate(all="ignore"):
        found = posterior.log_quantiles(groups, np.full(len(groups), _NO_DATA), _PROBABILITIES)
    return np.clip(found, -690, 690) + _TINY_SLOPE


def _quantiles_in_new_groups(fit: Fit, groups: IntArray, level: int) -> FloatArray:
    """Return the quantiles of log U, averaged over the θ of the highest level that is new.

    G groups estimate a variance v, which is θ and their noise, with the error v √(2/G). As for any
    normal variance, the true one is then v G / χ², on G − 1 degrees of freedom.
    """
    specification, theta = fit.specification, fit.thetas[level]
    if not (theta and len(groups)):
        return _quantiles(fit.frailty_posterior, groups)
    n_groups, position = fit.grouping.count(level), specification.theta_positions[level]
    total = theta * np.sqrt(fit.covariance[position, position] * n_groups / 2)
    points, weights = special.roots_hermitenorm(5)
    thetas = theta + total * (n_groups / special.chdtri(n_groups - 1, special.ndtr(points)) - 1)
    max_theta = max(min(0.9 * specification.frailty.theta_limit, 30.0), theta)
    by_theta = []
    for log_theta in np.log(np.clip(thetas, 1e-4, max_theta)):
        working = specification.with_log_theta(fit.working, log_theta, position)
        by_theta.append(_quantiles(fit.frailty_posterior_at(working), groups))
    mixed = []
    for quantiles in np.moveaxis(np.array(by_theta), 2, 0):
        grid = np.unique(quantiles)
        cdfs = [np.interp(grid, at_theta, _PROBABILITIES) for at_theta in quantiles]
        mixed.append(np.interp(_PROBABILITIES, np.average(cdfs, axis=0, weights=weights), grid))
    return np.transpose(mixed) + _TINY_SLOPE


def _below_with_frailty(
    fit: Fit, rows: NewRows, gaps: FloatArray, errors: FloatArray
) -> FloatArray:
    """Return the probability that log U + ε is below each gap, as boundaries by rows."""
    groups, of_row = np.unique(rows.group, return_inverse=True)
    nodes = np.hstack(  # in the rising order of the codes
        [
            _quantiles_in_new_groups(fit, groups[groups == NEW_GROUP], int(fit.theta_outer > 0)),
            _quantiles(fit.frailty_posterior, groups[fit.grouping.is_fitted(groups)]),
            _quantiles_in_new_groups(fit, groups[fit.grouping.is_new_within(groups)], 0),
        ]
    )
    densities = np.diff(_PROBABILITIES)[:, None] / np.ptp(_PROBABILITIES) / np.diff(nodes, axis=0)
    below = np.empty_like(gaps)
    for start in range(0, len(errors), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        at, density = nodes[:, of_row[part]], densities[:, of_row[part]]
        for gap, probability in zip(gaps, below, strict=True):
            z = (gap[part] - at) / errors[part]
            integral = z * special.ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)  # of Φ
            probability[part] = -errors[part] * (density * np.diff(integral, axis=0)).sum(0)
    return below
