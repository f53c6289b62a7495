"""Profile-likelihood intervals, from the likelihood without the penalty."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from hazclust.estimation.fit import Fit
from hazclust.estimation.likelihood import LARGEST_THETA, Likelihood
from hazclust.estimation.newton import maximise
from hazclust.estimation.threads import one_thread
from hazclust.inference.estimates import normal_quantile

_THETA_TO_LEAVE_ZERO = 0.02


@one_thread()
def theta_interval(
    likelihood: Likelihood, fit: Fit, alpha: float, level: int = 0
) -> tuple[float, float]:
    """Return the θ that a likelihood-ratio test does not reject; it may start at zero."""
    if not fit.found_maximum:
        return np.nan, np.nan
    position = fit.specification.theta_positions[level]
    profile = _Profile(likelihood, fit, position)
    z, limit = normal_quantile(alpha), fit.specification.frailty.theta_limit
    if not np.isnan(fit.loglike_at_zero(level)):
        at_zero = np.sqrt(max(2 * (fit.unpenalised_loglike - fit.loglike_at_zero(level)), 0))
    else:
        at_zero = profile.root_deviance(-np.inf)
    estimate = float(np.exp(fit.unpenalised_working[position]))

    def excess(theta: float) -> float:
        return (profile.root_deviance(np.log(theta)) if theta else at_zero) - z

    lower = _root(excess, estimate, 0.0) if at_zero > z else 0.0
    inside, outside = estimate, max(2 * estimate, _THETA_TO_LEAVE_ZERO)
    while outside < LARGEST_THETA and inside < 0.99 * limit:
        outside = min(outside, (inside + limit) / 2)
        if excess(outside) > 0:
            return lower, _root(excess, inside, outside)
        inside, outside = outside, 3 * outside
    return lower, limit


@one_thread()
def coefficient_interval(
    likelihood: Likelihood, fit: Fit, position: int, alpha: float
) -> tuple[float, float]:
    """Return the values of a coefficient that a likelihood-ratio test does not reject."""
    if not fit.found_maximum:
        return np.nan, np.nan
    profile = _Profile(likelihood, fit, position)
    z, estimate = normal_quantile(alpha), fit.unpenalised_working[position]
    # A hazard ratio of e^1 across the column's range caps the step for an infinite coefficient.
    unit = 1 / np.ptp(likelihood.cohort.design[:, position])
    first_step = min(1.1 * z * np.sqrt(fit.covariance[position, position]), 4 * unit)

    def excess(value: float) -> float:
        return profile.root_deviance(value) - z

    def bound(side: int) -> float:
        inside, step = estimate, first_step
        while abs(inside - estimate) < max(60 * unit, 3 * abs(estimate)):
            outside = inside + side * step
            if excess(outside) > 0:
                return _root(excess, inside, outside)
            inside, step = outside, 1.5 * step
        return side * np.inf

    return bound(-1), bound(1)


def _root(excess: Callable[[float], float], inside: float, outside: float) -> float:
    return float(optimize.brentq(excess, inside, outside, xtol=1e-7 * abs(outside - inside)))


class _Profile:
    """The likelihood maximised over all working parameters but one."""

    def __init__(self, likelihood: Likelihood, fit: Fit, position: int):
        self._likelihood, self._fit, self._position = likelihood, fit, position
        estimate = fit.unpenalised_working
        self._solved = {estimate[position]: (estimate, 0.0)}

    def root_deviance(self, value: float) -> float:
        if value not in self._solved:
            nearest = min(self._solved, key=lambda known: abs(known - value))
            start = self._solved[nearest][0].copy()
            start[self._position] = value
            starts = [start]
            specification = self._fit.specification
            for other in specification.theta_positions:
                if other != self._position and start[other] < np.log(1e-4):
                    # A θ may leave zero as another parameter moves.
                    leaving = np.log(_THETA_TO_LEAVE_ZERO)
                    starts += [
                        specification.with_log_theta(each, leaving, other) for each in starts
                    ]
            self._solved[value] = min(map(self._climb, starts), key=lambda found: found[1])
        return self._solved[value][1]

    def _climb(self, start: np.ndarray) -> tuple[np.ndarray, float]:
        at = self._likelihood(start)
        if not at.is_finite:
            return start, 1e3
        directions = self._likelihood.directions(
            (self._position, *self._fit.specification.fixed_at_zero(start))
        )
        at = maximise(self._likelihood, at, directions, 200).at
        return at.working, float(np.sqrt(max(2 * (self._fit.unpenalised_loglike - at.value), 0)))
