"""Warnings for predictions that rest on times or strata with few or no observations."""

from functools import partial

import numpy as np
import pandas as pd

from hazclust._limits import MAX_SEPARATE_STRATA
from hazclust._messages import counted
from hazclust._typing import FloatArray
from hazclust.cohort import NewRows, rows_by_stratum
from hazclust.estimation.fit import Fit
from hazclust.exceptions import DataWarning, _warn
from hazclust.likelihood.expected import is_steep_at_zero
from hazclust.nonparametric.risk_sets import ROUNDING
from hazclust.nonparametric.small_risk_sets import warn_of_small_risk_sets
from hazclust.prediction.hazards import Times
from hazclust.prediction.predictor import hazards_of, origin_and_start
from hazclust.problem import Problem

_SLACK = 0.01  # of the way from the earliest entry to the typical event
_MOST_IN_GAPS = 0.05  # the share of a prediction's span that may pass with no one at risk


def warn_of_extrapolation(fit: Fit, rows: NewRows, which: str, points: FloatArray) -> None:
    """Warn of a prediction that starts or ends outside the follow-up, or ends before its start."""
    specification, hazards, complete = fit.specification, hazards_of(fit, rows), rows.complete
    origin, start = origin_and_start(fit, rows)
    if specification.left_truncation:
        origin = start  # the likelihood itself supposes the hazard before entry
    if which == "hazard" and (not fit.groups_differ or rows.log_frailty is not None):
        origin = np.maximum(start, points.min())
    earliest = specification.earliest_entry[hazards.strata]
    slack = _SLACK * np.maximum(specification.time_unit - earliest, 0)
    from_zero = complete & (origin == 0)
    if (early := complete & (origin < earliest - slack)).any():
        first = earliest[early].max()
        _warn(
            f"No one was at risk before time {first:g}, and this prediction reaches back before "
            f"that, where the baseline is only extrapolated. Say when the time at risk starts, as "
            f"in entry={first:g}, and ask for times after that.",
            DataWarning,
        )
    elif (steep := from_zero & is_steep_at_zero(specification, fit.working, rows)).any():
        _warn(
            f"Under the effect in log t, the hazard of {counted(int(steep.sum()))} rises as 1/t "
            "toward time zero, or almost, so survival from zero means nothing there. Give a "
            "positive entry=, or use tvc(x, cuts=...).",
            DataWarning,
        )
    if which == "quantile":  # its end is not known yet
        return
    if hazards.is_past_end(points.max(), complete).any():
        where = " of a stratum" * (rows.stratum is not None)
        _warn(
            f"The Cox baseline has no estimate past the last follow-up{where}, at "
            f"{hazards.last_time[complete].min():g}, so the result is missing there. A parametric "
            "baseline can extrapolate.",
            DataWarning,
        )
    warn_of_gaps(fit, rows, points)
    _warn_of_late_starts(rows, which, points, start)


def late_starts(rows: NewRows, times: FloatArray) -> tuple[str, int] | None:
    """Name entry= or given= if it lies past any of the times, and count the rows where it does.

    One given= for all is left alone: survival among those who reach it is truly 1 until then.
    """
    for name, starts in (("entry", rows.entry), ("given", rows.given)):
        if starts is not None:
            is_late = rows.complete & (starts > times.min() * (1 + ROUNDING))
            if is_late.any() and (name == "entry" or np.ptp(starts[rows.complete])):
                return name, int(is_late.sum())
    return None


def _warn_of_late_starts(rows: NewRows, which: str, points: FloatArray, start: Times) -> None:
    starts = np.broadcast_to(start, len(rows.group))[rows.complete]
    if which != "hazard" and (starts > 0).any() and (points.max() <= starts).all():
        _warn(
            "None of the times lies after entry= or given=, so nothing has happened yet. Times "
            "are on the model's own scale, and do not count from entry.",
            DataWarning,
        )
    elif late := late_starts(rows, points):
        name, count = late
        _warn(
            f"{name}= lies past the time {points.min():g} in {counted(count)}. Their "
            "results there say only that nothing has happened yet, so do not compare or average "
            f"them with others. Give {name}= one number for all, and ask only for later times.",
            DataWarning,
        )


def warn_of_early_jumps(fit: Fit, problem: Problem, rows: NewRows, until: float, call: str) -> None:
    """Warn of a Cox prediction that passes a large jump from when few patients had entered."""
    hazards, cohort = hazards_of(fit, rows), problem.cohort
    if not hazards.is_step or cohort is None or cohort.entry is None or not rows.complete.any():
        return
    start = np.broadcast_to(origin_and_start(fit, rows)[1], len(rows.group))[rows.complete].min()
    strata = np.unique(hazards.strata[rows.complete])
    if len(strata) <= MAX_SEPARATE_STRATA:
        labels = pd.Index(strata).get_indexer(cohort.stratum_or_zero)
        known = problem.schema.stratum_labels
        names = [known[each] if each < len(known) else "" for each in strata]
        warn_of_small_risk_sets(cohort, labels, names, start, until, call, "entry")


def warn_of_gaps(fit: Fit, rows: NewRows, ends: FloatArray) -> None:
    """Warn of spans in which a Cox baseline is flat because no one was at risk.

    Each of `ends` is one time for all rows, or a time for each.
    """
    hazards = hazards_of(fit, rows)
    strata, all_gaps = hazards.strata, hazards.jumps.gaps
    if not len(all_gaps):
        return
    starts = np.broadcast_to(origin_and_start(fit, rows)[1], len(strata))
    members, gap_strata = rows_by_stratum(strata), all_gaps[:, 0].astype(int)
    for stratum in np.intersect1d(gap_strata, strata):
        gaps = all_gaps[slice(*np.searchsorted(gap_strata, [stratum, stratum + 1])), 1:]
        total_gap = np.repeat(np.r_[0, np.cumsum(gaps[:, 1] - gaps[:, 0])], 2)[1:-1]
        time_in_gaps = partial(np.interp, xp=gaps.ravel(), fp=total_gap)
        inside = members[stratum][rows.complete[members[stratum]]]
        own = starts[inside]
        for each in ends:
            end = each[inside] if np.ndim(each) else each
            in_gaps = time_in_gaps(end) - time_in_gaps(own)
            is_estimated = (own < end) & ~hazards.is_past_end(end, inside)
            if (is_short := is_estimated & (in_gaps > _MOST_IN_GAPS * (end - own))).any():
                gap = gaps[np.argmax(gaps[:, 1] > own[is_short][0])]
                _warn(
                    f"No one was at risk from time {gap[0]:g} to {gap[1]:g}. The Cox baseline "
                    "counts no hazard in such gaps, so this prediction is too hopeful. Use exact "
                    "times of entry, a span without gaps, or a parametric baseline.",
                    DataWarning,
                )
                return


def warn_of_zero_hazard(fit: Fit, rows: NewRows, of_mean: bool = False) -> None:
    """Warn of a risk of zero. Among other rows' risks, or in their mean, it does not mislead."""
    if rows.stratum is None:
        return
    is_zero = ~hazards_of(fit).has_events[rows.stratum[rows.complete]]
    if is_zero.any() and (is_zero.all() or not of_mean):
        _warn(
            f"The stratum of {counted(int(is_zero.sum()))} had no events in the fit, so the hazard "
            "there is estimated as zero, and any limits have no width. That does not show that "
            "there is no risk. For a figure that can be reported, merge strata, or give them as "
            "groups=.",
            DataWarning,
        )
