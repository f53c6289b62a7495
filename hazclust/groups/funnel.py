"""Each group's observed and expected events, and the control limits of a funnel plot."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from hazclust._numerics.bisection import bisect
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError
from hazclust.families import frailty_named

TAILS = {"95%": 0.025, "99.8%": 0.001}
_SMALLEST_VARIANCE = 1e-7


class Counts(NamedTuple):
    """By group, the events and those expected at the average of these groups."""

    observed: IntArray
    expected: FloatArray
    # Of outer groups: the variance that the frailties of their own groups give the true ratio.
    inner_variance: FloatArray = np.zeros(1)

    def take(self, rows: BoolArray) -> "Counts":
        return Counts(self.observed[rows], self.expected[rows], self.inner_variance[rows])

    @property
    def ratio(self) -> FloatArray:
        """NaN for a group that left before the Cox baseline's first event."""
        return self.observed / np.where(self.expected > 0, self.expected, np.nan)

    def exact_interval(self, alpha: float) -> tuple[FloatArray, FloatArray]:
        """Return Garwood's interval for the ratio, or its negative binomial counterpart."""

        def mean_with(count: IntArray, probability: float) -> FloatArray:
            if not self.inner_variance.any():
                return special.gammaincinv(count, probability)

            def is_below(log_mean: FloatArray) -> BoolArray:
                return _upper_tail(count, np.exp(log_mean), self.inner_variance) < probability

            return np.exp(bisect(is_below, np.log(count) - 30, np.log(count) + 30, 44))

        lower = mean_with(np.maximum(self.observed, 1), alpha / 2)
        upper = mean_with(self.observed + 1, 1 - alpha / 2)
        with np.errstate(all="ignore"):
            return np.where(self.observed, lower / self.expected, 0.0), upper / self.expected

    def p_value(self, variance: float) -> FloatArray:
        """Return the one-sided probability of a count as extreme as each group's."""
        total = _product_variance(variance, self.inner_variance)
        return np.minimum(
            _upper_tail(self.observed, self.expected, total),
            1 - _upper_tail(self.observed + 1, self.expected, total),
        )

    def between_variance(self) -> float:
        """Return the variance of the true ratios about 1, by a negative binomial likelihood."""
        gamma, expected = frailty_named("gamma"), self.expected
        observed: np.ndarray = self.observed
        if self.inner_variance.any():  # use the effective counts, which have the same precision
            dispersion = 1 + self.inner_variance * expected
            observed, expected = observed / dispersion, expected / dispersion

        def slope(log_variance: float) -> float:
            return gamma.log_moment(observed, expected, np.exp(log_variance))[1].sum()

        grid = np.linspace(np.log(_SMALLEST_VARIANCE), np.log(1e4), 40)
        values = [gamma.log_moment(observed, expected, v)[0].sum() for v in np.exp(grid)]
        best = int(np.argmax(values))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        if slope(low) > 0 > slope(high):
            return float(np.exp(optimize.brentq(slope, low, high)))
        return float(np.exp(grid[best])) if best else 0.0


class Comparison(NamedTuple):
    """The groups of one level, each with the set of those that it is compared with."""

    level: int  # 0 for the groups, 1 for the outer groups
    counts: Counts
    sets: IntArray
    has_peers: BoolArray  # its set holds another group, and an event
    before_entry: FloatArray  # the part of each inner group's cumulative hazard before entry


