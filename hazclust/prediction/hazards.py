"""Each row's hazard and cumulative hazard at frailty 1, with their gradients."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import NewRows
from hazclust.estimation.fit import Fit
from hazclust.estimation.periods import Period, Terms, periods, terms_of
from hazclust.estimation.risk import linear_predictor
from hazclust.families import Baseline
from hazclust.families.baselines.integrals import integral

Times = FloatArray | float  # one for each row, or one for all
_LARGEST = 1e200


class ValueAndGradient(NamedTuple):
    """A value for each row, with its gradient where intervals are wanted.

    The gradient has a row for each working parameter and a last one for the group's own log
    frailty, in posterior standard deviations. Without intervals it has no rows.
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


class _Block(NamedTuple):
    """The rows of one stratum, in one period."""

    stratum: int
    period: Period
    rows: IntArray | slice
    terms: Terms
    log_risk: FloatArray
    power: FloatArray | None

    def own(self, times: Times) -> FloatArray:
        return times[self.rows] if isinstance(times, np.ndarray) else np.array([times])

    def add(self, gradient: FloatArray, positions: IntArray, values: FloatArray) -> None:
        for position, row in zip(positions, values, strict=True):
            gradient[position, self.rows] += row


class Hazards:
    """h0(t) exp(x(t)'β + offset) and its integral, for a set of rows."""

    def __init__(self, fit: Fit, rows: NewRows, with_gradient: bool):
        self._fit, self._specification = fit, fit.specification
        self._shape = ((len(fit.working) + 1) * with_gradient, len(rows.group))
        self._blocks = []
        for stratum in [0] if rows.stratum is None else np.unique(rows.stratum).tolist():
            which = np.arange(len(rows.group))
            which = which if rows.stratum is None else which[rows.stratum == stratum]
            for period in periods(fit.specification):
                terms = terms_of(fit.specification, period, rows, which)
                # Column by column: a matrix product may round equal rows differently.
                log_risk = terms.offset + linear_predictor(
                    terms.design.T, None, fit.working[terms.positions]
                )
                if rows.log_frailty is not None:
                    log_risk += rows.log_frailty[which]
                members = slice(None) if rows.stratum is None else which
                self._blocks.append(
                    _Block(stratum, period, members, terms, log_risk, terms.power(fit.working))
                )

    def zero(self) -> ValueAndGradient:
        return ValueAndGradient(np.zeros(self._shape[1]), np.zeros(self._shape))

    def between(self, start: Times, stop: Times) -> ValueAndGradient:
        """Return the cumulative hazard over (start, stop]."""
        value, gradient = self.zero()
        for block in self._blocks:
            lower, upper = (
                np.clip(block.own(t), block.period.start, block.period.stop) for t in (start, stop)
            )
            if (upper > lower).any():
                self._add_integral(block, lower, upper, value, gradient)
        return ValueAndGradient(np.clip(value, 0, _LARGEST), gradient)

    def log_at(self, times: Times) -> ValueAndGradient:
        """Return the log hazard at positive times, per unit of the user's time."""
        value, gradient = self.zero()
        unit = self._specification.time_unit
        for block in self._blocks:
            own, baseline = self._baseline(block.stratum)
            at = block.own(times)
            inside = (at > block.period.start) & (at <= block.period.stop)
            curve = baseline.log_hazard(self._fit.working[own], baseline.prepare(at / unit))
            log_risk = block.log_risk
            if block.power is not None:
                log_risk = log_risk + block.power * np.log(at / unit)
            value[block.rows] += np.where(inside, curve.value + log_risk - np.log(unit), 0)
            if len(gradient):
                block.add(gradient, own, curve.gradient * inside)
                block.add(
                    gradient, block.terms.positions, block.terms.at(at / unit).design * inside
                )
        return ValueAndGradient(value, gradient)

    def baseline_level(self, stratum: int, times: FloatArray) -> FloatArray:
        """Return one stratum's H0, up to a factor."""
        own, baseline = self._baseline(stratum)
        from_zero = integral(baseline, np.zeros(1), times / self._specification.time_unit, False)
        return from_zero.at(self._fit.working[own], None)[0].value

    def _baseline(self, stratum: int) -> tuple[IntArray, Baseline]:
        specification = self._specification
        return np.r_[specification.baseline_slices[stratum]], specification.working_baselines[
            stratum
        ]

    def _add_integral(
        self,
        block: _Block,
        lower: FloatArray,
        upper: FloatArray,
        value: FloatArray,
        gradient: FloatArray,
    ) -> None:
        (own, baseline), unit = self._baseline(block.stratum), self._specification.time_unit
        over_time = integral(baseline, lower / unit, upper / unit, block.power is not None)
        curve, powers = over_time.at(self._fit.working[own], block.power)
        risk = np.exp(block.log_risk)
        expected = np.minimum(risk * curve.value, _LARGEST)
        value[block.rows] += expected
        if len(gradient):
            by_terms = block.terms.design * expected
            if powers and block.terms.slopes is not None:
                by_terms += block.terms.slopes * (risk * powers.by_power)
            block.add(gradient, block.terms.positions, by_terms)
            block.add(gradient, own, curve.gradient * risk)
