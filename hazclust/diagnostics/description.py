"""The patients of a fit, counted and described: the numbers behind a manuscript's tables."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hazclust._messages import listing, show, suggestion
from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort, Timing
from hazclust.design.fitted_terms import FittedTerm, Member
from hazclust.design.same_patients import own_column, own_frame
from hazclust.design.schema import Schema
from hazclust.design.settings import MOST_DEFAULT_VALUES, at_reference, values_in
from hazclust.diagnostics.cluster_tables import profile
from hazclust.exceptions import HazClustError

_MOST_SUBGROUPS, _MOST_LEVELS = 50, 200


class Described(NamedTuple):
    """One variable. Its figures have a column for each subgroup, and a last one for all."""

    name: str
    levels: list[Any] | None  # None for a measurement
    figures: pd.DataFrame  # by level (its position as text, "" or "missing") and statistic
    difference: float


class Description(NamedTuple):
    """A Table 1 in numbers."""

    by: str | None
    subgroups: list[Any]  # None stands for a missing value
    totals: pd.DataFrame  # the patients, events and follow-up of `profile`
    variables: list[Described]
    has_several_rows: bool
    events_recur: bool


def count_level(
    cohort: Cohort,
    schema: Schema,
    term: FittedTerm,
    held: Sequence[Member],
    columns: Sequence[int],
    when: Timing,
) -> tuple[int, int]:
    """Count the patients at risk and the events behind a main effect's level, in any period.

    `columns` are the level's, and none for the reference. Factors in `held` are at their reference.
    """
    rows: Any = np.ones(len(cohort.exit), bool)
    if term.members[0].levels:
        has_any = cohort.design[:, list(columns or term.columns)].any(1)
        rows = has_any if columns else ~has_any
    elif schema.recipe.matrix_columns is not None and "[T." in term.label:  # a level, by patsy
        rows = cohort.design[:, list(term.columns)].any(1)
    for member in held:
        if member.levels:
            rows &= at_reference(schema, member, cohort.variables)
    start, stop = when if isinstance(when, tuple) else (0.0, np.inf)
    rows &= (cohort.exit > start) & (cohort.entry_or_zero < stop)
    events = cohort.event & rows & (cohort.exit <= stop)
    return len(np.unique(cohort.patient_or_row[rows])), int(events.sum())


def describe(
    cohort: Cohort, schema: Schema, data: Any, by: Any, clusters: IntArray | None
) -> Description:
    """Describe the model's variables and those of `data`. `clusters` come with by="cluster"."""
    variables = cohort.variables.drop(columns="(offset)", errors="ignore").reset_index(drop=True)
    if data is not None:
        extra = own_frame(cohort, schema, data).drop(columns=variables.columns, errors="ignore")
        variables = pd.concat([variables, extra], axis=1)
    name, subgroups, codes = _subgroups(cohort, schema, variables, by, clusters)
    units = {*schema.level_names, schema.id_name} - set(schema.variable_names)
    names = [column for column in variables if column != name and column not in units]

    # Positions stand for names and levels, so that none can pass for a word of the profile's own.
    levels, coded = {}, {}
    for place, column in enumerate(names):
        levels[column], values = _levels(schema, variables[column]), variables[column]
        if (own := levels[column]) is not None:
            values = pd.Categorical.from_codes(_positions(values, own), range(len(own)))
        coded[str(place)] = values
    table = profile(cohort, codes, pd.DataFrame(coded, variables.index), ())
    compared = [place for place, subgroup in enumerate(subgroups) if subgroup is not None]
    described = []
    for place, column in enumerate(names):
        figures = table.loc[str(place)]
        difference = _largest_difference(figures.iloc[:, compared], levels[column] is None)
        described.append(Described(column, levels[column], figures, difference))
    totals = table.loc[["patients", "events", "follow-up"]].droplevel("level")
    recur = bool(cohort.total_by_patient(cohort.event).max() > 1)
    return Description(name, subgroups, totals, described, len(codes) < len(cohort.exit), recur)


def _positions(column: pd.Series, values: list[Any]) -> IntArray:
    return pd.Index(values, dtype=object).get_indexer(column.astype(object))


