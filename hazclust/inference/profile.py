"""Profile-likelihood intervals, from the likelihood without the penalty."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hazclust._numerics.newton import maximise
from hazclust._numerics.threads import one_thread
from hazclust._typing import FloatArray
from hazclust.estimation.fit import Fit
from hazclust.likelihood.base import LARGEST_THETA, Evaluation, Likelihood

_RESTART_THETA = 0.02  # a start for a θ that may move away from zero
_NEWTON_STEPS = 8  # then bisect: where an inner maximisation fails, the slope is wrong
_CLOSE = 1e-4  # in standard errors; after one more step the error is about its square


@one_thread()
def theta_interval(
    likelihood: Likelihood, fit: Fit, alpha: float, level: int = 0
) -> tuple[float, float]:
    """Return the θ that a likelihood-ratio test does not reject; it may start at zero."""
    if not fit.found_maximum:
        return np.nan, np.nan
    position = fit.specification.theta_positions[level]
    profile = _Profile(likelihood, fit, position)
    z, limit = fit.critical(alpha), fit.specification.frailty.theta_limit
    if not np.isnan(fit.loglike_at_zero(level)):
        at_zero = np.sqrt(max(2 * (fit.unpenalised_loglike - fit.loglike_at_zero(level)), 0))
    else:
        at_zero = profile.at(-np.inf).root_deviance
    estimate = float(np.exp(fit.unpenalised_working[position]))

    factor = np.exp(np.fmin(z * np.sqrt(fit.covariance[position, position]), 1.0))

    def excess(theta: float) -> tuple[float, float]:
        found = profile.at(np.log(theta))
        return found.root_deviance - z, found.slope / theta

    lower = _root(excess, estimate, 0.0, estimate / factor) if at_zero > z else 0.0
    inside, outside = estimate, max(estimate * factor**1.2, _RESTART_THETA)
    while outside < LARGEST_THETA and inside < 0.99 * limit:
        outside = min(outside, (inside + limit) / 2)
        if excess(outside)[0] > 0:
            return lower, _root(excess, inside, outside, outside)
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
    z, estimate = fit.critical(alpha), fit.unpenalised_working[position]
    # A hazard ratio of e^1 across the column's range caps the step for an infinite coefficient.
    unit = 1 / np.ptp(likelihood.cohort.design[:, position])
    first_step = min(1.1 * z * np.sqrt(fit.covariance[position, position]), 4 * unit)

    def excess(value: float) -> tuple[float, float]:
        found = profile.at(value)
        return found.root_deviance - z, found.slope

    def bound(side: int) -> float:
        inside, step = estimate, first_step
        while abs(inside - estimate) < max(60 * unit, 3 * abs(estimate)):
            outside = inside + side * step
            if excess(outside)[0] > 0:
                return _root(excess, inside, outside, outside)
            inside, step = outside, 1.5 * step
        return side * np.inf

    return bound(-1), bound(1)


def _root(
    excess: Callable[[float], tuple[float, float]], inside: float, outside: float, x: float
) -> float:
    """Find where the excess is zero, by Newton's method from x, or else by bisection."""
    tolerance, steps = 1e-8 * abs(outside - inside), 0
    while abs(outside - inside) > tolerance:
        value, slope = excess(x)
        if not value:
            break
        inside, outside = (inside, x) if value > 0 else (x, outside)
        x, steps = x - value / slope if slope and steps < _NEWTON_STEPS else np.nan, steps + 1
        if not min(inside, outside) <= x <= max(inside, outside) or x in (inside, outside):
            x = (inside + outside) / 2
        elif abs(value) < _CLOSE:
            break
    return float(x)


class _Point(NamedTuple):
    """A point of the profile."""

    working: FloatArray
    root_deviance: float
    slope: float  # of the root deviance, in the fixed parameter


class _Profile:
    """The likelihood maximised over all working parameters but one."""

    def __init__(self, likelihood: Likelihood, fit: Fit, position: int):
        self._likelihood, self._fit, self._position = likelihood, fit, position
        estimate = fit.unpenalised_working
        self._solved = {estimate[position]: _Point(estimate, 0.0, np.nan)}

    def at(self, value: float) -> _Point:
        if value not in self._solved:
            nearest = min(self._solved, key=lambda known: abs(known - value))
            start = self._solved[nearest].working.copy()
            start[self._position] = value
            starts = [start]
            specification, restart = self._fit.specification, np.log(_RESTART_THETA)
            for other in specification.theta_positions:
                if other != self._position and start[other] < np.log(1e-4):
                    # A θ may leave zero as another parameter moves.
                    starts += [specification.with_log_theta(x, restart, other) for x in starts]
            self._solved[value] = min(map(self._maximised, starts), key=lambda x: x.root_deviance)
        return self._solved[value]

    def _maximised(self, start: FloatArray) -> _Point:
        at = self._likelihood(start)
        if not at.is_finite:
            return _Point(start, 1e3, np.nan)
        fixed = (self._position, *self._fit.specification.fixed_at_zero(start))
        at = maximise(
            self._likelihood,
            at,
            self._likelihood.directions(fixed),
            200,
            lambda at: bool(self._thetas_near_zero(at)),
        ).at
        if near_zero := self._thetas_near_zero(at):
            start = at.working.copy()
            start[near_zero] = -np.inf
            return self._maximised(start)
        root = float(np.sqrt(max(2 * (self._fit.unpenalised_loglike - at.value), 0)))
        return _Point(at.working, root, -at.gradient[self._position] / root if root else np.nan)

    def _thetas_near_zero(self, at: Evaluation) -> list[int]:
        """Return the other θ that tend to zero, which on the log scale would take many steps."""
        return [
            position
            for position in self._fit.specification.theta_positions
            if position != self._position
            and 0 < np.exp(at.working[position]) * self._likelihood.most_events(position) < 1e-3
            and at.gradient[position] < 0
        ]
