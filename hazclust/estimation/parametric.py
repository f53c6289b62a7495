"""The marginal likelihood for a baseline with parameters ψ.

With ``left_truncation`` the likelihood is conditional on the whole group's survival to entry. s
then counts from time zero, and each group loses m(0, s⁰), where s⁰ is s up to the entry times.
"""

from dataclasses import replace

import numpy as np

from hazclust._typing import FloatArray
from hazclust.cohort import Cohort
from hazclust.estimation.expected import ExpectedEvents, row_blocks
from hazclust.estimation.likelihood import ByGroup, GroupSums, Likelihood, frailty_term
from hazclust.estimation.parameters import Specification
from hazclust.estimation.risk import linear_predictor
from hazclust.families import FollowUp


class ParametricLikelihood(Likelihood):
    """ℓ(β, ψ, θ)."""

    def __init__(self, cohort: Cohort, specification: Specification):
        super().__init__(cohort, specification)
        # NumPy sorts 16-bit keys by radix, several times faster.
        rows = np.argsort(cohort.group.astype(np.min_scalar_type(len(self.events))), kind="stable")
        self._to_exit = ExpectedEvents(cohort, specification, rows, cohort.exit)
        self._to_entry = None
        if cohort.entry is not None:
            late = rows[cohort.entry[rows] > 0]
            self._to_entry = ExpectedEvents(cohort, specification, late, cohort.entry)
        event_rows = rows[cohort.event[rows]]
        self._event_blocks = list(row_blocks(cohort, specification, event_rows, cohort.exit))

    def expected_before_entry(self, working: FloatArray) -> FloatArray:
        if self._to_entry is None or not self.specification.left_truncation:
            return super().expected_before_entry(working)
        return self._to_entry.at(working).value

    def starts(self, beta: FloatArray) -> list[FloatArray]:
        cohort, specification = self.cohort, self.specification
        unit = specification.time_unit
        by_stratum = []
        with np.errstate(all="ignore"):
            everyone = FollowUp(
                None if cohort.entry is None else cohort.entry / unit,
                cohort.exit / unit,
                cohort.event,
                np.exp(linear_predictor(cohort.design, cohort.offset, beta)),
            )
            for stratum, baseline in enumerate(specification.working_baselines):
                follow_up = everyone
                if cohort.stratum is not None:
                    rows = cohort.stratum == stratum
                    columns = {k: v[rows] for k, v in vars(everyone).items() if v is not None}
                    follow_up = replace(everyone, **columns)
                by_stratum.append(baseline.starts(follow_up))
        starts = [np.concatenate([beta, *links]) for links in zip(*by_stratum, strict=True)]
        return [start for start in starts if np.isfinite(start).all()]

    def _by_group(self, working: FloatArray) -> ByGroup:
        specification = self.specification
        expected = self._to_exit.at(working)
        before_entry = self._to_entry.at(working) if self._to_entry else None
        if before_entry and not specification.left_truncation:
            expected, before_entry = _less(expected, before_entry), None

        values, scores, hessian, posterior = frailty_term(
            specification, working, self.events, expected
        )
        if before_entry:
            survival = frailty_term(
                specification, working, np.zeros_like(self.events), before_entry
            )
            values, scores = values - survival.values, scores - survival.scores
            hessian = hessian - survival.hessian

        beta = specification.coefficients
        values = values - self.events * np.log(specification.time_unit)
        for block in self._event_blocks:
            own = specification.baseline_slices[block.stratum]
            baseline = specification.working_baselines[block.stratum]
            curve = baseline.log_hazard(working[own], block.times)
            log_hazard = curve.value + working[beta] @ block.design + block.offset
            values[block.groups] += np.add.reduceat(log_hazard, block.starts)
            for part, terms in ((beta, block.design), (own, curve.gradient)):
                scores.T[part, block.groups] += np.add.reduceat(terms, block.starts, axis=1)
            hessian[own, own] += curve.hessian(np.ones(len(log_hazard)))
        return ByGroup(values, scores, hessian, posterior)


def _less(first: GroupSums, second: GroupSums) -> GroupSums:
    return GroupSums(
        first.value - second.value,
        first.gradient - second.gradient,
        lambda weights: first.hessian(weights) - second.hessian(weights),
    )