def _ordered(schema: Schema, column: pd.Series) -> list[Any]:
    if column.name in schema.variable_names:
        return values_in(schema, column)
    return column.astype("category").cat.remove_unused_categories().cat.categories.tolist()


def _levels(schema: Schema, column: pd.Series) -> list[Any] | None:
    is_measured = column.dtype.kind in "iufmM" and column.name not in schema.categorical_variables
    is_binary = column.dtype.kind in "iuf" and column.dropna().isin([0, 1]).all()
    if is_measured and not is_binary:
        return None
    levels = _ordered(schema, column)
    if len(levels) > _MOST_LEVELS and column.name not in schema.variable_names:
        raise HazClustError(
            f"{column.name} has {len(levels):,} different labels, too many to list. Give data= "
            "only the columns to describe."
        )
    return levels


def _subgroups(
    cohort: Cohort, schema: Schema, variables: pd.DataFrame, by: Any, clusters: IntArray | None
) -> tuple[str | None, list[Any], IntArray]:
    """Return the name and values of `by`, and each patient's place among those."""
    if by is None:
        return None, [], np.zeros(len(cohort.patients.exit), int)
    if clusters is not None:
        if by in variables and variables[by].iloc[cohort.first_rows].tolist() != [*clusters + 1]:
            raise HazClustError(
                'Both the fit and a column offer "cluster". Give by=result.clusters, or '
                'by=data["cluster"].'
            )
        return "cluster", list(range(1, clusters.max() + 2)), clusters
    if not isinstance(by, str):
        column = own_column(cohort, schema, by, "by")
    elif by in variables:
        column = variables[by]
    elif by in schema.level_names:
        column = schema.level_column(by, cohort)
    elif by == "cluster":
        raise HazClustError("A fit with penalty=0 has no clusters. Use a positive penalty.")
    else:
        known = list(variables.columns)
        raise HazClustError(
            f"by={show(by)} is not a column of the model or of data=.{suggestion(by, known)} "
            f"Those are {listing(known, 12) or 'none'}."
        )
    name, column = str(column.name or "subgroup"), column.iloc[cohort.first_rows]
    # A Series computed from a column keeps its name, and is not that column.
    if not isinstance(by, str) and name in variables:
        own = variables[name].iloc[cohort.first_rows]
        name = name if own.tolist() == column.tolist() else f"{name} group"
    values = _ordered(schema, column.rename(name))
    is_label = column.dtype.kind not in "fmM" or name in schema.categorical_variables
    if len(values) > (_MOST_SUBGROUPS if is_label else MOST_DEFAULT_VALUES):
        raise HazClustError(
            f"{name} takes {len(values):,} values, too many for a column each. Group them first, "
            "as with pandas.cut."
        )
    codes = _positions(column, values)
    return name, values + [None] * bool((codes < 0).any()), np.where(codes < 0, len(values), codes)


def _largest_difference(figures: pd.DataFrame, is_measured: bool) -> float:
    """Return the largest standardised difference between two columns, without its sign."""
    statistic = figures.index.get_level_values("statistic")
    if is_measured:
        means = figures[statistic == "mean"].to_numpy().T
        spreads = [np.diag(sd**2) for sd in figures[statistic == "sd"].to_numpy().T]
    else:
        means = figures[statistic == "percent"].to_numpy().T / 100
        spreads = [np.diag(shares) - np.outer(shares, shares) for shares in means]
    known = [
        (mean, spread)
        for mean, spread in zip(means, spreads, strict=True)
        if np.isfinite(spread).all() and (is_measured or mean.any())
    ]
    pairs = combinations(known, 2)
    return max((_distance(a - b, (v + w) / 2) for (a, v), (b, w) in pairs), default=np.nan)


def _distance(gap: FloatArray, covariance: FloatArray) -> float:
    """Return Mahalanobis' distance, which is infinite between groups that do not overlap."""
    solved = np.linalg.pinv(covariance, 1e-12, hermitian=True) @ gap
    if np.abs(covariance @ solved - gap).max() > 1e-6 * np.abs(gap).max() + 1e-14:
        return np.inf
    return float(np.sqrt(max(float(gap @ solved), 0)))
