"""What a fit expects of given patients, averaged over what is known of their group's frailty.

Given d events and s expected in the group, survival is M(d, s + H)/M(d, s), where M is the
frailty's moment and H the patient's cumulative hazard at frailty 1. A new group has d = s = 0.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hazclust._typing import FloatArray
from hazclust.cohort import NewRows
from hazclust.estimation.fit import Fit
from hazclust.estimation.risk import linear_predictor, risk_scores
from hazclust.families import FrailtyMoments, NoFrailty

_ONE_SIGMA = (0.15865525393145707, 0.8413447460685429)
_LOG_TIME_RANGE = 60.0  # quantiles are sought within e^±60 of the typical event time


class ValueAndGradient(NamedTuple):
    """A value for each row, with its gradient where intervals are wanted.

    The gradient has a row for each working parameter and a last one for the group's own log
    frailty, in posterior standard deviations.
    """

    value: FloatArray
    gradient: FloatArray

    def through(self, value: FloatArray, slope: FloatArray | float) -> ValueAndGradient:
        """Return a function of this quantity, given its value and slope."""
        return ValueAndGradient(value, self.gradient * slope)

    def standard_error(self, covariance: FloatArray) -> FloatArray:
        return np.hypot(self.parameter_error(covariance), self.gradient[-1])

    def parameter_error(self, covariance: FloatArray) -> FloatArray:
        parameters = self.gradient[:-1]
        return np.sqrt((parameters * (covariance @ parameters)).sum(0))


class Predictor:
    """Predictions for a set of rows. Times are positive, and one for all rows or one for each.

    `log_frailty` fixes each row's frailty, in place of the average.
    """

    def __init__(
        self,
        fit: Fit,
        rows: NewRows,
        with_gradient: bool,
        log_frailty: FloatArray | None = None,
    ):
        if log_frailty is not None:
            offset = log_frailty if rows.offset is None else rows.offset + log_frailty
            rows = replace(rows, offset=offset).in_new_groups()
        self.fit, self._rows, self._with_gradient = fit, rows, with_gradient
        specification, posterior = fit.specification, fit.posterior
        self._frailty, self._theta = specification.frailty_at(fit.working)
        if log_frailty is not None:
            self._frailty, self._theta = NoFrailty(), 0.0
        self.n_rows = len(rows.design)
        # An extra last group, without data, stands for the population; -1 picks it.
        self._group = rows.group
        self._events = np.append(posterior.events, 0)
        self._expected = np.append(posterior.expected, 0.0)
        self._centred = rows.design - specification.centre
        self._log_risk = linear_predictor(self._centred, rows.offset, fit.working)
        self._no_gradient = np.zeros((0, self.n_rows))

    def log_frailty_quantiles(self, levels: Sequence[float]) -> FloatArray:
        """Return posterior quantiles of log U, as levels by rows; zero for the population."""
        quantiles = np.zeros((len(levels), len(self._events)))
        known = np.unique(self._group[self._group >= 0])
        if len(known):
            found = self._frailty.posterior_quantiles(
                self._events[known], self._expected[known], self._theta, levels
            )
            quantiles[:, known] = np.log(found + np.finfo(float).tiny)
        return quantiles[:, self._group]

    def risk(self) -> ValueAndGradient:
        """Return x'β + offset + log û, with û = 1 in a new group."""
        rows, posterior = self._rows, self.fit.posterior
        value = risk_scores(self.fit.specification, rows, self.fit.working, posterior.log_frailty)
        if not self._with_gradient:
            return ValueAndGradient(value, self._no_gradient)
        gradient = self._by_row(posterior.log_frailty_gradient)
        gradient[: rows.design.shape[1]] += rows.design.T
        gradient[-1] = self._log_frailty_spread
        return ValueAndGradient(value, gradient)

    def cumulative_hazard(self, times: FloatArray | float) -> ValueAndGradient:
        """Return −log S."""
        own = self.at_unit_frailty(times)
        d, s = self._events[self._group], self._expected[self._group]
        before = self._before.log_moment[self._group]
        if not self._with_gradient:
            after = self._frailty.log_moment(d, s + own.value, self._theta)[0]
            return ValueAndGradient(np.maximum(before - after, 0), self._no_gradient)
        moments = self._frailty.moments(d, s + own.value, self._theta)
        gradient = np.exp(moments.log_mean) * (self._expected_gradient + own.gradient)
        gradient -= np.exp(self._before.log_mean)[self._group] * self._expected_gradient
        if self._theta:
            gradient[self.fit.specification.theta_position] += (
                self._before.by_log_theta[self._group] - moments.by_log_theta
            )
        return ValueAndGradient(np.maximum(before - moments.log_moment, 0), gradient)

    def survival(self, times: FloatArray | float) -> ValueAndGradient:
        cumulative = self.cumulative_hazard(times)
        value = np.exp(-cumulative.value)
        return cumulative.through(value, -value)

    def log_hazard(self, times: FloatArray | float) -> ValueAndGradient:
        """Return the log hazard among those who have survived so far."""
        own, log_own = self.at_unit_frailty(times), self._baseline("log_hazard", times)
        d, s = self._events[self._group], self._expected[self._group]
        # The floor keeps the mean frailty where the cumulative hazard underflows.
        moments = self._frailty.moments(d, np.maximum(s + own.value, 1e-150), self._theta)
        value = log_own.value + self._log_risk + moments.log_mean
        value -= np.log(self.fit.specification.time_unit)
        if not self._with_gradient:
            return ValueAndGradient(value, self._no_gradient)
        gradient = log_own.gradient + self._log_risk_gradient
        gradient += moments.log_mean_by_s * (self._expected_gradient + own.gradient)
        if self._theta:
            gradient[self.fit.specification.theta_position] += moments.log_mean_by_log_theta
        return ValueAndGradient(value, gradient)

    def log_quantile(self, probability: float) -> ValueAndGradient:
        """Return the log time by which this share has had the event; ∞ if it never has."""

        def group_level(log_h: FloatArray) -> FloatArray:
            moment = self._frailty.log_moment(
                self._events, self._expected + np.exp(log_h), self._theta
            )
            return self._before.log_moment - moment[0]

        def own_level(log_time: FloatArray) -> FloatArray:
            return plain.at_unit_frailty(np.exp(log_time) * unit).value

        unit = self.fit.specification.time_unit
        plain = Predictor(self.fit, self._rows, with_gradient=False)
        target = np.full(len(self._events), -np.log1p(-probability))
        needed = np.exp(_bisect(group_level, target, 300.0))[self._group]
        scaled = _bisect(own_level, needed, _LOG_TIME_RANGE)
        log_time = np.where(scaled > _LOG_TIME_RANGE - 1e-6, np.inf, scaled + np.log(unit))
        if not self._with_gradient:
            return ValueAndGradient(log_time, self._no_gradient)
        times = np.exp(scaled) * unit
        slope = np.where(np.isinf(log_time), np.nan, times * np.exp(self.log_hazard(times).value))
        return self.cumulative_hazard(times).through(log_time, -1 / slope)

    def at_unit_frailty(self, times: FloatArray | float) -> ValueAndGradient:
        """Return H0(t) exp(x'β + offset)."""
        baseline, risk = self._baseline("cumulative_hazard", times), np.exp(self._log_risk)
        value = np.minimum(baseline.value * risk, 1e200)
        if not self._with_gradient:
            return ValueAndGradient(value, self._no_gradient)
        return ValueAndGradient(value, baseline.gradient * risk + value * self._log_risk_gradient)

    def _baseline(self, curve_name: str, times: FloatArray | float) -> ValueAndGradient:
        specification, stratum = self.fit.specification, self._rows.stratum
        value = np.zeros(self.n_rows)
        gradient = self._zero_gradient() if self._with_gradient else self._no_gradient
        scaled = np.atleast_1d(times) / specification.time_unit
        for i, baseline in enumerate(specification.working_baselines):
            rows = slice(None) if stratum is None else np.flatnonzero(stratum == i)
            own = specification.baseline_slices[i]
            prepared = baseline.prepare(scaled[rows] if np.ndim(times) else scaled)
            curve = getattr(baseline, curve_name)(self.fit.working[own], prepared)
            value[rows] = curve.value
            if self._with_gradient:
                gradient[own, rows] = curve.gradient
        return ValueAndGradient(value, gradient)

    def _zero_gradient(self) -> FloatArray:
        return np.zeros((len(self.fit.working) + 1, self.n_rows))

    def _by_row(self, by_group: FloatArray) -> FloatArray:
        return np.pad(by_group, ((0, 1), (0, 1)))[:, self._group]

    @cached_property
    def _before(self) -> FrailtyMoments:
        return self._frailty.moments(self._events, self._expected, self._theta)

    @cached_property
    def _expected_gradient(self) -> FloatArray:
        return self._by_row(self.fit.posterior.expected_gradient)

    @cached_property
    def _log_risk_gradient(self) -> FloatArray:
        gradient = self._zero_gradient()
        gradient[: self._centred.shape[1]] = self._centred.T
        gradient[-1] = self._log_frailty_spread
        return gradient

    @cached_property
    def _log_frailty_spread(self) -> FloatArray:
        """The posterior standard deviation of log U; zero for the population's average."""
        low, high = self.log_frailty_quantiles(_ONE_SIGMA)
        return (high - low) / 2


def _bisect(
    rising: Callable[[FloatArray], FloatArray], target: FloatArray, reach: float
) -> FloatArray:
    """Solve rising(x) = target for each element, within ±reach."""
    x, step = np.zeros(len(target)), reach / 2
    while step > 1e-13:
        x += np.where(rising(x) < target, step, -step)
        step /= 2
    return x
