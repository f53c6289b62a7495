"""The fitted step function, with what intervals need of it once the rows are gone.

The covariance of all the jumps would be events by events. But given β and θ, the log jumps are
independent but for a smooth common error, which comes from the unknown frailties. So each stratum's
jumps are gathered into a few bins. The log factors ξ on the bins get their exact covariance, and
within a bin the jumps vary independently. With no more event times than bins, that is exact.
Where strata are as many as matched sets, each one's own noise dwarfs the common error, and all
their jumps share one bin.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg

from hazclust._limits import MAX_SEPARATE_STRATA
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort, in_strata_with_events
from hazclust.likelihood.cox.likelihood import CoxLikelihood, Profiled
from hazclust.nonparametric.risk_sets import StratumTimes

_BINS_IN_ALL = 400
_BINS_IN_A_STRATUM = (2, 48)
_MOST_BINS_BY_GROUPS = 20_000_000  # past this the bins are fewer, and at last only one


@dataclass(frozen=True)
class StepBaseline:
    """Arrays by event time, as in `Timeline`, for covariates at the centre and a frailty of 1."""

    times: FloatArray
    bounds: IntArray  # of each stratum's times
    last_follow_up: FloatArray  # by stratum
    jumps: FloatArray
    efron_reduction: FloatArray  # what Efron's rule takes off the jump for rows that fail then
    slopes: FloatArray  # of the jumps, as working parameters by times
    variances: FloatArray
    bins: IntArray
    bin_events: FloatArray
    covariance: FloatArray  # of the working parameters, then ξ
    expected_gradient: FloatArray  # in ξ, as bins by groups
    log_frailty_gradient: FloatArray
    gaps: FloatArray  # when no one was at risk between entries: rows of stratum, start and stop

    @cached_property
    def event_times(self) -> StratumTimes:
        return StratumTimes(self.times, self.bounds)

    @property
    def has_events(self) -> BoolArray:
        """Mark the strata that have jumps."""
        return np.diff(self.bounds) > 1

    @property
    def n_noises(self) -> int:
        """Two for each stratum: of the jumps before a prediction's start, and of those after it.

        Very many strata share a pair. That serves for each row, but not for a mean over rows.
        """
        n_strata = len(self.last_follow_up)
        return 2 * (n_strata if n_strata <= MAX_SEPARATE_STRATA else 1)

    def as_one_group(self) -> StepBaseline:
        """Add up the groups, which without a frailty served only as the sandwich's units."""
        total = self.expected_gradient.sum(1, keepdims=True)
        return replace(self, expected_gradient=total, log_frailty_gradient=0 * total)


def fitted_steps(
    likelihood: CoxLikelihood, working: FloatArray, covariance: FloatArray, bread: FloatArray | None
) -> StepBaseline:
    """Describe the jumps at these parameters. `bread` is given where the covariance is robust."""
    profiled, timeline, cohort = likelihood.profile(working), likelihood.timeline, likelihood.cohort
    assert profiled is not None  # the fit has been evaluated here
    jumps, groups = profiled.jumps, profiled.terms.groups
    # Errors that are robust over both groups and patients take the same bins for each.
    n_units = len(jumps.expected) if cohort.person is None else len(cohort.exit)
    bins = _bins(timeline.bounds, jumps.variances.whole, n_units)
    bin_events = np.bincount(bins, timeline.deaths).astype(float)
    by_bin = _expected_by_bin(profiled, bins) if bins[-1] else jumps.expected[None]
    frailty, frailty_slopes = np.exp(groups.log_frailty), jumps.frailties.log_mean_slopes(by_bin)
    information = np.diag(bin_events + (bin_events == 0)) + (frailty_slopes * frailty) @ by_bin.T
    of_bins = linalg.pinvh(information)
    joint = np.pad(covariance, (0, len(of_bins))) + np.pad(of_bins, (len(covariance), 0))
    if bread is not None:
        scores = -by_bin * frailty
        places = bins[likelihood.event_time_index], likelihood.event_groups
        np.add.at(scores, places, timeline.event_weights)
        scores = likelihood.to_independent_units(scores.T).T
        influence = np.vstack([bread @ likelihood.by_group(working).scores.T, of_bins @ scores])
        influence = influence[:, cohort.informative_units]
        joint = np.atleast_2d(np.cov(influence)) * influence.shape[1]

    last_follow_up = np.zeros(len(timeline.bounds) - 1)
    np.maximum.at(last_follow_up, cohort.stratum_or_zero, cohort.exit)
    # A hazard of zero holds for as long as anyone is followed, in any stratum.
    last_follow_up[(np.diff(timeline.bounds) == 1) & (last_follow_up > 0)] = cohort.exit.max()
    slopes = [-jumps.variances.times(slope).whole for slope in profiled.total_slopes()]
    return StepBaseline(
        timeline.times,
        timeline.bounds,
        last_follow_up,
        jumps.sizes.whole,
        0 * timeline.times if jumps.sizes.efron is None else jumps.sizes.efron,
        np.reshape(slopes, (len(working), len(bins))),
        jumps.variances.whole,
        bins,
        bin_events,
        joint,
        by_bin,
        frailty_slopes,
        _gaps(cohort),
    )


