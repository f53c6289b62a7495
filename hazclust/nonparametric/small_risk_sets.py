"""Early events among very few at risk, which under delayed entry distort a whole curve."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hazclust._messages import counted, show
from hazclust._typing import IntArray
from hazclust.cohort import Cohort
from hazclust.exceptions import DataWarning, _warn
from hazclust.nonparametric.risk_sets import ROUNDING, RiskSets

_FEW = 10  # at risk
_GROWTH = 5  # so many times more must be at risk later
_LARGE_FALL = 0.1  # of the Kaplan-Meier curve, at one time


def from_time(cohort: Cohort, start: float | None) -> Cohort:
    """Move entries up to `start`. A row that has ended by then keeps no time and no event."""
    if start is None:
        return cohort
    goes_on = cohort.exit > start * (1 + ROUNDING)
    entry, exit = np.maximum(cohort.entry_or_zero, start), np.where(goes_on, cohort.exit, start)
    return replace(cohort, entry=entry, exit=exit, event=cohort.event & goes_on)


def warn_of_small_risk_sets(
    cohort: Cohort,
    labels: IntArray,
    names: Sequence[str],
    start: float | None,
    until: float | None,
    call: str,
    keyword: str = "start",
) -> None:
    """Warn if a curve falls far before most of its patients enter, and offer a later start.

    `labels` gives each row's place among the `names` of the curves; other rows are in none.
    """
    if cohort.entry is None:
        return
    cohort, findings, later_start = from_time(cohort, start), [], 0.0
    for label, name in enumerate(names):
        rows = labels == label
        entries, exits = np.sort(cohort.entry_or_zero[rows]), np.sort(cohort.exit[rows])
        sets = RiskSets(cohort.entry_or_zero[rows], cohort.exit[rows], cohort.event[rows])
        if not len(sets.times):
            continue
        at_risk, curve = sets.total(), sets.kaplan_meier()
        on_entry = np.arange(1, len(entries) + 1) - np.searchsorted(exits, entries, "right")
        peaks = np.r_[np.maximum.accumulate(on_entry[::-1])[::-1], 0]
        later = peaks[np.searchsorted(entries, sets.times * (1 - ROUNDING))]
        is_early = (at_risk <= _FEW) & (later >= _GROWTH * at_risk)
        falls = -np.diff(curve, prepend=1) >= _LARGE_FALL - 1e-9
        is_early |= falls & (curve == 0) & (later > 0)
        distorts = is_early & falls & (sets.times <= (np.inf if until is None else until))
        if distorts.any():
            first = distorts.argmax()
            where = f"in {show(name)}, " * (len(names) > 1)
            events = counted(int(sets.deaths[first]), "event")
            findings.append(
                f"{where}{events} at {sets.times[first]:.4g} among {at_risk[first]} at risk"
            )
        if is_early.any():  # start once enough have entered, and not in a gap before that
            enough = entries[on_entry > _FEW][:1]
            later_start = np.r_[later_start, sets.times[is_early], enough].max()
    if findings:
        unit = 10.0 ** (np.floor(np.log10(later_start)) - 2)
        _warn(
            "So few have entered at first that chance sets the level of the whole curve: "
            f"{'; '.join(findings[:3])}. Start later, among those still free of the event, as in "
            f"{call}({keyword}={np.ceil(later_start / unit) * unit:.10g}).",
            DataWarning,
        )
