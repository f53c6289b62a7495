"""The population's curves under a Weibull baseline and a gamma frailty, from public parameters."""

import numpy as np
from scipy import stats

from tests.helpers import numerical_gradient

LEVELS = [({}, stats.norm.ppf(0.975)), ({"alpha": 0.2}, stats.norm.ppf(0.9))]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(60)


def population_curve(which, params, design, time):
    """Return a value for each row of the design; for a quantile, `time` is the probability."""
    rho, scale, theta = params[-3:]
    risk = scale * np.exp(design @ params[:-3])
    if which == "rmst":
        # With t = time u³ the integrand is smooth at zero.
        u = (_NODES[:, None] + 1) / 2
        heights = population_curve("survival", params, design, time * u**3)
        return _WEIGHTS @ (heights * 1.5 * time * u**2)
    if which == "quantile":
        return (((1 - time) ** -theta - 1) / (theta * risk)) ** (1 / rho)
    base = 1 + theta * risk * time**rho
    return {
        "survival": base ** (-1 / theta),
        "cumulative_hazard": np.log(base) / theta,
        "hazard": risk * rho * time ** (rho - 1) / base,
    }[which]


def delta_method(result, function):
    """Return a function of the parameters, and its standard error."""
    params = result.params.to_numpy()
    gradient = numerical_gradient(function, params, 1e-4 * np.abs(params))
    return function(params), np.sqrt(
        (gradient * (result.cov_params().to_numpy() @ gradient)).sum(0)
    )


def log_log_interval(value, error, z, whole):
    """Return the ends of an interval that is symmetric in log(−log(value / whole))."""
    share = value / whole
    power = np.exp(z * error / (value * -np.log(share)))
    return whole * share**power, whole * share ** (1 / power)
