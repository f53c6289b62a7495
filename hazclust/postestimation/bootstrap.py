"""The bootstrap over whole groups."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hazclust._arguments import check_alpha, check_count
from hazclust._typing import FloatArray, IntArray
from hazclust.estimation.clusters import ClusterSummary
from hazclust.estimation.fit import Assignment, Fit, refit
from hazclust.estimation.likelihood import Likelihood, linear_predictor
from hazclust.exceptions import ConvergenceWarning, DataError, FitError, HazClustError, _warn
from hazclust.formula.records import Cohort
from hazclust.postestimation.cluster_tables import cluster_index
from hazclust.postestimation.jobs import run_jobs
from hazclust.postestimation.subsets import take_rows


@dataclass(frozen=True, repr=False, eq=False)
class BootstrapResults:
    """The outcome of `HazClustResults.bootstrap`.

    Attributes
    ----------
    params : pandas.Series
        The estimates from the data themselves.
    replicates : pandas.DataFrame
        The estimates from each resample whose fit converged.
    stability : pandas.Series or None
        For each cluster, the mean Jaccard overlap of its patients with those whom a resample's fit
        puts in the cluster of the same number. 1 is perfectly stable.
    membership : pandas.DataFrame or None
        For each patient, the share of the resamples' fits that put them in each cluster.
    failures : pandas.Series
        How many resamples were left out, by reason.
    """

    params: pd.Series
    replicates: pd.DataFrame
    stability: pd.Series | None
    membership: pd.DataFrame | None
    failures: pd.Series

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each parameter over the resamples."""
        return self.replicates.std()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return percentile intervals, with the bounds in columns 0 and 1 as in statsmodels."""
        half = check_alpha(alpha) / 2
        return self.replicates.quantile([half, 1 - half]).T.set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``estimate``, ``se``, ``lower`` and ``upper`` for each parameter."""
        bounds = self.conf_int(alpha)
        columns = {"estimate": self.params, "se": self.bse, "lower": bounds[0], "upper": bounds[1]}
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        parts = [
            f"Bootstrap over groups: {len(self.replicates)} resamples, "
            f"{self.failures.sum()} more left out",
            self.summary_frame().to_string(float_format="{:.4g}".format),
        ]
        if self.stability is not None:
            parts.append(self.stability.to_frame().round(3).to_string())
        return "\n\n".join(parts)


class _Replicate(NamedTuple):
    working: FloatArray
    clusters: ClusterSummary | None = None
    log_frailty: FloatArray | None = None  # of every original group, drawn or not


def bootstrap(
    fit: Fit,
    likelihood: Likelihood,
    assignment: Assignment,
    nrep: int,
    seed: int | np.random.Generator | None,
    n_jobs: int | None,
    progress: bool,
) -> BootstrapResults:
    """Refit to `nrep` resamples of the groups."""
    nrep, cohort = check_count("nrep", nrep, minimum=2), likelihood.cohort
    if len(fit.group_sizes) < 2:
        raise DataError("The bootstrap resamples groups, and there is only one. Give groups=.")
    streams = np.random.default_rng(seed).spawn(nrep)
    jobs = [(fit, likelihood, stream) for stream in streams]
    outcomes = run_jobs(_replicate, jobs, n_jobs, "bootstrap", progress)
    good = {i: outcome for i, outcome in enumerate(outcomes) if not isinstance(outcome, str)}
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    if failures:
        text = (
            f"{failures.total()} of {nrep} resamples could not be fitted. The most common reason: "
            f"{failures.most_common(1)[0][0]}"
        )
        if len(good) < 2:
            raise FitError(text)
        _warn(f"{text} They are left out, which may narrow the intervals.", ConvergenceWarning)

    def natural(working: FloatArray) -> FloatArray:
        return fit.specification.natural(fit.specification.to_link(working)[0])

    names = list(fit.names)
    estimates = [natural(replicate.working) for replicate in good.values()]
    stability = membership = None
    if assignment.clustering is not None:
        stability, membership = _agreement(cohort, assignment.clustering.labels, [*good.values()])
    return BootstrapResults(
        pd.Series(natural(fit.working), names),
        pd.DataFrame(estimates, pd.Index(list(good), name="resample"), names),
        stability,
        membership,
        pd.Series(dict(failures.most_common()), dtype=int, name="resamples"),
    )


def _replicate(fit: Fit, likelihood: Likelihood, rng: np.random.Generator) -> _Replicate | str:
    cohort, sizes = likelihood.cohort, fit.group_sizes
    drawn = rng.integers(len(sizes), size=len(sizes))
    members = np.split(np.argsort(cohort.group, kind="stable"), np.cumsum(sizes)[:-1])
    rows = np.concatenate([members[group] for group in drawn])
    # A group drawn twice counts as two groups.
    renumbered = np.repeat(np.arange(len(drawn)), sizes[drawn])
    try:
        again = refit(fit, take_rows(cohort, rows, renumbered))
    except HazClustError as error:
        return str(error)
    if not again.converged:
        return again.failure
    if again.clusters is None:
        return _Replicate(again.working)
    return _Replicate(
        again.working, again.clusters, likelihood(again.working).posterior.log_frailty
    )


def _agreement(
    cohort: Cohort, labels: IntArray, replicates: list[_Replicate]
) -> tuple[pd.Series, pd.DataFrame]:
    """Classify the original patients by every resample's fit."""
    sizes = np.bincount(labels)
    votes, overlap = np.zeros((len(labels), len(sizes))), np.zeros(len(sizes))
    for working, refitted, log_frailty in replicates:
        assert refitted is not None and log_frailty is not None
        scores = linear_predictor(cohort.design, cohort.offset, working)
        again = refitted.assign(scores + log_frailty[cohort.group])
        votes[np.arange(len(labels)), again] += 1
        shared = np.bincount(labels[labels == again], minlength=len(sizes))
        overlap += shared / (sizes + np.bincount(again, minlength=len(sizes)) - shared)
    clusters = cluster_index(len(sizes))
    return (
        pd.Series(overlap / len(replicates), clusters, name="stability"),
        pd.DataFrame(votes / len(replicates), cohort.index, clusters),
    )
