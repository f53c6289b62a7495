"""The rows to predict for, from the arguments of ``predict``."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hazclust._typing import FloatArray
from hazclust.cohort import NewRows
from hazclust.design.advice.period_variables import period_variables, warn_outside_period
from hazclust.design.new_rows.conditions import apply_conditions
from hazclust.design.new_rows.new_data import NewData
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError
from hazclust.frames.matrices import new_matrix_table
from hazclust.frames.table import as_table
from hazclust.prediction.extrapolation import warn_of_early_jumps
from hazclust.prediction.predictions import OF_THE_SCORE
from hazclust.prediction.predictor import origin_and_start
from hazclust.problem import Problem


def rows_to_predict(
    fit: Fit, problem: Problem, new: NewData, which: str, causes: Sequence[Problem] = ()
) -> NewRows:
    """Encode the new data, or else take the fit's rows, and add entry=, given= and frailty=.

    Those three may name a column of the fit, or with competing `causes` a column of any of theirs.
    """
    if new.data is not None:
        of_clusters = which in ("cluster", "membership")
        ignores_groups = fit.lacks("frailty") or (of_clusters and not fit.options.with_frailty)
        rows = problem.schema.encode(new, ignores_groups=ignores_groups)
    elif new.replaces_columns:
        raise HazClustError(
            "groups, within, strata and offset describe new rows. Give data as well."
        )
    else:
        rows = problem.rows.as_new_rows().take(problem.rows.given_rows)
    if new.marginal and new.frailty is not None:
        raise HazClustError("frailty= fixes the frailty and marginal=True averages it. Give one.")
    if which in OF_THE_SCORE and not (new.entry is None and new.given is None):
        raise HazClustError(f'which="{which}" does not depend on entry= or given=. Leave them out.')
    rows = rows.in_new_groups() if new.marginal else rows
    return apply_conditions(rows, partial(_column, causes or [problem], new.data), new)


def having_variable(problems: Sequence[Problem], name: Any) -> Problem | None:
    """Find the first of the problems that has this variable."""
    if not isinstance(name, str):
        return None
    return next((each for each in problems if name in each.schema.variable_names), None)


def kept_column(problems: Sequence[Problem], name: str) -> pd.Series:
    """Find a column among those that the fits kept: their variables, and the entry times."""
    problem = having_variable(problems, name) or problems[0]
    cohort = problem.rows
    if name in cohort.variables:
        return cohort.variables[name]
    if cohort.entry is not None and name == problem.schema.entry_column:
        return pd.Series(cohort.entry)
    raise HazClustError(
        f"The fit keeps only its covariates and entry times, and {name!r} is none of them. "
        f"Give the column itself, as in entry=data[{name!r}]."
    )


def warn_of_span(
    fit: Fit, problem: Problem, rows: NewRows, data: Any, ends: FloatArray, is_instant: bool = False
) -> None:
    """Warn if predictions up to `ends` pass a large early jump, or leave their period."""
    # A missing quantile lies past the follow-up.
    end = np.where(rows.complete, np.nan_to_num(ends.max(1), nan=np.inf), 0)
    warn_of_early_jumps(fit, problem, rows, end.max(initial=0), "predict")
    for name, variable in period_variables(problem.cohort, problem.schema).items():
        start = ends.min(1) if is_instant else origin_and_start(fit, rows)[1]
        if data is None:
            column = _column([problem], None, name) if variable.labels else None
        else:
            matrix = problem.schema.encoding.matrix_columns
            table = as_table(data) if matrix is None else new_matrix_table(data, matrix)
            column = table.column(name) if name in table else None
        warn_outside_period(name, variable, column, np.asarray(start), end)


def _column(problems: Sequence[Problem], data: Any, name: str) -> pd.Series:
    """Find a column of the rows to predict for."""
    if data is None:
        return kept_column(problems, name).iloc[problems[0].rows.given_rows]
    return as_table(data).column(name)
