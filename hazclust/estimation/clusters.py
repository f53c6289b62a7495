"""Choosing k and C, running the loop for each C, and describing the clusters found."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
from scipy import sparse

from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.estimation.loop import Alternation, alternate
from hazclust.estimation.options import Options
from hazclust.estimation.penalty import LaplacianPenalty
from hazclust.exceptions import DataError
from hazclust.graph.clustering import Clustering
from hazclust.graph.cuts.partition import most_intervals
from hazclust.graph.cuts.silhouette import silhouette_totals
from hazclust.graph.ranking import Ranking
from hazclust.graph.similarity import Graph
from hazclust.graph.solvers import SOLVERS, GraphSolver
from hazclust.likelihood.base import Evaluation, Likelihood

AUTO_CLUSTERS = (2, 3, 4, 5)
DEFAULT_NEIGHBORS = 50

# By C and k, the first graph and its Laplacian penalty, neither of which depends on γ.
FirstSteps = dict[tuple[int, int], tuple[GraphSolver, LaplacianPenalty]]


@dataclass(frozen=True)
class ClusterSummary:
    """The clusters by rising risk, without any patient's values."""

    n_neighbors: int
    n_components: int
    sizes: IntArray
    events: IntArray
    with_event: IntArray  # patients, who may have had several
    lowest: FloatArray
    mean: FloatArray
    highest: FloatArray
    silhouettes: FloatArray
    boundaries: FloatArray  # between neighbouring clusters, for new patients
    silhouette_by_count: dict[int, float]  # every C that was tried; NaN where it did not converge
    mean_design: FloatArray | None  # over all patients; None in a file of format 1

    @property
    def silhouette(self) -> float:
        return float(np.average(self.silhouettes, weights=self.sizes))

    @property
    def are_ranges(self) -> bool:
        """Whether no two clusters overlap in score. Only the spectral solver's can."""
        return bool((self.highest[:-1] <= self.lowest[1:]).all())

    def assign(self, risks: FloatArray) -> IntArray:
        """Return the cluster, counted from 0, whose range of risk holds each score."""
        return Clustering.assign(self.boundaries, risks)


def find_clusters(
    likelihood: Likelihood,
    start: Evaluation,
    options: Options,
    similarity0: sparse.csr_array | None,
    disp: bool,
    first_steps: FirstSteps | None,
) -> tuple[Alternation, ClusterSummary]:
    """Run the loop for each C and keep the best silhouette, among the converged if any."""
    ranking = Ranking.of(likelihood.risk_scores(start, options.with_frailty))
    counts, k = _possible_settings(ranking, options)
    latest: LaplacianPenalty | None = None  # the first steps of all C have much in common
    by_count: dict[int, float] = {}

    def first_step(n_clusters: int) -> tuple[GraphSolver, LaplacianPenalty]:
        nonlocal latest
        solver = SOLVERS[options.solver](ranking, n_clusters, k, options.lambda0)
        if similarity0 is None:
            solver.start(latest.similarity if latest else None)
        else:
            solver.similarity = Graph.of_matrix(similarity0)
        latest = LaplacianPenalty(
            likelihood, solver.similarity, start, options.with_frailty, latest
        )
        return solver, latest

    def scored(n_clusters: int) -> tuple[tuple[bool, float], Alternation, FloatArray]:
        kept = {} if first_steps is None else first_steps
        if (n_clusters, k) not in kept:
            kept[n_clusters, k] = first_step(n_clusters)
        solver, laplacian = kept[n_clusters, k]
        run = alternate(likelihood, start, copy(solver), options, disp, laplacian)
        silhouettes = silhouette_totals(run.risks, run.clustering.labels, run.order)
        mean = float(silhouettes.sum()) / len(run.risks)
        by_count[n_clusters] = np.nan if run.unmet else mean
        return (not run.unmet, np.nan_to_num(mean, nan=-2)), run, silhouettes

    # One at a time, so that only the best run so far is held.
    _, best, silhouettes = max(map(scored, counts), key=itemgetter(0))
    return best, _summarise(best, silhouettes, likelihood.cohort, by_count)


