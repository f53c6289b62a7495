"""Who is at risk at each event time, and the estimates that need nothing more."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from hazclust._numerics.chi_square import quadratic_form
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort

# Computed times that differ by less than this share are one time, as in R's survival package.
ROUNDING = 1e-10


def distinct(ordered_times: FloatArray) -> FloatArray:
    """Return the different times among rising ones."""
    return ordered_times[ordered_times > np.r_[-np.inf, ordered_times[:-1] * (1 + ROUNDING)]]


def count_up_to(times: FloatArray, limits: FloatArray | float) -> IntArray:
    """Return how many of the rising `times` are at or before each limit."""
    return np.searchsorted(times, np.multiply(limits, 1 + ROUNDING), side="right")


def dense_ranks(values: FloatArray) -> IntArray:
    """Number the values from 0, taking those that differ only by rounding as equal."""
    return count_up_to(distinct(np.sort(values)), values) - 1


class StratumTimes:
    """The rising times of every stratum, end to end. Each stratum's begin with time zero."""

    def __init__(self, times: FloatArray, bounds: IntArray):
        self.times, self.bounds = times, bounds

    @classmethod
    def of_events(cls, times: FloatArray, stratum: IntArray, n_strata: int) -> StratumTimes:
        """Gather the different event times, given in the order of stratum and then of time."""
        is_new = np.ones(len(times), bool)
        is_new[1:] = (times[1:] > times[:-1] * (1 + ROUNDING)) | (stratum[1:] != stratum[:-1])
        before = np.r_[0, np.cumsum(np.bincount(stratum[is_new], minlength=n_strata))]
        return cls(np.insert(times[is_new], before[:-1], 0.0), before + np.arange(n_strata + 1))

    @classmethod
    def of_cohort(cls, cohort: Cohort) -> StratumTimes:
        times, stratum = cohort.exit[cohort.event], cohort.stratum_or_zero
        order = np.lexsort((times, stratum[cohort.event]))
        return cls.of_events(times[order], stratum[cohort.event][order], stratum.max() + 1)

    def last_up_to(self, stratum: IntArray | int, limits: FloatArray) -> IntArray:
        """Return the position of the stratum's last time at or before each limit."""
        if not np.ndim(stratum) or len(self.bounds) == 2:
            start, stop = self.bounds[np.max(stratum, initial=0) :][:2]
            return start + count_up_to(self.times[start + 1 : stop], limits)
        every, keys = self._keys
        wanted = stratum * np.int64(len(every)) + count_up_to(every[1:], limits)
        return np.searchsorted(keys, wanted, side="right") - 1

    @cached_property
    def _keys(self) -> tuple[FloatArray, IntArray]:
        """All different times, and whole numbers that rise with the stratum and then the time."""
        every, ranks = np.unique(self.times, return_inverse=True)
        firsts = np.arange(len(self.bounds) - 1, dtype=np.int64) * len(every)
        return every, np.repeat(firsts, np.diff(self.bounds)) + ranks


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
        self.first = np.zeros_like(self.stop) if entry is None else count_up_to(self.times, entry)

    @classmethod
    def of_rows(cls, cohort: Cohort, rows: IntArray | BoolArray) -> RiskSets:
        entry = None if cohort.entry is None else cohort.entry[rows]
        weights = None if cohort.weight is None else cohort.weight[rows]
        return cls(entry, cohort.exit[rows], cohort.event[rows], weights)

    @classmethod
    def within_strata(cls, cohort: Cohort) -> RiskSets:
        """Lay the strata's event times end to end, so that rows meet only their own stratum."""
        stratum, event = cohort.stratum, cohort.event
        if stratum is None:
            return cls(cohort.entry, cohort.exit, event, cohort.weight)
        own = StratumTimes.of_cohort(cohort)
        entry, exit = (
            1.0 * own.last_up_to(stratum, t) for t in (cohort.entry_or_zero, cohort.exit)
        )
        sets = cls(entry, exit, event, cohort.weight)
        sets.times = own.times[sets.times.astype(int)]
        return sets

    def total(self, values: FloatArray | BoolArray | None = None) -> FloatArray:
        """Sum a value of the rows over those at risk, for each time."""
        if self.weights is not None:
            values = self.weights if values is None else self.weights * values
        return self._total_until(self.stop, values)

    def _total_until(
        self, stop: IntArray, values: FloatArray | BoolArray | None = None
    ) -> FloatArray:
        size = len(self.times) + 1
        change = np.bincount(stop, values, size) - np.bincount(self.first, values, size)
        return np.cumsum(change[::-1])[::-1][1:]

    def while_at_risk(self, by_time: FloatArray) -> FloatArray:
        """Sum a value of the times over those at which it is at risk, for each row."""
        running = np.r_[0, np.cumsum(by_time)]
        return running[self.stop] - running[self.first]

    def kaplan_meier(self) -> FloatArray:
        return np.cumprod(self.survivors() / self.total())

    def survivors(self) -> FloatArray:
        """Return those at risk who survive each time; exactly 0 where none do."""
        has_any = self._total_until(self.stop - self.event) > 0
        return np.maximum(self.total() - self.deaths, 0) * has_any

    def nelson_aalen(self) -> FloatArray:
        return np.cumsum(self.deaths / self.total())


def log_rank(cohort: Cohort, labels: IntArray, n_labels: int) -> tuple[FloatArray, float]:
    """Return each label's expected events and the log-rank p-value, within any strata."""
    sets = RiskSets.within_strata(cohort)
    at_risk = sets.total()
    shares = np.array([sets.total(labels == i) for i in range(n_labels)]) / at_risk
    weight = sets.deaths * (at_risk - sets.deaths) / np.maximum(at_risk - 1, 1)
    expected: FloatArray = shares @ sets.deaths
    variance = np.diag(shares @ weight) - (shares * weight) @ shares.T
    excess = np.bincount(labels[cohort.event], minlength=n_labels) - expected
    statistic, df, _ = quadratic_form(excess, variance, 1e-9)
    return expected, float(special.chdtrc(df, statistic)) if df else 1.0


def trend_scores(cohort: Cohort, values: FloatArray) -> FloatArray:
    """Return each row's part in the log-rank score for a trend in `values`: ∫ (z − z̄) dM."""
    sets = RiskSets.within_strata(cohort)
    at_risk = sets.total()
    mean, hazard = sets.total(values) / at_risk, sets.deaths / at_risk
    observed = sets.event * (values - mean[sets.stop - 1])
    return observed - values * sets.while_at_risk(hazard) + sets.while_at_risk(mean * hazard)
