"""How often the imputations put each row in each cluster."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from hazclust._typing import IntArray
from hazclust.exceptions import HazClustError
from hazclust.imputation.checks import Imputation, paired_rows, subset_may_differ


def cluster_shares(imputations: Sequence[Imputation], labels: Iterable[IntArray]) -> pd.DataFrame:
    """Return the shares for the rows of the first fit, given each fit's clusters by patient."""
    counts = sorted({len(each.fit.cluster_summary.sizes) for each in imputations})
    if len(counts) > 1:
        raise HazClustError(
            f"The fits differ in their number of clusters, from {counts[0]} to {counts[-1]}, "
            "so a cluster's number does not mean the same. Fit all with one n_clusters."
        )
    if len({each.fit.options.cluster_on for each in imputations}) > 1:
        raise HazClustError("The fits differ in cluster_on. Fit all with the same.")
    first, may_differ = imputations[0].problem.rows, subset_may_differ(imputations)
    tally = np.zeros((len(first.exit), counts[0]))
    for number, (each, by_patient) in enumerate(zip(imputations, labels, strict=True), 1):
        rows = paired_rows(first, each.problem.rows, (1, number), may_differ).rows
        if rows.max() < 0:
            raise HazClustError("The index does not pair the rows. Give every frame the same.")
        tally[rows >= 0, each.problem.rows.to_rows(by_patient)[rows[rows >= 0]]] += 1
    shares = tally / tally.sum(axis=1, keepdims=True)
    clusters = pd.RangeIndex(1, counts[0] + 1, name="cluster")
    return pd.DataFrame(shares[first.given_rows], first.given_index.copy(), clusters)