def cluster_risks(risks: FloatArray, like: ClusterSummary, options: Options) -> IntArray:
    """Cluster fixed scores with the solver, C and k of a fit; failing that, by its boundaries."""
    ranking, n_clusters, k = Ranking.of(risks), len(like.sizes), like.n_neighbors
    smallest = SOLVERS[options.solver].smallest_cluster(len(risks), k)
    if len(risks) >= k + 2 and most_intervals(ranking.sizes, smallest, n_clusters) >= n_clusters:
        solver = SOLVERS[options.solver](ranking, n_clusters, k, options.lambda0)
        solver.start()
        for _ in range(options.maxiter):
            solver.update(risks)
            if solver.has_clusters() or solver.is_stuck():
                break
        if solver.clustering.n_clusters == n_clusters:
            return solver.clustering.labels
    return like.assign(risks)


def _possible_settings(ranking: Ranking, options: Options) -> tuple[Sequence[int], int]:
    """Return the numbers of clusters to try, and k. The solver says how small a cluster may be."""
    n, per_score, solver = ranking.n_patients, ranking.sizes, SOLVERS[options.solver]
    wanted = AUTO_CLUSTERS if isinstance(options.n_clusters, str) else (options.n_clusters,)
    k = options.n_neighbors
    if k is None:
        k = max(min(DEFAULT_NEIGHBORS, n // 10), 1)
        needed = max(most_intervals(per_score, 3, wanted[0]), 1)
        while k > 1 and most_intervals(per_score, solver.smallest_cluster(n, k), needed) < needed:
            k -= 1
    options.check_graph_size(n, k)
    smallest = solver.smallest_cluster(n, k) if n >= k + 2 else k + 2  # a row of S must fit
    most = most_intervals(per_score, smallest, wanted[-1])
    if most >= wanted[0] or (most and options.n_clusters == "auto"):
        fewest = min(solver.fewest_clusters(ranking), most) if len(wanted) > 1 else 1
        return [count for count in wanted if fewest <= count <= most] or [1], k

    if len(per_score) < wanted[0] and most:
        cause = f"The patients have only {len(per_score)} distinct risk scores"
        cause += " without the frailty" * (not options.with_frailty)
        remedy = "add a covariate"
    else:
        cause = f"With n_neighbors={k} each cluster needs {smallest} of the {n:,} patients"
        cause += ", and patients of equal risk stay together" * (len(per_score) < n)
        remedy = "lower n_neighbors"
    fewer = f"Ask for n_clusters={most} or fewer, " if most else ""
    raise DataError(
        f"{cause}, so at most {most} cluster{'s are' if most != 1 else ' is'} possible, not "
        f"{wanted[0]}. {fewer}{remedy if most else remedy.capitalize()}, or use penalty=0 for the "
        "frailty model alone."
    )


def _summarise(
    run: Alternation, silhouettes: FloatArray, cohort: Cohort, by_count: dict[int, float]
) -> ClusterSummary:
    labels, risks = run.clustering.labels, run.risks
    sizes = np.bincount(labels)
    lowest, highest = np.full(len(sizes), np.inf), np.full(len(sizes), -np.inf)
    np.minimum.at(lowest, labels, risks)
    np.maximum.at(highest, labels, risks)
    return ClusterSummary(
        run.clustering.n_neighbors,
        run.clustering.n_components,
        sizes,
        np.bincount(cohort.to_rows(labels)[cohort.event], minlength=len(sizes)),
        np.bincount(labels[cohort.total_by_patient(cohort.event) > 0], minlength=len(sizes)),
        lowest,
        np.bincount(labels, risks) / sizes,
        highest,
        silhouettes / sizes,
        run.clustering.boundaries(risks[run.order]),
        by_count,
        cohort.patients.design.mean(0),
    )
