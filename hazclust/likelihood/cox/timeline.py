"""The event times of each stratum, and sums over who is at risk at them.

The distinct event times of all strata lie end to end, and each stratum's begin with time zero.
Breslow's rule gives a time with d events one jump, counted d times. Efron's gives it d jumps, and
at jump j = 0 … d − 1 the rows that fail then count less by the *Efron fraction* j/d. So each time
has two cumulative hazards: a survivor's and, in a second list after those, a failing row's.
With weights, a jump counts the total weight of its events, or under Efron's rule their mean.

A row that enters late is subtracted again at its entry, which costs digits if its risk dwarfs
that of earlier rows. So the sums restart in each *run* of times that shares no row with the times
before it: a stratum, or a period of tvc() or of split follow-up.
"""

from typing import NamedTuple

import numpy as np

from hazclust._numerics.sums import RunningSums, totals_by
from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.nonparametric.risk_sets import StratumTimes


class AtRisk(NamedTuple):
    """A sum at each event time over all at risk, and over those who fail then (Efron only)."""

    everyone: FloatArray
    dying: FloatArray | None

    def plus(self, other: "AtRisk") -> "AtRisk":
        dying = None if self.dying is None or other.dying is None else self.dying + other.dying
        return AtRisk(self.everyone + other.everyone, dying)

    def scaled(self, by_time: FloatArray) -> "AtRisk":
        return AtRisk(self.everyone * by_time, None if self.dying is None else self.dying * by_time)


class ByTime(NamedTuple):
    """A value of the jumps, summed by event time; also weighted by j/d and (j/d)² for Efron."""

    whole: FloatArray
    efron: FloatArray | None = None
    efron_squared: FloatArray | None = None

    def times(self, at_risk: AtRisk) -> "ByTime":
        """Return the sums of this value times the total at risk at each jump."""
        everyone, dying = at_risk
        if dying is None or self.efron is None:
            return ByTime(self.whole * everyone)
        whole = self.whole * everyone - self.efron * dying
        if self.efron_squared is None:
            return ByTime(whole)
        return ByTime(whole, self.efron * everyone - self.efron_squared * dying)

    def scaled(self, by_time: FloatArray) -> "ByTime":
        return ByTime(self.whole * by_time, None if self.efron is None else self.efron * by_time)


class Timeline:
    """The event times of a cohort, whose rows are in the order `rows`: by stratum, then exit."""

    def __init__(self, cohort: Cohort, n_strata: int, ties: str | None):
        self.rows = np.argsort(cohort.exit)
        if cohort.stratum is not None:
            keys = cohort.stratum[self.rows].astype(np.min_scalar_type(n_strata))
            self.rows = self.rows[np.argsort(keys, kind="stable")]
        exit, self.event = cohort.exit[self.rows], cohort.event[self.rows]
        stratum = 0 if cohort.stratum is None else cohort.stratum[self.rows]
        of_events = np.broadcast_to(stratum, len(exit))[self.event]
        distinct = StratumTimes.of_events(exit[self.event], of_events, n_strata)
        self.times, self.bounds = distinct.times, distinct.bounds
        # A row is at risk at the times after `entered`, up to `last`.
        self.entered, self.last = np.empty((2, len(exit)), np.int32)
        self.entered[:], self.last[:] = self.bounds[stratum], distinct.last_up_to(stratum, exit)
        if cohort.entry is not None:
            # Rows that are at risk at no event are put at time zero, where they add nothing.
            before = distinct.last_up_to(stratum, cohort.entry[self.rows])
            counts = (self.last > before) | self.event
            np.copyto(self.last, self.entered, where=~counts)
            self.entered[counts] = before[counts]
        runs, self.late = self._runs()
        self._in_runs, self.first = RunningSums(runs), self.entered[self.late]
        tied = np.bincount(self.last[self.event], minlength=len(self.times))
        self.event_weights = cohort.weight_or_one[self.rows[self.event]]
        self.deaths = totals_by(self.last[self.event], self.event_weights, len(tied))

        self._is_efron = ties == "efron" and tied.max() > 1
        # Each row's position among the cumulative hazards, and each jump's among the times.
        self.hazard_index, self._time = self.last, np.flatnonzero(tied)
        self.counts = self.deaths[self._time]
        if self._is_efron:
            self.hazard_index = self.last + np.int32(len(self.times)) * self.event
            self._time = np.repeat(np.arange(len(self.times)), tied)
            self.counts = self.deaths[self._time] / tied[self._time]
            # Efron's correction applies from the second tied event on, which is often rare.
            place = np.arange(len(self._time)) - (np.cumsum(tied) - tied)[self._time]
            self._later = np.flatnonzero(place)
            self._later_time = self._time[self._later]
            self._fraction = place[self._later] / tied[self._later_time]
        self.n_hazards = len(self.times) * (1 + self._is_efron)

    def _runs(self) -> tuple[IntArray, IntArray]:
        """Return the bounds of the runs, and the rows that enter after the start of theirs."""
        size = len(self.times) + 1
        ends = np.maximum(self.last, self.entered + 1)
        linking = np.bincount(self.entered + 1, minlength=size) - np.bincount(ends, minlength=size)
        is_last = np.cumsum(linking)[:-1] == 0
        is_late = ~is_last[self.entered] | (self.event & (self.entered == self.last))
        return np.r_[0, np.flatnonzero(is_last) + 1], np.flatnonzero(is_late)

    def at_risk(self, by_index: FloatArray) -> AtRisk:
        """Sum over those at risk, given the total that leaves, less what enters, at each index."""
        dying = by_index[len(self.times) :] if self._is_efron else None
        everyone = by_index[: len(self.times)] + (0.0 if dying is None else dying)
        self._in_runs.backward(everyone)
        return AtRisk(everyone, dying)

    def rows_at_risk(self, by_row: FloatArray) -> AtRisk:
        by_index = totals_by(self.hazard_index, by_row, self.n_hazards)
        if len(self.late):
            by_index -= np.bincount(self.first, by_row[self.late], self.n_hazards)
        return self.at_risk(by_index)

    def cumulative_hazard(self, jumps: ByTime, from_zero: bool = False) -> FloatArray:
        """Add up the jumps to each time, from the start of its run or from time zero."""
        hazard = np.empty(self.n_hazards)
        hazard[: len(self.times)] = jumps.whole
        (RunningSums(self.bounds) if from_zero else self._in_runs).forward(hazard)
        if jumps.efron is not None:
            np.subtract(hazard[: len(self.times)], jumps.efron, out=hazard[len(self.times) :])
        return hazard

    def while_at_risk(self, jumps: ByTime) -> FloatArray:
        """Add up the jumps at which each row is at risk."""
        hazard = self.cumulative_hazard(jumps)
        totals = hazard[self.hazard_index]
        totals[self.late] -= hazard[self.first]
        return totals

    def at_jumps(self, at_risk: AtRisk) -> FloatArray:
        totals = at_risk.everyone[self._time]
        if at_risk.dying is not None:
            totals[self._later] -= self._fraction * at_risk.dying[self._later_time]
        return totals

    def by_time(self, by_jump: FloatArray, parts: int = 1) -> ByTime:
        """Sum a value of the jumps by event time; Efron's rule needs up to three `parts`."""
        sums = [totals_by(self._time, by_jump, len(self.times))]
        if self._is_efron and parts > 1:
            weighted = by_jump[self._later]
            for _ in range(1, parts):
                weighted = weighted * self._fraction
                sums.append(totals_by(self._later_time, weighted, len(self.times)))
        return ByTime(*sums)
