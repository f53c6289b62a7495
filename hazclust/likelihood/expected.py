"""Each group's expected events at frailty 1, s = Σ ∫ h0(t) exp(x(t)'β) dt, with derivatives."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort, NewRows
from hazclust.families.baselines.integrals import integral
from hazclust.likelihood.base import GroupSums
from hazclust.likelihood.parameters import Specification
from hazclust.likelihood.periods import Period, Terms, periods, terms_of

_ROWS_AT_ONCE = 16_384  # stays in the processor's cache


class RowBlock(NamedTuple):
    """Rows of one stratum in one period, sorted by group."""

    stratum: int
    rows: IntArray
    terms: Terms
    groups: IntArray  # the groups present
    starts: IntArray  # where each of them begins
    sizes: IntArray
    weights: FloatArray | None

    def weighted(self, by_row: FloatArray) -> FloatArray:
        return by_row if self.weights is None else by_row * self.weights

    def add_by_group(self, total: FloatArray, positions: IntArray, by_row: FloatArray) -> None:
        """Add values, as parameters by rows, to a total of parameters by groups."""
        total[np.ix_(positions, self.groups)] += np.add.reduceat(by_row, self.starts, axis=1)


def row_blocks(
    cohort: Cohort, specification: Specification, period: Period, rows: IntArray
) -> Iterator[RowBlock]:
    """Cut `rows`, which are sorted by group, into blocks. Those without a hazard are in none."""
    for stratum in np.flatnonzero(specification.has_hazard).tolist():
        members = rows if cohort.stratum is None else rows[cohort.stratum[rows] == stratum]
        for start in range(0, len(members), _ROWS_AT_ONCE):
            part = members[start : start + _ROWS_AT_ONCE]
            group = cohort.group[part]
            bounds = np.flatnonzero(np.r_[True, group[1:] != group[:-1], True])
            terms = terms_of(specification, period, cohort, part)
            starts, weights = bounds[:-1], None if cohort.weight is None else cohort.weight[part]
            yield RowBlock(stratum, part, terms, group[starts], starts, np.diff(bounds), weights)


class ExpectedEvents:
    """s over given intervals (start, stop] of given rows."""

    def __init__(
        self,
        cohort: Cohort,
        specification: Specification,
        rows: IntArray,
        start: FloatArray,
        stop: FloatArray,
    ):
        self._specification = specification
        self._n_groups = int(cohort.group.max()) + 1
        self._blocks = []
        for period in periods(specification):
            within = rows[((start < period.stop) & (stop > period.start))[rows]]
            for block in row_blocks(cohort, specification, period, within):
                lower, upper = (
                    np.clip(times[block.rows], period.start, period.stop) / specification.time_unit
                    for times in (start, stop)
                )
                baseline = specification.working_baselines[block.stratum]
                with_power = block.terms.slopes is not None
                self._blocks.append((block, integral(baseline, lower, upper, with_power)))

    def at(self, working: FloatArray) -> GroupSums:
        size = len(working)
        value, gradient = np.zeros(self._n_groups), np.zeros((size, self._n_groups))
        kept = []
        for block, over_time in self._blocks:
            terms, own = block.terms, np.r_[self._specification.baseline_slices[block.stratum]]
            curve, powers = over_time.at(working[own], terms.power(working))
            risk = block.weighted(np.exp(terms.log_risk(working)))
            expected = risk * curve.value
            by_terms = terms.design * expected
            if powers and terms.slopes is not None:
                by_terms += terms.slopes * (risk * powers.by_power)
            value[block.groups] += np.add.reduceat(expected, block.starts)
            block.add_by_group(gradient, terms.positions, by_terms)
            block.add_by_group(gradient, own, curve.gradient * risk)
            kept.append((block, own, curve, powers, risk))

        def hessian(group_weights: FloatArray) -> FloatArray:
            total = np.zeros((size, size))
            for block, own, curve, powers, risk in kept:
                positions, design, slopes, _ = block.terms
                weights = np.repeat(group_weights[block.groups], block.sizes) * risk
                in_terms = (design * (weights * curve.value)) @ design.T
                mixed = design @ (curve.gradient * weights).T
                if powers and slopes is not None:
                    crossed = (design * (weights * powers.by_power)) @ slopes.T
                    in_terms += crossed + crossed.T
                    in_terms += (slopes * (weights * powers.by_power_twice)) @ slopes.T
                    mixed += slopes @ (powers.by_power_and_link * weights).T
                total[np.ix_(positions, positions)] += in_terms
                total[np.ix_(positions, own)] += mixed
                total[np.ix_(own, positions)] += mixed.T
                total[np.ix_(own, own)] += curve.hessian(weights)
            return total

        return GroupSums(value, gradient, hessian)


def is_steep_at_zero(
    specification: Specification, working: FloatArray, rows: Cohort | NewRows
) -> BoolArray:
    """Mark rows whose hazard under log t rises almost as 1/t toward zero, or faster.

    Their cumulative hazard from zero then comes from times far before any that was observed.
    """
    steep, first = np.zeros(len(rows.group), bool), periods(specification)[0]
    if first.is_log.any() and not specification.is_cox:
        for stratum in np.flatnonzero(specification.has_hazard):
            baseline, which = specification.working_baselines[stratum], np.arange(len(steep))
            which = which if rows.stratum is None else which[rows.stratum == stratum]
            link = working[specification.baseline_slices[stratum]]
            early = baseline.log_hazard(link, baseline.prepare(np.exp([-32.0, -33.0]))).value
            power = terms_of(specification, first, rows, which).power(working)
            assert power is not None
            steep[which] = 1 + power + early[0] - early[1] < 0.05
    return steep
