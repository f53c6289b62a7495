"""Hazards under the Cox baseline. See estimation/cox/steps.py for the errors of its jumps."""

from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.estimation.cox.steps import Steps
from hazclust.estimation.fit import NOISES_IN_A_STRATUM
from hazclust.estimation.risk_sets import count_up_to
from hazclust.exceptions import HazClustError
from hazclust.families.baselines.cox import NO_HAZARD
from hazclust.prediction.hazards import LARGEST, Block, Hazards, Times, ValueAndGradient


class _Sums(NamedTuple):
    """Running sums over a stratum's jumps: one row for all, or under log t one for each row."""

    times: FloatArray
    table: FloatArray  # H0, then with intervals its variance, its slope in k and its other slopes
    bins: IntArray
    bin_edges: FloatArray  # H0 before each bin and after the last, as edges by rows

    def at(self, times: FloatArray) -> FloatArray:
        slots = count_up_to(self.times, times) - 1
        return self.table[:, np.arange(self.table.shape[1]), slots]


class StepHazards(Hazards):
    """H0 rises at the event times alone. Past the last, it stays level."""

    def between(self, start: Times, stop: Times, is_past: bool = False) -> ValueAndGradient:
        value, gradient = self.zero()
        n_parameters, variance = len(self._fit.working), np.zeros(len(value))
        for block, sums in zip(self._blocks, self._sums, strict=True):
            before, after = sums.at(block.clipped(start)), sums.at(block.clipped(stop))
            risk, rise = np.exp(block.log_risk), after - before
            value[block.rows] += risk * rise[0]
            if len(gradient):
                by_terms = block.terms.design * rise[0]
                if block.terms.slopes is not None:
                    by_terms += block.terms.slopes * rise[2]
                block.add(gradient, block.terms.positions, risk * by_terms)
                gradient[:n_parameters, block.rows] += risk * rise[3:]
                in_bins = np.diff(np.clip(sums.bin_edges, before[0], after[0]), axis=0)
                block.add(gradient, n_parameters + sums.bins, risk * in_bins)
                variance[block.rows] += risk**2 * rise[1]
        if len(gradient):
            self._add_noise(gradient, variance, is_past)
        return ValueAndGradient(np.clip(value, 0, LARGEST), gradient)

    def log_at(self, times: Times) -> NoReturn:
        raise HazClustError(NO_HAZARD)

    def baseline_level(self, stratum: int, times: FloatArray) -> FloatArray:
        own = self._slots(stratum)
        slots = count_up_to(self._steps.times[own], times) - 1
        return np.cumsum(self._steps.jumps[own])[slots]

    def spared_at_death(self, times: FloatArray) -> FloatArray:
        spared = np.zeros(len(times))
        for block in self._blocks:
            own, at = self._slots(block.stratum), block.own(times)
            slots = count_up_to(self._steps.times[own], at) - 1
            risk = np.exp(block.log_risk_at(at / self._specification.time_unit))
            spared[block.rows] += block.holds(at) * risk * self._steps.unexposed[own][slots]
        return spared

    def _add_noise(self, gradient: FloatArray, variance: FloatArray, is_past: bool) -> None:
        """Add what the factors on the bins leave of the jumps' own variance."""
        first, stop = len(self._fit.working), len(self._steps.covariance)
        events = self._steps.bin_events
        in_bins = (1 / (events + (events == 0))) @ gradient[first:stop] ** 2
        noise = np.sqrt(np.where(variance > in_bins * (1 + 1e-9), variance - in_bins, 0))
        for block in self._blocks:
            position = stop + NOISES_IN_A_STRATUM * block.stratum + is_past
            gradient[position, block.rows] = noise[block.rows]

    def _slots(self, stratum: int) -> slice:
        return slice(*self._steps.bounds[stratum : stratum + 2])

    @property
    def _steps(self) -> Steps:
        assert self._fit.steps is not None
        return self._fit.steps

    @cached_property
    def _sums(self) -> list[_Sums]:
        return [self._running_sums(block) for block in self._blocks]

    def _running_sums(self, block: Block) -> _Sums:
        steps, own = self._steps, self._slots(block.stratum)
        times, jumps = steps.times[own], steps.jumps[own]
        log_time = np.r_[0, np.log(times[1:] / self._specification.time_unit)]
        weights = np.exp(np.outer([0] if block.power is None else block.power, log_time))
        parts = [weights * jumps]
        if self._shape[0]:
            parts += [weights**2 * steps.variances[own], parts[0] * log_time]
            parts += [weights * slope for slope in steps.slopes[:, own]]
        table = np.cumsum(parts, axis=-1)
        bins, firsts = np.unique(steps.bins[own], return_index=True)
        edges = table[0][:, np.r_[0, firsts[1:] - 1, len(times) - 1]].T
        return _Sums(times, table, bins, edges)
