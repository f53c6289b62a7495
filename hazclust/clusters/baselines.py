"""The model in which each cluster has a baseline of its own, with β and θ in common.

It is the stratified model, with the clusters as strata. Each baseline has the family and the knots
of the common one, so that the common model is a special case, which a likelihood ratio can test.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from hazclust._typing import IntArray
from hazclust.cohort import Cohort
from hazclust.design.checks import check_rank
from hazclust.diagnostics.curves import average_patient, plot_times
from hazclust.estimation.fit import Fit
from hazclust.exceptions import DataError, HazClustError
from hazclust.families.baselines.cox import NO_HAZARD
from hazclust.inference.likelihood_ratio import LikelihoodRatioTest
from hazclust.likelihood.parameters import Specification, earliest_entries
from hazclust.prediction.predictions import PredictionRequest
from hazclust.prediction.predictor import hazards_of


def stratified_by_cluster(
    fit: Fit, cohort: Cohort, labels: IntArray
) -> tuple[Cohort, Specification]:
    """Return the rows and the model, or say why these clusters cannot have baselines."""
    specification, count = fit.specification, len(fit.cluster_summary.sizes)
    if fit.options.with_frailty and specification.has_frailty:
        raise HazClustError(
            "These clusters hold each group's estimated frailty, and so the outcomes. A baseline "
            "for each would bias the coefficients and theta, and its test would reject falsely. "
            'Fit with cluster_on="patient", and call this on that result.'
        )
    if cohort.stratum is not None:
        raise HazClustError(
            "The strata have baselines of their own already, and clusters rank risk only within "
            "a stratum. Make the strata a covariate, or fit each stratum by itself with subset=."
        )
    if count == 1:
        raise HazClustError("There is only one cluster. Fit with n_clusters of 2 or more.")
    if not fit.found_maximum:
        raise HazClustError("This fit has no maximum, so its clusters mean little. See its notes.")
    if len(empty := np.flatnonzero(fit.cluster_summary.events == 0) + 1):
        raise DataError(
            f"Cluster {empty[0]} has no events, so its baseline cannot be estimated. Fit fewer "
            "clusters."
        )
    stratum = cohort.to_rows(labels)
    _check_pieces(specification.baselines[0].steps, cohort, stratum)
    _check_identified(fit, cohort, stratum)
    return replace(cohort, stratum=stratum), replace(
        specification,
        baselines=specification.baselines * count,
        earliest_entry=earliest_entries(cohort.entry, stratum, count),
    )


def _check_pieces(knots: tuple[float, ...], cohort: Cohort, stratum: IntArray) -> None:
    events = np.zeros((stratum.max() + 1, len(knots) + 1), int)
    np.add.at(events, (stratum, np.searchsorted(knots, cohort.exit)), cohort.event)
    if not events.all():
        cluster, piece = np.argwhere(events == 0)[0]
        start, end = np.r_[0, knots, np.inf][piece : piece + 2]
        when = f"from {start:g} to {end:g}" if np.isfinite(end) else f"after {start:g}"
        raise DataError(
            f"Cluster {cluster + 1} has no events {when}, so that piece of its baseline cannot be "
            'estimated. Fit with fewer knots or clusters, or with baseline="spline".'
        )


def _check_identified(fit: Fit, cohort: Cohort, stratum: IntArray) -> None:
    # The columns of a tvc() term are all equal; the first stands for them.
    timing = fit.specification.timing or (None,) * fit.specification.n_coefficients
    first = [j for j, when in enumerate(timing) if when is None or (when != "log" and not when[0])]
    try:
        check_rank(cohort.design[:, first], [fit.names[j] for j in first], stratum)
    except DataError as error:
        raise DataError(
            "The covariates are collinear with cluster membership, so their effects cannot be "
            "separated from the clusters' baselines. Fit another number of clusters, or give that "
            f"covariate as strata= instead. With the clusters as strata: {error}"
        ) from None


def why_no_test(common: Fit, separate: Fit) -> str:
    """Return the reason why the test is not valid, or "" if it is."""
    if common.lacks("likelihood"):
        return (
            "A likelihood-ratio test does not hold for a fit with weights=. Compare the clusters' "
            "baselines by their intervals, or in plot()."
        )
    if common.specification.is_cox:
        return (
            "The Cox baseline has jumps, and no parameters to compare; with other strata its "
            'likelihood is on another scale. Use baseline="spline" for this test.'
        )
    if not separate.found_maximum:
        return (
            "The fit with a baseline for each cluster has no maximum, so there is no test. Use "
            "fewer clusters or knots, or a simpler baseline."
        )
    return ""


def common_baseline_test(common: Fit, separate: Fit) -> LikelihoodRatioTest:
    """Return the likelihood-ratio test, from the two unpenalised fits."""
    if reason := why_no_test(common, separate):
        raise HazClustError(reason)
    statistic = max(2 * float(separate.unpenalised_loglike - common.unpenalised_loglike), 0.0)
    df = len(separate.names) - len(common.names)
    return LikelihoodRatioTest(statistic, float(special.chdtrc(df, statistic)), df)


def curves_by_cluster(fit: Fit, cohort: Cohort, which: str) -> list[pd.DataFrame]:
    """Return ``value``, ``lower`` and ``upper`` by time, at a frailty of 1, for each stratum."""
    is_step = hazards_of(fit).is_step
    if which == "hazard" and is_step:
        raise HazClustError(NO_HAZARD)
    patients, curves = cohort.patients, []
    # Survival counts from a time at which every cluster is under observation.
    start = fit.specification.earliest_entry.max()
    for cluster, baseline in enumerate(fit.specification.baselines):
        average = average_patient(patients, cluster, patients.stratum_or_zero == cluster)
        average = replace(average, entry=np.array([start]), log_frailty=np.zeros(1))
        own_rows = cohort.stratum_or_zero == cluster
        end = max(cohort.exit[own_rows].max(), start)
        times = plot_times(cohort, start, end, own_rows, steps=is_step)
        if which == "hazard":  # which may have no value at zero, and jumps after each knot
            knots = np.outer(baseline.steps, [1, 1 + 1e-9]).ravel()
            times = np.union1d(times[1:], knots[(knots > start) & (knots < end)])
        scale = PredictionRequest(fit, average, which, times).predict(with_errors=True)
        lower, upper = scale.interval(0.05, fit.df)
        columns = {"value": scale.back(scale.value)[0], "lower": lower[0], "upper": upper[0]}
        curves.append(pd.DataFrame(columns, times))
    return curves
