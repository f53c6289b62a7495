"""The argument by= of a plot or a table, as a label for each patient."""

from typing import Any

import numpy as np
import pandas as pd

from hazclust._messages import Notes, counted, listing, show, suggestion
from hazclust._typing import IntArray
from hazclust.cohort import Cohort
from hazclust.design.advice.time_varying_covariates import changes_within_patients
from hazclust.design.new_rows.same_patients import own_column
from hazclust.design.schema import Schema
from hazclust.exceptions import DataError, DataWarning, _warn
from hazclust.frames.columns import read_column
from hazclust.frames.table import as_series
from hazclust.frames.values import to_factor

MAX_CURVES = 12


def labels_by(by: Any, cohort: Cohort, schema: Schema) -> tuple[IntArray, list[str], str]:
    """Return each patient's level, the levels and their title. A missing value comes after all."""
    column, notes = column_by(by, cohort, schema), Notes()
    title = column.name if isinstance(column.name, str) else ""
    name = title or "by"
    with notes.delivered():
        factor = to_factor(read_column(column, name, notes).take(cohort.first_rows))
        factor = factor.without_unused()
        if not 0 < len(factor.levels) <= MAX_CURVES:
            raise DataError(
                f"{name} has {counted(len(factor.levels), 'value')}, and there is room for 1 to "
                f'{MAX_CURVES} curves. Group them, as in by=pd.qcut(data["age"], 3).'
            )
        if factor.missing.any():
            notes.warn(
                f"{name} is missing for {counted(int(factor.missing.sum()), 'patient')}, who are "
                "in no curve.",
                "To draw them, give them a label.",
            )
    warn_if_changing(cohort, column, name, "curve")
    return np.where(factor.missing, len(factor.levels), factor.codes), list(factor.levels), title


def warn_if_changing(cohort: Cohort, column: pd.Series, name: str, place: str) -> None:
    """Say that ``by=`` is read from each patient's first row, if that matters."""
    if cohort.patient is not None and (count := int(changes_within_patients(cohort, column).sum())):
        _warn(
            f"{name} changes during follow-up in {counted(count, 'patient')}, and each stays in "
            f"the {place} of their first value. The {place}s compare its values at entry.",
            DataWarning,
        )


def column_by(
    by: Any, cohort: Cohort, schema: Schema, variables: pd.DataFrame | None = None
) -> pd.Series:
    """Return ``by=`` for each row. `variables` adds the columns of ``data=`` to the fit's own."""
    if isinstance(by, str):
        columns = cohort.variables if variables is None else variables
        if by in columns:
            return columns[by]
        if by in schema.level_names:
            return schema.level_column(by, cohort)
        if variables is not None:
            known = list(variables.columns)
            raise DataError(
                f"by={show(by)} is not a column of the model or of data=.{suggestion(by, known)} "
                f"Those are {listing(known, 12) or 'none'}."
            )
        kept = [*schema.variable_names, *schema.level_names]
        raise DataError(
            f"The fit keeps only its own variables ({listing(kept, 12)}), and {show(by)} is none "
            f"of them.{suggestion(by, kept)} Give the column itself, as in by=data[{show(by)}]."
        )
    column = as_series(by, "by")
    if not isinstance(by, pd.Series | pd.DataFrame) and len(column) != len(cohort.given_index):
        raise DataError(
            f"by has {counted(len(column), 'value')}, and the fit used "
            f"{counted(len(cohort.given_index))}. Give a Series on the index of the data."
        )
    return own_column(cohort, schema, by, "by")
