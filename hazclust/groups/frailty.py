"""Measures of how much the groups differ, and each group's frailty with its interval."""

import numpy as np
import pandas as pd

from hazclust._limits import check_limit
from hazclust._numerics.intervals import critical, widened
from hazclust._typing import FloatArray
from hazclust.estimation.fit import Fit
from hazclust.families import Frailty
from hazclust.likelihood.nested.posterior import NestedPosterior
from hazclust.likelihood.parameters import Specification

MAX_INNER_GROUPS = 400_000
_QUANTILES = (0.025, 0.5, 0.975)
_COLUMNS = ["estimate", "lower", "upper"]


def kendall_tau(frailty: Frailty, theta: float) -> float:
    """Return Kendall's τ, also at the ends of an interval for θ."""
    if np.isnan(theta) or theta == 0:
        return theta
    return frailty.kendall_tau(theta) if theta < frailty.theta_limit else np.nan


def median_hazard_ratio(frailty: Frailty, theta: float) -> float:
    """Return the median hazard ratio, also at the ends of an interval for θ."""
    if np.isnan(theta) or theta == 0:
        return theta + 1
    with np.errstate(over="ignore", divide="ignore"):
        return frailty.median_hazard_ratio(theta) if theta < frailty.theta_limit else np.inf


def frailty_measures(specification: Specification, estimates: pd.DataFrame) -> pd.DataFrame:
    """Return each θ's row, and the measures that rise with θ and so inherit its interval."""
    measures, rows = [kendall_tau] * (not specification.is_nested) + [median_hazard_ratio], {}
    for name, position in zip(
        specification.theta_names, specification.theta_positions, strict=True
    ):
        rows[name] = estimates.iloc[position]
        values = rows[name][_COLUMNS]
        for measure in measures:
            found = [measure(specification.frailty, value) for value in values]
            rows[name.replace("theta", measure.__name__)] = pd.Series(found, values.index)
    return pd.DataFrame(rows, estimates.columns).T


def check_inner_groups(fit: Fit) -> None:
    """Refuse a two-level fit with so many groups that their posteriors would not fit in memory."""
    if fit.grouping.is_nested:
        advice = 'See outer_frailties and plot_funnel(level="outer"), or fit one level.'
        check_limit(len(fit.group_sizes), MAX_INNER_GROUPS, "groups within outer ones", advice)


def frailty_table(fit: Fit, labels: pd.Index, outer_labels: pd.Index | None) -> pd.DataFrame:
    """Return each group's posterior mean, and a 95 % interval that allows for the parameters.

    With two levels, they are of its own frailty, and ``overall`` is that times the outer one.
    """
    check_inner_groups(fit)
    posterior = fit.frailty_posterior
    groups, no_extra = np.arange(len(labels)), np.zeros(len(labels))
    overall = own = _with_interval(
        fit,
        (fit.groups.log_frailty, fit.uncertainty.log_frailty_gradient),
        posterior.log_quantiles(groups, no_extra, _QUANTILES),
        fit.grouping.n_independent_units if fit.theta_outer else len(labels),
    )
    if isinstance(posterior, NestedPosterior):
        moments = posterior.moments(groups, no_extra, inner_only=True)
        quantiles = posterior.log_quantiles(groups, no_extra, _QUANTILES, inner_only=True)
        log_mean = moments.log_mean, moments.mean_gradient()[:-1]
        own = _with_interval(fit, log_mean, quantiles, len(labels))
        own = own if fit.theta else np.ones_like(own)  # and no rounding error
    table = pd.DataFrame(own.T, labels, _COLUMNS).assign(n=fit.group_sizes, events=fit.group_events)
    if outer_labels is not None:
        table["compared_with"] = outer_labels[fit.grouping.codes(1)]
        table[["overall", "overall_lower", "overall_upper"]] = overall.T
    return table


def outer_frailty_table(fit: Fit, labels: pd.Index) -> pd.DataFrame:
    """Return each outer group's posterior mean frailty, with a 95 % interval."""
    new, outer = fit.grouping.new_within, fit.grouping.codes(1)
    value, gradient = fit.log_frailties
    quantiles = fit.frailty_posterior.outer_log_quantiles(new, np.zeros(len(new)), _QUANTILES)
    found = _with_interval(fit, (value[new], gradient[:, new]), quantiles, len(labels))
    counts = {"n": fit.group_sizes, "events": fit.group_events, "groups": None}
    totals = {name: np.bincount(outer, each).astype(int) for name, each in counts.items()}
    return pd.DataFrame(found.T, labels, _COLUMNS).assign(**totals)


def _with_interval(
    fit: Fit, log_mean: tuple[FloatArray, FloatArray], quantiles: FloatArray, n_groups: int
) -> FloatArray:
    (value, gradient), half_width = log_mean, np.zeros(quantiles.shape[1])
    if fit.groups_differ:
        variance = (gradient * (fit.uncertainty.covariance @ gradient)).sum(0)
        # Most of that variance is the error of the groups' average, θ/G. Like any mean of G values
        # with an estimated variance, it takes the divisor G − 1 and Student's t.
        variance *= n_groups / (n_groups - 1)
        half_width = critical(0.05, n_groups - 1) * np.sqrt(np.maximum(variance, 0))
    low, _, high = widened(quantiles, half_width)
    with np.errstate(over="ignore"):
        return np.exp([value, low, high])
