"""What a user must be told about the sizes and the number of the clusters."""

from collections.abc import Iterator

import numpy as np

from hazclust.estimation.clusters import AUTO_CLUSTERS, ClusterSummary
from hazclust.estimation.notes import Note
from hazclust.estimation.options import Options
from hazclust.exceptions import ClusterWarning
from hazclust.graph.solvers import SOLVERS


def about_clusters(clusters: ClusterSummary, options: Options) -> Iterator[Note]:
    """Say where the data, and not the risks, decided the clusters."""
    k, tried = clusters.n_neighbors, clusters.silhouette_by_count
    smallest = SOLVERS[options.solver].smallest_cluster(int(clusters.sizes.sum()), k)
    if options.n_clusters == "auto" and max(tried) < AUTO_CLUSTERS[-1]:
        most, at_k = max(tried), f" at n_neighbors={k}" * (smallest == k + 2)
        yield Note(
            f'n_clusters="auto" could try at most {most} cluster{"s" * (most > 1)}: each needs '
            f"{smallest} patients{at_k}, and patients of equal risk stay together.",
            ClusterWarning,
        )
    if options.solver == "partition" and len(clusters.sizes) > 1:
        for cluster in np.flatnonzero(clusters.sizes == smallest) + 1:
            yield Note(
                f"Cluster {cluster} has {smallest} patients, the fewest that n_neighbors={k} "
                "allows. Lower n_neighbors to see whether a smaller cluster is hidden in it."
            )
