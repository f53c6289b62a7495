"""One set of new rows for the fit of every cause, if it means the same to each."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from hazclust._messages import listing
from hazclust.cohort import Cohort
from hazclust.design.new_rows.new_data import NewData
from hazclust.design.request import same_values
from hazclust.design.schema import Schema
from hazclust.exceptions import DataError, HazClustError
from hazclust.frames.table import as_table
from hazclust.problem import Problem


def new_data_by_cause(new: NewData, problems: Sequence[Problem]) -> list[NewData]:
    """Return the arguments for each fit, with strata= and offset= for only those that use them."""
    schemas, cohorts = [each.schema for each in problems], [each.cohort for each in problems]
    if new.data is not None:
        _check_named(new.data, schemas)
    strata = _by_fit("strata", new.strata, [each.encoding.strata for each in schemas], cohorts)
    offsets = _by_fit("offset", new.offset, [each.encoding.offsets for each in schemas], cohorts)
    return [replace(new, strata=s, offset=o) for s, o in zip(strata, offsets, strict=True)]


def _check_named(data: Any, schemas: Sequence[Schema]) -> None:
    """Refuse columns that each fit would read by position, as other covariates."""
    if len({schema.encoding.matrix_columns for schema in schemas}) == 1:
        return
    wanted = dict.fromkeys(
        name
        for schema in schemas
        for name in schema.encoding.matrix_columns or ()
        if name in schema.variable_names
    )
    with suppress(DataError):  # of data without names
        table = as_table(data)
        if all(name in table for name in wanted):
            return
    raise DataError(
        "The fits differ in their columns, so new rows cannot be read by position. Give a frame or "
        f"a dict that has {listing(wanted, 12)} by name."
    )


def _by_fit(
    keyword: str, value: Any, terms: Sequence[Sequence[str]], cohorts: Sequence[Cohort | None]
) -> list[Any]:
    """Give a keyword to the fits that use it; if none does, to all, which will refuse it."""
    by_fit = [value if own or not any(terms) else None for own in terms]
    if value is None:
        return by_fit
    if len({tuple(own) for own in terms if own}) > 1:
        raise HazClustError(
            f"The fits differ in their {keyword}, so one {keyword}= cannot serve them all. Put the "
            "columns in the data, under the names of the fits."
        )
    # What was given as values has one name in every fit, whatever the values were.
    users = [cohort for cohort, own in zip(cohorts, terms, strict=True) if own]
    if len(users) < 2 or not any(f"({keyword}" in term for own in terms for term in own):
        return by_fit
    columns = [rows.variables.filter(like=f"({keyword}") for rows in users if rows is not None]
    is_known = len(columns) == len(users)
    if not is_known or not all(same_values(columns[0][n], own[n]) for own in columns for n in own):
        reason = "they differ" if is_known else "after remove_data() those cannot be compared"
        raise HazClustError(
            f"Each fit was given its {keyword} as values, and {reason}, so one {keyword}= cannot "
            "serve them all. Fit with from_formula, with a named column for each."
        )
    return by_fit
