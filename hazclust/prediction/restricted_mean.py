"""The area under survival curves, by quadrature in log time."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from hazclust._typing import FloatArray
from hazclust.estimation.fit import Fit
from hazclust.prediction.predictor import ValueAndGradient

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_DEPTH = 16.0  # below e^-16 of the horizon, one node is enough
_PANEL = 1.5  # the most that log t and log H0 together rise within a panel


def restricted_means(
    fit: Fit, survival: Callable[[float], ValueAndGradient], horizons: FloatArray
) -> list[ValueAndGradient]:
    """Integrate `survival` from zero to each of the positive horizons."""
    edges = _panel_edges(fit, np.log(horizons))
    first = float(np.exp(edges[0]))
    early = survival(first / 2)
    area = early.through(early.value * first, first)
    reached = {}
    for start, stop in pairwise(edges):
        half = (stop - start) / 2
        for time, weight in zip(np.exp(start + half * (_NODES + 1)), half * _WEIGHTS, strict=True):
            height, width = survival(time), weight * time
            area = ValueAndGradient(
                area.value + width * height.value, area.gradient + width * height.gradient
            )
        if stop in np.log(horizons):
            reached[stop] = area
    return [reached[log_horizon] for log_horizon in np.log(horizons)]


def _panel_edges(fit: Fit, log_horizons: FloatArray) -> FloatArray:
    """Return log times that are closer together where a baseline is steep, and at its knots."""
    specification = fit.specification
    low = min(log_horizons.min(), np.log(specification.time_unit)) - _DEPTH
    fine = np.linspace(low, log_horizons.max(), 4000)
    scaled = np.exp(fine) / specification.time_unit
    rise = np.zeros(len(fine) - 1)
    parts = zip(specification.working_baselines, specification.baseline_slices, strict=True)
    for baseline, own in parts:
        level = baseline.cumulative_hazard(fit.working[own], baseline.prepare(scaled)).value
        rise = np.fmax(rise, np.diff(np.clip(np.log(level), -40, 30)))
    travelled = np.r_[0, np.cumsum(rise + np.diff(fine))]
    even = np.interp(np.arange(0, travelled[-1], _PANEL), travelled, fine)
    knots = np.log([knot for baseline in specification.baselines for knot in baseline.knots])
    return np.unique(np.r_[even, knots[(knots > low) & (knots < fine[-1])], log_horizons])
