"""The notes and warnings about a set of imputations."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from hazclust._messages import counted, listing, shorten
from hazclust.design.rows.matching import has_other_groups
from hazclust.estimation.notes import Note
from hazclust.exceptions import ConvergenceWarning, DataWarning, HazClustError
from hazclust.imputation.checks import Imputation, paired_rows, subset_may_differ
from hazclust.inference.estimates import Estimates

_NO_SPREAD = 1e-5  # of a standard error: the same data, fitted from other starts
_FIGURE = re.compile(r"(?<![\w.\[])-?\d[\d.,]*(e[-+]?\d+)?")  # but not the digits of a name
_NOT_IMPUTED = "Unless you imputed that, the fits are of different rows and must not be pooled."


def notes_of_fits(imputations: Sequence[Imputation]) -> list[str]:
    """Return the fits' own warnings and notes, once for all that differ only in their figures."""
    kinds: dict[str, dict[int, str]] = {}
    for at, each in enumerate(imputations, 1):
        for text in [*(n.text for n in each.fit.notes if n.category), *each.schema.notes]:
            kind = _FIGURE.sub("", text)
            # Two notes of one fit are about two things, however alike they read.
            kinds.setdefault(text if at in kinds.get(kind, ()) else kind, {})[at] = text
    notes = []
    for texts in kinds.values():
        (at, text), *others = texts.items()
        if list(texts.values()) == [text] * len(imputations):
            notes.append(text)
        else:
            like = f", like {len(others)} more of the {len(imputations)}," * bool(others)
            notes.append(f"Fit {at}{like} says: {text}")
    return notes


def pooling_notes(imputations: Sequence[Imputation]) -> Iterator[Note]:
    """Refuse fits to other rows, and say what else may make the pooled figures wrong."""
    yield from _row_notes(imputations)
    fits = [each.fit for each in imputations]
    values, errors = np.array([Estimates(fit).values for fit in fits]), Estimates(fits[0]).errors()
    if values.size and (np.ptp(values, axis=0) <= _NO_SPREAD * np.nan_to_num(errors)).all():
        yield Note(
            f"All {len(fits)} fits have the same estimates, so the intervals allow for no missing "
            "value. Check that the model uses an imputed column, and that each frame is a copy: "
            "MICEData changes one frame in place.",
            DataWarning,
        )
    elif repeats := len(fits) - len({id(fit) for fit in fits}):
        yield Note(
            f"The list repeats {counted(repeats, 'fit')}, so the intervals allow too little for "
            "the missing values. Give each imputation's fit once.",
            DataWarning,
        )
    if failed := [number for number, fit in enumerate(fits, 1) if not fit.converged]:
        yield Note(
            f"Of the {len(fits)} fits, {len(failed)} did not converge (number {listing(failed)}), "
            "so the pooled figures may be wrong. See their summaries, and mend the cause.",
            ConvergenceWarning,
        )


def _row_notes(imputations: Sequence[Imputation]) -> Iterator[Note]:
    """Name what differs between the imputations, though it is seldom imputed."""
    fits, may_differ = [each.fit for each in imputations], subset_may_differ(imputations)
    cohorts = {at: c for at, each in enumerate(imputations, 1) if (c := each.problem.cohort)}
    outcomes = entries = np.zeros(1, bool)
    rows_differ, is_regrouped, is_paired = len({fit.n_rows for fit in fits}) > 1, False, True
    for at in list(cohorts)[1:]:
        first, other = cohorts[min(cohorts)], cohorts[at]
        match = paired_rows(first, other, (min(cohorts), at), may_differ)
        outcomes, entries = outcomes | match.other_outcome, entries | match.other_entry
        is_regrouped |= has_other_groups(first, other, match.rows)
        rows_differ |= bool(match.rows.min() < 0)
        is_paired &= bool(match.rows.max() >= 0)
    findings = [
        f"The {what} differs between the imputations in {counted(int(marks.sum()))}."
        for what, marks in (("outcome", outcomes), ("time of entry", entries))
        if marks.any()
    ]
    if rows_differ:
        yield _subset_note(imputations, is_paired)
    else:
        # The counts are all that is left of a fit whose data were removed.
        events = {int(fit.group_events.sum()) for fit in fits}
        is_regrouped |= len({tuple(np.sort(fit.group_sizes)) for fit in fits}) > 1
        if len(events) > 1 and not outcomes.any():
            findings.append(f"The fits have from {min(events):,} to {max(events):,} events.")
    if is_regrouped:
        findings.append("The grouping of the patients differs between the imputations.")
    yield from (Note(f"{finding} {_NOT_IMPUTED}", DataWarning) for finding in findings)


def _subset_note(imputations: Sequence[Imputation], is_paired: bool) -> Note:
    """Give a note, or a warning if it cannot be checked that one rule chose from one cohort."""
    data_options, sizes = imputations[0].schema.data_options, [e.fit.n_rows for e in imputations]
    condition = data_options.subset if data_options else None
    if condition is None and not is_paired:
        raise HazClustError(
            "The fits differ in rows: their subsets have no label of the index in common. To "
            "choose rows by an imputed column, give every fit the same condition as subset=."
        )
    text = (
        f"The subset{f' {shorten(condition)}' if condition else ''} chooses other rows in each "
        f"imputation, from {min(sizes):,} to {max(sizes):,}, as it does when it depends on an "
        "imputed column. The counts are rounded means, and the intervals are approximate."
    )
    if condition is None:
        advice = 'Check that one rule made every mask, or give it as text, as in subset="age > 70".'
    elif not is_paired:
        advice = "Give every frame the same index, so that pool can check that they are one cohort."
    else:
        return Note(text, None)
    return Note(f"{text} {advice}", DataWarning)
