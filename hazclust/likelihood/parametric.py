"""The marginal likelihood for a baseline with parameters ψ.

With ``left_truncation`` the likelihood is conditional on the whole group's survival to entry. s
then counts from time zero, and each group loses m(0, s⁰), where s⁰ is s up to first entry. With two
levels it is the whole outer group that has survived.
"""

from dataclasses import replace

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.families import FollowUp
from hazclust.likelihood.base import ByGroup, GroupSums, Likelihood, frailty_term
from hazclust.likelihood.expected import ExpectedEvents, row_blocks
from hazclust.likelihood.parameters import Specification
from hazclust.likelihood.periods import periods
from hazclust.likelihood.risk import linear_predictor


class ParametricLikelihood(Likelihood):
    """ℓ(β, ψ, θ)."""

    def __init__(self, cohort: Cohort, specification: Specification):
        super().__init__(cohort, specification)
        # NumPy sorts 16-bit keys by radix, several times faster.
        rows = np.argsort(cohort.group.astype(np.min_scalar_type(len(self.events))), kind="stable")
        entry = cohort.entry_or_zero
        self._at_risk = ExpectedEvents(cohort, specification, rows, entry, cohort.exit)
        self._before_entry = None
        if specification.left_truncation:
            is_first = np.zeros(len(entry), bool)
            is_first[cohort.first_rows] = True
            first = rows[is_first[rows]]
            self._before_entry = ExpectedEvents(cohort, specification, first, 0 * entry, entry)

        self._event_blocks = []
        for period in periods(specification):
            ends_in_it = cohort.event & (cohort.exit > period.start) & (cohort.exit <= period.stop)
            for block in row_blocks(cohort, specification, period, rows[ends_in_it[rows]]):
                times = cohort.exit[block.rows] / specification.time_unit
                prepared = specification.working_baselines[block.stratum].prepare(times)
                self._event_blocks.append((block, block.terms.at(times), prepared))

    def expected_before_entry(self, working: FloatArray) -> FloatArray:
        if self._before_entry is None:
            return super().expected_before_entry(working)
        return self._before_entry.at(working).value

    def starts(self, beta: FloatArray) -> list[FloatArray]:
        cohort, specification = self.cohort, self.specification
        unit = specification.time_unit
        by_stratum = []
        with np.errstate(all="ignore"):
            constant = beta * ~specification.is_time_varying
            risk = np.exp(linear_predictor(cohort.design, cohort.offset, constant))
            entry = None if cohort.entry is None else cohort.entry / unit
            everyone = FollowUp(entry, cohort.exit / unit, cohort.event, risk)
            for stratum in np.flatnonzero(specification.has_hazard):
                baseline, follow_up = specification.working_baselines[stratum], everyone
                if cohort.stratum is not None:
                    rows = cohort.stratum == stratum
                    columns = {k: v[rows] for k, v in vars(everyone).items() if v is not None}
                    follow_up = replace(everyone, **columns)
                by_stratum.append(baseline.starts(follow_up))
        terms = np.zeros(specification.n_baseline_terms)
        starts = [np.concatenate([beta, *links, terms]) for links in zip(*by_stratum, strict=True)]
        return [start for start in starts if np.isfinite(start).all()]

    def _by_group(self, working: FloatArray) -> ByGroup:
        specification, events = self.specification, self.events
        expected = self._at_risk.at(working)
        before = self._before_entry.at(working) if self._before_entry else None
        if before:
            expected = _sum(expected, before)
        values, scores, hessian, groups = self._frailty_term(working, events, expected)
        if before:
            survival = self._frailty_term(working, np.zeros_like(events), before)
            values, scores = values - survival.values, scores - survival.scores
            hessian = hessian - survival.hessian

        values = values - events * np.log(specification.time_unit)
        for block, terms, times in self._event_blocks:
            own = specification.baseline_slices[block.stratum]
            curve = specification.working_baselines[block.stratum].log_hazard(working[own], times)
            log_hazard = block.weighted(curve.value + terms.log_risk(working))
            values[block.groups] += np.add.reduceat(log_hazard, block.starts)
            block.add_by_group(scores.T, terms.positions, block.weighted(terms.design))
            block.add_by_group(scores.T, np.r_[own], block.weighted(curve.gradient))
            hessian[own, own] += curve.hessian(block.weighted(np.ones(len(log_hazard))))
        return ByGroup(values, scores, hessian, groups)

    def _frailty_term(self, working: FloatArray, d: IntArray, s: GroupSums) -> ByGroup:
        return frailty_term(self.specification, d, s, self.frailties(working, d, s.value))


def _sum(first: GroupSums, second: GroupSums) -> GroupSums:
    return GroupSums(
        first.value + second.value,
        first.gradient + second.gradient,
        lambda weights: first.hessian(weights) + second.hessian(weights),
    )
