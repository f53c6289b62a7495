"""Whether the fits of several causes describe one cohort, in which the first event ends it all."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from hazclust._messages import counted, listing, rows_at, show
from hazclust._typing import BoolArray, FloatArray
from hazclust.cohort import Cohort
from hazclust.design.encoding import DROPPED_STRATA
from hazclust.design.request import same_values
from hazclust.design.schema import Schema
from hazclust.exceptions import DataError

Fitted = tuple[Cohort, Schema]


def check_causes(fitted: Mapping[str | int, Fitted]) -> None:
    """Refuse other rows or groups, events of two causes at once, and follow-up after an event."""
    for (one, first), (other, second) in combinations(fitted.items(), 2):
        both = f"{show(one)} and {show(other)}"
        if not first[0].given_index.equals(second[0].given_index):
            _refuse_dropped_strata({one: first[1], other: second[1]})
        _check_rows(both, first[0], second[0])
        _check_groups(both, first, second)
        if (shared := first[0].event & second[0].event).any():
            raise DataError(
                f"The causes {both} overlap: both have an event in "
                f"{rows_at(shared, first[0].index)}. Give each patient the one cause that came "
                "first, and fit each as in Surv(time, status == value)."
            )
    for cause, (cohort, _) in fitted.items():
        if (goes_on := cohort.event & ~_is_last(cohort)).any():
            raise DataError(
                f"Follow-up goes on after {show(cause)} in {rows_at(goes_on, cohort.index)}. "
                "Competing risks are about a patient's first event, so leave out the later rows "
                "and fit again."
            )


def _refuse_dropped_strata(schemas: Mapping[str | int, Schema]) -> None:
    by_cause = {c: set(s.encoding.fitted.get(DROPPED_STRATA, ())) for c, s in schemas.items()}
    for cause, own in by_cause.items():
        if dropped := sorted(own - set.intersection(*by_cause.values())):
            raise DataError(
                f"The fit of {show(cause)} dropped the rows of the stratum {listing(dropped)}, "
                "which has no event of that cause, so the fits are to different rows. Version "
                "0.2.0 did that: fit that cause again."
            )


def _check_rows(both: str, first: Cohort, second: Cohort) -> None:
    opening = f"The fits of {both} are to different rows"
    one, other = first.given_index, second.given_index
    if not one.equals(other):
        sizes = f"{len(one):,} and {counted(len(other))}"
        if len(one) == len(other):
            sizes = "their labels or their order differ"
        raise DataError(
            f"{opening}: {sizes}. Fit every cause to the same table, with the other causes as "
            "censored, after dropping the rows that lack a value for any of the fits."
        )
    if not first.index.equals(second.index):
        raise DataError(f"{opening}: their freq_weights differ. Give every fit the same ones.")
    differences = {
        "times": (first.exit != second.exit) | (first.entry_or_zero != second.entry_or_zero),
        "weights": ~np.isclose(_shares(first), _shares(second), rtol=1e-9, atol=0),
        "ids": first.patient_or_row != second.patient_or_row,
    }
    for what, differs in differences.items():
        if differs.any():
            raise DataError(
                f"{opening}: the {what} differ in {rows_at(differs, first.index)}. Give every "
                "fit the same id=, weights and times, which end at the first event of any cause."
            )
    for name in first.variables.columns.intersection(second.variables.columns):
        is_column = not name.startswith("(")  # as "(offset)" is not, which was given as values
        if is_column and not same_values(first.variables[name], second.variables[name]):
            raise DataError(
                f"{opening}: {name} has other values in each. Fit every cause to the same table, "
                "with a name of its own for each version of a variable. The columns of a plain "
                "array are named by position, so give exog as a DataFrame if the fits differ in it."
            )


def _check_groups(both: str, first: Fitted, second: Fitted) -> None:
    names = first[1].level_names
    if names != second[1].level_names or not all(
        same_values(*(schema.level_column(name, rows) for rows, schema in (first, second)))
        for name in names
    ):
        raise DataError(
            f"The fits of {both} have different groups. Give every fit the same groups= and any "
            'within=, also one with frailty="none".'
        )


def _shares(cohort: Cohort) -> FloatArray:
    return cohort.weight_or_one / cohort.weight_or_one.sum()


def _is_last(cohort: Cohort) -> BoolArray:
    last = np.zeros(len(cohort.exit))
    np.maximum.at(last, cohort.patient_or_row, cohort.exit)
    return cohort.exit == last[cohort.patient_or_row]
