"""A league table: each group's shrunk ratio and rank, against the average of these groups.

The true ratio of group g is u_g / Σ w_h u_h, where w are the shares of the expected events. So the
frailties' common scale, which depends on their distribution, cancels. Every distribution here is
held as its quantiles at the normal scores `_Z`, and nothing is drawn at random.
"""

import numpy as np
import pandas as pd
from scipy import special

from hazclust._limits import check_limit
from hazclust._numerics.bisection import bisect
from hazclust._numerics.intervals import widened
from hazclust._typing import FloatArray, IntArray
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError
from hazclust.families import Frailty
from hazclust.groups.funnel import Comparison
from hazclust.groups.nested_league import nested_ranks
from hazclust.groups.theta_posterior import Node, Totals, theta_nodes
from hazclust.likelihood.frailties import IndependentFrailties

MAX_RANKED_GROUPS = 100_000
_FOR_RATIOS_ALONE = 'With frailty="none", compare_groups gives the ratios alone.'
_Z = np.linspace(-4, 4, 33)
_GRID_POINTS = 600
_ALPHA = 0.05


def league_table(fit: Fit, comparison: Comparison, labels: pd.Index) -> pd.DataFrame:
    """Return the table of `compare_groups`, with each group against the average of its set."""
    counts, has_peers = comparison.counts, comparison.has_peers
    lower, upper = counts.exact_interval(_ALPHA)
    columns = {"observed": counts.observed, "expected": counts.expected, "ratio": counts.ratio}
    table = pd.DataFrame(columns | {"ratio_lower": lower, "ratio_upper": upper}, copy=True)
    if fit.specification.has_frailty:
        if not np.isfinite(fit.uncertainty.covariance).all():
            raise HazClustError(
                f"The shrunk ratios need the fit's standard errors, and it has none. {fit.failure}"
            )
        # A stable frailty has no mean in a group of which nothing is expected.
        expected = np.maximum(fit.groups.expected, 1e-9 * fit.groups.expected.mean())
        totals = Totals(fit.groups.events, expected, comparison.before_entry)
        if fit.grouping.is_nested:
            table = table.assign(**nested_ranks(fit, totals, comparison))
        else:
            kept = np.flatnonzero(has_peers)
            table = table.join(pd.DataFrame(_shrunk(fit, totals, counts.expected, kept), kept))
    if not has_peers.all():
        table = table.astype(dict.fromkeys(table.filter(like="rank"), float))
        table.loc[~has_peers, "ratio":] = np.nan
    return table.set_axis(labels)


