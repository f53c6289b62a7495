"""The patients of each subgroup, counted and summarised."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from hazclust._numerics.weighted_statistics import mean_and_sd, quantiles
from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort

Cell = tuple[tuple[str, str, str], float]


def profile(
    cohort: Cohort, labels: IntArray, variables: pd.DataFrame, categorical: Collection[str]
) -> pd.DataFrame:
    """Return a Table 1 of the patients in numbers: a column for each cluster, and one for all."""
    time = cohort.total_by_patient(cohort.exit - cohort.entry_or_zero)
    events, variables = cohort.total_by_patient(cohort.event), variables.iloc[cohort.first_rows]
    described = [
        (str(name), column.astype("category") if name in categorical else column)
        for name, column in variables.items()
    ]
    selections = {i + 1: labels == i for i in range(labels.max() + 1)} | {"all": labels >= 0}
    columns = {}
    for heading, rows in selections.items():
        weights = cohort.patients.weight_or_one[rows]
        cells = [
            (("patients", "", "n"), rows.sum()),
            (("events", "", "n"), events[rows].sum()),
            (("events", "", "percent"), 100 * np.average(events[rows] > 0, weights=weights)),
            *_describe_numbers("follow-up", pd.Series(time[rows]), weights),
        ]
        for name, column in described:
            is_factor = isinstance(column.dtype, pd.CategoricalDtype)
            describe = _describe_levels if is_factor else _describe_numbers
            cells += describe(name, column[rows], weights)
            if column.isna().any():
                cells.append(((name, "missing", "n"), column[rows].isna().sum()))
        keys, columns[heading] = zip(*cells, strict=True)
    index = pd.MultiIndex.from_tuples(keys, names=["variable", "level", "statistic"])
    return pd.DataFrame(columns, index, dtype=float).rename_axis(columns="cluster")


def _describe_numbers(name: str, column: pd.Series, weights: FloatArray) -> Iterator[Cell]:
    values = column.dropna()
    if values.dtype.kind == "m":
        values = values / pd.Timedelta(days=1)
    elif values.dtype.kind == "M":
        values = values.dt.year + (values.dt.day_of_year - 1) / (365 + values.dt.is_leap_year)
    figures = [np.nan] * 5
    if len(values):
        known = values.to_numpy(float), weights[column.notna().to_numpy()]
        figures = [*mean_and_sd(*known), *quantiles(*known, [0.5, 0.25, 0.75])]
    for statistic, figure in zip(("mean", "sd", "median", "q1", "q3"), figures, strict=True):
        yield (name, "", statistic), figure


def _describe_levels(name: str, column: pd.Series, weights: FloatArray) -> Iterator[Cell]:
    codes = column.cat.codes.to_numpy(int) + 1
    totals = np.bincount(codes, weights, len(column.cat.categories) + 1)[1:]
    for (level, count), total in zip(column.value_counts(sort=False).items(), totals, strict=True):
        yield (name, str(level), "n"), count
        yield (name, str(level), "percent"), 100 * total / (totals.sum() or 1)
