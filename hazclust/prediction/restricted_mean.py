"""The area under survival curves, by quadrature in log time."""

from itertools import pairwise

import numpy as np

from hazclust._typing import FloatArray
from hazclust.prediction.hazards import ValueAndGradient
from hazclust.prediction.predictor import Predictor

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_DEPTH = 16.0  # below e^-16 of the horizon, one node is enough
_PANEL = 1.5  # the most that log t and log H0 together rise within a panel
_LATE_PANEL = 0.3  # after a late start H0 may be large already, and survival fall within a panel


def restricted_means(predictor: Predictor, horizons: FloatArray) -> list[ValueAndGradient]:
    """Integrate each row's survival from its start to each of the positive horizons."""
    start, edges = predictor.start, _panel_edges(predictor, horizons)
    area, reached = predictor.hazards.zero(), {}
    area = area.plus(predictor.survival((start + edges[0]) / 2), np.maximum(edges[0] - start, 0))
    for lower, upper in pairwise(edges):
        if np.any(start < upper):
            # A row that starts inside a panel has nodes of its own there.
            begin = np.log(np.clip(start, lower, upper) if np.any(start > lower) else lower)
            half = (np.log(upper) - begin) / 2
            for node, weight in zip(_NODES, _WEIGHTS, strict=True):
                time = np.exp(begin + half * (node + 1))
                area = area.plus(predictor.survival(time), half * weight * time)
        if upper in horizons:
            reached[upper] = area
    return [reached[horizon] for horizon in horizons]


def _panel_edges(predictor: Predictor, horizons: FloatArray) -> FloatArray:
    """Return times that are closer together where a baseline is steep, and at its knots."""
    specification = predictor.fit.specification
    low = np.log(min(horizons.min(), specification.time_unit)) - _DEPTH
    fine = np.linspace(low, np.log(horizons.max()), 4000)
    rise = np.zeros(len(fine) - 1)
    for stratum in range(len(specification.baselines)):
        level = predictor.hazards.baseline_level(stratum, np.exp(fine))
        rise = np.fmax(rise, np.diff(np.clip(np.log(level), -40, 30)))
    travelled = np.r_[0, np.cumsum(rise + np.diff(fine))]
    panel = _LATE_PANEL if np.all(predictor.start > 0) else _PANEL
    even = np.exp(np.interp(np.arange(0, travelled[-1], panel), travelled, fine))
    kinks = [knot for baseline in specification.baselines for knot in baseline.knots]
    kinks += specification.changing.cuts if specification.changing else []
    edges = np.unique(np.r_[even, kinks, horizons])
    return edges[(edges >= even[0]) & (edges <= horizons.max())]
