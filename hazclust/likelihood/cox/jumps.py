"""The jumps that maximise the likelihood, for given coefficients and θ.

With frailties u, the best jumps are h_k = n_k / R_k, where R_k = Σ_g A_gk u_g and A_gk is group g's
total of exp(x'β) at risk at jump k. They give s = A h, and so û. The maximum is where û = u, and
Newton's method finds it in w = log u, of which there is one for each group, not one for each event.

With Σ = S S' the frailties' posterior covariance, which at one index is diagonal, and
C = A diag(h²/n) A', every linear system in the jumps comes down, by Woodbury's identity, to one in
I − S'C S. Its eigenvalues lie in (0, 1], and all but a few near 1, so conjugate gradients need a
handful of products, each two cumulative sums. C is never formed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from hazclust._numerics.sums import totals_by
from hazclust._typing import FloatArray, IntArray
from hazclust.likelihood.cox.timeline import AtRisk, ByTime, Timeline
from hazclust.likelihood.frailties import Frailties, Root

_MOST_STEPS = 200
_LAST_STEP = 1e-5  # Newton's error after it is about its square
_LONGEST_STEP = 4.0
_SMALLEST_JUMP = 1e-145  # its square, the variance, must still be a float


class RiskTable:
    """A, as a sparse table of each row's exp(x'β) by `Timeline.hazard_index` and group."""

    def __init__(self, timeline: Timeline, group: IntArray, n_groups: int, risk: FloatArray):
        self.timeline, self.risk, self.group, index = timeline, risk, group, timeline.hazard_index
        if len(late := timeline.late):
            index, group = np.r_[index, timeline.first], np.r_[group, group[late]]
            risk = np.r_[risk, -risk[late]]
        self.by_index = sparse.coo_array((risk, (index, group)), (timeline.n_hazards, n_groups))
        self._by_group = self.by_index.T

    def at_risk(self, by_group: FloatArray) -> AtRisk:
        """Return A' u."""
        return self.timeline.at_risk(np.atleast_1d(self.by_index @ by_group))

    def cancellation(self) -> float:
        """Return the largest ratio of a sum with late entrants to the risk set that remains."""
        timeline = self.timeline
        net = timeline.at_jumps(timeline.rows_at_risk(self.risk))
        leaving = totals_by(timeline.hazard_index, self.risk, timeline.n_hazards)
        gross = timeline.at_risk(leaving)
        return float((timeline.at_jumps(gross) / np.abs(net)).max())

    def expected(self, jumps: ByTime) -> FloatArray:
        """Return A h."""
        return np.atleast_1d(self._by_group @ self.timeline.cumulative_hazard(jumps))


class Jumps:
    """The best jumps for given log frailties, and the likelihood there."""

    def __init__(
        self,
        table: RiskTable,
        frailties_at: Callable[[FloatArray], Frailties],
        log_frailty: FloatArray,
    ):
        self.table, self._frailties_at, self.log_frailty = table, frailties_at, log_frailty
        timeline = table.timeline
        self._inverse_total = 1 / timeline.at_jumps(table.at_risk(np.exp(log_frailty)))
        self._sizes = timeline.counts * self._inverse_total
        self.sizes = timeline.by_time(self._sizes, 2)
        self.expected = np.maximum(table.expected(self.sizes), 0)
        self.frailties = frailties_at(self.expected)
        # The 1 puts the value on the scale of the partial likelihood.
        self.of_events = timeline.counts * (np.log(self._inverse_total) + 1)
        self.value = float(self.of_events.sum() + self.frailties.log_moment.sum())

    @property
    def is_in_range(self) -> bool:
        return bool(np.isfinite(self.value) and self._sizes.min(initial=1) > _SMALLEST_JUMP)

    @cached_property
    def variances(self) -> ByTime:
        """h²/n: each jump's variance, were all else known."""
        return self.table.timeline.by_time(self._sizes * self._inverse_total, 3)

    @cached_property
    def _root(self) -> Root:
        return self.frailties.root(self.log_frailty)

    def fall(self, rise: FloatArray) -> FloatArray:
        """Return C rise: how far s falls, through the jumps, as the frailties rise."""
        return self.table.expected(self.variances.times(self.table.at_risk(rise)))

    def feedback(self, fall: FloatArray, tolerance: float) -> tuple[FloatArray, FloatArray]:
        """Propagate a fall in s through û and the jumps, by conjugate gradients.

        Returns the whole rise in û, (I − Σ C)⁻¹ Σ fall, and the whole fall in s.
        """
        residual = self._root.transposed_times(fall)
        rise, fall, direction = np.zeros(len(fall)), fall.copy(), residual.copy()
        size = residual @ residual
        goal = size * tolerance**2
        for _ in range(_MOST_STEPS):
            if not size > goal:
                break
            move = self._root.times(direction)
            further = self.fall(move)
            product = direction - self._root.transposed_times(further)
            length = size / (direction @ product)
            rise += length * move
            fall += length * further
            residual -= length * product
            earlier, size = size, residual @ residual
            direction = residual + size / earlier * direction
        return rise, fall

    def at_maximum(self) -> Jumps | None:
        """Iterate to the fixed point û = u; None if that cannot be found."""
        at = self
        for _ in range(_MOST_STEPS):
            gap = at.frailties.log_mean - at.log_frailty
            if not np.isfinite(at.value + gap.sum()):
                return None
            frailty, widest = np.exp(at.log_frailty), np.abs(gap).max()
            rise, _ = at.feedback(at.fall(frailty * gap), np.clip(widest, 1e-5, 1e-2))
            step = gap + rise / frailty
            length = np.abs(step).max()
            if length < _LAST_STEP or widest < 1e-10:
                return at._moved(step) if length > 1e-12 else at
            step *= min(1.0, _LONGEST_STEP / length)
            # The last resort is a step of EM, which cannot lower the likelihood.
            trials = map(at._moved, (step, step / 2, step / 6))
            floor = at.value - 1e-12 * abs(at.value)
            at = next((trial for trial in trials if trial.value >= floor), None) or at._moved(gap)
        return None

    def _moved(self, step: FloatArray) -> Jumps:
        return Jumps(self.table, self._frailties_at, self.log_frailty + step)
