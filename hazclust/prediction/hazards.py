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

    def holds(self, times: FloatArray) -> BoolArray:
        return (times > self.period.start) & (times <= self.period.stop)

    def log_risk_at(self, working_times: FloatArray) -> FloatArray:
        return self.log_risk + (0.0 if self.power is None else self.power * np.log(working_times))

    def add(self, gradient: FloatArray, positions: IntArray, values: FloatArray) -> None:
        for position, row in zip(positions, values, strict=True):
            gradient[position, self.rows] += row


class Hazards(ABC):
    """h0(t) exp(x(t)'β + offset) and its integral, for a set of rows.

    Nothing is computed until it is asked for, so it is cheap to make one for its properties.
    """

    is_step: ClassVar[bool] = False  # whether H0 rises only by jumps, as Cox's does

    def __init__(self, fit: Fit, rows: NewRows, with_gradient: bool):
        self._fit, self._specification, self._rows = fit, fit.specification, rows
        self._with_gradient = with_gradient

    @property
    def last_time(self) -> FloatArray:
        """For each row, the last time at which the baseline has an estimate."""
        return np.full(len(self._rows.group), np.inf)

    def is_past_end(self, times: Times) -> BoolArray:
        """Mark the times that lie past `last_time`. Their last axis runs over the rows."""
        return np.greater(times, self.last_time * (1 + ROUNDING))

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

    @property
    def strata(self) -> IntArray:
        """Each row's stratum."""
        rows = self._rows
        return np.zeros(len(rows.group), int) if rows.stratum is None else rows.stratum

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
    def baseline_level(self, stratum: int, times: FloatArray) -> FloatArray:
        """Return one stratum's H0, up to a factor."""

    def spared_at_death(self, times: FloatArray) -> FloatArray:
        """Return the part of `between` that a row does not bear if it dies at these times."""
        return np.zeros(len(times))
