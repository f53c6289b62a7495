"""Who is at risk at each event time, and the estimates that need nothing more."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.estimation.chi_square import quadratic_form

# Computed times that differ by less than this share are one time, as in R's survival package.
ROUNDING = 1e-10


def distinct(ordered_times: FloatArray) -> FloatArray:
    """Return the different times among rising ones."""
    return ordered_times[ordered_times > np.r_[-np.inf, ordered_times[:-1] * (1 + ROUNDING)]]


def count_up_to(times: FloatArray, limits: FloatArray | float) -> IntArray:
    """Return how many of the rising `times` are at or before each limit."""
    return np.searchsorted(times, np.multiply(limits, 1 + ROUNDING), side="right")


class RiskSets:
    """Rows at risk in (entry, exit], seen at the distinct event times."""

    def __init__(
        self,
        entry: FloatArray | None,
        exit: FloatArray,
        event: BoolArray,
        weights: FloatArray | None = None,
    ):
        self.event, self.weights = event, weights
        self.times = distinct(np.sort(exit[event]))
        # A row is at risk at times[first:stop].
        self.stop = count_up_to(self.times, exit)
        self.deaths = np.bincount(self.stop[event] - 1, None if weights is None else weights[event])
        self.first = np.zeros_like(self.stop)
        if entry is not None:
            self.first = count_up_to(self.times, entry)

    @classmethod
    def of_rows(cls, cohort: Cohort, rows: IntArray | BoolArray) -> RiskSets:
        entry = None if cohort.entry is None else cohort.entry[rows]
        weights = None if cohort.weight is None else cohort.weight[rows]
        return cls(entry, cohort.exit[rows], cohort.event[rows], weights)

    @classmethod
    def by_stratum(cls, cohort: Cohort) -> Iterator[tuple[IntArray, RiskSets]]:
        stratum = cohort.stratum_or_zero
        for code in np.unique(stratum[cohort.event]):
            rows = np.flatnonzero(stratum == code)
            yield rows, cls.of_rows(cohort, rows)

    def total(self, values: FloatArray | BoolArray | None = None) -> FloatArray:
        """Sum a value of the rows over those at risk, for each time."""
        size = len(self.times) + 1
        if self.weights is not None:
            values = self.weights if values is None else self.weights * values
        change = np.bincount(self.stop, values, size) - np.bincount(self.first, values, size)
        return np.cumsum(change[::-1])[::-1][1:]

    def while_at_risk(self, by_time: FloatArray) -> FloatArray:
        """Sum a value of the times over those at which it is at risk, for each row."""
        running = np.r_[0, np.cumsum(by_time)]
        return running[self.stop] - running[self.first]

    def kaplan_meier(self) -> FloatArray:
        return np.cumprod(self.survivors() / self.total())

    def survivors(self) -> FloatArray:
        """Return those at risk who outlast each time; exactly 0 where none do."""
        size = len(self.times) + 1
        change = np.bincount(self.stop - self.event, None, size) - np.bincount(
            self.first, None, size
        )
        has_any = np.cumsum(change[::-1])[::-1][1:] > 0
        return np.maximum(self.total() - self.deaths, 0) * has_any

    def nelson_aalen(self) -> FloatArray:
        return np.cumsum(self.deaths / self.total())


def log_rank(cohort: Cohort, labels: IntArray, n_labels: int) -> tuple[FloatArray, float]:
    """Return each label's expected events and the log-rank p-value, within any strata."""
    expected, variance = np.zeros(n_labels), np.zeros((n_labels, n_labels))
    for rows, sets in RiskSets.by_stratum(cohort):
        at_risk = sets.total()
        shares = np.array([sets.total(labels[rows] == i) for i in range(n_labels)]) / at_risk
        weight = sets.deaths * (at_risk - sets.deaths) / np.maximum(at_risk - 1, 1)
        expected += shares @ sets.deaths
        variance += np.diag(shares @ weight) - (shares * weight) @ shares.T
    excess = np.bincount(labels[cohort.event], minlength=n_labels) - expected
    statistic, df, _ = quadratic_form(excess, variance, 1e-9)
    return expected, float(special.chdtrc(df, statistic)) if df else 1.0


def trend_scores(cohort: Cohort, values: FloatArray) -> FloatArray:
    """Return each row's part in the log-rank score for a trend in `values`: ∫ (z − z̄) dM."""
    scores = np.zeros(len(values))
    for rows, sets in RiskSets.by_stratum(cohort):
        own, at_risk = values[rows], sets.total()
        mean, hazard = sets.total(own) / at_risk, sets.deaths / at_risk
        observed = sets.event * (own - mean[sets.stop - 1])
        scores[rows] = (
            observed - own * sets.while_at_risk(hazard) + sets.while_at_risk(mean * hazard)
        )
    return scores
