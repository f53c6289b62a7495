"""The rows that a fit leaves out, and what the user is told of them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc

from hazclust._messages import Notes, counted, listing, rows_at
from hazclust._typing import BoolArray
from hazclust.design.rows.outcome import Outcome
from hazclust.design.rows.patients import Patients
from hazclust.design.rows.selection import describe_missing, union
from hazclust.exceptions import DataError
from hazclust.frames.values import Factor

# Warn only of a difference in outcome that is this large, beyond chance, and in enough rows.
_LARGE_RATIO = 5
_CHANCE = 1e-3
_SHARE_THAT_MATTERS = 0.05


def drop_incomplete(
    missing_by_cause: Mapping[str, BoolArray],
    considered: BoolArray,
    missing: str,
    index: pd.Index,
    notes: Notes,
) -> BoolArray:
    """Mark the considered rows that have no missing value."""
    incomplete, n_considered = union(missing_by_cause, len(considered)), int(considered.sum())
    used = considered & ~incomplete
    if missing_by_cause:
        causes = describe_missing(missing_by_cause)
        if missing == "raise":
            raise DataError(
                f"Values are missing in {rows_at(incomplete, index)}; by column, "
                f'{causes}. Fill them in, or use missing="drop".'
            )
        if not used.any():
            raise DataError(
                f"No rows are left: all {n_considered:,} have missing values ({causes}). "
                "Leave out the columns that are empty."
            )
        count = int(incomplete.sum())
        notes.note(f"Dropped {count:,} of {counted(n_considered)} with missing values ({causes}).")
    return used


def drop_zero_times(outcome: Outcome, used: BoolArray, notes: Notes) -> BoolArray:
    """Leave out the rows without follow-up, unless that is all of them, which is an error later."""
    zero = (outcome.follow_up == 0) & used
    if not zero.any() or zero[used].all():
        return used
    notes.note(f"Dropped {counted(int(zero.sum()))} where {outcome.describe_zero(zero)}.")
    return used & ~zero


def drop_empty_rows(
    patients: Patients, outcome: Outcome, used: BoolArray, notes: Notes
) -> BoolArray:
    """Leave out the rows with neither follow-up nor an event, where the patient has others."""
    empty = used & (outcome.follow_up == 0) & ~outcome.event
    if empty.any() and (empty := empty & patients.having(used & ~empty)).any():
        notes.note(
            f"Dropped {counted(int(empty.sum()))} with neither follow-up nor an event, of patients "
            "who have other rows."
        )
    return used & ~empty


def note_lost_groups(groups: Factor, considered: BoolArray, used: BoolArray, notes: Notes) -> None:
    """Name the groups all of whose rows were dropped."""
    if (considered == used).all():
        return
    lost = np.setdiff1d(groups.codes[considered & ~groups.missing], groups.codes[used])
    if len(lost):
        labels = sorted((groups.levels[code] for code in lost), key=lambda s: (len(s), s))
        notes.note(
            f"Dropping rows left out {counted(len(lost), 'whole group')} of {groups.name}: "
            f"{listing(labels, 20)}."
        )


def note_lost_follow_up(
    patients: Patients, outcome: Outcome, considered: BoolArray, used: BoolArray, notes: Notes
) -> None:
    """Count the patients who stay in the fit with only some of their rows."""
    lost = considered & ~used & ((outcome.follow_up != 0) | outcome.event)
    if lost.any() and (lost := lost & patients.having(used)).any():
        count = len(np.unique(patients.codes[lost]))
        notes.note(
            f"Dropping rows cost {counted(count, 'patient')} part of their follow-up, with "
            f"{counted(int(outcome.event[lost].sum()), 'event')}; their other rows are used."
        )


def warn_of_selective_loss(
    outcome: Outcome,
    patients: Patients | None,
    has_status: BoolArray,
    dropped: BoolArray,
    used: BoolArray,
    causes: str,
    notes: Notes,
) -> None:
    """Warn if the rows dropped for missing values fared quite differently from those used."""
    if patients is None:
        difference = _difference(outcome, has_status, dropped, used)
    else:
        difference = _difference_of_patients(outcome, patients, has_status, dropped, used)
    if difference:
        notes.warn(
            f"The rows dropped for missing values ({causes}) differ in outcome from those used: "
            f"{difference}. The estimates may be badly biased.",
            "If a value is missing because of the outcome, as a date of death is for survivors, "
            "fill it in, or write pmin(death, end, na.rm=TRUE) for the earlier of two times.",
        )


def _difference(
    outcome: Outcome, has_status: BoolArray, dropped: BoolArray, used: BoolArray, noun: str = "row"
) -> str | None:
    known = dropped & has_status
    return (
        _differs_in_events(outcome.event, known, used)
        or _differs_in_rate(outcome, known, used)
        or _leaves_only_events(outcome, has_status, dropped, used, noun)
    )


def _difference_of_patients(
    outcome: Outcome, patients: Patients, has_status: BoolArray, dropped: BoolArray, used: BoolArray
) -> str | None:
    """Compare the patients who were lost with the others, and lost parts of follow-up by rate."""
    parts = dropped & (patients.having(used) | (patients.codes < 0))
    rows = used | (dropped & ~parts)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(patients.codes[rows], values[rows], len(patients.labels))

    whole = replace(
        outcome, entry=None, exit=total(outcome.follow_up), event=total(outcome.event) > 0
    )
    return _difference(
        whole, total(~has_status) == 0, total(dropped) > 0, total(used) > 0, "patient"
    ) or _takes_events_away(outcome, parts & has_status, used)


def _takes_events_away(outcome: Outcome, parts: BoolArray, used: BoolArray) -> str | None:
    follow_up = outcome.follow_up
    parts = parts & np.isfinite(follow_up) & (follow_up >= 0)
    lost, kept = int(outcome.event[parts].sum()), int(outcome.event[used].sum())
    time_lost, time_kept = follow_up[parts].sum(), follow_up[used].sum()
    if not lost or time_kept <= 0:
        return None
    of_events, of_time = lost / (lost + kept), time_lost / (time_lost + time_kept)
    if (
        of_events - of_time >= _SHARE_THAT_MATTERS
        and _is_large(lost * time_kept, kept * time_lost)
        and _is_beyond_chance(lost, lost + kept, of_time)
    ):
        return f"they hold {of_events:.0%} of the events in {of_time:.0%} of the follow-up"
    return None


def _is_beyond_chance(count: int, total: int, share: float) -> bool:
    return bool(min(bdtr(count, total, share), bdtrc(count - 1, total, share)) < _CHANCE / 2)


def _is_large(first: float, second: float) -> bool:
    return max(first, second) >= _LARGE_RATIO * min(first, second)


def _differs_in_events(event: BoolArray, dropped: BoolArray, used: BoolArray) -> str | None:
    n_dropped, n_used = int(dropped.sum()), int(used.sum())
    lost, kept = int(event[dropped].sum()), int(event[used].sum())
    n_events, n_rows = lost + kept, n_dropped + n_used
    if not n_dropped or n_events in (0, n_rows):
        return None
    imbalance = lost / n_events - (n_dropped - lost) / (n_rows - n_events)
    if (
        abs(imbalance) >= _SHARE_THAT_MATTERS
        and _is_large(lost * (n_used - kept), kept * (n_dropped - lost))
        and _is_beyond_chance(lost, n_dropped, n_events / n_rows)
    ):
        return f"{lost:,} of {n_dropped:,} had the event, against {kept:,} of {n_used:,}"
    return None


def _differs_in_rate(outcome: Outcome, dropped: BoolArray, used: BoolArray) -> str | None:
    follow_up = outcome.follow_up
    dropped = dropped & np.isfinite(follow_up) & (follow_up >= 0)
    lost, kept = int(outcome.event[dropped].sum()), int(outcome.event[used].sum())
    if not lost or not kept or dropped.sum() < max(10, _SHARE_THAT_MATTERS * used.sum()):
        return None
    time_lost, time_kept = follow_up[dropped].sum(), follow_up[used].sum()
    if not time_lost or not time_kept or not _is_large(lost / time_lost, kept / time_kept):
        return None
    # By ranks, since a few very long times can make two rates differ by chance.
    longer = int((follow_up[dropped] > np.median(follow_up[dropped | used])).sum())
    if _is_beyond_chance(longer, int(dropped.sum()), 0.5):
        return f"their rate of events is {lost / time_lost * time_kept / kept:.2g} times as high"
    return None


def _leaves_only_events(
    outcome: Outcome, has_status: BoolArray, dropped: BoolArray, used: BoolArray, noun: str
) -> str | None:
    """Notice an outcome that was left blank for everyone who was censored."""
    unknown = int((dropped & ~has_status).sum())
    if outcome.event[used].all() and unknown >= max(3, _SHARE_THAT_MATTERS * used.sum()):
        return (
            f"the outcome is missing in {counted(unknown, noun)}, and no {noun} that is left is "
            "censored"
        )
    return None
