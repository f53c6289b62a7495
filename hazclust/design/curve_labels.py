"""The argument by= of a plot, as a label for each patient."""

from typing import Any

import numpy as np
import pandas as pd

from hazclust._messages import Remarks, counted, listing, show, suggestion
from hazclust._typing import IntArray
from hazclust.cohort import Cohort
from hazclust.design.same_patients import own_column
from hazclust.design.schema import Schema
from hazclust.exceptions import DataError
from hazclust.frames.columns import read_column
from hazclust.frames.table import as_series
from hazclust.frames.values import to_factor

_MOST_CURVES = 12


def labels_by(by: Any, cohort: Cohort, schema: Schema) -> tuple[IntArray, list[str], str]:
    """Return each patient's level, the levels and their title. A missing value comes after all."""
    column, remarks = _column(by, cohort, schema), Remarks()
    title = column.name if isinstance(column.name, str) else ""
    name = title or "by"
    with remarks.delivered():
        by_row = to_factor(read_column(column, name, remarks))
        factor = by_row.take(cohort.first_rows).without_unused()
        if not 0 < len(factor.levels) <= _MOST_CURVES:
            raise DataError(
                f"{name} has {counted(len(factor.levels), 'value')}, and there is room for 1 to "
                f'{_MOST_CURVES} curves. Group them, as in by=pd.qcut(data["age"], 3).'
            )
        if factor.missing.any():
            remarks.warn(
                f"{name} is missing for {counted(int(factor.missing.sum()), 'patient')}, who are "
                "in no curve.",
                "To draw them, give them a label.",
            )
        if (cohort.to_rows(by_row.codes[cohort.first_rows]) != by_row.codes).any():
            remarks.warn(
                f"{name} changes during follow-up, and each patient stays in the curve of their "
                "first row.",
                "The curves compare its values at entry.",
            )
    return np.where(factor.missing, len(factor.levels), factor.codes), list(factor.levels), title


def _column(by: Any, cohort: Cohort, schema: Schema) -> pd.Series:
    if isinstance(by, str):
        if by in cohort.variables:
            return cohort.variables[by]
        if by in schema.level_names:
            return schema.level_column(by, cohort)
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
