"""Each group's expected events at frailty 1, s = Σ H0(t) exp(x'β), with its derivatives."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.estimation.likelihood import GroupSums
from hazclust.estimation.parameters import Specification

_ROWS_AT_ONCE = 16_384  # stays in the processor's cache


class RowBlock(NamedTuple):
    """Rows of one stratum, sorted by group, in working units."""

    stratum: int
    design: FloatArray  # coefficients by rows
    offset: FloatArray | float
    times: Any  # as prepared by the baseline
    groups: IntArray  # the groups present
    starts: IntArray  # where each of them begins
    sizes: IntArray


def row_blocks(
    cohort: Cohort, specification: Specification, rows: IntArray, times: FloatArray
) -> Iterator[RowBlock]:
    """Cut `rows`, which are sorted by group, into blocks."""
    for stratum, baseline in enumerate(specification.working_baselines):
        members = rows if cohort.stratum is None else rows[cohort.stratum[rows] == stratum]
        for start in range(0, len(members), _ROWS_AT_ONCE):
            part = members[start : start + _ROWS_AT_ONCE]
            group = cohort.group[part]
            bounds = np.flatnonzero(np.r_[True, group[1:] != group[:-1], True])
            yield RowBlock(
                stratum,
                np.take(cohort.design.T, part, axis=1) - specification.centre[:, None],
                0.0 if cohort.offset is None else cohort.offset[part],
                baseline.prepare(times[part] / specification.time_unit),
                group[bounds[:-1]],
                bounds[:-1],
                np.diff(bounds),
            )


class ExpectedEvents:
    """The expected from time zero up to given times."""

    def __init__(
        self, cohort: Cohort, specification: Specification, rows: IntArray, times: FloatArray
    ):
        self._specification = specification
        self._n_groups = int(cohort.group.max()) + 1
        self._blocks = list(row_blocks(cohort, specification, rows, times))

    def at(self, working: FloatArray) -> GroupSums:
        specification, size = self._specification, len(working)
        beta = slice(specification.n_coefficients)
        value, gradient = np.zeros(self._n_groups), np.zeros((size, self._n_groups))
        kept = []
        for block in self._blocks:
            own = specification.baseline_slices[block.stratum]
            baseline = specification.working_baselines[block.stratum]
            curve = baseline.cumulative_hazard(working[own], block.times)
            risk = np.exp(working[beta] @ block.design + block.offset)
            expected = risk * curve.value
            value[block.groups] += np.add.reduceat(expected, block.starts)
            for part, terms in ((beta, block.design * expected), (own, curve.gradient * risk)):
                gradient[part, block.groups] += np.add.reduceat(terms, block.starts, axis=1)
            kept.append((block, own, curve, risk))

        def hessian(group_weights: FloatArray) -> FloatArray:
            total = np.zeros((size, size))
            for block, own, curve, risk in kept:
                weights = np.repeat(group_weights[block.groups], block.sizes) * risk
                total[beta, beta] += (block.design * (weights * curve.value)) @ block.design.T
                total[beta, own] += block.design @ (curve.gradient * weights).T
                total[own, own] += curve.hessian(weights)
            total[beta.stop :, beta] = total[beta, beta.stop :].T
            return total

        return GroupSums(value, gradient, hessian)
