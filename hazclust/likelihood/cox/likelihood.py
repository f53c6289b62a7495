"""The marginal likelihood with a jump h_k at each event time, profiled over the jumps.

    ℓ(β, θ) = max over h of  Σ_k n_k (log(h_k/n_k) + 1) + Σ δ x'β + Σ_g m(d_g, s_g),    s = A h,

in the symbols of likelihood/base.py and jumps.py. Without a frailty it is Cox's partial
likelihood. At the best jumps the score is that for fixed jumps. For φ = (β, log θ), let Q_k be the
slope of R_k = Σ_g A_gk û_g at fixed jumps, so that ∂²ℓ/∂log h_k ∂φ = −h_k Q_k. With c = h²/n,
t = A (c Q) and y = (I − Σ C)⁻¹ Σ t, profiling adds the Schur complement

    Q'(c Q) + t'y

to the Hessian at fixed jumps. The jumps move by −c (Q + A'y), û by a further y, and s by −t − C y.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hazclust._typing import FloatArray
from hazclust.cohort import Cohort
from hazclust.likelihood.base import (
    ByGroup,
    Evaluation,
    GroupSummary,
    GroupSums,
    Likelihood,
    frailty_term,
)
from hazclust.likelihood.cox.jumps import Jumps, RiskTable
from hazclust.likelihood.cox.timeline import AtRisk, ByTime, Timeline
from hazclust.likelihood.parameters import Specification

_TOLERANCE = 1e-6  # of y; the Hessian's error is its square
_AT_ONCE = 8_192  # rows or times, so that no product copies the whole design


class Profiled(NamedTuple):
    """The likelihood at the best jumps. Its values and scores by group hold the jumps fixed."""

    terms: ByGroup
    jumps: Jumps
    slopes: list[AtRisk]  # Q, for each parameter
    frailty_slopes: FloatArray  # y, as parameters by groups

    def total_slopes(self) -> list[AtRisk]:
        """Return the slopes of R as the best jumps move too: Q + A'y."""
        indirect = map(self.jumps.table.at_risk, self.frailty_slopes)
        return [slope.plus(other) for slope, other in zip(self.slopes, indirect, strict=True)]


