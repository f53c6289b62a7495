"""Time-varying effects.

With tvc(), the log hazard is

    log h0(t) + Σ_k c_k g_k(t) + Σ_j β_j f_j(t) (x_j − m_j) + the other terms,

where f_j marks a period, or is 1 or log t, and m_j is the mean of x_j over the events. The c_k
are the *baseline terms*: steps at the cuts, and a slope in log(t/t*), where the baseline has none;
t* is the median event time. Without them and the m_j, the estimates would depend on x's origin.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort, Timing
from hazclust.exceptions import LimitError
from hazclust.families import Baseline
from hazclust.nonparametric.risk_sets import StratumTimes

MAX_PIECES_BY_COEFFICIENTS = 60_000_000


@dataclass(frozen=True)
class TimeVaryingEffects:
    """When each coefficient and each baseline term acts. Times are in the user's unit."""

    timing: tuple[Timing, ...]
    baseline_terms: tuple[Timing, ...]
    risk_time: float  # t*, at which the risk score is taken

    @classmethod
    def for_events(
        cls, timing: Sequence[Timing], baselines: Sequence[Baseline], event_times: FloatArray
    ) -> TimeVaryingEffects:
        median = float(np.quantile(event_times, 0.5, method="inverted_cdf"))
        bare = cls(tuple(timing), (), median)
        if not baselines[0].is_parametric:
            return bare
        baselines = [each for each in baselines if each.positive]  # those of strata with events
        lacking = [cut for cut in bare.cuts if any(cut not in b.steps for b in baselines)]
        terms: list[Timing] = list(pairwise([*lacking, np.inf]))
        if bare.has_log and not baselines[0].has_log_time_term:
            terms.append("log")
        return replace(bare, baseline_terms=tuple(terms))

    @cached_property
    def cuts(self) -> list[float]:
        return sorted({when[0] for when in self.timing if isinstance(when, tuple) and when[0]})

    @property
    def has_log(self) -> bool:
        return "log" in self.timing

    @cached_property
    def is_time_varying(self) -> BoolArray:
        """Mark the coefficients of tvc terms; in a + b log t, a stands just before b."""
        pairs = pairwise([*self.timing, None])
        return np.array([when is not None or after == "log" for when, after in pairs])

    @property
    def baseline_term_names(self) -> list[str]:
        return [
            f"period({when[0]:g},{when[1]:g}]".replace("inf]", "Inf)")
            if isinstance(when, tuple)
            else "log_time"
            for when in self.baseline_terms
        ]

    def pieces(self, cohort: Cohort) -> tuple[IntArray, Cohort]:
        """Cut the rows so that, at the event times, each piece has a constant design.

        Return the row of each piece, and the pieces. Under log t there is one for each event time
        of its stratum at which the row is at risk, which only the partial likelihood can use.
        """
        if self.has_log:
            own, stratum = StratumTimes.of_cohort(cohort), cohort.stratum_or_zero
            ends = own.times[1:]
            first, stop = (own.last_up_to(stratum, t) for t in (cohort.entry_or_zero, cohort.exit))
        else:
            ends = np.r_[self.cuts, np.inf]
            first = np.searchsorted(ends, cohort.entry_or_zero, side="right")
            stop = np.searchsorted(ends, cohort.exit) + 1
        counts = stop - first
        # A piece's times, group and risk take as much memory as a few coefficients.
        if counts.sum() > (most := MAX_PIECES_BY_COEFFICIENTS // max(len(self.timing), 3)):
            raise LimitError(
                f'Following tvc() here takes {counts.sum():,} pieces of follow-up (under "log", '
                f"one for each row and event time), and the limit is {most:,} for "
                f"{len(self.timing)} coefficients. Use a few cuts, or round the times."
            )
        rows = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(rows)) + (first - np.cumsum(counts) + counts)[rows]
        exit = np.minimum(cohort.exit[rows], ends[place])
        taken = replace(cohort, patient=None).take(rows)
        return rows, replace(
            taken,
            entry=np.maximum(taken.entry_or_zero, np.r_[0, ends][place]),
            exit=exit,
            event=taken.event & (place == stop[rows] - 1),
            design=taken.design * time_factors(self.timing, exit),
            group=cohort.group[rows],
        )


def time_factors(timing: Sequence[Timing], times: FloatArray) -> FloatArray:
    """Return f(t), as times by columns."""
    factors = np.ones((len(times), len(timing)), order="F")
    for column, when in zip(factors.T, timing, strict=True):
        if when == "log":
            column[:] = np.log(times)
        elif when is not None:
            column[:] = (when[0] < times) & (times <= when[1])
    return factors
