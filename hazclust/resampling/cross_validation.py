"""How well clusters separate the survival of patients whom the fit has not seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hazclust._arguments import check_choice, check_count, check_seed
from hazclust._typing import IntArray
from hazclust.cohort import Cohort
from hazclust.diagnostics.cluster_tables import cluster_index
from hazclust.diagnostics.concordance import concordance
from hazclust.estimation.fit import Fit, refit
from hazclust.estimation.risk_sets import log_rank, trend_scores
from hazclust.exceptions import FitError, HazClustError
from hazclust.resampling.jobs import run_jobs

_TESTED = {
    "patient": (
        "p tests whether the clusters differ in survival among new patients of the same groups.\n"
        "Clusters hold any frailty, so differences between groups alone make p small. To test\n"
        'the covariates alone, use by="group".'
    ),
    "group": (
        "p tests whether hazard rises with the cluster in new groups, where only the covariates\n"
        "set the cluster. The groups are its units, so it has little power when they are few."
    ),
}


@dataclass(frozen=True, repr=False, eq=False)
class CrossValidationResults:
    """The outcome of `HazClustResults.cross_validate`.

    Attributes
    ----------
    clusters : pandas.Series
        Each patient's cluster according to the fit that left them out.
    table : pandas.DataFrame
        By that cluster: ``n``, ``events``, the events ``expected`` if survival were the same in
        all clusters, and ``observed_over_expected``.
    concordance : float
        Harrell's concordance of those clusters, averaged over the folds.
    agreement : float
        The share of patients whose cluster is the one they have in the full fit.
    pvalue : float
        With ``by="patient"``, for equal survival in all clusters: the smallest of the folds'
        log-rank p-values, times the number of folds. The clusters hold the groups' frailties, so
        differences between groups are enough to make it small. With ``by="group"``, for no rise
        in hazard from cluster to cluster in new groups, by a trend test whose units are the groups.
    by : str
        What was left out: ``"patient"`` or ``"group"``.
    """

    clusters: pd.Series
    table: pd.DataFrame
    concordance: float
    agreement: float
    pvalue: float
    by: str = ""

    def __repr__(self) -> str:
        return (
            f"Clusters of held-out {self.by or 'patient'}s\n\n{self.table.round(2)}\n\n"
            f"concordance {self.concordance:.3f}, agreement with the full fit "
            f"{self.agreement:.1%}, p = {self.pvalue:.2g}\n{_TESTED.get(self.by, '')}"
        )


def cross_validate(
    fit: Fit,
    cohort: Cohort,
    labels: IntArray,
    n_folds: int,
    by: str | None,
    seed: Any,
    n_jobs: int | None,
    progress: bool,
) -> CrossValidationResults:
    """Refit without each fold, and classify that fold."""
    if by is None:
        # With entry times and no id, a patient may have several rows, which must not be parted.
        by = "patient" if cohort.entry is None or cohort.patient is not None else "group"
    check_choice("by", by, ("patient", "group"))
    n_folds = check_count("n_folds", n_folds, 2)
    fold = cohort.to_rows(_folds(cohort.patients, n_folds, by, check_seed(seed)))
    tests = [np.flatnonzero(fold == i) for i in range(fold.max() + 1)]
    jobs = [(fit, cohort, test) for test in tests]
    held_out = np.empty(len(fold), int)
    n_clusters = labels.max() + 1
    expected, pvalues, concordances = np.zeros(n_clusters), [], []
    predictions = run_jobs(_classify, jobs, n_jobs, "cross-validation", progress)
    for test, predicted in zip(tests, predictions, strict=True):
        held_out[test] = predicted
        rows = cohort.take(test)
        in_fold, pvalue = log_rank(rows, predicted, n_clusters)
        expected += in_fold
        pvalues.append(pvalue)
        concordances.append(concordance(rows, predicted.astype(float)))

    events = np.bincount(held_out[cohort.event], minlength=n_clusters)
    columns = {
        "n": np.bincount(held_out[cohort.first_rows], minlength=n_clusters),
        "events": events,
    }
    table = pd.DataFrame({**columns, "expected": expected}, cluster_index(n_clusters))
    return CrossValidationResults(
        pd.Series(held_out + 1, cohort.index, name="cluster"),
        table.assign(observed_over_expected=table["events"] / table["expected"]),
        float(pd.Series(concordances).mean()),
        float((held_out[cohort.first_rows] == labels).mean()),
        # One log-rank test over all folds would reject too often, since each fold's outcomes
        # shape the clusters of the others.
        min(1.0, len(tests) * min(pvalues)) if by == "patient" else _trend_pvalue(cohort, held_out),
        by,
    )


def _trend_pvalue(cohort: Cohort, labels: IntArray) -> float:
    """Test for a hazard that rises with the label, by a t-test of the groups' log-rank scores."""
    scores = np.bincount(cohort.group, trend_scores(cohort, labels.astype(float)))
    # Two folds each shape the other's clusters, which can double the variance of the total.
    variance = 2 * len(scores) * scores.var(ddof=1)
    return (
        float(special.stdtr(len(scores) - 1, -scores.sum() / np.sqrt(variance)))
        if variance
        else 1.0
    )


def _folds(cohort: Cohort, n_folds: int, by: str, rng: np.random.Generator) -> IntArray:
    n_units = len(cohort.exit) if by == "patient" else cohort.group.max() + 1
    if by == "group" and n_units == 1:
        raise HazClustError(
            "There are no groups to leave out, which is the default with entry times. If each "
            'patient has one row, use by="patient"; if not, give the model id=.'
        )
    if n_folds > n_units:
        raise HazClustError(f"n_folds={n_folds} is more than the {n_units} {by}s. Use fewer folds.")
    if by == "group":
        return (rng.permutation(n_units) % n_folds)[cohort.group]
    # Dealing the patients out group by group keeps every group in every training set.
    fold = np.empty(n_units, int)
    fold[np.lexsort((rng.random(n_units), cohort.group))] = np.arange(n_units) % n_folds
    return fold


def _classify(fit: Fit, cohort: Cohort, test: IntArray) -> IntArray:
    train = np.delete(np.arange(len(cohort.exit)), test)
    try:
        again = refit(fit, cohort.take(train))[0]
    except HazClustError as error:
        raise FitError(f"A fold could not be fitted: {error} More folds may help.") from None
    if not again.converged:
        raise FitError(f"A fold could not be fitted: {again.failure}")
    log_frailty = np.zeros(cohort.group.max() + 1)
    log_frailty[np.unique(cohort.group[train])] = again.posterior.log_frailty
    return cohort.to_rows(again.clusters_of(cohort.patients, log_frailty))[test]
