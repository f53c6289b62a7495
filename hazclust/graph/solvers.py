"""Steps 1 and 3, from scores to F and S: the paper's spectral solver, and two of our own.

Spectral: F is the C lowest eigenvectors of the last L, and S follows from (9) and (10). The first
update uses λ = `lambda0` and then sets λ = μ. After each later one,

    λ becomes 1.2 λ if S has fewer than C components, and λ / 1.2 otherwise.

Partition: column c of F is the indicator of interval c over √n_c, and S links patients only within
an interval. By (7), Tr(F'LF) = 0, whatever λ is. S then has at least C components.

Mixture: the same, with the intervals of `mixture_split`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from hazclust._typing import FloatArray, IntArray
from hazclust.exceptions import DataError
from hazclust.graph.clustering import Clustering
from hazclust.graph.cuts.bins import smallest_subgroup
from hazclust.graph.cuts.mixture_split import best_matching_intervals, mixture_split
from hazclust.graph.cuts.partition import best_split, most_intervals
from hazclust.graph.cuts.subgroups import find_subgroups
from hazclust.graph.embedding import cosine_embedding, group_components, spectral_embedding
from hazclust.graph.memory import explaining_memory_error, storing_graph
from hazclust.graph.neighbors import graph_in_embedding
from hazclust.graph.ranking import Ranking
from hazclust.graph.similarity import Graph, Similarity, Uniform
from hazclust.graph.windows import WindowGraph, graph_within_intervals

_LAMBDA_FACTOR = 1.2
_MAX_MIXTURES = 10  # fitted in one loop; an ordinary one needs three


class GraphSolver(ABC):
    """The graph side of the alternating loop. It holds the current S and clusters."""

    similarity: Similarity
    clustering: Clustering
    trace_weight = np.nan  # λ for the next update
    stores_graph = False

    def __init__(self, ranking: Ranking, n_clusters: int, n_neighbors: int, lambda0: float):
        self.ranking = ranking
        self.n_clusters = n_clusters
        self.n_neighbors = n_neighbors

    @staticmethod
    def smallest_cluster(n_patients: int, n_neighbors: int) -> int:
        """Return the fewest patients that a cluster may have."""
        return n_neighbors + 2

    @staticmethod
    def fewest_clusters(ranking: Ranking) -> int:
        """Return the lowest C that "auto" should try."""
        return 1

    @abstractmethod
    def start(self, like: Similarity | None = None) -> None:
        """Set the first S, where the user gave none. `like` is the first S for another C."""

    @abstractmethod
    def update(self, risks: FloatArray) -> Graph:
        """Update F (step 1), then S (step 3), and return the new S."""

    @abstractmethod
    def has_clusters(self) -> bool:
        """Say whether the graph falls into the clusters asked for: the third stopping rule."""

    def is_stuck(self) -> bool:
        """Say whether no further update at the present scores can give those clusters."""
        return False


class PartitionSolver(GraphSolver):
    """F marks the least-squares split of the sorted scores, so λ plays no part in (8)."""

    def start(self, like: Similarity | None = None) -> None:
        self._split(like)

    def update(self, risks: FloatArray) -> Graph:
        earlier, self.ranking = self.ranking, Ranking.of(risks, self.ranking)
        if isinstance(self.similarity, WindowGraph) and self.ranking.equals(earlier):
            return self.similarity
        return self._split()

    def _split(self, like: Similarity | None = None) -> Graph:
        self.__dict__.pop("similarity", None)  # two graphs at once would double the peak memory
        ranking, k = self.ranking, self.n_neighbors
        if most_intervals(ranking.sizes, self._min_size, self.n_clusters) < self.n_clusters:
            raise DataError(
                f"The risk scores became too alike during the fit to make {self.n_clusters} "
                "clusters, as when theta falls to 0 and no covariate is left to tell patients "
                "apart. Add a covariate, or use penalty=0. With many small strata, use "
                'baseline="cox".'
            )
        labels = self._intervals()
        with explaining_memory_error():
            graph, n_components = graph_within_intervals(ranking, labels, k, like)
        self.similarity = graph
        self.clustering = Clustering(ranking.labels_by_patient(labels), k, n_components)
        return graph

    def _intervals(self) -> IntArray:
        return best_split(self.ranking.values, self.ranking.sizes, self.n_clusters, self._min_size)

    @property
    def _min_size(self) -> int:
        return self.smallest_cluster(self.ranking.n_patients, self.n_neighbors)

    def has_clusters(self) -> bool:
        return True


class MixtureSolver(PartitionSolver):
    """F marks the intervals of a normal mixture, which may be rare or unequally wide."""

    _sizes_seen: tuple[tuple[int, ...], ...] = ()  # not a list: copies of a solver must not share
    _is_frozen = False

    @staticmethod
    def smallest_cluster(n_patients: int, n_neighbors: int) -> int:
        return min(smallest_subgroup(n_patients), n_neighbors + 2)

    @staticmethod
    def fewest_clusters(ranking: Ranking) -> int:
        # The mean silhouette gains by merging two rare subgroups, or two narrow ones.
        return find_subgroups(ranking).count

    def _intervals(self) -> IntArray:
        ranking = self.ranking
        if self._is_frozen:
            members = ranking.mean_by_score(np.eye(self.n_clusters)[self.clustering.labels]).T
            return best_matching_intervals(members * ranking.sizes, ranking.sizes, self._min_size)

        # The mixture need not lower (8), so two splits could alternate for ever. Once an earlier
        # split recurs, the intervals are chosen to keep patients in their present clusters.
        labels = mixture_split(ranking, self.n_clusters, self._min_size)
        sizes, seen = tuple(np.bincount(labels, ranking.sizes).astype(int)), self._sizes_seen
        self._is_frozen = (sizes in seen and sizes != seen[-1]) or len(seen) + 1 >= _MAX_MIXTURES
        self._sizes_seen = (*seen, sizes)
        return labels


class SpectralSolver(GraphSolver):
    """The paper's step: F from the Laplacian, and λ moved until there are C components."""

    stores_graph = True

    def __init__(self, ranking: Ranking, n_clusters: int, n_neighbors: int, lambda0: float):
        super().__init__(ranking, n_clusters, n_neighbors, lambda0)
        self.trace_weight = lambda0
        self._is_first_update = True

    def start(self, like: Similarity | None = None) -> None:
        self.similarity = Uniform(self.ranking.n_patients)

    def update(self, risks: FloatArray) -> Graph:
        self.ranking = Ranking.of(risks, self.ranking)
        ranking, k = self.ranking, self.n_neighbors
        if isinstance(self.similarity, Graph):
            with storing_graph(len(ranking.values), k):
                vectors = spectral_embedding(self.similarity, risks, self.n_clusters)
        else:
            vectors = cosine_embedding(ranking, self.n_clusters)
        embedding = np.sqrt(self.trace_weight) * ranking.mean_by_score(vectors)
        graph, mu = graph_in_embedding(ranking, embedding, k)
        n_components = int(graph.components.max()) + 1

        if self._is_first_update:
            self.trace_weight, self._is_first_update = mu, False
        elif n_components < self.n_clusters:
            self.trace_weight *= _LAMBDA_FACTOR
        else:
            self.trace_weight /= _LAMBDA_FACTOR

        # Patients with equal scores are each other's neighbours, which can split the graph whatever
        # λ is. Such components are merged into C clusters. Otherwise all count, as in the paper.
        has_equal_scores = len(ranking.values) < ranking.n_patients
        labels = group_components(
            graph, risks, self.n_clusters if has_equal_scores else n_components
        )
        self.similarity = graph
        self.clustering = Clustering(ranking.by_patient(labels), k, n_components, embedding)
        return graph

    def has_clusters(self) -> bool:
        return self.clustering.n_components == self.n_clusters

    def is_stuck(self) -> bool:
        # Lowering λ leads to the plain neighbour graph, which may also have too many components.
        if self.clustering.n_components <= self.n_clusters:
            return False
        one_interval = np.zeros(len(self.ranking.values), int)
        _, at_zero = graph_within_intervals(self.ranking, one_interval, self.n_neighbors)
        return self.clustering.n_components <= at_zero


SOLVERS: dict[str, type[GraphSolver]] = {
    "partition": PartitionSolver,
    "spectral": SpectralSolver,
    "mixture": MixtureSolver,
}
