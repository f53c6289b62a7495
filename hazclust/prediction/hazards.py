"""Each row's hazard and cumulative hazard at frailty 1, with their gradients."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import NewRows, rows_by_stratum
from hazclust.estimation.fit import Fit
from hazclust.likelihood.periods import Period, Terms, periods, terms_of
from hazclust.likelihood.risk import linear_predictor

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
    """h0(t) exp(x(t)'β + offset) and its integral, for a set of rows."""

    def __init__(self, fit: Fit, rows: NewRows, with_gradient: bool):
        self._fit, self._specification = fit, fit.specification
        self._shape = (len(fit.uncertainty.covariance) + 1 if with_gradient else 0, len(rows.group))
        self._blocks = []
        for stratum, which in self._parts(rows):
            for period in periods(fit.specification):
                terms = terms_of(fit.specification, period, rows, which)
                # Column by column: a matrix product may round equal rows differently.
                log_risk = terms.offset + linear_predictor(
                    terms.design.T, None, fit.working[terms.positions]
                )
                if rows.log_frailty is not None:
                    log_risk += rows.log_frailty[which]
                members = slice(None) if len(which) == len(rows.group) else which
                self._blocks.append(
                    Block(stratum, period, members, terms, log_risk, terms.power(fit.working))
                )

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
