"""Tables that describe the clusters."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from hazclust._typing import IntArray
from hazclust.cohort import Cohort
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


def mix_by_group(group: IntArray, labels: IntArray, group_labels: pd.Index) -> pd.DataFrame:
    """Return each group's share of each cluster, and its dominant cluster."""
    counts = np.zeros((len(group_labels), labels.max() + 1), int)
    np.add.at(counts, (group, labels), 1)
    shares = counts / counts.sum(1, keepdims=True)
    columns = {f"share_{i + 1}": share for i, share in enumerate(shares.T)}
    dominant = {"dominant": shares.argmax(1) + 1, "dominant_share": shares.max(1)}
    return pd.DataFrame({"n": counts.sum(1), **columns, **dominant}, group_labels)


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
        cells = [
            (("patients", "", "n"), rows.sum()),
            (("events", "", "n"), events[rows].sum()),
            (("events", "", "percent"), 100 * (events[rows] > 0).mean()),
            *_describe_numbers("follow-up", pd.Series(time[rows])),
        ]
        for name, column in described:
            is_factor = isinstance(column.dtype, pd.CategoricalDtype)
            cells += (_describe_levels if is_factor else _describe_numbers)(name, column[rows])
            if column.isna().any():
                cells.append(((name, "missing", "n"), column[rows].isna().sum()))
        keys, columns[heading] = zip(*cells, strict=True)
    index = pd.MultiIndex.from_tuples(keys, names=["variable", "level", "statistic"])
    return pd.DataFrame(columns, index, dtype=float).rename_axis(columns="cluster")


def _describe_numbers(name: str, column: pd.Series) -> Iterator[Cell]:
    values = column.dropna()
    if values.dtype.kind == "m":
        values = values / pd.Timedelta(days=1)
    elif values.dtype.kind == "M":
        values = values.dt.year + (values.dt.day_of_year - 1) / (365 + values.dt.is_leap_year)
    values = values.astype(float)
    yield (name, "", "mean"), values.mean()
    yield (name, "", "sd"), values.std()
    for statistic, level in (("median", 0.5), ("q1", 0.25), ("q3", 0.75)):
        yield (name, "", statistic), values.quantile(level)


def _describe_levels(name: str, column: pd.Series) -> Iterator[Cell]:
    for level, count in column.value_counts(sort=False).items():
        yield (name, str(level), "n"), count
        yield (name, str(level), "percent"), 100 * count / max(column.count(), 1)
