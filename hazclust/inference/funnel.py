"""Each group's events against those expected, and the limits within which chance keeps them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError
from hazclust.families import frailty_named

TAILS = {"95%": 0.025, "99.8%": 0.001}
_NO_SPREAD = 1e-7


class Counts(NamedTuple):
    """By group, the events and those expected at the average of these groups."""

    observed: IntArray
    expected: FloatArray

    @property
    def ratio(self) -> FloatArray:
        """NaN for a group that left before the Cox baseline's first event."""
        return self.observed / np.where(self.expected > 0, self.expected, np.nan)

    def exact_interval(self, alpha: float) -> tuple[FloatArray, FloatArray]:
        """Return Garwood's interval for the ratio."""
        lower = special.gammaincinv(np.maximum(self.observed, 1), alpha / 2)
        upper = special.gammaincinv(self.observed + 1, 1 - alpha / 2)
        with np.errstate(divide="ignore", over="ignore"):
            return np.where(self.observed, lower / self.expected, 0.0), upper / self.expected

    def tail(self, spread: float) -> FloatArray:
        """Return the chance of a count as far out as each group's, on its own side."""
        return np.minimum(
            _at_least(self.observed, self.expected, spread),
            1 - _at_least(self.observed + 1, self.expected, spread),
        )

    def spread(self) -> float:
        """Return the variance of the true ratios about 1, by a negative binomial likelihood."""
        gamma = frailty_named("gamma")

        def slope(log_variance: float) -> float:
            return gamma.log_moment(self.observed, self.expected, np.exp(log_variance))[1].sum()

        grid = np.linspace(np.log(_NO_SPREAD), np.log(1e4), 40)
        values = [gamma.log_moment(self.observed, self.expected, v)[0].sum() for v in np.exp(grid)]
        best = int(np.argmax(values))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        if slope(low) > 0 > slope(high):
            return float(np.exp(optimize.brentq(slope, low, high)))
        return float(np.exp(grid[best])) if best else 0.0


def group_counts(fit: Fit, before_entry: FloatArray, sets: IntArray) -> Counts:
    """Return the counts, given the part of each group's s that was not time at risk.

    In each of the sets, the expected events sum to those observed.
    """
    observed, at_risk = fit.posterior.events, np.maximum(fit.posterior.expected - before_entry, 0)
    if len(observed) < 2:
        raise HazClustError(
            'There are no groups to compare. Name their column, as in groups="hospital".'
        )
    rates = np.bincount(sets, observed) / np.maximum(np.bincount(sets, at_risk), 1e-300)
    expected = at_risk * rates[sets]
    n_levels = fit.specification.n_coefficients + len(fit.specification.baselines)
    if n_levels + sets.max() >= len(observed) and np.allclose(
        observed, expected, rtol=1e-4, atol=1e-3
    ):
        raise HazClustError(
            "The covariates or strata give each group a level of its own, so every ratio is 1 by "
            "construction. To compare the groups, name them in groups= alone."
        )
    return Counts(observed, expected)


def has_peers(counts: Counts, sets: IntArray) -> BoolArray:
    """Mark the groups whose set holds another group, and an event, to compare them by."""
    return ((np.bincount(sets) > 1) & (np.bincount(sets, counts.observed) > 0))[sets]


class Funnel(NamedTuple):
    """The groups, and by level the lower and upper limits over a grid of expected events."""

    counts: Counts
    grid: FloatArray
    exact: dict[str, tuple[FloatArray, FloatArray]]
    widened: dict[str, tuple[FloatArray, FloatArray]]  # empty if chance explains the spread
    exact_tail: FloatArray
    widened_tail: FloatArray


def funnel_of(counts: Counts) -> Funnel:
    """Return all that a funnel plot shows."""
    spread = counts.spread()
    grid = 1.1 * counts.expected.max() * np.linspace(0.02, 1, 200) ** 4
    exact = {level: limits(grid, tail, 0) for level, tail in TAILS.items()}
    widened = {level: limits(grid, tail, spread) for level, tail in TAILS.items() if spread}
    return Funnel(counts, grid, exact, widened, counts.tail(0), counts.tail(spread))


def limits(expected: FloatArray, tail: float, spread: float) -> tuple[FloatArray, FloatArray]:
    """Return the ratios beyond which `Counts.tail` is below `tail`; NaN where no count is."""
    top = np.log(50 * (1 + spread) * (expected + 1))

    def count_with(chance: float) -> FloatArray:
        return np.exp(
            bisect(lambda x: _at_least(np.exp(x), expected, spread) > chance, -5 + 0 * top, top)
        )

    lower = count_with(1 - tail) - 1
    return np.where(lower >= 0, lower, np.nan) / expected, count_with(tail) / expected


def bisect(is_below: Callable, low: FloatArray, high: FloatArray, steps: int = 36) -> FloatArray:
    """Return, for each element, the point at which `is_below` stops holding."""
    for _ in range(steps):
        middle = (low + high) / 2
        below = is_below(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


def _at_least(count: FloatArray | IntArray, mean: FloatArray, spread: float) -> FloatArray:
    """Return P(X ≥ count), Poisson or negative binomial, and smooth between whole counts."""
    positive = np.where(count > 0, count, 1)
    if spread:
        chance = special.betainc(positive, 1 / spread, spread * mean / (1 + spread * mean))
    else:
        chance = special.gammainc(positive, mean)
    return np.where(count > 0, chance, 1.0)
