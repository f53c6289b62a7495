"""The numbers of a manuscript's Table 1, with standardised differences between subgroups."""

from itertools import combinations, starmap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from hazclust._limits import check_limit
from hazclust._messages import Notes, counted, listing
from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.descriptive.profile import profile
from hazclust.design.advice.time_varying_covariates import changes_within_patients
from hazclust.design.new_rows.by import column_by, warn_if_changing
from hazclust.design.new_rows.same_patients import own_frame
from hazclust.design.new_rows.settings import MOST_DEFAULT_VALUES, values_in
from hazclust.design.schema import Schema
from hazclust.exceptions import DataError, DataWarning, HazClustError, _warn
from hazclust.formula.syntax import parse
from hazclust.frames.columns import read_column, write_column
from hazclust.frames.labels import is_malformed_numbers, parse_number
from hazclust.frames.values import Factor, as_numbers

MAX_SUBGROUPS = 50  # columns of Table 1
MAX_LISTED_LEVELS = 200  # of a column of data=
MAX_DESCRIBED_CELLS = 50_000_000  # rows times columns of data=
MAX_DESCRIBED_FIGURES = 50_000  # variables times subgroups
_FEWER = "Give data= only the columns to describe."
_MOST_STRATA_LISTED, _FEW_VALUES, _SMALL_SET = 20, 5, 10


class Described(NamedTuple):
    """One variable. Its figures have a column for each subgroup, and a last one for all."""

    name: str
    levels: list[Any] | None  # None for a measurement
    figures: pd.DataFrame  # by level (its position as text, "" or "missing") and statistic
    difference: float
    is_date: bool  # its figures are then in years


class Description(NamedTuple):
    """A Table 1 in numbers."""

    by: str | None
    subgroups: list[Any]  # None stands for a missing value
    totals: pd.DataFrame  # the patients, events and follow-up of `profile`
    variables: list[Described]
    has_several_rows: bool
    with_event: IntArray | None  # the patients of each column, if some have several events
    time_varying: list[str]  # the columns that change within patients
    unlisted: dict[str, int]  # the columns of many strata, and how many values each has


