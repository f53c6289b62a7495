"""What a fit expects of given patients, averaged over what is known of their group's frailty.

Given d events and s expected in the group, the frailty has the moment M(d, s) = E[U^d exp(−U s)].
With H the patient's cumulative hazard at frailty 1, counted from their entry,

    S(t | alive at g) = M(d, s + H(t)) / M(d, s + H(g)).

A new group has d = s = 0. Without `given`, g is the entry and H(g) = 0. With two levels, M is
the integral over the whole outer group; `Fit.frailty_posterior` supplies either.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from hazclust._numerics.bisection import bisect
from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import NewRows
from hazclust.estimation.fit import Fit
from hazclust.likelihood.frailty_posterior import PosteriorMoments
from hazclust.likelihood.risk import risk_scores
from hazclust.nonparametric.risk_sets import ROUNDING, count_up_to
from hazclust.prediction.hazards import Hazards, Times, ValueAndGradient
from hazclust.prediction.smooth_hazards import SmoothHazards
from hazclust.prediction.step_hazards import StepHazards

_ONE_SIGMA = (0.15865525393145707, 0.8413447460685429)
_SECANT_ERRORS = 1.96  # how far the secant of a step function spans each way, in standard errors
_CELLS_AT_ONCE = 4_000_000
_NODES_AND_MOMENTS = 400  # about as many numbers as a row takes under two levels
_LOG_HAZARD_RANGE = 300.0
_LOG_TIME_RANGE = 60.0  # quantiles are sought within e^±60 of the typical event time
_NO_ROWS = NewRows(np.empty((0, 0)), None, np.empty(0, int), None, np.empty(0, bool), pd.Index([]))


def origin_and_start(fit: Fit, rows: NewRows) -> tuple[Times, Times]:
    """Return the time from which survival says something of the frailty, and that of S = 1."""
    entry, given = (_one_if_alike(times) for times in (rows.entry, rows.given))
    start = np.maximum(entry, given)
    if not fit.groups_differ or rows.log_frailty is not None:
        return start, start
    return (0.0 if fit.specification.left_truncation else entry), start


def _one_if_alike(times: FloatArray | None) -> Times:
    if times is None or not len(times):
        return 0.0
    return float(times[0]) if (times == times[0]).all() else times


def hazards_of(fit: Fit, rows: NewRows = _NO_ROWS, with_gradient: bool = False) -> Hazards:
    """Return the hazards of these rows at frailty 1. Without rows, it describes the baseline."""
    return (SmoothHazards if fit.steps is None else StepHazards)(fit, rows, with_gradient)


def in_chunks(fit: Fit, rows: NewRows, with_gradient: bool) -> Iterator[NewRows]:
    """Yield the rows a few at a time, so that their gradients take little memory."""
    width = len(fit.uncertainty.covariance) if with_gradient else 1
    width += _NODES_AND_MOMENTS * bool(fit.theta_outer)
    if (hazards := hazards_of(fit)).has_log_time:  # each row then has sums over its own jumps
        longest = int(np.diff(hazards.jumps.bounds).max(initial=0))
        width += longest * (len(fit.working) + 3 if with_gradient else 1)
    size = max(_CELLS_AT_ONCE // width, 1)
    for start in range(0, max(len(rows.group), 1), size):
        yield rows.take(slice(start, start + size))


class Predictor:
    """Predictions for a set of rows. Times are one for all rows, or one for each."""

    def __init__(self, fit: Fit, rows: NewRows, with_gradient: bool):
        self.fit, self.rows, self._with_gradient = fit, rows, with_gradient
        self._posterior, self._group = fit.frailty_posterior, rows.group
        # Where groups do not differ, their totals would cancel, but leave rounding errors that
        # make equal predictions unequal. So their rows are treated as from new groups.
        if rows.log_frailty is not None or not fit.groups_differ:
            self.rows, self._posterior = rows.in_new_groups(), fit.posterior_without_frailty
            self._group = self.rows.group
        elif not fit.theta:
            self._group = fit.grouping.as_new(rows.group)
        self.hazards = hazards_of(fit, rows, with_gradient)
        self._origin, self.start = origin_and_start(fit, rows)

    def log_frailty_quantiles(self, levels: Sequence[float]) -> FloatArray:
        """Return quantiles of what is uncertain in log U at the start, as levels by rows.

        A new group's own frailty is averaged over, which leaves only that of a known outer group.
        """
        (group, survived, of_row), grouping = self._cases, self.fit.grouping
        quantiles = np.zeros((len(levels), len(group)))
        for cases, find in (
            (grouping.is_fitted(group), self._posterior.log_quantiles),
            (grouping.is_new_within(group), self._posterior.outer_log_quantiles),
        ):
            if cases.any():
                quantiles[:, cases] = find(group[cases], survived[cases], levels)
        return quantiles[:, of_row]

    def frailty_variation(self) -> FloatArray:
        """Return Var(U) / E(U)² among those who survive a cumulative hazard of 1."""
        moments = self._posterior.moments(self._group, np.ones(len(self._group)))
        return -moments.log_mean_by_hazard * np.exp(-moments.log_mean)

    def risk(self) -> ValueAndGradient:
        """Return x'β + offset + log û, with û = 1 at each level where the group is new."""
        rows, specification = self.rows, self.fit.specification
        log_frailty, slopes = self.fit.log_frailties
        value = risk_scores(specification, rows, self.fit.working, log_frailty)
        if rows.log_frailty is not None:
            value += rows.log_frailty
        if not self._with_gradient:
            return self.hazards.zero()._replace(value=value)
        gradient = np.pad(slopes, ((0, 1), (0, 1)))[:, rows.group]
        gradient[specification.coefficients] += (rows.design * specification.at_risk_time).T
        gradient[-1] = self._log_frailty_sd
        return ValueAndGradient(value, gradient)

    def cumulative_hazard(self, times: Times) -> ValueAndGradient:
        """Return −log S, which is zero up to the start."""
        own, (_, survived, of_row) = self._since_start(times), self._cases
        group, total = self._group, survived[of_row] + own.value
        gradient: FloatArray
        if self._with_gradient:
            after = self._posterior.moments(group, total)
            log_moment, gradient = after.log_moment, self._start_gradient - after.moment_gradient()
            gradient += np.exp(after.log_mean) * (self._survived_gradient + own.gradient)
        else:
            log_moment, gradient = self._posterior.log_moment(group, total), own.gradient
        has_begun = own.value > 0
        value = np.maximum(self._at_start.log_moment[of_row] - log_moment, 0)
        return ValueAndGradient(value * has_begun, gradient * has_begun)

    def survival(self, times: Times) -> ValueAndGradient:
        cumulative = self.cumulative_hazard(times)
        value = np.exp(-cumulative.value)
        return cumulative.through(value, -value)

    def log_hazard(self, times: Times) -> ValueAndGradient:
        """Return the log hazard, at positive times, among those who have survived so far."""
        own, (_, survived, of_row) = self._since_start(times), self._cases
        value, gradient = self.hazards.log_at(times)
        # The floor keeps the mean frailty where the cumulative hazard underflows.
        moments = self._posterior.moments(
            self._group, np.maximum(survived[of_row] + own.value, 1e-150)
        )
        if self._with_gradient:
            gradient[-1] = self._log_frailty_sd
            gradient += moments.log_mean_by_hazard * (self._survived_gradient + own.gradient)
            gradient += moments.mean_gradient()
        at_risk = times >= self.start
        return ValueAndGradient(
            np.where(at_risk, value + moments.log_mean, -np.inf), gradient * at_risk
        )

    def log_quantile(self, probability: float) -> ValueAndGradient:
        """Return the log time by which this share has had the event; ∞ if it never has."""
        target = np.full(len(self._cases[0]), -np.log1p(-probability))
        times = self._time_of(target, self._cases)
        if not self._with_gradient:
            return self.hazards.zero()._replace(value=np.log(times))
        finite = np.where(np.isinf(times), self.fit.specification.time_unit, times)
        cumulative = self.cumulative_hazard(finite)
        if self.hazards.is_step:
            slope = self._secant(cumulative, target[0])
        else:
            slope = finite * np.exp(self.log_hazard(finite).value)
        return cumulative.through(np.log(times), np.where(np.isinf(times), np.nan, -1 / slope))

    def _secant(self, cumulative: ValueAndGradient, target: float) -> FloatArray:
        """Return a step function's slope in log t, across its 95 % band (Woodruff's method)."""
        group, survived, of_row = self._cases
        error = cumulative.standard_error(self.fit.uncertainty.covariance)
        low, high = target * np.exp(np.outer([-1, 1], _SECANT_ERRORS * error / cumulative.value))
        by_row = group[of_row], survived[of_row], np.arange(len(of_row))
        early = self._time_of(low, by_row)
        late = np.minimum(self._time_of(high, by_row), self.hazards.last_time)
        return (np.minimum(high, self.cumulative_hazard(late).value) - low) / np.log(late / early)

    def _time_of(
        self, target: FloatArray, cases: tuple[IntArray, FloatArray, IntArray]
    ) -> FloatArray:
        """Return when −log S reaches a target, which is given for each of these cases."""
        (group, survived, of_row), unit = cases, self.fit.specification.time_unit
        plain, before = hazards_of(self.fit, self.rows), self._posterior.log_moment(group, survived)

        def averaged(log_h: FloatArray) -> FloatArray:
            return before - self._posterior.log_moment(group, survived + np.exp(log_h))

        def at_frailty_one(log_time: FloatArray) -> FloatArray:
            return plain.between(self.start, np.maximum(np.exp(log_time) * unit, self.start)).value

        needed = np.exp(_solve(averaged, target, _LOG_HAZARD_RANGE))[of_row]
        log_times = _solve(at_frailty_one, needed, _LOG_TIME_RANGE)
        times: FloatArray = np.exp(log_times) * unit
        if plain.is_step:  # the search ends within rounding of a jump
            jumps = np.unique(plain.jumps.times)
            times = jumps[count_up_to(jumps, times * (1 + ROUNDING)) - 1]
        return np.where(log_times > _LOG_TIME_RANGE - 1e-6, np.inf, times)

    def _since_start(self, times: Times) -> ValueAndGradient:
        own = self.hazards.between(self.start, np.maximum(times, self.start))
        if self._with_gradient:
            own.gradient[-1] = own.value * self._log_frailty_sd
        return own

    @cached_property
    def _survived(self) -> ValueAndGradient | None:
        """H(g), where that is not zero."""
        if not np.any(self.start > self._origin):
            return None
        return self.hazards.between(self._origin, self.start, is_past=True)

    @cached_property
    def _cases(self) -> tuple[IntArray, FloatArray, IntArray]:
        """The distinct groups with their H(g), and each row's place among them."""
        group = self._group
        if self._survived is not None:
            return group, self._survived.value, np.arange(len(group))
        is_present = np.bincount(group + 1) > 0
        present = np.flatnonzero(is_present) - 1
        return present, np.zeros(len(present)), (np.cumsum(is_present) - 1)[group + 1]

    @cached_property
    def _at_start(self) -> PosteriorMoments:
        return self._posterior.moments(*self._cases[:2])

    @cached_property
    def _start_gradient(self) -> FloatArray:
        """The gradient of the log moment at the start."""
        start, of_row = self._at_start, self._cases[2]
        gradient = start.moment_gradient()[:, of_row]
        return gradient - np.exp(start.log_mean)[of_row] * self._survived_gradient

    @cached_property
    def _survived_gradient(self) -> FloatArray | float:
        """The gradient of H(g)."""
        if self._survived is None:
            return 0.0
        gradient = self._survived.gradient.copy()
        gradient[-1] = self._survived.value * self._log_frailty_sd
        return gradient

    @cached_property
    def _log_frailty_sd(self) -> FloatArray:
        """The posterior standard deviation of log U; zero for the population's average."""
        low, high = self.log_frailty_quantiles(_ONE_SIGMA)
        return (high - low) / 2


def _solve(
    rising: Callable[[FloatArray], FloatArray], target: FloatArray, bound: float
) -> FloatArray:
    """Solve rising(x) = target for each element, within ±bound and to 1e-13."""
    high, steps = np.full(len(target), bound), int(np.log2(bound / 1e-13))
    return bisect(lambda x: rising(x) < target, -high, high, steps)
