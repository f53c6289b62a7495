"""Whether the fits of several causes describe one cohort, in which the first event ends it all."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from hazclust._messages import counted, listing, rows_at, show
from hazclust._typing import BoolArray, IntArray
from hazclust.cohort import Cohort
from hazclust.design.encoding import DROPPED_STRATA
from hazclust.design.request import same_values
from hazclust.design.rows.matching import in_order_of, matching_rows
from hazclust.design.schema import Schema
from hazclust.exceptions import DataError
from hazclust.problem import Problem

Cause = str | int


def in_one_order(problems: Mapping[Cause, Problem]) -> dict[Cause, Problem]:
    """Return each cause's problem with its rows in the order of the first's, or refuse them."""
    (one, first), *others = problems.items()
    aligned = dict(problems)
    for other, second in others:
        if first.cohort is None or second.cohort is None or _are_aligned(first.rows, second.rows):
            continue
        if not first.rows.given_index.equals(second.rows.given_index):
            _refuse_dropped_strata({one: first.schema, other: second.schema})
        rows = _paired_rows(f"{show(one)} and {show(other)}", first.rows, second.rows)
        aligned[other] = replace(second, cohort=in_order_of(first.rows, second.rows, rows))
    return aligned


def check_causes(problems: Mapping[Cause, Problem]) -> None:
    """Refuse other rows or groups, events of two causes at once, and follow-up after an event."""
    problems = in_one_order(problems)
    for (one, first), (other, second) in combinations(problems.items(), 2):
        both = f"{show(one)} and {show(other)}"
        _check_values(both, first.rows, second.rows)
        _check_groups(both, first, second)
        if (shared := first.rows.event & second.rows.event).any():
            raise DataError(
                f"The causes {both} overlap: both have an event in "
                f"{rows_at(shared, first.rows.index)}. Give each patient the one cause that came "
                "first, and fit each as in Surv(time, status == value)."
            )
    for cause, problem in problems.items():
        cohort = problem.rows
        if (goes_on := cohort.event & ~_is_last(cohort)).any():
            raise DataError(
                f"Follow-up goes on after {show(cause)} in {rows_at(goes_on, cohort.index)}. "
                "Competing risks are about a patient's first event, so leave out the later rows "
                "and fit again."
            )


def _refuse_dropped_strata(schemas: Mapping[Cause, Schema]) -> None:
    by_cause = {c: set(s.encoding.fitted.get(DROPPED_STRATA, ())) for c, s in schemas.items()}
    for cause, own in by_cause.items():
        if dropped := sorted(own - set.intersection(*by_cause.values())):
            raise DataError(
                f"The fit of {show(cause)} dropped the rows of the stratum {listing(dropped)}, "
                "which has no event of that cause, so the fits are to different rows. Version "
                "0.2.0 did that: fit that cause again."
            )


def _are_aligned(first: Cohort, second: Cohort) -> bool:
    return (
        first.index.equals(second.index)
        and np.array_equal(first.exit, second.exit)
        and np.array_equal(first.entry_or_zero, second.entry_or_zero)
    )


def _paired_rows(both: str, first: Cohort, second: Cohort) -> IntArray:
    """Return the position in the second fit of each row of the first."""
    opening = f"The fits of {both} are to different rows"
    one, other = first.given_index, second.given_index
    is_as_long = len(first.exit) == len(second.exit)
    if len(one) != len(other) and not is_as_long:
        raise DataError(
            f"{opening}: {len(one):,} and {counted(len(other))}. Fit every cause to the same "
            "table, with the other causes as censored, after dropping the rows that lack a value "
            "for any of the fits."
        )
    if not is_as_long or (one.equals(other) and not first.index.equals(second.index)):
        raise DataError(f"{opening}: their freq_weights differ. Give every fit the same ones.")
    match = matching_rows(first, second, events_may_differ=True)
    _refuse_difference(both, "times", match.other_outcome | match.other_entry, first)
    return match.rows


def _refuse_difference(both: str, what: str, differs: BoolArray, first: Cohort) -> None:
    if differs.any():
        raise DataError(
            f"The fits of {both} are to different rows: the {what} differ in "
            f"{rows_at(differs, first.index)}. Give every fit the same id=, weights and times, "
            "which end at the first event of any cause."
        )


def _check_values(both: str, first: Cohort, second: Cohort) -> None:
    one, other = (each.weight_or_one / each.weight_or_one.sum() for each in (first, second))
    other_weight = ~np.isclose(one, other, rtol=1e-9, atol=0)
    _refuse_difference(both, "weights", other_weight, first)
    _refuse_difference(both, "ids", first.patient_or_row != second.patient_or_row, first)
    for name in first.variables.columns.intersection(second.variables.columns):
        is_column = not name.startswith("(")  # as "(offset)" is not, which was given as values
        if is_column and not same_values(first.variables[name], second.variables[name]):
            raise DataError(
                f"The fits of {both} are to different rows: {name} has other values in each. Fit "
                "every cause to the same table, with a name of its own for each version of a "
                "variable. The columns of a plain array are named by position, so give exog as a "
                "DataFrame if the fits differ in it."
            )


def _check_groups(both: str, first: Problem, second: Problem) -> None:
    names = first.schema.level_names
    if names != second.schema.level_names or not all(
        same_values(*(each.schema.level_column(name, each.rows) for each in (first, second)))
        for name in names
    ):
        raise DataError(
            f"The fits of {both} have different groups. Give every fit the same groups= and any "
            'within=, also one with frailty="none".'
        )


def _is_last(cohort: Cohort) -> BoolArray:
    last = np.zeros(len(cohort.exit))
    np.maximum.at(last, cohort.patient_or_row, cohort.exit)
    return cohort.exit == last[cohort.patient_or_row]
