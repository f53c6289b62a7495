"""How well clusters separate the survival of patients whom the fit has not seen."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hazclust._arguments import check_choice, check_count
from hazclust._typing import IntArray
from hazclust.estimation.fit import Fit, refit
from hazclust.estimation.likelihood import linear_predictor
from hazclust.exceptions import FitError, HazClustError
from hazclust.formula.records import Cohort
from hazclust.postestimation.cluster_tables import cluster_index
from hazclust.postestimation.concordance import concordance
from hazclust.postestimation.jobs import run_jobs
from hazclust.postestimation.risk_sets import log_rank
from hazclust.postestimation.subsets import take_rows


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
        For equal survival in all clusters: the smallest of the folds' log-rank p-values, times the
        number of folds. One test over all folds would reject too often, since each fold's
        outcomes shape the clusters of the others. The tests take patients as independent.
    """

    clusters: pd.Series
    table: pd.DataFrame
    concordance: float
    agreement: float
    pvalue: float

    def __repr__(self) -> str:
        return (
            f"Clusters of held-out patients\n\n{self.table.round(2)}\n\n"
            f"concordance {self.concordance:.3f}, agreement with the full fit "
            f"{self.agreement:.1%}, p = {self.pvalue:.2g}"
        )


def cross_validate(
    fit: Fit,
    cohort: Cohort,
    labels: IntArray,
    n_folds: int,
    by: str | None,
    seed: int | np.random.Generator | None,
    n_jobs: int | None,
    progress: bool,
) -> CrossValidationResults:
    """Refit without each fold, and classify that fold."""
    if by is None:
        # With entry times a patient may have several rows, which must not be parted.
        by = "patient" if cohort.entry is None else "group"
    check_choice("by", by, ("patient", "group"))
    fold = _folds(cohort, check_count("n_folds", n_folds, 2), by, np.random.default_rng(seed))
    tests = [np.flatnonzero(fold == i) for i in range(fold.max() + 1)]
    jobs = [(fit, cohort, test) for test in tests]
    held_out = np.empty(len(fold), int)
    n_clusters = labels.max() + 1
    expected, pvalues, concordances = np.zeros(n_clusters), [], []
    predictions = run_jobs(_classify, jobs, n_jobs, "cross-validation", progress)
    for test, predicted in zip(tests, predictions, strict=True):
        held_out[test] = predicted
        rows = take_rows(cohort, test)
        in_fold, pvalue = log_rank(rows, predicted, n_clusters)
        expected += in_fold
        pvalues.append(pvalue)
        concordances.append(concordance(rows, predicted.astype(float)))

    events = np.bincount(held_out[cohort.event], minlength=n_clusters)
    columns = {"n": np.bincount(held_out, minlength=n_clusters), "events": events}
    table = pd.DataFrame({**columns, "expected": expected}, cluster_index(n_clusters))
    return CrossValidationResults(
        pd.Series(held_out + 1, cohort.index, name="cluster"),
        table.assign(observed_over_expected=table["events"] / table["expected"]),
        float(pd.Series(concordances).mean()),
        float((held_out == labels).mean()),
        min(1.0, len(tests) * min(pvalues)),
    )


def _folds(cohort: Cohort, n_folds: int, by: str, rng: np.random.Generator) -> IntArray:
    n_units = len(cohort.exit) if by == "patient" else cohort.group.max() + 1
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
        again = refit(fit, take_rows(cohort, train))
    except HazClustError as error:
        raise FitError(f"A fold could not be fitted: {error} Try more folds.") from None
    if not again.converged:
        raise FitError(f"A fold could not be fitted: {again.failure}")
    log_frailty = np.zeros(cohort.group.max() + 1)
    log_frailty[np.unique(cohort.group[train])] = again.posterior.log_frailty
    scores = linear_predictor(cohort.design, cohort.offset, again.working)
    return again.require_clusters().assign((scores + log_frailty[cohort.group])[test])
