"""Hazards under a parametric baseline."""

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import NewRows
from hazclust.estimation.fit import Fit
from hazclust.families import Baseline
from hazclust.families.baselines.integrals import integral
from hazclust.prediction.hazards import LARGEST, Hazards, Times, ValueAndGradient


class SmoothHazards(Hazards):
    """The baseline is integrated by its own formula."""

    def __init__(self, fit: Fit, rows: NewRows, with_gradient: bool):
        super().__init__(fit, rows, with_gradient)
        self.has_events = fit.specification.has_hazard
        self.last_by_stratum = np.full(len(self.has_events), np.inf)

    def between(self, start: Times, stop: Times, is_past: bool = False) -> ValueAndGradient:
        value, gradient = self.zero()
        unit = self._specification.time_unit
        for block in self._blocks:
            lower, upper = block.clipped(start), block.clipped(stop)
            if not ((upper > lower).any() and self.has_events[block.stratum]):
                continue
            own, baseline = self._baseline(block.stratum)
            over_time = integral(baseline, lower / unit, upper / unit, block.power is not None)
            curve, powers = over_time.at(self._fit.working[own], block.power)
            risk = np.exp(block.log_risk)
            expected = np.minimum(risk * curve.value, LARGEST)
            value[block.rows] += expected
            if len(gradient):
                by_terms = block.terms.design * expected
                if powers and block.terms.slopes is not None:
                    by_terms += block.terms.slopes * (risk * powers.by_power)
                block.add(gradient, block.terms.positions, by_terms)
                block.add(gradient, own, curve.gradient * risk)
        return ValueAndGradient(np.clip(value, 0, LARGEST), gradient)

    def log_at(self, times: Times) -> ValueAndGradient:
        value, gradient = self.zero()
        unit = self._specification.time_unit
        for block in self._blocks:
            own, baseline = self._baseline(block.stratum)
            at = block.own(times)
            inside = block.contains(at)
            curve = baseline.log_hazard(self._fit.working[own], baseline.prepare(at / unit))
            log_risk = block.log_risk_at(at / unit)
            value[block.rows] += np.where(inside, curve.value + log_risk - np.log(unit), 0)
            if len(gradient):
                block.add(gradient, own, curve.gradient * inside)
                design = block.terms.at(at / unit).design
                block.add(gradient, block.terms.positions, design * inside)
        return ValueAndGradient(value, gradient)

    def baseline_cumulative(self, stratum: int, times: FloatArray) -> FloatArray:
        own, baseline = self._baseline(stratum)
        from_zero = integral(baseline, np.zeros(1), times / self._specification.time_unit, False)
        return from_zero.at(self._fit.working[own], None)[0].value

    def _baseline(self, stratum: int) -> tuple[IntArray, Baseline]:
        positions = np.r_[self._specification.baseline_slices[stratum]]
        return positions, self._specification.working_baselines[stratum]