class CoxLikelihood(Likelihood):
    """ℓ(β, θ). Under tvc() the rows are cut into pieces in which the design is constant."""

    def __init__(self, cohort: Cohort, specification: Specification):
        super().__init__(cohort, specification)
        pieces = replace(cohort, design=cohort.design - specification.centre)
        if specification.time_varying:
            pieces = specification.time_varying.pieces(pieces)[1]
        self.timeline = Timeline(pieces, len(specification.baselines), specification.ties)
        rows, event = self.timeline.rows, self.timeline.event
        self.design = np.take(pieces.design.T, rows, axis=1)
        self._offset = 0.0 if pieces.offset is None else pieces.offset[rows]
        self.group = pieces.group[rows].astype(np.int32)
        self.event_time_index, self.event_groups = self.timeline.last[event], self.group[event]
        self.event_design = self.design[:, event]
        self._event_totals = self._over_events(self.event_design)
        offsets = np.broadcast_to(self._offset, len(rows))
        self._event_offsets = self._over_events(offsets[None, event])[0]
        if pieces.weight is not None:  # in the risk sets, a weight acts as an offset
            self._offset = self._offset + np.log(pieces.weight[rows])

    def starts(self, beta: FloatArray) -> list[FloatArray]:
        return [beta]

    def __call__(self, working: FloatArray) -> Evaluation:
        # The groups' shares in the jumps cancel in the totals, and take as long as the rest.
        with np.errstate(all="ignore"):
            profiled = self.profile(working)
            if profiled is None:
                return super().__call__(working)
            values, scores, hessian, groups = profiled.terms
            value = float(values.sum() + profiled.jumps.of_events.sum())
            return Evaluation(working, value, scores.sum(0), hessian, groups)

    def _by_group(self, working: FloatArray) -> ByGroup:
        profiled = self.profile(working)
        if profiled is None:
            by_group, size = np.full(len(self.events), np.nan), len(working)
            gradient = np.tile(by_group, (size, 1))
            groups = GroupSummary(self.events, by_group, gradient, by_group, gradient)
            return ByGroup(by_group, gradient.T, np.full((size, size), np.nan), groups)
        (values, scores, hessian, groups), jumps = profiled[:2]
        # The events of one time share its jumps by their weights.
        share = 1 / self.timeline.deaths[self.event_time_index]
        own = self.timeline.by_time(jumps.of_events).whole[self.event_time_index] * share
        values = values + self._over_events(own[None])[0]
        frailty = np.exp(groups.log_frailty)
        for score, slope in zip(scores.T, profiled.total_slopes(), strict=True):
            moved = jumps.sizes.times(slope).whole[self.event_time_index] * share
            score -= self._over_events(moved[None])[0]
            score += frailty * jumps.table.expected(jumps.variances.times(slope))
        return ByGroup(values, scores, hessian, groups)

    def risk_table(self, working: FloatArray) -> RiskTable:
        risk = np.exp(working[self.specification.coefficients] @ self.design + self._offset)
        return RiskTable(self.timeline, self.group, len(self.events), risk)

    def profile(self, working: FloatArray, trend: FloatArray | None = None) -> Profiled | None:
        """Profile the jumps out; None where that fails.

        `trend`, a value g for each event time, adds the derivatives for covariates x g(t) whose
        coefficients are zero. They come after the other parameters.
        """
        specification, timeline, design = self.specification, self.timeline, self.design
        beta = working[specification.coefficients]
        has_frailty = specification.groups_differ_at(working)
        table = self.risk_table(working)
        risk = table.risk
        frailties_at = partial(self.frailties, working, self.events)
        start = Jumps(table, frailties_at, np.zeros(len(self.events)))
        jumps = start.at_maximum() if has_frailty else start
        if jumps is None or not jumps.is_in_range:
            return None

        # Each block of coefficients has its place among the parameters, and a power of g.
        blocks, size = [specification.coefficients], len(working)
        by_power = [jumps.sizes]
        if trend is not None:
            blocks, size = [*blocks, slice(size, size + len(beta))], size + len(beta)
            by_power += [jumps.sizes.scaled(trend), jumps.sizes.scaled(trend**2)]
        expected = [risk * timeline.while_at_risk(sizes) for sizes in by_power]
        weighted = risk * np.exp(jumps.frailties.log_mean)[self.group] if has_frailty else risk
        gradient = np.zeros((size, len(self.events)))
        for block, own in zip(blocks, expected, strict=False):
            for row, column in zip(gradient[block], design, strict=True):
                row[:] = np.bincount(self.group, column * own, len(row))

        def second(frailty: FloatArray) -> FloatArray:
            total, by_row = np.zeros((size, size)), frailty[self.group]
            for i, left in enumerate(blocks):
                for j, right in enumerate(blocks):
                    weights = by_row * expected[i + j]
                    for part in _parts(len(weights)):
                        total[left, right] += (design[:, part] * weights[part]) @ design[:, part].T
            return total

        sums = GroupSums(jumps.expected, gradient, second)
        values, scores, hessian, groups = frailty_term(
            specification, self.events, sums, jumps.frailties
        )
        values = values + beta @ self._event_totals + self._event_offsets
        scores[:, blocks[0]] += self._event_totals.T
        if trend is not None:
            with_trend = self.event_design * trend[self.event_time_index]
            scores[:, blocks[1]] += self._over_events(with_trend).T

        zero = timeline.at_risk(np.zeros(timeline.n_hazards))
        slopes = [zero] * size
        slopes[blocks[0]] = [timeline.rows_at_risk(weighted * column) for column in design]
        if trend is not None:
            slopes[blocks[1]] = [q.scaled(trend) for q in slopes[blocks[0]]]
        if has_frailty:
            by_frailty = np.exp(groups.log_frailty) * groups.log_frailty_gradient
            for i, row in enumerate(by_frailty):
                slopes[i] = slopes[i].plus(table.at_risk(row))
        fixed = ByGroup(values, scores, hessian, groups)
        return _add_schur_complement(fixed, jumps, slopes, has_frailty)

    def _over_events(self, by_event: FloatArray) -> FloatArray:
        weighted = by_event * self.timeline.event_weights
        totals = [np.bincount(self.event_groups, row, len(self.events)) for row in weighted]
        return np.array(totals, float).reshape(len(by_event), len(self.events))


def _add_schur_complement(
    fixed: ByGroup, jumps: Jumps, slopes: list[AtRisk], has_frailty: bool
) -> Profiled:
    """Add the effect of the best jumps' moving with the parameters."""
    hessian, groups = fixed.hessian + _products(slopes, jumps.variances), fixed.groups
    frailty_slopes, moves, falls = np.zeros((3, *groups.expected_gradient.shape))
    if has_frailty:
        for i, slope in enumerate(slopes):
            moves[i] = jumps.table.expected(jumps.variances.times(slope))
            frailty_slopes[i], falls[i] = jumps.feedback(moves[i], _TOLERANCE)
        hessian += moves @ frailty_slopes.T
        groups = groups._replace(
            expected_gradient=groups.expected_gradient - falls,
            log_frailty_gradient=groups.log_frailty_gradient
            - jumps.frailties.log_mean_slopes(falls),
        )
    terms = fixed._replace(hessian=(hessian + hessian.T) / 2, groups=groups)
    return Profiled(terms, jumps, slopes, frailty_slopes)


def _products(slopes: list[AtRisk], variances: ByTime) -> FloatArray:
    """Return Q'(c Q), in chunks of event times."""
    total = np.zeros((len(slopes), len(slopes)))
    for part in _parts(len(variances.whole) if slopes else 0):
        everyone = np.array([slope.everyone[part] for slope in slopes])
        total += (everyone * variances.whole[part]) @ everyone.T
        if variances.efron is not None and variances.efron_squared is not None:
            once, twice = variances.efron[part], variances.efron_squared[part]
            tied = np.flatnonzero(once)
            dying = np.array([q.dying[part][tied] for q in slopes if q.dying is not None])
            crossed = (dying * once[tied]) @ everyone[:, tied].T
            total += (dying * twice[tied]) @ dying.T - crossed - crossed.T
    return total


def _parts(size: int) -> Iterator[slice]:
    return (slice(start, start + _AT_ONCE) for start in range(0, size, _AT_ONCE))
