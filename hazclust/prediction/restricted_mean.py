"""The area under survival curves, by quadrature in log time, or jump by jump."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from hazclust._typing import FloatArray
from hazclust.nonparametric.risk_sets import count_up_to
from hazclust.prediction.hazards import ValueAndGradient
from hazclust.prediction.predictor import Predictor

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_DEPTH = 16.0  # below e^-16 of the horizon, one node is enough
_PANEL = 1.5  # the most that log t and log H0 together rise within a panel
_MOST_JUMPS = 300  # at which survival is evaluated; between them it is linear in H0
_LATE_PANEL = 0.3  # after a late start H0 may be large already, and survival fall within a panel


def restricted_means(predictor: Predictor, horizons: FloatArray) -> Iterator[ValueAndGradient]:
    """Integrate each row's survival from its start to each of the positive, rising horizons."""
    if predictor.hazards.is_step:
        yield from _under_step_baseline(predictor, horizons)
        return
    start, edges = predictor.start, _panel_edges(predictor, horizons)
    area, wanted = predictor.hazards.zero(), set(horizons.tolist())
    area = area.plus(predictor.survival((start + edges[0]) / 2), np.maximum(edges[0] - start, 0))
    for lower, upper in pairwise(edges):
        if np.any(start < upper):
            # A row that starts inside a panel has nodes of its own there.
            begin = np.log(np.clip(start, lower, upper) if np.any(start > lower) else lower)
            half = (np.log(upper) - begin) / 2
            for node, weight in zip(_NODES, _WEIGHTS, strict=True):
                time = np.exp(begin + half * (node + 1))
                area = area.plus(predictor.survival(time), half * weight * time)
        if upper in wanted:
            yield area


def _panel_edges(predictor: Predictor, horizons: FloatArray) -> FloatArray:
    """Return times that are closer together where a baseline is steep, and at its knots."""
    specification = predictor.fit.specification
    low = np.log(min(horizons.min(), specification.time_unit)) - _DEPTH
    fine = np.linspace(low, np.log(horizons.max()), 4000)
    rise = np.zeros(len(fine) - 1)
    for stratum in range(len(specification.baselines)):
        cumulative = predictor.hazards.baseline_cumulative(stratum, np.exp(fine))
        rise = np.fmax(rise, np.diff(np.clip(np.log(cumulative), -40, 30)))
    travelled = np.r_[0, np.cumsum(rise + np.diff(fine))]
    panel = _LATE_PANEL if np.all(predictor.start > 0) else _PANEL
    even = np.exp(np.interp(np.arange(0, travelled[-1], panel), travelled, fine))
    edges = np.unique(np.r_[even, predictor.hazards.breakpoints, horizons])
    return edges[(edges >= even[0]) & (edges <= horizons.max())]


def _under_step_baseline(predictor: Predictor, horizons: FloatArray) -> Iterator[ValueAndGradient]:
    start, hazards, end = predictor.start, predictor.hazards, horizons.max()
    jumps, stratum = hazards.jumps, predictor.rows.stratum
    inside = np.unique(jumps.times[(jumps.times > np.min(start)) & (jumps.times < end)])
    thinned = inside[:: len(inside) // _MOST_JUMPS + 1]
    edges = np.unique(np.r_[0, thinned, np.minimum(hazards.cuts, end), horizons])
    # By stratum: its rows, and H0 and its integral over time at the stratum's own jumps.
    strata = []
    for i in [0] if stratum is None else np.unique(stratum):
        times = np.r_[jumps.times[jumps.of_stratum(i)], 2 * jumps.times.max() + end]
        cumulative = hazards.baseline_cumulative(i, times)
        integral = np.r_[0, np.cumsum(cumulative[:-1] * np.diff(times))]
        rows = slice(None) if stratum is None else np.flatnonzero(stratum == i)
        strata.append((rows, times, cumulative, integral))

    area, wanted = predictor.hazards.zero(), set(horizons.tolist())
    starts, share = start + area.value, np.zeros(len(area.value))
    before = predictor.survival(0.0)
    for lower, upper in pairwise(edges):
        begin, after = np.clip(starts, lower, upper), predictor.survival(upper)
        for rows, times, cumulative, integral in strata:
            # How far H0 is, on average over the interval, from its first value to its last.
            own = begin[rows] if np.ndim(start) else begin[:1]
            first, last = (cumulative[count_up_to(times, t) - 1] for t in (own, upper))
            gained = np.interp(upper, times, integral) - np.interp(own, times, integral)
            mean, rises = gained / (upper - own), (last > first) & (upper > own)
            share[rows] = np.where(rises, (mean - first) / (last - first), 0)
        area = area.plus(before, (upper - begin) * (1 - share)).plus(after, (upper - begin) * share)
        before = after
        if upper in wanted:
            yield area
