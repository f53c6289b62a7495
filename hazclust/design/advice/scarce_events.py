"""Warnings of too few events: in a level, in a period, or for the number of coefficients."""

import numpy as np

from hazclust._messages import Notes, counted, listing, show
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.design.covariates import Covariates
from hazclust.design.rows.outcome import Outcome
from hazclust.formula.functions.time_varying import period_labels
from hazclust.frames.values import Factor

_FEWEST_EVENTS_PER_COEFFICIENT = 5
_FEWEST_EVENTS_FOR_SANDWICH = 5


def warn_of_scarce_events(covariates: Covariates, outcome: Outcome, notes: Notes) -> None:
    """Warn of coefficients that will be infinite, and of too many for the events."""
    design, names = covariates.design, covariates.names
    for term, columns, timings in zip(
        covariates.terms, covariates.columns, covariates.timings, strict=True
    ):
        factors = [v for node, _ in term if isinstance(v := covariates.values[node], Factor)]
        for place, timing in enumerate(timings):
            if timing == "log":
                continue
            rows: IntArray | slice = slice(None)
            event, when = outcome.event, ""
            if isinstance(timing, tuple):
                rows, event = outcome.in_period(*timing)
                when = f" in the period {period_labels([timing])[0]}"
            if len(factors) == len(term):
                at_risk = [factor.take(rows).without_unused() for factor in factors]
                _warn_of_levels_without_events(at_risk, event, when, notes)
                continue
            for j in columns[place :: len(timings)]:
                _warn_of_events_at_one_end(design[:, j][rows], names[j], event, notes)
    n_events, n_columns = int(outcome.event.sum()), design.shape[1]
    if n_events < _FEWEST_EVENTS_PER_COEFFICIENT * n_columns:
        notes.warn(
            f"There are very few events per parameter: {counted(n_events, 'event')} for "
            f"{counted(n_columns, 'coefficient')}, fewer than {_FEWEST_EVENTS_PER_COEFFICIENT} "
            "each.",
            "Estimates and intervals may be unreliable; use fewer covariates or levels.",
        )


def warn_of_sparse_levels(covariates: Covariates, event: BoolArray, notes: Notes) -> None:
    """Warn where a robust error rests on a few events, whose residuals the fit has made small.

    A weighted fit has no other error to compare it with.
    """
    counts: dict[str, int] = {}
    for term, columns in zip(covariates.terms, covariates.columns, strict=True):
        if len(term) == 1 and isinstance(factor := covariates.values[term[0][0]], Factor):
            events = np.bincount(factor.codes[event], minlength=len(factor.levels))
            counts |= {
                f"{factor.name} = {v}": n for v, n in zip(factor.levels, events, strict=True)
            }
            continue
        for j in columns:
            column = covariates.design[:, j]
            ends = {value: column == value for value in (column.min(), column.max())}
            if sum(rows.sum() for rows in ends.values()) == len(column):
                for value, rows in ends.items():
                    counts[f"{covariates.names[j]} = {show(value)}"] = event[rows].sum()
    if sparse := [label for label, n in counts.items() if 0 < n < _FEWEST_EVENTS_FOR_SANDWICH]:
        notes.warn(
            f"There are fewer than {_FEWEST_EVENTS_FOR_SANDWICH} events where {listing(sparse)}, "
            "so the robust standard error of a weighted fit can be far too small there.",
            "Merge levels, or do not report that interval and test.",
        )


def _warn_of_events_at_one_end(
    column: FloatArray, name: str, event: BoolArray, notes: Notes
) -> None:
    value = column[event.argmax()]
    if ((column == value) | ~event).all() and value in (column.min(), column.max()):
        notes.warn(
            f"There are no events where {name} is not {show(value)} "
            f"({counted(int((column != value).sum()))}), so its coefficient is infinite.",
            "Leave it out, or remove those rows.",
        )


def _warn_of_levels_without_events(
    factors: list[Factor], event: BoolArray, when: str, notes: Notes
) -> None:
    events_by_level = (np.bincount(f.codes, event, len(f.levels)) for f in factors)
    if len(factors) > 1 and any((events == 0).any() for events in events_by_level):
        for factor in factors:
            _warn_of_levels_without_events([factor], event, when, notes)
        return
    cells = factors[0].codes
    for factor in factors[1:]:
        cells = np.unique(cells * len(factor.levels) + factor.codes, return_inverse=True)[1]
    eventless = np.flatnonzero(np.bincount(cells, event) == 0)
    if len(eventless):
        examples = [int((cells == cell).argmax()) for cell in eventless]
        labels = [":".join(f.levels[f.codes[row]] for f in factors) for row in examples]
        notes.warn(
            f"{':'.join(factor.name for factor in factors)} has no events in the level "
            f"{listing(labels)} ({counted(int(np.isin(cells, eventless).sum()))}){when}, so a "
            "coefficient is infinite.",
            f"Merge it with another level, or {'use fewer cuts' if when else 'remove its rows'}.",
        )
