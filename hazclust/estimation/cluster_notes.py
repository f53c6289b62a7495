"""Notes on the alternating loop, the penalty and the clusters."""

from collections.abc import Iterator, Sequence

import numpy as np

from hazclust._typing import FloatArray
from hazclust.estimation.clusters import AUTO_CLUSTERS, ClusterSummary
from hazclust.estimation.loop import Alternation
from hazclust.estimation.notes import Note
from hazclust.estimation.options import MAX_CLUSTERS, Options
from hazclust.exceptions import ClusterWarning, ConvergenceWarning, PenaltyWarning
from hazclust.graph.cuts.partition import best_split, most_intervals
from hazclust.graph.cuts.silhouette import silhouette_samples
from hazclust.graph.ranking import Ranking
from hazclust.graph.solvers import SOLVERS, PartitionSolver

_FAR_LOWER_SILHOUETTE = 0.25  # about half of that of intervals cut from one normal distribution


def about_loop(run: Alternation, options: Options) -> Iterator[Note]:
    """Say which stopping rules were not met or what is wrong with the clusters, and the remedy."""
    last = run.history[-1]
    if "components" in run.unmet:
        yield _about_components(run, options)
    if options.solver == "spectral":
        yield from _about_spectral_clusters(run)
    causes = {
        "parameters": f"the parameters did not settle (maxiter_inner={options.maxiter_inner})",
        "similarity": f"S still changed by {last.similarity_change:.1e} "
        f"(tol_similarity={options.tol_similarity:g})",
        "loglike": f"the log-likelihood still changed by {abs(last.loglike_change):.1e} "
        f"(tol_loglike={options.tol_loglike:g})",
    }
    unmet = [causes[rule] for rule in run.unmet if rule in causes]
    if unmet and run.has_stalled:
        why = "the estimates and the graph keep undoing each other's steps"
        if "parameters" in run.unmet:
            why = "one iteration after another fails to find a maximum"
        yield Note(
            f"The loop stalled, and was stopped after {len(run.history)} iterations: "
            f"{' and '.join(unmet)}. Under penalty={options.penalty:g} {why}, so raising maxiter "
            "would not help. Lower the penalty, and look for an extreme covariate value or too few "
            "events.",
            ConvergenceWarning,
        )
    elif unmet:
        yield Note(
            f"The stopping rules were not met in maxiter={options.maxiter} iterations: "
            f"{' and '.join(unmet)}. Raise maxiter or lower the penalty.",
            ConvergenceWarning,
        )


def _about_components(run: Alternation, options: Options) -> Note:
    clustering, ranking = run.clustering, Ranking.of(run.risks)
    wanted = f"{options.n_clusters}" if options.n_clusters != "auto" else "as many as asked for"
    text = (
        f"The spectral solver {'stalled' if run.has_stalled else 'stopped'} after "
        f"{len(run.history)} iterations with "
        f"{clustering.n_components} graph components, not {wanted}. "
    )
    is_merged = clustering.n_components > clustering.n_clusters
    merged = f"components were merged by risk into {clustering.n_clusters} clusters. "
    if is_merged and 2 * ranking.sizes.max() > clustering.n_neighbors:
        text += (
            f"The {ranking.n_patients:,} patients have only {len(ranking.values):,} distinct "
            f"scores. Patients of equal risk split the graph, so its {merged}For tied scores, use "
            'the default solver="partition".'
        )
        return Note(text, ConvergenceWarning)
    text += f"The {merged}" if is_merged else "These components are reported as the clusters. "
    too_few = isinstance(options.n_clusters, int) and clustering.n_components < options.n_clusters
    change = "Lower n_neighbors" if too_few else "Raise n_neighbors"
    change += ", raise maxiter" * (too_few and not run.has_stalled)
    text += f'{change}, change n_clusters, or use solver="partition".'
    return Note(text, ConvergenceWarning)


def _about_spectral_clusters(run: Alternation) -> Iterator[Note]:
    """Warn of clusters that are no ranges of the score, or that are poorly separated."""
    clustering, risks, ranking = run.clustering, run.risks, Ranking.of(run.risks)
    labels, count = clustering.labels, clustering.n_clusters
    placed = clustering.assign(clustering.boundaries(risks[run.order]), risks)
    if n_moved := np.count_nonzero(placed != labels):
        yield Note(
            "The spectral clusters overlap, so they are not ranges of the risk score. predict() "
            f"places patients by cuts of the score, and puts {n_moved:,} of these {len(risks):,} "
            'in another cluster than result.clusters does. The default solver="partition" gives '
            "clusters that never overlap.",
            ClusterWarning,
        )
    smallest = PartitionSolver.smallest_cluster(len(risks), clustering.n_neighbors)
    if 1 < count <= most_intervals(ranking.sizes, smallest, MAX_CLUSTERS):
        bands = ranking.labels_by_patient(
            best_split(ranking.values, ranking.sizes, count, smallest)
        )
        own, default = (silhouette_samples(risks, each).mean() for each in (labels, bands))
        if own < default - _FAR_LOWER_SILHOUETTE:
            yield Note(
                f"The spectral clusters are poorly separated: their mean silhouette is {own:.2f}, "
                f'where the default solver="partition" gives {default:.2f} for {count} clusters of '
                "the same scores. Use that solver, unless you must follow the paper.",
                ClusterWarning,
            )


def about_penalty(shifts: FloatArray, names: Sequence[str], penalty: float) -> Iterator[Note]:
    """Warn of estimates that are far, in standard errors, from the unpenalised fit."""
    moved = [i for i in np.argsort(-shifts) if shifts[i] > 0.5]
    if moved:
        listed = ", ".join(f"{names[i]} by {shifts[i]:.1f}" for i in moved[:6])
        yield Note(
            f"penalty={penalty:g} moved estimates more than half a standard error from the "
            f"unpenalised fit ({listed}). They are biased and their Wald intervals too hopeful, "
            "while any profile interval is of the unpenalised fit. Lower the penalty, or report "
            "the estimates of penalty=0.",
            PenaltyWarning,
        )


def about_clusters(clusters: ClusterSummary, options: Options) -> Iterator[Note]:
    """Say where the smallest allowed size, and not the risks, decided the clusters."""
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
