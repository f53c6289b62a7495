"""A solver's result: the clusters, with the means to assign new scores and to rebuild S."""

from dataclasses import dataclass

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.graph.neighbors import graph_in_embedding
from hazclust.graph.ranking import SCORE_ROUNDING, Ranking
from hazclust.graph.similarity import Graph
from hazclust.graph.windows import graph_within_intervals


@dataclass(frozen=True)
class Clustering:
    """Each patient's cluster, and what S was made from."""

    labels: IntArray  # by patient, from 0 by rising mean score
    n_neighbors: int
    n_components: int
    embedding: FloatArray | None = None  # √λ F by distinct score; None for intervals

    @property
    def n_clusters(self) -> int:
        return int(self.labels.max()) + 1

    def boundaries(self, ordered_risks: FloatArray) -> FloatArray:
        """Return the scores at which `assign` passes from one cluster to the next."""
        # Cutting the sorted scores at the clusters' sizes also serves if spectral clusters overlap.
        cuts = np.cumsum(np.bincount(self.labels))[:-1]
        return (ordered_risks[cuts - 1] + ordered_risks[cuts]) / 2

    @staticmethod
    def assign(boundaries: FloatArray, risks: FloatArray) -> IntArray:
        """Return the cluster of each new score. It needs no patient, so saved fits can do it."""
        # A rounded covariate can put a score on a cut. It goes below, whatever its last digit.
        return np.searchsorted(boundaries, risks - SCORE_ROUNDING / 4)

    def graph(self, risks: FloatArray) -> Graph:
        """Rebuild S, by (9) and (10), from the scores that were clustered."""
        ranking = Ranking.of(risks)
        if self.embedding is not None:
            return graph_in_embedding(ranking, self.embedding, self.n_neighbors)[0]
        labels = self.labels[ranking.order[ranking.starts]]
        return graph_within_intervals(ranking, labels, self.n_neighbors)[0]