def variables_to_describe(
    cohort: Cohort, schema: Schema, data: Any
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return the model's variables and those of `data`, and the strata that are too many to list.

    Matched sets make such strata. Each of their variables comes with its number of values.
    """
    variables = cohort.variables.drop(columns="(offset)", errors="ignore").reset_index(drop=True)
    unlisted = {}
    for name in schema.encoding.sources(*map(parse, schema.encoding.strata)):
        if name in variables and name in schema.categorical_variables:
            count = variables[name].nunique()
            are_sets = count > _FEW_VALUES and len(cohort.patients.exit) <= _SMALL_SET * count
            if are_sets or count > _MOST_STRATA_LISTED:
                unlisted[name] = count
    if data is not None:
        cells = len(cohort.exit) * (np.shape(data)[1:] or [1])[0] if hasattr(data, "shape") else 0
        check_limit(cells, MAX_DESCRIBED_CELLS, "cells in data= (rows times columns)", _FEWER)
        extra = own_frame(cohort, schema, data).drop(columns=variables.columns, errors="ignore")
        units = {*schema.level_names, schema.id_name}
        read = {name: c if name in units else _read_text(c) for name, c in extra.items()}
        variables = pd.concat([variables, pd.DataFrame(read, extra.index)], axis=1)
    return variables, unlisted


def _read_text(column: pd.Series) -> pd.Series:
    """Read text or objects as the dates or measurements that they are, or say what prevents it."""
    if column.dtype.kind in "iufbmM" or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    name = str(column.name)
    value = read_column(column, name, Notes())
    if isinstance(value, Factor):
        levels = value.levels
        words = [level for level in levels if parse_number(level) is None]
        try:
            value = as_numbers(value)
        except DataError:
            is_mostly_numbers = len(levels) - len(words) > max(len(words), _FEW_VALUES)
            is_long = len(levels) > 30 and is_malformed_numbers(levels, declared=False)
            if is_mostly_numbers or is_long:
                rows = counted(int(column.isin(words).sum()))
                message = (
                    f"{name} has text that is neither a number nor a date such as 2020-01-31 in "
                    f"{rows}: {listing(words, 3)}. So its {len(levels):,} values count as "
                    "labels. To summarise it, replace that text, and convert the column with "
                    "pandas.to_numeric or pandas.to_datetime."
                )
                if len(levels) > MAX_LISTED_LEVELS:
                    raise DataError(f"{message} Or leave it out of data=.") from None
                _warn(message, DataWarning)
            return column
    # Whole numbers given as text may be codes, such as those of wards.
    is_measured = infer_dtype(column) != "string" or np.nansum(value.values % 1) > 0
    if value.kind == "date" or (is_measured and column.nunique() > MOST_DEFAULT_VALUES):
        return pd.Series(write_column(value, categorical=False), column.index, name=name)
    return column


def describe(
    cohort: Cohort, schema: Schema, data: Any, by: Any, clusters: IntArray | None
) -> Description:
    """Describe the model's variables and those of `data`. `clusters` come with by="cluster"."""
    variables, unlisted = variables_to_describe(cohort, schema, data)
    name, subgroups, codes = _subgroups(cohort, schema, variables, by, clusters)
    unlisted.pop(name or "", None)
    units = {*schema.level_names, schema.id_name} - set(schema.variable_names)
    names = [column for column in variables if column != name and column not in {*units, *unlisted}]
    size = len(names) * (len(subgroups) + 1)
    check_limit(size, MAX_DESCRIBED_FIGURES, "variables times subgroups", _FEWER)

    # Positions stand for names and levels, so that none can clash with the profile's own labels.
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
        is_date = levels[column] is None and variables[column].dtype.kind == "M"
        described.append(Described(column, levels[column], figures, difference, is_date))
    totals = table.loc[["patients", "events", "follow-up"]].droplevel("level")
    events, with_event = cohort.total_by_patient(cohort.event), None
    if events.max() > 1:
        with_event = np.bincount(codes[events > 0], minlength=codes.max() + 1)
        with_event = np.r_[with_event, with_event.sum()]
    is_split = len(codes) < len(cohort.exit)
    time_varying = [
        n for n in names if is_split and changes_within_patients(cohort, variables[n]).any()
    ]
    return Description(
        name, subgroups, totals, described, is_split, with_event, time_varying, unlisted
    )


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
    if len(levels) > MAX_LISTED_LEVELS and column.name not in schema.variable_names:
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
    if isinstance(by, str) and by == "cluster" and by not in {*variables, *schema.level_names}:
        raise HazClustError("A fit with penalty=0 has no clusters. Use a positive penalty.")
    column = column_by(by, cohort, schema, variables)
    warn_if_changing(cohort, column, str(column.name or "by"), "column")
    name, column = str(column.name or "subgroup"), column.iloc[cohort.first_rows]
    # A Series computed from a column keeps its name, and is not that column.
    if not isinstance(by, str) and name in variables:
        own = variables[name].iloc[cohort.first_rows]
        name = name if own.tolist() == column.tolist() else f"{name} group"
    values = _ordered(schema, column.rename(name))
    is_label = column.dtype.kind not in "fmM" or name in schema.categorical_variables
    if len(values) > (MAX_SUBGROUPS if is_label else MOST_DEFAULT_VALUES):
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
        moments = np.r_[figures[statistic == "mean"], figures[statistic == "sd"]].T
        pairs = combinations(moments[np.isfinite(moments).all(1)], 2)
        return max((_between_means(*a, *b) for a, b in pairs), default=np.nan)
    shares = figures[statistic == "percent"].to_numpy().T / 100
    return max(starmap(_between_shares, combinations(shares[shares.any(1)], 2)), default=np.nan)


def _between_means(mean: float, sd: float, other_mean: float, other_sd: float) -> float:
    gap, pooled_sd = abs(mean - other_mean), np.sqrt((sd**2 + other_sd**2) / 2)
    if gap <= 1e-12 * abs(mean):
        return 0.0
    return float(gap / pooled_sd) if pooled_sd > 1e-12 * abs(mean) else np.inf


def _between_shares(first: FloatArray, second: FloatArray) -> float:
    """Return Mahalanobis' distance, which is infinite between groups that do not overlap.

    The mean of the two multinomial covariances is diag(m) − mm′ − gg′/4, for the mean shares m and
    their gap g. So the Sherman-Morrison formula gives the distance without an inverse.
    """
    mean = (first + second) / 2
    chi_square = float(((first - second)[mean > 0] ** 2 / mean[mean > 0]).sum())
    return np.inf if chi_square > 4 - 1e-12 else float(np.sqrt(chi_square / (1 - chi_square / 4)))
