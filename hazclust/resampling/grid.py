"""The fits behind `select`: a maximum for each family, then a row for each setting."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from hazclust._typing import BoolArray
from hazclust.cohort import Cohort
from hazclust.design.schema import Schema
from hazclust.estimation.clusters import FirstSteps
from hazclust.estimation.fit import Assignment, Fit
from hazclust.estimation.fitting import fit_model
from hazclust.estimation.maximum import Maximum, find_maximum
from hazclust.estimation.options import Options
from hazclust.exceptions import HazClustError
from hazclust.families import baseline_named
from hazclust.graph.ranking import Ranking
from hazclust.graph.solvers import SOLVERS
from hazclust.problem import Problem
from hazclust.resampling.jobs import run_jobs

FAMILY_KEYWORDS = {"knots": None, "left_truncation": False, "ties": None}  # with their defaults
_NO_MEASURES = dict.fromkeys(("silhouette", "llf", "aic", "bic", "theta"), np.nan)


@dataclass(frozen=True)
class Start:
    """What all the settings of one pair of families share."""

    problem: Problem
    maximum: Maximum

    def fresh(self) -> Start:
        """Return a copy without the likelihood's arrays, which are too large to keep for all."""
        return Start(replace(self.problem), self.maximum)

    def fit(
        self, setting: Options, first_steps: FirstSteps | None = None
    ) -> tuple[Fit, Assignment]:
        problem = self.problem
        return fit_model(
            problem.likelihood, self.maximum, problem.names, setting, first_steps=first_steps
        )


def merges_subgroups(table: pd.DataFrame, maxima: list[Start | str], shared: Options) -> BoolArray:
    """Mark the rows with fewer clusters than "auto" would try. They come family by family."""
    counts = table["n_clusters"].to_numpy(float, na_value=np.nan).reshape(len(maxima), -1)
    converged = table["converged"].to_numpy(bool).reshape(counts.shape) & ~np.isnan(counts)
    fewest = np.zeros((len(maxima), 1))
    for i, start in enumerate(maxima):
        if isinstance(start, Start) and converged[i].any():
            likelihood = start.fresh().problem.likelihood
            scores = likelihood.risk_scores(start.maximum.newton.at, shared.with_frailty)
            wanted = SOLVERS[shared.solver].fewest_clusters(Ranking.of(scores))
            fewest[i] = min(wanted, counts[i, converged[i]].max())
    return (counts < fewest).ravel()


def fit_grid(
    cohort: Cohort,
    schema: Schema,
    families: list[tuple[str, str]],
    options: dict[str, Any],
    settings: list[Options],
    n_jobs: int | None,
    progress: bool,
) -> tuple[list[Start | str], pd.DataFrame]:
    """Return each pair of families' unpenalised maximum or error, and a row for each setting."""
    maxiter = settings[0].maxiter_inner
    jobs = [(cohort, schema, model, maxiter) for model in _models(families, options)]
    maxima = run_jobs(_maximise, jobs, n_jobs, "families", progress)

    by_graph: dict[tuple[Any, Any], list[Options]] = {}  # one job takes those that share a graph
    for setting in settings:
        by_graph.setdefault((setting.n_neighbors, setting.n_clusters), []).append(setting)
    batches = list(product(maxima, by_graph.values()))
    rows: list[dict[Options, Any]] = [{} for _ in families]
    for job, found in enumerate(run_jobs(_fit_rows, batches, n_jobs, "settings", progress)):
        rows[job // len(by_graph)] |= found
    table = pd.DataFrame(
        {"baseline": baseline, "frailty": frailty, **found[setting]}
        for (baseline, frailty), found in zip(families, rows, strict=True)
        for setting in settings
    )
    return maxima, table.astype({"n_neighbors": "Int64", "n_clusters": "Int64"})


def _models(families: list[tuple[str, str]], options: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the arguments of `Problem.of`. Knots go only to baselines with knots, if any are."""
    given = {key: options.get(key, default) for key, default in FAMILY_KEYWORDS.items()}
    with_knots = {baseline for baseline, _ in families if baseline_named(baseline).has_knots}
    for baseline, frailty in families:
        knots = given["knots"] if baseline in with_knots or not with_knots else None
        yield given | {"baseline": baseline, "frailty": frailty, "knots": knots}


def _maximise(cohort: Cohort, schema: Schema, model: dict[str, Any], maxiter: int) -> Start | str:
    try:
        problem = Problem.of(cohort, schema, **model)
        return Start(problem, find_maximum(problem.likelihood, None, maxiter)).fresh()
    except HazClustError as error:
        return str(error)


def _fit_rows(start: Start | str, settings: list[Options]) -> dict[Options, dict[str, Any]]:
    first_steps: FirstSteps = {}
    start = start if isinstance(start, str) else start.fresh()
    return {setting: _fit_row(start, setting, first_steps) for setting in settings}


def _fit_row(start: Start | str, setting: Options, first_steps: FirstSteps) -> dict[str, Any]:
    row = {
        "penalty": setting.penalty,
        "n_neighbors": setting.n_neighbors,
        "n_clusters": setting.n_clusters if setting.penalty else None,
        **_NO_MEASURES,
        "converged": False,
        "reason": "",
        "warning": "",
    }
    if isinstance(start, str):
        return row | {"reason": start}
    try:
        fit = start.fit(setting, first_steps)[0]
    except HazClustError as error:
        return row | {"reason": str(error)}
    if fit.clusters is not None:
        row |= {"n_neighbors": fit.clusters.n_neighbors, "silhouette": fit.clusters.silhouette}
    warnings = [n.text for n in fit.notes if n.category and not n.is_failure]
    row |= {"llf": fit.loglike, "aic": fit.aic, "bic": fit.bic, "theta": fit.theta}
    row |= {"theta_outer": fit.theta_outer} if fit.grouping.is_nested else {}
    return row | {"converged": fit.converged, "reason": fit.failure, "warning": " ".join(warnings)}
