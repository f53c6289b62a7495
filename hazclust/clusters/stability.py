"""How the clusters would change if the study were repeated in the same groups.

Resampling whole groups keeps each group's outcomes, and so its û, as they are. But where groups
are small, û is the least certain part of the risk score. So a replicate draws each group's
frailty from its posterior, draws its events from that frailty, and estimates û again. Clusters of
``cluster_on="patient"`` use no û, and vary only with the resample's coefficients.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hazclust._typing import FloatArray, IntArray
from hazclust.clusters.tables import cluster_index
from hazclust.cohort import Cohort
from hazclust.estimation.clusters import cluster_risks
from hazclust.estimation.fit import Fit
from hazclust.exceptions import FitError
from hazclust.likelihood.base import Likelihood

_MAX_EVENTS = 1e8  # expected in one group


def replicate_clusters(
    resampled: Fit, likelihood: Likelihood, rng: np.random.Generator
) -> IntArray:
    """Cluster the patients of `likelihood` by a resample's estimates and simulated events."""
    cohort, working = likelihood.cohort.patients, resampled.working
    log_frailty = _simulated_log_frailties(likelihood, working, rng)
    risks = resampled.clustered_scores(cohort, log_frailty)
    return cluster_risks(risks, resampled.cluster_summary, resampled.options).astype(np.int8)


def _simulated_log_frailties(
    likelihood: Likelihood, working: FloatArray, rng: np.random.Generator
) -> FloatArray:
    expected = likelihood(working).groups.expected
    if not likelihood.specification.groups_differ_at(working):
        return np.zeros(len(expected))
    drawn = likelihood.frailties(working, likelihood.events, expected).draw(rng)
    at_risk = np.maximum(expected - likelihood.expected_before_entry(working), 0)
    if not (drawn * at_risk < _MAX_EVENTS).all():
        raise FitError(
            "The resample's estimates give some patients of the cohort an unbounded hazard, as an "
            "infinite coefficient or an extreme covariate does."
        )
    return likelihood.frailties(working, rng.poisson(drawn * at_risk), expected).log_mean


def jaccard(labels: IntArray, replicate: IntArray, n_clusters: int) -> FloatArray:
    """Return the Jaccard index of each cluster between two labellings."""
    both = np.bincount(labels[labels == replicate], minlength=n_clusters)
    return both / (np.bincount(np.r_[labels, replicate], minlength=n_clusters) - both)


def agreement(
    labels: IntArray, replicates: Sequence[IntArray], cohort: Cohort
) -> tuple[pd.Series, pd.DataFrame]:
    """Return each cluster's mean Jaccard index, and each patient's share of replicates in it."""
    clusters = cluster_index(int(labels.max()) + 1)
    votes = np.zeros((len(labels), len(clusters)))
    for replicate in replicates:
        votes[np.arange(len(labels)), replicate] += 1
    overlap = np.mean(
        [jaccard(labels, replicate, len(clusters)) for replicate in replicates], axis=0
    )
    stability = pd.Series(overlap, clusters, name="stability")
    shares = cohort.to_rows(votes)[cohort.given_rows] / len(replicates)
    return stability, pd.DataFrame(shares, cohort.given_index, clusters)
