"""Harrell's concordance, in O(N log N)."""

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.estimation.risk_sets import RiskSets
from hazclust.graph.ranking import Ranking


def concordance(cohort: Cohort, risks: FloatArray) -> float:
    """Return the share of comparable pairs in which the higher score had the earlier event.

    An event is compared with the rows of its stratum then at risk, except other events at the
    same time. Equal scores count a half.
    """
    ranking = Ranking.of(risks)
    all_ranks = ranking.by_patient(np.arange(len(ranking.values)))
    all_weights = cohort.weight_or_one
    agreeing = pairs = 0.0
    for rows, sets in RiskSets.by_stratum(cohort):
        ranks, time = all_ranks[rows], sets.stop[sets.event] - 1
        weights = all_weights[rows]
        own = weights[sets.event]
        # Those who outlast an event's time, less those who have not yet entered by it.
        for sign, until in ((1, sets.stop - sets.event), (-1, sets.first)):
            order = np.argsort(-until)
            count = np.searchsorted(-until[order], -time)
            others = weights[order]
            lower, equal = count_in_prefixes(ranks[order], count, ranks[sets.event], others)
            agreeing += sign * (own * (lower + equal / 2)).sum()
            pairs += sign * (own * np.r_[0, np.cumsum(others)][count]).sum()
    return float(agreeing / pairs) if pairs else np.nan


def count_in_prefixes(
    values: IntArray, lengths: IntArray, targets: IntArray, weights: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """Count, or weigh, the values below and equal to each target in values[:length].

    Going down the bits, the values are split stably by each bit, and every query keeps the range
    of those that match its target so far (a wavelet matrix).
    """
    start, stop, below = np.zeros_like(lengths), lengths, np.zeros(len(lengths))
    for bit in reversed(range(int(max(values.max(), targets.max())).bit_length())):
        is_zero = (values >> bit) & 1 == 0
        zeros = np.r_[0, np.cumsum(is_zero)]
        mass = zeros if weights is None else np.r_[0, np.cumsum(weights * is_zero)]
        wants_one = (targets >> bit) & 1 == 1
        below += (mass[stop] - mass[start]) * wants_one
        start, stop = (
            np.where(wants_one, zeros[-1] + end - zeros[end], zeros[end]) for end in (start, stop)
        )
        values = np.r_[values[is_zero], values[~is_zero]]
        if weights is not None:
            weights = np.r_[weights[is_zero], weights[~is_zero]]
    mass = np.arange(len(values) + 1.0) if weights is None else np.r_[0, np.cumsum(weights)]
    return below, mass[stop] - mass[start]
