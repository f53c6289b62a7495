"""Tables that describe the clusters."""

import numpy as np
import pandas as pd

from hazclust._typing import IntArray
from hazclust.cohort import Cohort
from hazclust.estimation.clusters import ClusterSummary
from hazclust.graph.cuts.silhouette import bell_curve_silhouette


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
