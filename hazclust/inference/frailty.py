"""How much the groups differ, and how each one stands."""

import numpy as np
import pandas as pd
from scipy import special

from hazclust._typing import FloatArray
from hazclust.estimation.fit import Fit
from hazclust.families import Frailty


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


def frailty_table(fit: Fit, labels: pd.Index) -> pd.DataFrame:
    """Return each group's posterior mean, and a 95 % interval that allows for the parameters."""
    frailty, theta = fit.specification.frailty_at(fit.working)
    posterior, n_groups = fit.posterior, len(labels)
    low, median, high = np.log(
        frailty.posterior_quantiles(
            posterior.events, posterior.expected, theta, (0.025, 0.5, 0.975)
        )
        + np.finfo(float).tiny
    )
    reach = np.zeros(n_groups)
    if theta:
        covariance, _, gradient = fit.uncertainty
        variance = (gradient * (covariance @ gradient)).sum(0)
        # Most of that variance is the error of the groups' average, θ/G. Like any mean of G values
        # with an estimated spread, it takes the divisor G − 1 and Student's t.
        variance *= n_groups / (n_groups - 1)
        reach = special.stdtrit(n_groups - 1, 0.975) * np.sqrt(variance)
    with np.errstate(over="ignore"):
        lower, upper = np.exp(widened(low, median, high, reach))
    columns = {"estimate": np.exp(posterior.log_frailty), "lower": lower, "upper": upper}
    return pd.DataFrame({**columns, "n": fit.group_sizes, "events": fit.group_events}, labels)


def widened(
    low: FloatArray, median: FloatArray, high: FloatArray, reach: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Add an independent error of ±reach to a skew interval, in quadrature on each side."""
    return median - np.hypot(median - low, reach), median + np.hypot(high - median, reach)
