"""How well a model predicts for, and its clusters separate, patients whom it has not seen."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hazclust._arguments import check_choice, check_count, check_seed
from hazclust._messages import Notes, counted, listing
from hazclust._storage.records import Versioned
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.clusters.tables import cluster_index
from hazclust.cohort import Cohort
from hazclust.design.advice.split_rows import warn_of_split_rows
from hazclust.design.new_rows.outcomes import ValidationSample, validation_sample_of
from hazclust.design.schema import Schema
from hazclust.diagnostics import validation
from hazclust.diagnostics.concordance import concordance
from hazclust.diagnostics.curves import up_to_first_event
from hazclust.diagnostics.fixed_at_entry import warn_of_time_varying
from hazclust.estimation.fit import Fit
from hazclust.estimation.fitting import infinite_coefficients
from hazclust.estimation.handed_out import remember
from hazclust.estimation.refit import refit_to_sample
from hazclust.exceptions import ConvergenceWarning, DataWarning, FitError, HazClustError, _warn
from hazclust.likelihood.base import Likelihood
from hazclust.nonparametric.risk_sets import log_rank, trend_scores
from hazclust.problem import Problem
from hazclust.resampling.estimability import check_refits, stratum_lies_in_one, what_is_lacking
from hazclust.resampling.jobs import run_jobs

_WHAT_P_TESTS = {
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
_NOT_CALIBRATION = (
    "expected is what a cluster would have if all clusters fared alike, as in a log-rank test. So\n"
    "this observed_over_expected shows how far the clusters lie apart, and is not calibration."
)


@dataclass(frozen=True, repr=False, eq=False)
class CrossValidationResults(Versioned):
    """The outcome of `HazClustResults.cross_validate`.

    At ``penalty=0`` there are no clusters, and all but ``measures`` and ``by`` are None.

    Attributes
    ----------
    measures : pandas.DataFrame
        The table of `HazClustResults.validate`, from each patient's prediction by the fit that
        left them out. None if no ``times`` were given and none of the usual ones can be scored.
    clusters : pandas.Series
        Each patient's cluster according to the fit that left them out.
    table : pandas.DataFrame
        By that cluster: ``n``, ``events``, the events ``expected`` if survival were the same in
        all clusters, and ``observed_over_expected``. That ratio shows how far the clusters lie
        apart, and should be far from 1. Calibration is in ``measures``.
    concordance : float
        Harrell's concordance of those clusters, averaged over the folds.
    agreement : float
        The share of patients whose cluster is the one they have in the full fit.
    pvalue : float
        With ``by="patient"``, for equal survival in all clusters: the smallest of the folds'
        log-rank p-values for first events, times the number of folds. The clusters hold the groups'
        frailties, so differences between groups are enough to make it small. With ``by="group"``,
        for no rise in hazard from cluster to cluster in new groups, by a trend test whose units
        are the groups.
    by : str
        What was left out: ``"patient"`` or ``"group"``.
    """

    clusters: pd.Series | None
    table: pd.DataFrame | None
    concordance: float | None
    agreement: float | None
    pvalue: float | None
    by: str = ""  # a pickle of 0.1.0 has neither of these
    measures: pd.DataFrame | None = None

    def __repr__(self) -> str:
        held_out, parts = f"held-out {self.by or 'patient'}s", []
        if self.measures is not None:
            parts += [f"Predictions for {held_out} (95% intervals)", _as_text(self.measures)]
        if self.table is not None:
            parts += [
                f"Clusters of {held_out}",
                str(self.table.round(2)),
                _NOT_CALIBRATION,
                f"concordance {self.concordance:.3f}, agreement with the full fit "
                f"{self.agreement:.1%}, p = {self.pvalue:.2g}\n{_WHAT_P_TESTS.get(self.by, '')}",
            ]
        return "\n\n".join(parts) or f"The {held_out} could not be scored. Give times=."


def _as_text(measures: pd.DataFrame) -> str:
    cells = {
        name: [
            "{:.3f} ({:.3f}, {:.3f})".format(*row)
            for row in measures[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
        ]
        for name in measures
        if f"{name}_lower" in measures
    }
    return pd.DataFrame(cells, measures.index.map("{:.4g}".format)).T.to_string()


def cross_validate(
    fit: Fit,
    problem: Problem,
    labels: IntArray | None,
    n_folds: int,
    by: str | None,
    times: Any,
    seed: Any,
    n_jobs: int | None,
    progress: bool,
) -> CrossValidationResults:
    """Refit without each fold, and predict for that fold."""
    cohort, schema = problem.rows, problem.schema
    if by is None:
        # With entry times and no id, a patient may have several rows, which must stay together.
        by = "patient" if cohort.entry is None or cohort.patient is not None else "group"
    check_choice("by", by, ("patient", "group"))
    n_folds = check_count("n_folds", n_folds, 2)
    fold = _folds(cohort.patients, n_folds, by, check_seed(seed))
    check_refits(n_folds, len(cohort.exit), "folds", "Five or ten are enough.")
    patients, of_row = validation_sample_of(cohort), cohort.to_rows(fold)
    has_baseline = ~stratum_lies_in_one(fold, cohort.patients.stratum_or_zero)
    times = _times(fit, patients.take(np.flatnonzero(has_baseline)), times)
    tests = [np.flatnonzero(of_row == i) for i in range(n_folds)]
    jobs = [(fit, problem.likelihood, schema, test, times) for test in tests]
    clusters, hazards, infinite = zip(
        *run_jobs(_predict, jobs, n_jobs, "cross-validation", progress), strict=True
    )
    _warn_of_infinite(infinite, infinite_coefficients(fit, problem.likelihood), fit.names)
    with (notes := Notes()).delivered():
        warn_of_split_rows(cohort, notes)
    measures = None
    if len(times):
        warn_of_time_varying(schema, cohort, cohort, times.max())
        _warn_of_small_strata(cohort, of_row, has_baseline)
        cumulative = np.empty((len(times), len(fold)))
        cumulative[:, np.argsort(fold, kind="stable")] = np.hstack(hazards)
        cumulative[~(validation.has_prediction(fit, patients.rows, times) & has_baseline)] = np.nan
        unit = validation.sampling_units(patients.site, np.full(len(fold), by == "group"))
        measures = validation.measures(validation.PredictedRisks(patients, times, cumulative, unit))
    if labels is None:
        return CrossValidationResults(None, None, None, None, None, by, measures)
    held_out = np.empty(len(cohort.exit), int)
    held_out[np.concatenate(tests)] = np.concatenate(clusters)
    if by == "patient" and np.bincount(cohort.patients.independent_unit).max() > 1:
        remember(fit, cohort, held_out[cohort.first_rows])  # they depend on û, from other folds
    return replace(_compare_clusters(cohort, labels, tests, held_out, by), measures=measures)


def _times(fit: Fit, patients: ValidationSample, times: Any) -> FloatArray:
    """Return the times to score these patients at; by default none, if there are no patients."""
    if times is None:
        return validation.default_times(fit, patients)
    if not len(patients.time):
        raise HazClustError(
            "All patients of each stratum lie in one fold, so the fit without that fold has no "
            'baseline for them. Use by="patient", or merge strata.'
        )
    return validation.checked_times(fit, patients, times)


def _warn_of_small_strata(cohort: Cohort, fold: IntArray, has_baseline: BoolArray) -> None:
    findings, events = [], cohort.event & cohort.to_rows(has_baseline)
    if count := int((~has_baseline).sum()):
        findings.append(
            f"The measures leave out {counted(count, 'patient')} whose stratum lies in one fold."
        )
    if count := int(stratum_lies_in_one(fold[events], cohort.stratum_or_zero[events]).sum()):
        findings.append(
            f"For {count:,} of {counted(int(events.sum()), 'event')} the predicted risk is 0, "
            "since the stratum has no event in the other folds."
        )
    if findings:
        _warn(f"{' '.join(findings)} Merge small strata, or give them as groups=.", DataWarning)


def _warn_of_infinite(
    by_fold: Sequence[Collection[int]], always: Collection[int], names: Sequence[str]
) -> None:
    if own := [found for each in by_fold if (found := set(each) - set(always))]:
        listed = listing([names[j] for j in sorted(set.union(*own))], quote=False)
        _warn(
            f"The coefficient of {listed} was infinite in {counted(len(own), 'fold')} of "
            f"{len(by_fold)}, so some predicted risks are 0 or 1. That worsens the measures, and "
            "can spoil the slope and the clusters. Merge rare levels, or use fewer terms.",
            ConvergenceWarning,
        )


def _compare_clusters(
    cohort: Cohort, labels: IntArray, tests: Sequence[IntArray], held_out: IntArray, by: str
) -> CrossValidationResults:
    n_clusters = labels.max() + 1
    expected, pvalues, concordances = np.zeros(n_clusters), [], []
    is_first = up_to_first_event(cohort)
    for test in tests:
        rows, predicted, first = cohort.take(test), held_out[test], test[is_first[test]]
        in_fold, pvalue = log_rank(rows, predicted, n_clusters)
        if len(first) < len(test):  # a patient's later events are not independent of the first
            pvalue = log_rank(cohort.take(first), held_out[first], n_clusters)[1]
        expected += in_fold
        pvalues.append(pvalue)
        concordances.append(concordance(rows, predicted.astype(float)))

    events = np.bincount(held_out[cohort.event], minlength=n_clusters)
    sizes = np.bincount(held_out[cohort.first_rows], minlength=n_clusters)
    columns = {"n": sizes, "events": events, "expected": expected}
    table = pd.DataFrame(columns, cluster_index(n_clusters))
    return CrossValidationResults(
        pd.Series(held_out[cohort.given_rows] + 1, cohort.given_index, name="cluster"),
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
    scores = np.bincount(cohort.independent_unit, trend_scores(cohort, labels.astype(float)))
    # Two folds each shape the other's clusters, which can double the variance of the total.
    variance = 2 * len(scores) * scores.var(ddof=1)
    if not variance:
        return 1.0
    return float(special.stdtr(len(scores) - 1, -scores.sum() / np.sqrt(variance)))


def _folds(cohort: Cohort, n_folds: int, by: str, rng: np.random.Generator) -> IntArray:
    n_units = len(cohort.exit) if by == "patient" else cohort.independent_unit.max() + 1
    if by == "group" and n_units == 1:
        raise HazClustError(
            "There are no groups to leave out, which is the default with entry times. If each "
            'patient has one row, use by="patient"; if not, give the model id=.'
        )
    if n_folds > n_units:
        units = "outer groups" if by == "group" and cohort.grouping.is_nested else f"{by}s"
        raise HazClustError(
            f"n_folds={n_folds} is more than the {n_units} {units}. Use fewer folds."
        )
    if by == "group":
        return (rng.permutation(n_units) % n_folds)[cohort.independent_unit]
    # Each group's patients go to the folds in turn, so every group is in every training set.
    order = np.lexsort((rng.random(n_units), cohort.group, cohort.independent_unit))
    fold = np.empty(n_units, int)
    fold[order] = np.arange(n_units) % n_folds
    return fold


def _predict(
    fit: Fit, whole: Likelihood, schema: Schema, test: IntArray, times: FloatArray
) -> tuple[IntArray | None, FloatArray | None, Collection[int]]:
    """Return the left-out rows' clusters, their patients' −log S, and any infinite coefficients."""
    cohort = whole.cohort
    train = np.delete(np.arange(len(cohort.exit)), test)
    sample = cohort.take(train)
    if lack := what_is_lacking(sample, whole.specification, whole, schema):
        raise FitError(
            f"A fold could not be fitted: the other folds have {lack}, so they cannot predict for "
            "it. Merge a rare level or period with another, or leave out its term or its patients "
            "with subset=."
        )
    try:
        again, likelihood = refit_to_sample(fit, sample)
    except HazClustError as error:
        raise FitError(f"A fold could not be fitted: {error} More folds may help.") from None
    if not again.converged:
        raise FitError(f"A fold could not be fitted: {again.failure}")
    position = cohort.grouping.codes_in_subset(cohort.group[train])
    clusters = hazards = None
    if again.clusters is not None:
        log_frailty = np.append(again.log_frailties[0], 0.0)[position]
        clusters = cohort.to_rows(again.clusters_of(cohort.patients, log_frailty))[test]
    if len(times):
        left_out = validation_sample_of(cohort.take(test)).rows
        group = cohort.patients.group[np.unique(cohort.patient_or_row[test])]
        hazards = validation.cumulative_hazards(
            again, replace(left_out, group=position[group]), times
        )
    return clusters, hazards, infinite_coefficients(again, likelihood)
