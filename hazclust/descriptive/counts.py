"""The counts of patients and events that stand beside hazard ratios."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hazclust.cohort import Cohort, Timing
from hazclust.design.fitted_terms import FittedTerm, Member
from hazclust.design.new_rows.settings import at_reference
from hazclust.design.schema import Schema


def events_recur(cohort: Cohort) -> bool:
    """Say whether any patient has more than one event."""
    return bool(cohort.total_by_patient(cohort.event).max() > 1)


def count_level(
    cohorts: Sequence[Cohort],
    schema: Schema,
    term: FittedTerm,
    held: Sequence[Member],
    columns: Sequence[int],
    when: Timing,
) -> tuple[int, int]:
    """Count the patients at risk and the events behind a main effect's level, in any period.

    `columns` are the level's, and none for the reference. Factors in `held` are at their reference.
    Several cohorts are imputations, and give their rounded means.
    """
    start, stop = when if isinstance(when, tuple) else (0.0, np.inf)
    counts = []
    for cohort in cohorts:
        rows: Any = np.ones(len(cohort.exit), bool)
        if term.members[0].levels:
            has_any = cohort.design[:, list(columns or term.columns)].any(1)
            rows = has_any if columns else ~has_any
        elif schema.encoding.matrix_columns is not None and "[T." in term.label:  # patsy's level
            rows = cohort.design[:, list(term.columns)].any(1)
        for member in held:
            if member.levels:
                rows &= at_reference(schema, member, cohort.variables)
        rows &= (cohort.exit > start) & (cohort.entry_or_zero < stop)
        events = cohort.event & rows & (cohort.exit <= stop)
        counts.append((len(np.unique(cohort.patient_or_row[rows])), events.sum()))
    patients, events = np.mean(counts, axis=0)
    return round(patients), round(events)
