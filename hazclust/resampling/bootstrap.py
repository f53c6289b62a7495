"""The bootstrap over whole groups; with two levels, over whole outer groups."""

import copy
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hazclust._arguments import check_alpha, check_count, check_seed
from hazclust._limits import check_limit
from hazclust._messages import counted, listing
from hazclust._storage.records import Versioned
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.clusters.stability import agreement, replicate_clusters
from hazclust.cohort import Cohort
from hazclust.design.schema import Schema
from hazclust.estimation.fit import Assignment, Fit
from hazclust.estimation.fitting import infinite_coefficients
from hazclust.estimation.handed_out import remember
from hazclust.estimation.refit import refit_to_sample
from hazclust.exceptions import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FitError,
    HazClustError,
    _warn,
)
from hazclust.frames.printing import printable
from hazclust.likelihood.base import Likelihood
from hazclust.problem import Problem
from hazclust.resampling.estimability import check_refits, stratum_lies_in_one, what_is_lacking
from hazclust.resampling.jobs import run_jobs

MAX_RESAMPLES = 100_000
MAX_ESTIMATES = 50_000_000  # resamples times parameters
_LACKS = "The resample has "  # saved `failures` are recognised by it, so it must not change


@dataclass(frozen=True, repr=False, eq=False)
class BootstrapResults(Versioned):
    """The outcome of `HazClustResults.bootstrap`.

    Attributes
    ----------
    params : pandas.Series
        The estimates from the data themselves.
    replicates : pandas.DataFrame
        The estimates from each resample whose fit converged to finite coefficients.
    stability : pandas.Series or None
        For each cluster, the mean Jaccard overlap of its patients with those who would be in the
        cluster of the same number if the study were repeated in the same groups. Each repeat takes
        a resample's estimates, and draws the groups' events afresh. 1 is perfectly stable.
    membership : pandas.DataFrame or None
        For each patient, the share of those repeats that put them in each cluster.
    failures : pandas.Series
        How many resamples were left out, by reason.
    """

    params: pd.Series
    replicates: pd.DataFrame
    stability: pd.Series | None
    membership: pd.DataFrame | None
    failures: pd.Series
    # By coefficient, the −∞ or ∞ of each resample that was left out for it.
    _infinite: dict[str, list[float]] | None = None  # a pickle of 0.1.0 has none

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each parameter over the resamples."""
        return self.replicates.std()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return percentile intervals, with the bounds in columns 0 and 1 as in statsmodels.

        Resamples in which a coefficient was infinite count toward its interval.
        """
        half = check_alpha(alpha) / 2
        bounds = self.replicates.quantile([half, 1 - half]).T.set_axis([0, 1], axis=1)
        for name, infinite in (self._infinite or {}).items():
            values = np.r_[self.replicates[name], infinite]
            bounds.loc[name] = np.quantile(values, [half, 1 - half], method="inverted_cdf")
        return bounds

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
        parts += [f"Left out {count}: {reason}" for reason, count in self.failures[:3].items()]
        parts += filter(None, [_note_on_lacking(Counter(self.failures.to_dict()))])
        if self.stability is not None:
            parts.append(self.stability.to_frame().round(3).to_string())
        return printable("\n\n".join(parts))


class _Replicate(NamedTuple):
    estimates: FloatArray  # NaN for the baseline of a stratum without events
    infinite: dict[int, float]
    labels: IntArray | None  # of the original patients


