"""Each row's hazard and cumulative hazard at frailty 1, with their gradients."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import NewRows, rows_by_stratum
from hazclust.estimation.fit import Fit
from hazclust.likelihood.periods import Period, Terms, periods, terms_of
from hazclust.likelihood.risk import linear_predictor
from hazclust.nonparametric.risk_sets import ROUNDING, StratumTimes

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

    def standard_error(self, covariance: FloatArray) -> FloatArray:
        return np.hypot(self.parameter_error(covariance), self.gradient[-1])

    def parameter_error(self, covariance: FloatArray) -> FloatArray:
        parameters = self.gradient[:-1]
        return np.sqrt((parameters * (covariance @ parameters)).sum(0))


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

    times: FloatArray
    bounds: IntArray  # where each stratum's jumps begin, and where the last one's end
    sizes: FloatArray
    variances: FloatArray
    efron_parts: FloatArray  # of each size, which Efron's rule does not charge to the tied events

    @property
    def strata(self) -> IntArray:
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))

    def of_stratum(self, stratum: int) -> slice:
        return slice(*self.bounds[stratum : stratum + 2])

    def last_up_to(self, strata: IntArray, times: FloatArray) -> IntArray:
        """Return the position of each stratum's last jump at or before each time."""
        return StratumTimes(self.times, self.bounds).last_up_to(strata, times)


class Hazards(ABC):
    """h0(t) exp(x(t)'β + offset) and its integral, for a set of rows.

    Nothing is computed until it is asked for, so it is cheap to make one for its properties.
    """

    is_step: ClassVar[bool] = False  # whether H0 rises only by jumps, as Cox's does

    def __init__(self, fit: Fit, rows: NewRows, with_gradient: bool):
        self._fit, self._specification, self._rows = fit, fit.specification, rows
        self._with_gradient = with_gradient

    @property
    def strata(self) -> IntArray:
        """Each row's stratum."""
        rows = self._rows
        return np.zeros(len(rows.group), int) if rows.stratum is None else rows.stratum

    @property
    def has_events(self) -> BoolArray:
        """Mark the strata that had events. In the others, the hazard is zero."""
        return self._specification.has_hazard

    @property
    def last_by_stratum(self) -> FloatArray:
        """The last time at which each stratum's baseline has an estimate."""
        return np.full(len(self._specification.baselines), np.inf)

    @cached_property
    def last_time(self) -> FloatArray:
        """For each row, the last time at which the baseline has an estimate."""
        return self.last_by_stratum[self.strata]

    def is_past_end(self, times: Times, rows: Any = slice(None)) -> BoolArray:
        """Mark the times that lie past `last_time`. Their last axis runs over these rows."""
        return np.greater(times, self.last_time[rows] * (1 + ROUNDING))

    @property
    def jumps(self) -> Jumps:
        """A smooth baseline has none."""
        none = np.empty(0)
        return Jumps(none, np.zeros(1, int), none, none, none)

    @property
    def gaps(self) -> FloatArray:
        """Where H0 is flat only because no one was at risk: rows of stratum, start and stop."""
        return np.empty((0, 3))

    @property
    def has_log_time(self) -> bool:
        """Whether an effect of tvc() changes with log t."""
        return "log" in self._specification.timing

    @property
    def cuts(self) -> list[float]:
        """The times at which an effect of tvc() changes."""
        time_varying = self._specification.time_varying
        return time_varying.cuts if time_varying else []

    @property
    def breakpoints(self) -> FloatArray:
        """The `cuts` and the baselines' knots. Between them, a parametric hazard is smooth."""
        knots = [knot for baseline in self._specification.baselines for knot in baseline.knots]
        return np.unique(np.r_[knots, self.cuts])

    @cached_property
    def _shape(self) -> tuple[int, int]:
        n_slopes = len(self._fit.uncertainty.covariance) + 1 if self._with_gradient else 0
        return n_slopes, len(self._rows.group)

    @cached_property
    def _blocks(self) -> list[Block]:
        rows, working, blocks = self._rows, self._fit.working, []
        for stratum, which in self._parts(rows):
            for period in periods(self._specification):
                terms = terms_of(self._specification, period, rows, which)
                # Column by column: a matrix product may round equal rows differently.
                log_risk = terms.offset + linear_predictor(
                    terms.design.T, None, working[terms.positions]
                )
                if rows.log_frailty is not None:
                    log_risk += rows.log_frailty[which]
                members = slice(None) if len(which) == len(rows.group) else which
                blocks.append(
                    Block(stratum, period, members, terms, log_risk, terms.power(working))
                )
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
