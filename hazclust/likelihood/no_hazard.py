"""The baseline of a stratum without events, in a parametric model."""

import numpy as np

from hazclust._typing import FloatArray
from hazclust.families.baselines.base import Baseline, Curve, FollowUp
from hazclust.families.jet import Jet


class NoHazard(Baseline):
    """Zero at all times. That is the maximum of the likelihood, so it has no parameters."""

    name = "zero"
    parameter_names = ()
    positive = ()

    def prepare(self, times: FloatArray) -> FloatArray:
        return times

    def log_hazard(self, link: FloatArray, times: FloatArray) -> Curve:
        return _constant(-np.inf, len(times))

    def cumulative_hazard(self, link: FloatArray, times: FloatArray) -> Curve:
        return _constant(0.0, len(times))

    def starts(self, follow_up: FollowUp) -> list[list[float]]:
        return [[]]

    def rescale_time(self, link: list[Jet], log_factor: float) -> list[Jet]:
        return []


def _constant(value: float, size: int) -> Curve:
    return Curve(np.full(size, value), np.empty((0, size)), lambda weights: np.empty((0, 0)))
