"""Designs in which events are not independent given the model's frailty, or weights distort it."""

import numpy as np

from hazclust._messages import Notes, counted
from hazclust.cohort import Cohort


def count_recurrent(cohort: Cohort, has_frailty: bool) -> int:
    """Count the patients with several events, unless each patient has a frailty of their own."""
    if cohort.patient is None or (has_frailty and cohort.group.max() == cohort.patient.max()):
        return 0
    return int((np.bincount(cohort.patient[cohort.event]) > 1).sum())


def count_shared(cohort: Cohort) -> int:
    """Count the ids that are in several groups."""
    if cohort.person is None:
        return 0
    return int((np.bincount(cohort.person[cohort.first_rows]) > 1).sum())


def recurrent_advice(id_name: str | None, group_name: str | None, has_frailty: bool) -> str:
    """Name the model in which each patient has a frailty."""
    name = id_name or "id"
    within = f', within="{group_name}"' * (group_name not in (None, name))
    compare = (
        f' Then compare by {group_name} with level="outer" in test_frailty, compare_groups and '
        "plot_funnel."
    )
    frailty = ', frailty="gamma"' * (not has_frailty)
    advice = f'Give each patient a frailty: groups="{name}"{within}{frailty}.'
    return advice + compare if within else advice


def warn_of_dependence(
    cohort: Cohort, has_frailty: bool, id_name: str | None, group_name: str | None, notes: Notes
) -> None:
    """Warn of recurrent events, and of a frailty under weights."""
    if has_frailty and cohort.weight is not None and np.ptp(cohort.weight) > 0:
        notes.warn(
            "Weights distort theta and the frailties: they can make identical groups seem to "
            "differ, or hide real differences, and they can bias the hazard ratios too.",
            'Give frailty="none"; the standard errors still allow for the groups.',
        )
    if cohort.patient is None:
        return
    if cohort.person is not None:
        _tell_of_shared_patients(cohort, id_name, group_name, notes)
    events, rows = np.bincount(cohort.patient, cohort.event), np.bincount(cohort.patient)
    several = events > 1
    if not several.any():
        return
    found = (
        f"There is more than one event in {counted(int(several.sum()), 'patient')} of "
        f"{len(rows):,}, with {int(events.sum()):,} events in all"
    )
    flag = (
        "If the event can happen only once, as death does, its flag was probably merged onto all "
        "of a patient's rows: keep it on the last row alone."
    )
    if count_recurrent(cohort, has_frailty):
        effect = (
            "Events that recur in a patient make groups seem to differ and intervals too narrow"
            if has_frailty
            else "Only robust standard errors allow for events that recur in a patient"
        )
        notes.warn(
            f"{found}. {effect}, and a predicted risk is not that of a first event.",
            f"{flag} Or do the events recur, as readmissions do? "
            + recurrent_advice(id_name, group_name, has_frailty),
        )
    elif (events == rows)[events > 0].all():
        notes.warn(f"{found}, and whoever has an event has one in every row.", flag)


def _tell_of_shared_patients(
    cohort: Cohort, id_name: str | None, group_name: str | None, notes: Notes
) -> None:
    found = (
        f"The rows of {counted(count_shared(cohort), 'patient')} are in more than one "
        f"{group_name}. Counts, curves and standardised results take such a patient once in each."
    )
    person, patient = np.asarray(cohort.person), cohort.patient_or_row
    order = np.lexsort((cohort.exit, person))
    earlier, later = order[:-1], order[1:]
    changes = (person[earlier] == person[later]) & (patient[earlier] != patient[later])
    # A control who is used again is at risk twice at once; one who moves never is.
    if (cohort.entry_or_zero[later] >= cohort.exit[earlier])[changes].all():
        notes.warn(
            found,
            f"They seem to move, so to count them once, give all rows of each {id_name} one "
            f"{group_name}, such as the first.",
        )
    else:
        notes.note(found)
