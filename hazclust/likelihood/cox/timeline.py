"""The event times of each stratum, and sums over who is at risk at them.

A *slot* is a distinct event time of a stratum; each stratum also begins with a slot for time zero.
Breslow's rule gives a time with d events one jump, counted d times. Efron's gives it d jumps, and
those who die then are spared the share j/d of jump j = 0 … d − 1. So a row's cumulative hazard is
one of two *levels* of its last slot: a survivor's or, in a second list after it, a dying row's.
With weights, a jump counts the total weight of its events, or under Efron's rule their mean.

A row that enters late is taken off again at its entry, which costs digits if its risk dwarfs
that of earlier rows. So the sums start afresh in each *run* of slots that no row links to the slots
before: a stratum, or a period of tvc() or of split follow-up.
"""

from typing import NamedTuple

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.likelihood.cox.running_sums import RunningSums
from hazclust.nonparametric.risk_sets import StratumTimes


class AtRisk(NamedTuple):
    """A sum at each slot over all who are at risk, and over those who die then (Efron only)."""

    everyone: FloatArray
    dying: FloatArray | None

    def plus(self, other: "AtRisk") -> "AtRisk":
        dying = None if self.dying is None or other.dying is None else self.dying + other.dying
        return AtRisk(self.everyone + other.everyone, dying)

    def scaled(self, by_slot: FloatArray) -> "AtRisk":
        return AtRisk(self.everyone * by_slot, None if self.dying is None else self.dying * by_slot)


class BySlot(NamedTuple):
    """A value of the jumps, summed in each slot; for Efron also times j/d and (j/d)²."""

    whole: FloatArray
    spared: FloatArray | None = None
    spared_twice: FloatArray | None = None

    def times(self, at_risk: AtRisk) -> "BySlot":
        """Return the sums of this value times the total at risk at each jump."""
        everyone, dying = at_risk
        if dying is None or self.spared is None:
            return BySlot(self.whole * everyone)
        whole = self.whole * everyone - self.spared * dying
        if self.spared_twice is None:
            return BySlot(whole)
        return BySlot(whole, self.spared * everyone - self.spared_twice * dying)

    def scaled(self, by_slot: FloatArray) -> "BySlot":
        return BySlot(self.whole * by_slot, None if self.spared is None else self.spared * by_slot)


class Timeline:
    """The slots of a cohort. Its rows are taken in the order `rows`: by stratum, then by exit."""

    def __init__(self, cohort: Cohort, n_strata: int, ties: str | None):
        self.rows = np.argsort(cohort.exit)
        if cohort.stratum is not None:
            keys = cohort.stratum[self.rows].astype(np.min_scalar_type(n_strata))
            self.rows = self.rows[np.argsort(keys, kind="stable")]
        exit, self.event = cohort.exit[self.rows], cohort.event[self.rows]
        stratum = 0 if cohort.stratum is None else cohort.stratum[self.rows]
        of_events = np.broadcast_to(stratum, len(exit))[self.event]
        slots = StratumTimes.of_events(exit[self.event], of_events, n_strata)
        self.times, self.bounds = slots.times, slots.bounds
        # A row is at risk in the slots after `entered`, up to `last`.
        self.entered, self.last = np.empty((2, len(exit)), np.int32)
        self.entered[:], self.last[:] = self.bounds[stratum], slots.last_up_to(stratum, exit)
        if cohort.entry is not None:
            # Rows that are at risk at no event are put at time zero, where they add nothing.
            before = slots.last_up_to(stratum, cohort.entry[self.rows])
            counts = (self.last > before) | self.event
            np.copyto(self.last, self.entered, where=~counts)
            self.entered[counts] = before[counts]
        runs, self.late = self._runs()
        self._in_runs, self.first = RunningSums(runs), self.entered[self.late]
        tied = np.bincount(self.last[self.event], minlength=len(self.times))
        self.event_weights = cohort.weight_or_one[self.rows[self.event]]
        self.deaths = np.bincount(self.last[self.event], self.event_weights, len(tied)).astype(
            float
        )

        self._is_efron = ties == "efron" and tied.max() > 1
        self.level, self._slot = self.last, np.flatnonzero(tied)  # of each row, and of each jump
        self.counts = self.deaths[self._slot]
        if self._is_efron:
            self.level = self.last + np.int32(len(self.times)) * self.event
            self._slot = np.repeat(np.arange(len(self.times)), tied)
            self.counts = self.deaths[self._slot] / tied[self._slot]
            # Only the later jumps of a time spare anyone, and with fine times they are few.
            place = np.arange(len(self._slot)) - (np.cumsum(tied) - tied)[self._slot]
            self._later = np.flatnonzero(place)
            self._later_slot = self._slot[self._later]
            self._spared = place[self._later] / tied[self._later_slot]
        self.n_levels = len(self.times) * (1 + self._is_efron)

    def _runs(self) -> tuple[IntArray, IntArray]:
        """Return the bounds of the runs, and the rows that enter after the start of theirs."""
        size = len(self.times) + 1
        ends = np.maximum(self.last, self.entered + 1)
        linking = np.bincount(self.entered + 1, minlength=size) - np.bincount(ends, minlength=size)
        is_last = np.cumsum(linking)[:-1] == 0
        is_late = ~is_last[self.entered] | (self.event & (self.entered == self.last))
        return np.r_[0, np.flatnonzero(is_last) + 1], np.flatnonzero(is_late)

    def at_risk(self, by_level: FloatArray) -> AtRisk:
        """Sum over those at risk, given the total that leaves, less what enters, at each level."""
        dying = by_level[len(self.times) :] if self._is_efron else None
        everyone = by_level[: len(self.times)] + (0.0 if dying is None else dying)
        self._in_runs.backward(everyone)
        return AtRisk(everyone, dying)

    def rows_at_risk(self, by_row: FloatArray) -> AtRisk:
        by_level = np.bincount(self.level, by_row, self.n_levels).astype(float, copy=False)
        if len(self.late):
            by_level -= np.bincount(self.first, by_row[self.late], self.n_levels)
        return self.at_risk(by_level)

    def levels(self, jumps: BySlot, from_zero: bool = False) -> FloatArray:
        """Add up the jumps to each level, from the start of its run or from time zero."""
        levels = np.empty(self.n_levels)
        levels[: len(self.times)] = jumps.whole
        (RunningSums(self.bounds) if from_zero else self._in_runs).forward(levels)
        if jumps.spared is not None:
            np.subtract(levels[: len(self.times)], jumps.spared, out=levels[len(self.times) :])
        return levels

    def while_at_risk(self, jumps: BySlot) -> FloatArray:
        """Add up the jumps at which each row is at risk."""
        levels = self.levels(jumps)
        totals = levels[self.level]
        totals[self.late] -= levels[self.first]
        return totals

    def at_jumps(self, at_risk: AtRisk) -> FloatArray:
        totals = at_risk.everyone[self._slot]
        if at_risk.dying is not None:
            totals[self._later] -= self._spared * at_risk.dying[self._later_slot]
        return totals

    def by_slot(self, by_jump: FloatArray, parts: int = 1) -> BySlot:
        """Sum a value of the jumps in each slot; Efron's rule needs up to three `parts`."""
        sums = [np.bincount(self._slot, by_jump, len(self.times))]
        if self._is_efron and parts > 1:
            spared = by_jump[self._later]
            for _ in range(1, parts):
                spared = spared * self._spared
                sums.append(np.bincount(self._later_slot, spared, len(self.times)))
        return BySlot(*(total.astype(float, copy=False) for total in sums))