def _shrunk(
    fit: Fit, totals: Totals, expected: FloatArray, kept: IntArray
) -> dict[str, np.ndarray]:
    """Return the shrunk ratios and ranks among the groups that are `kept`."""
    n_groups, frailty = len(kept), fit.specification.frailty
    check_limit(n_groups, MAX_RANKED_GROUPS, "groups to shrink and rank", _FOR_RATIOS_ALONE)
    totals, shares = totals.take(kept), expected[kept] / expected[kept].sum()
    covariance, gradient = fit.uncertainty.covariance, fit.uncertainty.expected_gradient[:, kept]

    def frailties_at(theta: float, d: IntArray, s: FloatArray) -> IndependentFrailties:
        return IndependentFrailties(frailty.moments(d, s, theta))

    nodes = theta_nodes(frailties_at, totals, fit.theta, frailty.theta_limit, 7)
    weights = np.array([node.weight for node in nodes])
    by_node = [_at_theta(frailty, totals, shares, node, covariance, gradient) for node in nodes]
    contrast, rank_mean, rank_error = map(np.array, zip(*by_node, strict=True))
    cells = np.diff(special.ndtr(np.r_[-np.inf, _Z[1:-1], np.inf]))

    def posterior_cdf(value: FloatArray) -> FloatArray:
        cell = np.clip((contrast < value).sum(1, keepdims=True) - 1, 0, len(_Z) - 2)
        left, right = (np.take_along_axis(contrast, cell + i, 1)[:, 0] for i in (0, 1))
        within = (value - left) / np.maximum(right - left, 1e-300)
        return weights @ special.ndtr(_Z[cell[:, 0]] + within * (_Z[1] - _Z[0]))

    def ratio_at(probability: float) -> FloatArray:
        ends = contrast.min((0, 1)), contrast.max((0, 1))
        against_others = np.exp(bisect(lambda value: posterior_cdf(value) < probability, *ends))
        return against_others / (shares * against_others + 1 - shares)

    def rank_at(probability: float) -> np.ndarray:
        def is_below(rank: FloatArray) -> np.ndarray:
            up_to = special.ndtr((np.floor(rank) + 0.5 - rank_mean) / rank_error)
            return weights @ (cells @ up_to) < probability

        steps = n_groups.bit_length()  # every middle is then a whole number
        found = bisect(is_below, np.zeros(n_groups), np.full(n_groups, 2.0**steps), steps)
        return np.minimum(np.ceil(found), n_groups).astype(int)

    frailties = np.exp(fit.groups.log_frailty[kept])
    shrunk = frailties / (shares @ frailties) if fit.theta else np.ones(n_groups)
    return {
        "shrunk": shrunk,
        "shrunk_lower": np.minimum(ratio_at(_ALPHA / 2), shrunk),
        "shrunk_upper": np.maximum(ratio_at(1 - _ALPHA / 2), shrunk),
        "chance_worse": 1 - posterior_cdf(np.zeros(n_groups)),
        "rank_lower": rank_at(_ALPHA / 2),
        "rank_upper": rank_at(1 - _ALPHA / 2),
    }


def _at_theta(
    frailty: Frailty,
    totals: Totals,
    shares: FloatArray,
    node: Node,
    covariance: FloatArray,
    expected_gradient: FloatArray,
) -> tuple[FloatArray, ...]:
    """Return the quantiles of log u less the log of the other groups' average, and `_ranks`."""
    d, s = totals.events, node.scale * totals.expected
    quantiles = frailty.posterior_quantiles(d, s, node.theta, special.ndtr(_Z).tolist())
    log_u, moments = np.log(quantiles + np.finfo(float).tiny), frailty.moments(d, s, node.theta)
    mean = np.exp(moments.log_mean)
    parts = shares * mean
    others = np.maximum(parts.sum() - parts, 1e-300)

    # The parameters' errors count only as far as they move a group against the average.
    gradient = expected_gradient * (node.scale * moments.log_mean_by_s)
    gradient = gradient - (gradient @ parts / parts.sum())[:, None]
    by_parameters = np.maximum((gradient * (covariance @ gradient)).sum(0), 0)

    variances = shares**2 * np.maximum(-mean * moments.log_mean_by_s, 0)
    by_others = np.log1p(np.maximum(variances.sum() - variances, 0) / others**2)
    z = np.abs(_Z)[:, None]
    contrast = widened(log_u, z * np.sqrt(by_others + by_parameters * (parts.sum() / others) ** 2))
    contrast -= np.log(others / np.maximum(1 - shares, 1e-300)) - by_others / 2
    return contrast, *_ranks(widened(log_u, z * np.sqrt(by_parameters)))


def _ranks(log_u: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the mean and SD of each group's rank, given between which quantiles its log u lies.

    Given that, each other group lies below it or not, independently, so their count is near normal.
    """
    grid = np.quantile(log_u, np.linspace(0, 1, _GRID_POINTS))
    total, variance = np.zeros((2, _GRID_POINTS))
    for own in log_u.T:
        below = special.ndtr(np.interp(grid, own, _Z))
        total += below
        variance += below * (1 - below)
    below = special.ndtr(_Z)[:, None]
    mean = 1 + np.interp(log_u, grid, total) - below
    variance = np.maximum(np.interp(log_u, grid, variance) - below * (1 - below), 1e-6)
    within_cell = np.diff(mean, axis=0) ** 2 / 12
    return (mean[1:] + mean[:-1]) / 2, np.sqrt((variance[1:] + variance[:-1]) / 2 + within_cell)