def _gaps(cohort: Cohort) -> FloatArray:
    if cohort.entry is None:
        return np.empty((0, 3))
    rows = in_strata_with_events(cohort.stratum, cohort.event)
    strata = cohort.stratum_or_zero[rows]
    entries, exits = (t[rows][np.lexsort((t[rows], strata))] for t in (cohort.entry, cohort.exit))
    strata = np.sort(strata)
    # All of a stratum's first k to enter have left, and the next has yet to come.
    empty = np.flatnonzero((entries[1:] > exits[:-1]) & (strata[1:] == strata[:-1]))
    return np.c_[strata[empty], exits[empty], entries[empty + 1]]


def _bins(bounds: IntArray, variances: FloatArray, n_groups: int) -> IntArray:
    """Number the bins of all strata. They are finest where the variance grows fastest."""
    if len(bounds) - 1 > MAX_SEPARATE_STRATA:
        return np.zeros(len(variances), int)
    room = _MOST_BINS_BY_GROUPS // n_groups
    most = int(np.clip(min(_BINS_IN_ALL, room // 2) // (len(bounds) - 1), *_BINS_IN_A_STRATUM))
    is_first = np.zeros(len(variances), bool)
    for start, stop in pairwise(bounds):
        is_first[start], count = True, stop - start - 1
        if count <= most:
            is_first[start + 2 : stop] = True
        else:
            growth = np.log(np.cumsum(variances[start + 1 : stop]))
            growth -= growth[0]
            place = np.arange(count) / count + growth / max(growth[-1], 1e-9)
            is_first[start + 2 : stop] = np.diff(np.floor(place * most / 2 + 1e-9)) > 0
    return np.zeros(len(variances), int) if is_first.sum() > room else np.cumsum(is_first) - 1


def _expected_by_bin(profiled: Profiled, bins: IntArray) -> FloatArray:
    """Return each group's s in each bin, as bins by groups."""
    jumps = profiled.jumps
    timeline, risk, group = jumps.table.timeline, jumps.table.risk, jumps.table.group
    late = np.flatnonzero(timeline.times[timeline.entered])
    index, group = np.r_[timeline.hazard_index, timeline.entered[late]], np.r_[group, group[late]]
    risk = np.r_[risk, -risk[late]]
    hazard = timeline.cumulative_hazard(jumps.sizes, from_zero=True)
    shape = bins[-1] + 1, len(jumps.expected)
    before = (hazard[: len(bins)] - jumps.sizes.whole)[np.r_[True, np.diff(bins) > 0]]
    own = bins[index % len(bins)]
    leaving, within = (
        np.bincount(own * shape[1] + group, weights, shape[0] * shape[1]).reshape(shape)
        for weights in (risk, risk * (hazard[index] - before[own]))
    )
    masses = np.bincount(bins, jumps.sizes.whole)[:, None]
    for start, stop in pairwise([*bins[timeline.bounds[:-1]], shape[0]]):
        later = np.cumsum(leaving[start + 1 : stop][::-1], axis=0)[::-1]
        within[start : stop - 1] += masses[start : stop - 1] * later
    return within.astype(float, copy=False)
