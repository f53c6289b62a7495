"""Tables that describe the clusters."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.diagnostics.weighted_statistics import mean_and_sd, quantiles
from hazclust.estimation.clusters import ClusterSummary
from hazclust.graph.silhouette import bell_curve_silhouette

Cell = tuple[tuple[str, str, str], float]


def cluster_index(n_clusters: int) -> pd.Index:
    """Return the numbers by which users know the clusters."""
    return pd.RangeIndex(1, n_clusters + 1, name="cluster")


def overview(clusters: ClusterSummary) -> pd.DataFrame:
    """Return each cluster's size, events, range of risk and silhouette."""
    columns = {
        "n": clusters.sizes,
        "events": clusters.events,
        "event_share": clusters.with_event / clusters.sizes,
        "risk_min": clusters.lowest,
        "risk_mean": clusters.mean,
        "risk_max": clusters.highest,
        "silhouette": clusters.silhouettes,
    }
    return pd.DataFrame(columns, cluster_index(len(clusters.sizes)))


def silhouettes(clusters: ClusterSummary) -> pd.DataFrame:
    """Return the silhouette of each number of clusters tried, beside that of one bell curve."""
    counts = pd.Index(list(clusters.silhouette_by_count), name="n_clusters")
    columns = {
        "silhouette": list(clusters.silhouette_by_count.values()),
        "bell_curve": [bell_curve_silhouette(count) for count in counts],
    }
    return pd.DataFrame(columns, counts)


def mix_by_group(patients: Cohort, labels: IntArray, group_labels: pd.Index) -> pd.DataFrame:
    """Return each group's share of each cluster, and its dominant cluster."""
    totals = np.zeros((len(group_labels), labels.max() + 1))
    np.add.at(totals, (patients.group, labels), patients.weight_or_one)
    shares, sizes = totals / totals.sum(1, keepdims=True), np.bincount(patients.group)
    columns = {f"share_{i + 1}": share for i, share in enumerate(shares.T)}
    dominant = {"dominant": shares.argmax(1) + 1, "dominant_share": shares.max(1)}
    return pd.DataFrame({"n": sizes, **columns, **dominant}, group_labels)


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
    totals = np.bincount(
        column.cat.codes.to_numpy(int) + 1, weights, len(column.cat.categories) + 1
    )[1:]
    for (level, count), total in zip(column.value_counts(sort=False).items(), totals, strict=True):
        yield (name, str(level), "n"), count
        yield (name, str(level), "percent"), 100 * total / (totals.sum() or 1)
