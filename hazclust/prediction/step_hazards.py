"""Hazards under the Cox baseline, whose errors likelihood/cox/step_baseline.py derives."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np

from hazclust._numerics.sums import RunningSums
from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import NewRows
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError
from hazclust.families.baselines.cox import NO_HAZARD
from hazclust.nonparametric.risk_sets import count_up_to
from hazclust.prediction.hazards import LARGEST, Block, Hazards, Jumps, Times, ValueAndGradient


class _Sums(NamedTuple):
    """Running sums over each stratum's jumps: one row for all, or under log t one for each row."""

    table: FloatArray  # H0, then with intervals its variance, its slope in k and its other slopes
    first: int  # the position, among all jumps, of the first in the table

    def at(self, jumps: IntArray, n_parts: int | None = None) -> FloatArray:
        return self.table[:n_parts, np.arange(self.table.shape[1]), jumps - self.first]


class StepHazards(Hazards):
    """H0 rises at the event times alone. Past the last, it stays flat."""

    is_step = True

    def __init__(self, fit: Fit, rows: NewRows, with_gradient: bool):
        super().__init__(fit, rows, with_gradient)
        assert fit.steps is not None
        self._steps = steps = fit.steps
        self.has_events, self.last_by_stratum = steps.has_events, steps.last_follow_up
        by_jump = steps.jumps, steps.variances, steps.efron_reduction
        self.jumps = Jumps(steps.times, steps.bounds, *by_jump, steps.gaps)

    def between(self, start: Times, stop: Times, is_past: bool = False) -> ValueAndGradient:
        value, gradient = self.zero()
        n_parameters, variance = len(self._fit.working), np.zeros(len(value))
        for block, sums in zip(self._blocks, self._sums, strict=True):
            before, after = (
                sums.at(self._steps.event_times.last_up_to(block.stratum, block.clipped(times)))
                for times in (start, stop)
            )
            risk, rise = np.exp(block.log_risk), after - before
            value[block.rows] += risk * rise[0]
            if len(gradient):
                by_terms = block.terms.design * rise[0]
                if block.terms.slopes is not None:
                    by_terms += block.terms.slopes * rise[2]
                block.add(gradient, block.terms.positions, risk * by_terms)
                gradient[:n_parameters, block.rows] += risk * rise[3:]
                reached = before[0]
                for bin_, last_jump in self._bins(block):
                    edge = np.clip(sums.at(last_jump, 1)[0], before[0], after[0])
                    gradient[self._places(n_parameters + bin_, block)] += risk * (edge - reached)
                    reached = edge
                variance[block.rows] += risk**2 * rise[1]
        if len(gradient):
            self._add_noise(gradient, variance, is_past)
        return ValueAndGradient(np.clip(value, 0, LARGEST), gradient)

    def log_at(self, times: Times) -> NoReturn:
        raise HazClustError(NO_HAZARD)

    def baseline_cumulative(self, stratum: int, times: FloatArray) -> FloatArray:
        own = self.jumps.of_stratum(stratum)
        latest = count_up_to(self._steps.times[own], times) - 1
        return np.cumsum(self._steps.jumps[own])[latest]

    def efron_correction(self, times: FloatArray) -> FloatArray:
        correction = np.zeros(len(times))
        for block in self._blocks:
            at = block.own(times)
            latest = self._steps.event_times.last_up_to(block.stratum, at)
            risk = np.exp(block.log_risk_at(at / self._specification.time_unit))
            correction[block.rows] += block.contains(at) * risk * self.jumps.efron_parts[latest]
        return correction

    def _add_noise(self, gradient: FloatArray, variance: FloatArray, is_past: bool) -> None:
        """Add what the factors on the bins leave of the jumps' own variance."""
        first, stop = len(self._fit.working), len(self._steps.covariance)
        events = self._steps.bin_events
        in_bins = (1 / (events + (events == 0))) @ gradient[first:stop] ** 2
        noise = np.sqrt(np.where(variance > in_bins * (1 + 1e-9), variance - in_bins, 0))
        for block in self._blocks:
            position = stop + 2 * block.stratum % self._steps.n_noises + is_past
            gradient[self._places(position, block)] = noise[block.rows]

    def _parts(self, rows: NewRows) -> list[tuple[Any, IntArray]]:
        """Take all strata at once, unless each row needs sums of its own."""
        if rows.stratum is None or self.has_log_time:
            return super()._parts(rows)
        return [(rows.stratum, np.arange(len(rows.group)))]

    def _places(self, position: IntArray, block: Block) -> tuple[IntArray, IntArray | slice]:
        """Index a gradient at one position for the block, or at one for each of its rows."""
        return position, np.arange(self._shape[1]) if np.ndim(position) else block.rows

    def _bins(self, block: Block) -> Iterator[tuple[IntArray, IntArray]]:
        """Yield the first bin of each row's stratum, then the second, each with its last jump."""
        bins, bounds = self._steps.bins, self._steps.bounds
        last_jump = bounds[block.stratum + 1] - 1
        first, last = bins[bounds[block.stratum]], bins[last_jump]
        for step in range(np.max(last - first, initial=0) + 1):
            own = np.minimum(first + step, last)
            yield own, np.minimum(self._ends_of_bins[own], last_jump)

    @cached_property
    def _ends_of_bins(self) -> IntArray:
        return np.cumsum(np.bincount(self._steps.bins)) - 1

    @cached_property
    def _sums(self) -> list[_Sums]:
        if self.has_log_time:
            of_stratum = self.jumps.of_stratum
            return [self._running_sums(of_stratum(b.stratum), b.power) for b in self._blocks]
        return [self._running_sums(slice(0, len(self._steps.times)), None)] * len(self._blocks)

    def _running_sums(self, own: slice, power: FloatArray | None) -> _Sums:
        steps = self._steps
        times, unit = steps.times[own], self._specification.time_unit
        log_time = np.log(np.where(times > 0, times / unit, 1))
        weights = np.exp(np.outer([0] if power is None else power, log_time))
        parts = [weights * steps.jumps[own]]
        if self._shape[0]:
            parts += [weights**2 * steps.variances[own], parts[0] * log_time]
            parts += [weights * slope for slope in steps.slopes[:, own]]
        table = np.array(parts)
        if len(times) < len(steps.times) or len(steps.bounds) == 2:
            return _Sums(np.cumsum(table, axis=-1, out=table), own.start)
        in_strata = RunningSums(steps.bounds)
        for row in table[:, 0]:
            in_strata.forward(row)
        return _Sums(table, own.start)
