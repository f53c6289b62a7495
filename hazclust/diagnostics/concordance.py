"""Harrell's concordance, in O(N log N)."""

from itertools import pairwise

import numpy as np

from hazclust._limits import check_limit
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.estimation.fit import Fit
from hazclust.graph.ranking import Ranking
from hazclust.likelihood.risk import linear_predictor
from hazclust.likelihood.time_varying import time_factors
from hazclust.nonparametric.risk_sets import RiskSets

MAX_PAIRS_IN_LOG_TIME = 10_000_000_000  # events times rows
_PAIRS_AT_ONCE = 200_000


def concordance(cohort: Cohort, risks: FloatArray) -> float:
    """Return the share of comparable pairs in which the row with the event has the higher score."""
    return _share(_Pairs(cohort).count(risks, cohort.event))


def model_concordance(fit: Fit, cohort: Cohort, log_frailty: FloatArray) -> float:
    """Return the concordance of the linear predictor, as it stands at the time of each event."""
    specification, time_varying = fit.specification, fit.specification.time_varying
    beta = fit.working[specification.coefficients]

    def scores(factors: FloatArray | float) -> FloatArray:
        own = linear_predictor(cohort.design, cohort.offset, beta * factors)
        return own + log_frailty[cohort.group]

    if time_varying is None:
        return concordance(cohort, scores(1.0))
    pairs, totals = _Pairs(cohort), np.zeros(2)
    is_log = np.array([when == "log" for when in time_varying.timing])
    slopes = linear_predictor(cohort.design, None, beta * is_log)
    if time_varying.has_log:
        check_limit(
            int(cohort.event.sum()) * len(cohort.exit),
            MAX_PAIRS_IN_LOG_TIME,
            'pairs (events times rows) for the concordance under tvc(x, "log")',
            "Use tvc(x, cuts=c(...)).",
        )
    for start, stop in pairwise([0, *time_varying.cuts, np.inf]):
        events = cohort.event & (start < cohort.exit) & (cohort.exit <= stop)
        if events.any():
            risks = scores(time_factors(time_varying.timing, cohort.exit[events][:1])[0] * ~is_log)
            if time_varying.has_log:
                totals += pairs.count_in_log_time(risks, slopes, events)
            else:
                totals += pairs.count(risks, events)
    return _share(totals)


def _share(totals: FloatArray) -> float:
    return float(totals[0] / totals[1]) if totals[1] > 0 else np.nan


class _Pairs:
    """Each event with the rows of its stratum then at risk, except other events at that time.

    The counts are the weights of the concordant pairs and of all. Equal scores count a half.
    """

    def __init__(self, cohort: Cohort):
        sets = RiskSets.within_strata(cohort)
        self._first, self._until = sets.first, sets.stop - cohort.event
        self._time_index, self._times = sets.stop - 1, sets.times[sets.stop - 1]
        self._weights = cohort.weight_or_one

    def count(self, risks: FloatArray, events: BoolArray) -> FloatArray:
        ranking = Ranking.of(risks)
        ranks, totals = ranking.by_patient(np.arange(len(ranking.values))), np.zeros((2, 2))
        own, time_index, n_pairs = self._weights[events], self._time_index[events], []
        # Those who outlast an event's time, less those who have not yet entered by it.
        for total, until in zip(totals, (self._until, self._first), strict=True):
            order = np.argsort(-until)
            count, others = np.searchsorted(-until[order], -time_index), self._weights[order]
            lower, equal = count_in_prefixes(ranks[order], count, ranks[events], others)
            total[:] = own @ (lower + equal / 2), own @ np.r_[0, np.cumsum(others)][count]
            n_pairs.append(count.sum())
        return (totals[0] - totals[1]) * (n_pairs[0] > n_pairs[1])

    def count_in_log_time(
        self, risks: FloatArray, slopes: FloatArray, events: BoolArray
    ) -> FloatArray:
        """Count pair by pair, since scores of risks + slopes log t change their order."""
        rows, totals = np.flatnonzero(events), np.zeros(2)
        size = max(_PAIRS_AT_ONCE // len(risks), 1)
        for block in np.split(rows[:, None], range(size, len(rows), size)):
            time_index = self._time_index[block]
            is_pair = (self._first <= time_index) & (time_index < self._until)
            lead = risks[block] - risks + (slopes[block] - slopes) * np.log(self._times[block])
            for i, counted in enumerate((is_pair * (np.sign(lead) + 1) / 2, is_pair)):
                totals[i] += self._weights[block[:, 0]] @ counted @ self._weights
        return totals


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
