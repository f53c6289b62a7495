"""The fits behind `select`: a maximum for each family, then a row for each setting."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from hazclust._typing import BoolArray
from hazclust.cohort import Cohort
from hazclust.design.schema import Schema
from hazclust.estimation.clusters import FirstSteps
from hazclust.estimation.fitting import fit_model
from hazclust.estimation.maximum import Maximum, find_maximum
from hazclust.estimation.options import Options
from hazclust.exceptions import HazClustError
from hazclust.graph.ranking import Ranking
from hazclust.graph.solvers import SOLVERS
from hazclust.problem import Problem
from hazclust.resampling.jobs import run_jobs

_NO_MEASURES = dict.fromkeys(("silhouette", "llf", "aic", "bic", "theta"), np.nan)


@dataclass(frozen=True)
class Start:
    """What all the settings of one pair of families share."""

    problem: Problem
    maximum: Maximum

    def fresh(self) -> Start:
        """Return a copy without the likelihood's arrays, which are too large to keep for all."""
        return Start(replace(self.problem), self.maximum)


def merges_subgroups(table: pd.DataFrame, maxima: list[Start | str], shared: Options) -> BoolArray:
    """Mark the rows whose C `fit` would not try under "auto". They come family by family."""
    counts = table["n_clusters"].to_numpy(float, na_value=np.nan).reshape(len(maxima), -1)
    converged = table["converged"].to_numpy(bool).reshape(counts.shape) & ~np.isnan(counts)
    fewest = np.zeros((len(maxima), 1))
    for i, start in enumerate(maxima):
        if isinstance(start, Start) and converged[i].any():
            at = start.maximum.newton.at
            ranking = Ranking.of(
                start.fresh().problem.likelihood.risk_scores(at, shared.with_frailty)
            )
            wanted = SOLVERS[shared.solver].fewest_clusters(ranking)
            fewest[i] = min(wanted, counts[i, converged[i]].max())
    return (counts < fewest).ravel()


def maximise(
    cohort: Cohort,
    schema: Schema,
    baseline: str,
    frailty: str,
    knots: Any,
    left_truncation: bool,
    ties: str | None,
    maxiter: int,
) -> Start | str:
    """Fit one pair of families without a penalty; or say why that cannot be done."""
    try:
        problem = Problem.of(cohort, schema, baseline, frailty, knots, left_truncation, ties)
        maximum = find_maximum(problem.likelihood, None, maxiter)
    except HazClustError as error:
        return str(error)
    return Start(problem, maximum).fresh()


def fit_grid(
    maxima: list[Start | str], settings: list[Options], n_jobs: int | None, progress: bool
) -> dict[tuple[int, Options], dict[str, Any]]:
    """Return the rows by family and setting. One job takes the settings that share a graph."""
    by_graph: dict[tuple[Any, Any], list[Options]] = {}
    for setting in settings:
        by_graph.setdefault((setting.n_neighbors, setting.n_clusters), []).append(setting)
    batches = list(product(range(len(maxima)), by_graph.values()))
    fitted_rows = run_jobs(
        _fit_rows, [(maxima[i], b) for i, b in batches], n_jobs, "settings", progress
    )
    return {
        (i, setting): row
        for (i, batch), rows in zip(batches, fitted_rows, strict=True)
        for setting, row in zip(batch, rows, strict=True)
    }


def _fit_rows(start: Start | str, settings: list[Options]) -> list[dict[str, Any]]:
    first_steps: FirstSteps = {}
    start = start if isinstance(start, str) else start.fresh()
    return [_fit_row(start, setting, first_steps) for setting in settings]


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
        fit = fit_model(
            start.problem.likelihood,
            start.maximum,
            start.problem.names,
            setting,
            first_steps=first_steps,
        )[0]
    except HazClustError as error:
        return row | {"reason": str(error)}
    if fit.clusters is not None:
        row |= {"n_neighbors": fit.clusters.n_neighbors, "silhouette": fit.clusters.silhouette}
    warnings = [n.text for n in fit.notes if n.category and not n.is_failure]
    row |= {"llf": fit.loglike, "aic": fit.aic, "bic": fit.bic, "theta": fit.theta}
    row |= {"theta_outer": fit.theta_outer} if fit.outer is not None else {}
    return row | {"converged": fit.converged, "reason": fit.failure, "warning": " ".join(warnings)}