def compare(
    fit: Fit, before_entry: FloatArray, level: int, sets: IntArray, is_alone: BoolArray
) -> Comparison:
    """Count the events, with those expected scaled to sum to those observed in each set."""
    observed, at_risk = fit.groups.events, np.maximum(fit.groups.expected - before_entry, 0)
    if len(observed) < 2:
        raise HazClustError(
            'There are no groups to compare. Name their column, as in groups="hospital".'
        )
    inner_variance = np.zeros(len(sets))
    if level:
        outer = fit.grouping.codes(level)
        squares = np.bincount(outer, at_risk**2)
        observed = np.bincount(outer, observed).astype(int)
        at_risk = np.bincount(outer, at_risk).astype(float)
        inner_variance = _relative_variance(fit) * squares / np.maximum(at_risk**2, 1e-300)
    n_free_levels = fit.specification.n_coefficients + len(fit.specification.baselines) + sets.max()
    # A group with a level of its own would draw the average of the others toward itself.
    sets = np.unique(np.where(is_alone, -1 - np.arange(len(sets)), sets), return_inverse=True)[1]
    rates = np.bincount(sets, observed) / np.maximum(np.bincount(sets, at_risk), 1e-300)
    expected = at_risk * rates[sets]
    has_peers = ((np.bincount(sets) > 1) & (np.bincount(sets, observed) > 0))[sets]
    is_saturated = n_free_levels >= len(sets) and np.allclose(
        observed, expected, rtol=1e-4, atol=1e-3
    )
    if is_saturated or (is_alone.any() and not has_peers.any()):
        raise HazClustError(
            "The covariates or strata give each group a level of its own, so every ratio is 1 by "
            "construction. To compare the groups, name them in groups= alone."
        )
    counts = Counts(observed, expected, inner_variance)
    return Comparison(level, counts, sets, has_peers, before_entry)


def _relative_variance(fit: Fit) -> float:
    """Return the variance of the inner frailty, over its squared mean."""
    if not fit.theta:
        return 0.0
    prior = fit.specification.frailty.moments(np.zeros(1, int), np.full(1, 1e-100), fit.theta)
    return float(-prior.log_mean_by_s[0] / np.exp(prior.log_mean[0]))


def _product_variance(variance: float, inner_variance: FloatArray) -> FloatArray:
    """Return the variance of the product of two independent factors with mean 1."""
    return variance + inner_variance + variance * inner_variance


class Funnel(NamedTuple):
    """The groups, and by level the lower and upper limits over a grid of expected events."""

    counts: Counts
    grid: FloatArray
    exact: dict[str, tuple[FloatArray, FloatArray]]
    widened: dict[str, tuple[FloatArray, FloatArray]]  # empty if the groups vary only by chance
    exact_tail: FloatArray
    widened_tail: FloatArray

    @property
    def outliers(self) -> tuple[BoolArray, BoolArray]:
        """Mark the groups outside the exact 99.8 % limits, and those outside the widened ones."""
        tail = TAILS["99.8%"]
        return self.exact_tail < tail, (self.widened_tail < tail) & bool(self.widened)


def funnel_of(counts: Counts) -> Funnel:
    """Return all that a funnel plot shows."""
    variance = counts.between_variance()
    grid = 1.1 * counts.expected.max() * np.linspace(0.02, 1, 200) ** 4
    inner = np.zeros(len(grid))
    if counts.inner_variance.any():
        # Each outer group has limits of its own, so the curves are interpolated between them.
        own, first = np.unique(counts.expected, return_index=True)
        grid = np.union1d(grid, own[own > 0])
        inner = np.interp(grid, own, counts.inner_variance[first] * own) / grid
    exact = {level: limits(grid, tail, inner) for level, tail in TAILS.items()}
    total = _product_variance(variance, inner)
    widened = {level: limits(grid, tail, total) for level, tail in TAILS.items() if variance}
    return Funnel(counts, grid, exact, widened, counts.p_value(0), counts.p_value(variance))


def limits(
    expected: FloatArray, tail: float, variance: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the ratios beyond which `Counts.p_value` is below `tail`; NaN where no count is."""
    log_upper = np.log(50 * (1 + variance) * (expected + 1))

    def count_with(probability: float) -> FloatArray:
        def is_below(log_count: FloatArray) -> BoolArray:
            return _upper_tail(np.exp(log_count), expected, variance) > probability

        return np.exp(bisect(is_below, np.full_like(log_upper, -5), log_upper))

    lower = count_with(1 - tail) - 1
    return np.where(lower >= 0, lower, np.nan) / expected, count_with(tail) / expected


def _upper_tail(count: FloatArray | IntArray, mean: FloatArray, variance: FloatArray) -> FloatArray:
    """Return P(X ≥ count), Poisson or negative binomial, and smooth between whole counts."""
    positive = np.where(count > 0, count, 1)
    if np.any(variance):
        variance = np.maximum(variance, _SMALLEST_VARIANCE)
        probability = special.betainc(
            positive, 1 / variance, variance * mean / (1 + variance * mean)
        )
    else:
        probability = special.gammainc(positive, mean)
    return np.where(count > 0, probability, 1.0)
