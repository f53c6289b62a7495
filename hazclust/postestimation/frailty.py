"""How much the groups differ, and how each one stands."""

import numpy as np
import pandas as pd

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
    """Return each group's posterior mean and 95 % interval, taking the parameters as known."""
    frailty, theta = fit.specification.frailty_at(fit.working)
    posterior = fit.posterior
    lower, upper = frailty.posterior_quantiles(
        posterior.events, posterior.exposure, theta, (0.025, 0.975)
    )
    columns = {"estimate": np.exp(posterior.log_frailty), "lower": lower, "upper": upper}
    return pd.DataFrame({**columns, "n": fit.group_sizes, "events": posterior.events}, labels)
