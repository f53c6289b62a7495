"""Each row's hazard and cumulative hazard at frailty 1, with their gradients."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import NewRows, rows_by_stratum
from hazclust.estimation.fit import Fit
from hazclust.likelihood.periods import Period, Terms, periods, terms_of
from hazclust.likelihood.risk import linear_predictor
from hazclust.nonparametric.risk_sets import ROUNDING

Times = FloatArray | float  # one for each row, or one for all
LARGEST = 1e200


class ValueAndGradient(NamedTuple):
    """A value for each row, with its gradient where intervals are wanted.

    The gradient has a row for each source in `Fit.uncertainty` and a last one for the group's own
    log frailty, in posterior standard deviations. Without intervals it has no rows.
    """

    value: FloatArray
    gradient: FloatArray

    def through(self, value: FloatArray, slope: FloatArray | float) -> ValueAndGradient:
        """Return a function of this quantity, given its value and slope."""
        return ValueAndGradient(value, self.gradient * slope)

    def plus(self, other: ValueAndGradient, weight: FloatArray | float = 1.0) -> ValueAndGradient:
        return ValueAndGradient(
            self.value + weight * other.value, self.gradient + weight * other.gradient
        )

    def with_errors(self, covariance: FloatArray) -> FloatArray:
        """Stack the value, its standard error, and the part of that from the parameters alone."""
        if not len(self.gradient):
            return np.array([self.value, *np.full((2, len(self.value)), np.nan)])
        parameters = self.gradient[:-1]
        error = np.sqrt((parameters * (covariance @ parameters)).sum(0))
        return np.array([self.value, np.hypot(error, self.gradient[-1]), error])

    def standard_error(self, covariance: FloatArray) -> FloatArray:
        return self.with_errors(covariance)[1]


class Block(NamedTuple):
    """The rows of one stratum, in one period; or else all rows, with the stratum of each."""

    stratum: Any
    period: Period
    rows: IntArray | slice
    terms: Terms
    log_risk: FloatArray
    power: FloatArray | None

    def own(self, times: Times) -> FloatArray:
        return times[self.rows] if isinstance(times, np.ndarray) else np.array([times])

    def clipped(self, times: Times) -> FloatArray:
        return np.clip(self.own(times), self.period.start, self.period.stop)

    def contains(self, times: FloatArray) -> BoolArray:
        return (times > self.period.start) & (times <= self.period.stop)

    def log_risk_at(self, working_times: FloatArray) -> FloatArray:
        return self.log_risk + (0.0 if self.power is None else self.power * np.log(working_times))

    def add(self, gradient: FloatArray, positions: IntArray, values: FloatArray) -> None:
        for position, row in zip(positions, values, strict=True):
            gradient[position, self.rows] += row


class Jumps(NamedTuple):
    """The jumps of H0, by stratum and then by time. Each stratum begins with a zero at time 0."""

    times: FloatArray = np.empty(0)
    bounds: IntArray = np.zeros(1, int)  # where each stratum's begin, and where the last one's end
    sizes: FloatArray = np.empty(0)
    variances: FloatArray = np.empty(0)
    efron_parts: FloatArray = np.empty(0)  # of each size, not charged to those who have the event
    # Where H0 is flat only because no one was at risk: rows of stratum, start and stop.
    gaps: FloatArray = np.empty((0, 3))

    @property
    def strata(self) -> IntArray:
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))

    def of_stratum(self, stratum: int) -> slice:
        return slice(*self.bounds[stratum : stratum + 2])


class Hazards(ABC):
    """h0(t) exp(x(t)'β + offset) and its integral, for a set of rows. It is cheap to make."""

    is_step = False  # whether H0 rises only by jumps, as Cox's does
    jumps = Jumps()
    has_events: BoolArray  # by stratum; in the others the hazard is zero
    last_by_stratum: FloatArray  # the last time at which the baseline has an estimate

    def __init__(self, fit: Fit, rows: NewRows, with_gradient: bool):
        self._fit, self._specification, self._rows = fit, fit.specification, rows
        self._shape = (len(fit.uncertainty.covariance) + 1 if with_gradient else 0, len(rows.group))
        self.strata = np.zeros(len(rows.group), int) if rows.stratum is None else rows.stratum
        time_varying = fit.specification.time_varying
        self.cuts = time_varying.cuts if time_varying else []  # where an effect of tvc() changes
        self.has_log_time = bool(time_varying and time_varying.has_log)

    @cached_property
    def last_time(self) -> FloatArray:
        """For each row, the last time at which the baseline has an estimate."""
        return self.last_by_stratum[self.strata]

    def is_past_end(self, times: Times, rows: Any = slice(None)) -> BoolArray:
        """Mark the times that lie past `last_time`. Their last axis runs over these rows."""
        return np.greater(times, self.last_time[rows] * (1 + ROUNDING))

    @property
    def breakpoints(self) -> FloatArray:
        """The `cuts` and the baselines' knots. Between them, a parametric hazard is smooth."""
        knots = [knot for baseline in self._specification.baselines for knot in baseline.knots]
        return np.unique(np.r_[knots, self.cuts])

    @cached_property
    def _blocks(self) -> list[Block]:
        rows, working, blocks = self._rows, self._fit.working, []
        for stratum, which in self._parts(rows):
            members = slice(None) if len(which) == len(rows.group) else which
            for period in periods(self._specification):
                terms = terms_of(self._specification, period, rows, which)
                # Column by column: a matrix product may round equal rows differently.
                log_risk = terms.offset + linear_predictor(
                    terms.design.T, None, working[terms.positions]
                )
                if rows.log_frailty is not None:
                    log_risk += rows.log_frailty[which]
                power = terms.power(working)
                blocks.append(Block(stratum, period, members, terms, log_risk, power))
        return blocks

    def _parts(self, rows: NewRows) -> list[tuple[Any, IntArray]]:
        """Return the strata that occur, each with its rows."""
        if rows.stratum is None:
            return [(0, np.arange(len(rows.group)))]
        present, codes = np.unique(rows.stratum, return_inverse=True)
        return list(zip(present.tolist(), rows_by_stratum(codes), strict=False))

    def zero(self) -> ValueAndGradient:
        return ValueAndGradient(np.zeros(self._shape[1]), np.zeros(self._shape))

    @abstractmethod
    def between(self, start: Times, stop: Times, is_past: bool = False) -> ValueAndGradient:
        """Return the cumulative hazard over (start, stop]; `is_past` if before a prediction."""

    @abstractmethod
    def log_at(self, times: Times) -> ValueAndGradient:
        """Return the log hazard at positive times, per unit of the user's time."""

    @abstractmethod
    def baseline_cumulative(self, stratum: int, times: FloatArray) -> FloatArray:
        """Return one stratum's H0, up to a factor."""

    def efron_correction(self, times: FloatArray) -> FloatArray:
        """Return what Efron's rule takes off `between` for a row with an event at these times."""
        return np.zeros(len(times))