def bootstrap(
    fit: Fit,
    problem: Problem,
    assignment: Assignment,
    nrep: int,
    seed: Any,
    n_jobs: int | None,
    progress: bool,
) -> BootstrapResults:
    """Refit to `nrep` resamples of the groups."""
    nrep, names = check_count("nrep", nrep, minimum=2), list(fit.names)
    likelihood, cohort = problem.likelihood, problem.likelihood.cohort
    advice = "200 are enough for standard errors, and 2,000 for intervals."
    check_limit(nrep, min(MAX_RESAMPLES, MAX_ESTIMATES // max(len(names), 1)), "resamples", advice)
    check_refits(nrep, fit.n_rows, "resamples", advice)
    if fit.grouping.n_independent_units < 2:
        raise DataError("The bootstrap resamples groups, and there is only one. Give groups=.")
    if cohort.informative_units.sum() < 2:
        raise DataError(
            "The bootstrap resamples groups, and only one has patients in a stratum with events. "
            "Use the fit's own errors."
        )
    if fit.specification.has_frailty and fit.has_unequal_weights:
        _warn(
            "Weights distort theta in every resample, so do not report it or its interval. For a "
            'weighted hazard ratio, give frailty="none".',
            DataWarning,
        )
    always_infinite = infinite_coefficients(fit, likelihood)
    shared = fit, likelihood, problem.schema, always_infinite
    jobs = [(*shared, stream) for stream in check_seed(seed).spawn(nrep)]
    outcomes = run_jobs(_replicate, jobs, n_jobs, "bootstrap", progress)
    usable, failures, infinite = _split_outcomes(outcomes, names)
    _warn_of_failures(failures, infinite, nrep)
    estimates = np.array([replicate.estimates for replicate in usable.values()])
    _warn_of_missing_baselines(np.isnan(estimates), names)
    stability = membership = None
    if assignment.clustering is not None:
        repeats = [each.labels for each in usable.values() if each.labels is not None]
        stability, membership = agreement(assignment.clustering.labels, repeats, cohort)
        if cohort.source is None:  # the most frequent cluster depends on û too
            remember(fit, cohort, membership.to_numpy().argmax(1)[cohort.first_rows])
    return BootstrapResults(
        pd.Series(_natural(fit), names),
        pd.DataFrame(estimates, pd.Index(list(usable), name="resample"), names),
        stability,
        membership,
        pd.Series(dict(failures.most_common()), dtype=int, name="resamples"),
        infinite,
    )


def _natural(fit: Fit) -> FloatArray:
    return fit.specification.natural(fit.specification.to_link(fit.working)[0])


def _replicate(
    fit: Fit,
    likelihood: Likelihood,
    schema: Schema,
    always_infinite: Collection[int],
    rng: np.random.Generator,
) -> _Replicate | str:
    rng = copy.deepcopy(rng)  # a job that is run again must draw the same numbers
    cohort, sizes = likelihood.cohort, np.bincount(likelihood.cohort.independent_unit)
    drawn = rng.integers(len(sizes), size=len(sizes))
    members = np.split(np.argsort(cohort.independent_unit, kind="stable"), np.cumsum(sizes)[:-1])
    rows = np.concatenate([members[group] for group in drawn])
    draw_of_row = np.repeat(np.arange(len(drawn)), sizes[drawn])
    model, sample = fit, cohort.take(rows, draw_of_row)
    if fit.specification.is_cox and sample.stratum is not None:
        model, sample = _with_repeated_strata(fit, sample, cohort)
    try:
        if lack := what_is_lacking(sample, model.specification, likelihood, schema):
            return f"{_LACKS}{lack}."
        again, its_likelihood = refit_to_sample(model, sample)
        if not again.converged:
            return again.failure
        is_kept = fit.specification.for_resample(sample)[1]
        estimates, working = np.full(len(is_kept), np.nan), fit.working.copy()
        estimates[is_kept], working[is_kept] = _natural(again), again.working
        found = infinite_coefficients(again, its_likelihood)
        if infinite := {j: value for j, value in found.items() if j not in always_infinite}:
            return _Replicate(estimates, infinite, None)
        again = replace(again, specification=fit.specification, working=working)
        labels = replicate_clusters(again, likelihood, rng) if again.clusters else None
    except HazClustError as error:
        return str(error)
    return _Replicate(estimates, {}, labels)


def _with_repeated_strata(fit: Fit, sample: Cohort, whole: Cohort) -> tuple[Fit, Cohort]:
    """Give each draw of a group its own strata, or its repeated events would count as tied."""
    specification, stratum = fit.specification, sample.stratum_or_zero
    is_nested, whole_strata = np.zeros(len(specification.baselines), bool), whole.stratum_or_zero
    is_nested[whole_strata] = stratum_lies_in_one(whole.independent_unit, whole_strata)
    draw = sample.independent_unit.astype(np.int64) + 1
    keys = stratum + len(is_nested) * is_nested[stratum] * draw
    _, first, renumbered = np.unique(keys, return_index=True, return_inverse=True)
    repeated = replace(
        specification,
        baselines=specification.baselines[:1] * len(first),
        earliest_entry=specification.earliest_entry[stratum[first]],
    )
    return replace(fit, specification=repeated), replace(sample, stratum=renumbered)


def _split_outcomes(
    outcomes: list[_Replicate | str], names: list[str]
) -> tuple[dict[int, _Replicate], Counter[str], dict[str, list[float]]]:
    """Return the usable resamples, why the others failed, and their infinite coefficients."""
    usable, failures, infinite = {}, Counter[str](), dict[str, list[float]]()
    for i, outcome in enumerate(outcomes):
        if isinstance(outcome, str):
            failures[outcome] += 1
        elif own := outcome.infinite:
            failures[f"The coefficient of {', '.join(names[j] for j in own)} is infinite."] += 1
            for j in own:
                infinite.setdefault(names[j], []).append(own[j])
        else:
            usable[i] = outcome
    return usable, failures, infinite


def _warn_of_missing_baselines(is_missing: BoolArray, names: list[str]) -> None:
    if count := int(is_missing.any(1).sum()):
        listed = listing(compress(names, np.any(is_missing, axis=0).tolist()), 4, quote=False)
        _warn(
            f"In {counted(count, 'resample')}, a stratum had no events and so no baseline. The "
            f"figures for {listed} come from the other resamples, and understate their "
            'uncertainty. Merge small strata, or use baseline="cox".',
            ConvergenceWarning,
        )


def _note_on_lacking(failures: Counter[str]) -> str:
    """Say that the remaining resamples are biased, if some could not estimate a coefficient."""
    lacks = [why for why, _ in failures.most_common() if why.startswith(_LACKS)]
    if not lacks:
        return ""
    which = "" if lacks[0] == failures.most_common(1)[0][0] else f"Another reason: {lacks[0]} "
    return (
        f"{which}The resamples that remain all include the few groups on which that estimate "
        "rests, so they understate its uncertainty. For it, use the fit's own interval, or merge "
        "rare levels or periods."
    )


def _warn_of_failures(failures: Counter[str], infinite: dict[str, list[float]], nrep: int) -> None:
    if not failures:
        return
    text = (
        f"{failures.total()} of {nrep} resamples could not be fitted. The most common reason: "
        f"{failures.most_common(1)[0][0]}"
    )
    if nrep - failures.total() < 2:
        raise FitError(text)
    lacking = _note_on_lacking(failures)
    text = f"{text} They are left out, which may narrow the intervals. {lacking}".rstrip()
    if infinite:
        listed = ", ".join(f"{name} in {len(values)}" for name, values in infinite.items())
        text += (
            f" Coefficients that rest on the events of few groups were infinite ({listed}). "
            'The bootstrap does not hold for them: use hazard_ratios(method="profile").'
        )
    _warn(text, ConvergenceWarning)
