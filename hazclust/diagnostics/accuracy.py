"""How well predicted risks match what happened by one time, with each patient's influence.

Patients whose outcome is known are weighted by the inverse of the chance that it would be. An
influence is the slope of a measure in the weight of one patient, also through those chances.
"""

from typing import NamedTuple

import numpy as np

from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.diagnostics.concordance import count_in_prefixes
from hazclust.nonparametric.risk_sets import ROUNDING, dense_ranks


class Measure(NamedTuple):
    """An estimate, with each patient's influence on it."""

    value: float
    influence: FloatArray


class CensoringWeights:
    """Who has had the event by a time, who is known not to have, and their weights.

    At tied times events come before censorings, so a patient censored at the horizon survived it.
    """

    def __init__(self, time: FloatArray, event: BoolArray, horizon: float):
        self.is_case = event & (time <= horizon * (1 + ROUNDING))
        self.is_control = ~self.is_case & (time >= horizon * (1 - ROUNDING))
        self._is_censored = ~self.is_case & ~self.is_control
        self.time_index = dense_ranks(np.minimum(time, horizon))
        censored = np.bincount(self.time_index, self._is_censored)
        self._at_risk_after = _sum_after(np.bincount(self.time_index))
        self._hazard = censored / np.maximum(self._at_risk_after + censored, 1)
        # G, the chance of being uncensored, just before each patient's time.
        self.uncensored = np.r_[1, np.cumprod(1 - self._hazard)][self.time_index]
        self.weights = ~self._is_censored / self.uncensored / len(time)

    def through_censoring(self, by_log_weight: FloatArray) -> FloatArray:
        """Return the influence by way of G, given a measure's slope in each log weight."""
        index, is_censored = self.time_index, self._is_censored
        slope = _sum_after(np.bincount(index, by_log_weight)) / np.maximum(self._at_risk_after, 1)
        running = np.r_[0, np.cumsum(slope * self._hazard)]
        return is_censored * slope[index] - running[index + is_censored]

    def with_censoring(self, direct: FloatArray) -> FloatArray:
        return direct + self.through_censoring(direct)

    def mean(self, values: FloatArray | BoolArray) -> Measure:
        parts = self.weights * values
        total = float(parts.sum())
        return Measure(total, self.with_censoring(parts) - total / len(parts))


def _sum_after(by_time: np.ndarray) -> FloatArray:
    return np.r_[np.cumsum(by_time[::-1])[::-1][1:], 0]


def auc(censoring: CensoringWeights, ranks: IntArray) -> Measure:
    """Return the chance that a case has a higher risk than a patient who survives the horizon."""
    cases, controls = censoring.weights * [censoring.is_case, censoring.is_control]
    cases, controls = cases / cases.sum(), controls / controls.sum()

    def share_below(weights: FloatArray) -> FloatArray:
        mass = np.bincount(ranks, weights)
        return (np.cumsum(mass) - mass / 2)[ranks]

    controls_below = share_below(controls)
    value = float(cases @ controls_below)
    direct = cases * (controls_below - value) + controls * (1 - share_below(cases) - value)
    return Measure(value, censoring.with_censoring(direct))


def uno_c(censoring: CensoringWeights, ranks: IntArray) -> Measure:
    """Return the concordance of the pairs whose earlier event is by the horizon."""
    exit_order = 2 * censoring.time_index + ~censoring.is_case
    cases = np.flatnonzero(censoring.is_case)
    cases = cases[np.argsort(exit_order[cases])]
    weights = censoring.uncensored[cases] ** -2

    order = np.argsort(-exit_order)
    n_later = np.searchsorted(-exit_order[order], -exit_order[cases])
    lower, equal = count_in_prefixes(ranks[order], n_later, ranks[cases])
    agreeing, pairs = lower + equal / 2, weights @ n_later
    value = float(weights @ agreeing / pairs)
    as_earlier = np.zeros(len(ranks))
    as_earlier[cases] = weights * (agreeing - value * n_later) / pairs

    n_earlier = np.searchsorted(exit_order[cases], exit_order)
    lower, equal = count_in_prefixes(ranks[cases], n_earlier, ranks, weights)
    as_later = ((1 - value) * np.r_[0, np.cumsum(weights)][n_earlier] - lower - equal / 2) / pairs
    return Measure(value, as_earlier + as_later + censoring.through_censoring(2 * as_earlier))


def calibration_slope(censoring: CensoringWeights, cumulative: FloatArray) -> Measure:
    """Return the slope of the outcome on log(−log S); NaN if that has no finite estimate."""
    usable = (cumulative > 0) & (censoring.weights > 0)
    x = np.log(np.where(usable, cumulative, 1))
    cases, controls = x[usable & censoring.is_case], x[usable & censoring.is_control]
    if len(cases) and len(controls):
        overlap = min(cases.max() - controls.min(), controls.max() - cases.min())
        design = np.c_[np.ones(len(x)), x - x[usable].mean()]
        weights = censoring.weights * usable
        if overlap > 1e-9 and (found := regress(design, censoring.is_case, weights)):
            return Measure(float(found[0][1]), censoring.with_censoring(found[1][:, 1]))
    return Measure(np.nan, np.zeros(len(x)))


def regress(
    design: FloatArray, is_case: BoolArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray] | None:
    """Fit risk = 1 − exp(−exp(design β)); return β and its slopes in the log weights, if found."""

    def at(beta: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        hazard = np.exp(np.clip(design @ beta, -200, 200))
        risk = -np.expm1(-hazard)
        rise = hazard * np.exp(-hazard) / risk
        value = float(weights @ np.where(is_case, np.log(risk), -hazard))
        curvature = np.where(is_case, rise * (hazard / risk - 1), hazard)
        return value, weights * np.where(is_case, rise, -hazard), weights * curvature

    beta = np.zeros(design.shape[1])
    for _ in range(60):
        value, slope, curvature = at(beta)
        try:
            inverse = np.linalg.inv((design.T * curvature) @ design)
        except np.linalg.LinAlgError:
            return None
        step = inverse @ (slope @ design)
        if np.abs(design @ step).max() < 1e-8:
            return beta + step, (design * slope[:, None]) @ inverse
        for _ in range(40):
            if at(beta + step)[0] >= value - 1e-13:
                break
            step /= 2
        beta = beta + step
    return None
