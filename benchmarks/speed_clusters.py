"""What the clusters cost: beside the fit without them, by solver, and over the paper's grid."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import HEART_FAILURE, show
from benchmarks.timing import SINGLE_FIT, cohort_of, ours, peak_bytes, seconds, timed
from hazclust import select

CASE_STUDY_GRID = {
    "frailty": ["gamma", "inverse_gaussian"],
    "baseline": ["weibull", "exponential"],
    "penalty": [1e-8, 1e-5, 1e-2, 1e-1],
    "n_neighbors": [50, 150],
    "n_clusters": [2, 3, 4],
}
CASE_STUDY_STOPPING = {"tol_similarity": 1e-2, "tol_loglike": 1, "maxiter": 200}


def cost_of_clusters():
    rows = []
    for cohort in map(cohort_of, (3_086, 30_000, 300_000)):
        fit = partial(ours, cohort)
        plain, default, wide, mixture = seconds(
            partial(fit, penalty=0),
            fit,
            partial(fit, n_neighbors=300),
            partial(fit, solver="mixture"),
        )
        rows.append(
            {
                "patients": f"{len(cohort):,}",
                "`fit()`, s": default,
                "`fit()` / `fit(penalty=0)`": f"{default / plain:.1f}",
                "300 neighbours / 50": f"{wide / default:.2f}",
                "mixture / partition": f"{mixture / default:.2f}",
                "peak of `fit()`, bytes a patient": f"{peak_bytes(fit) / len(cohort):,.0f}",
            }
        )
    show("The cost of clusters", pd.DataFrame(rows))


def spectral_solver():
    dense = np.random.default_rng(0).normal(size=(3086, 3086))
    fit = partial(ours, cohort_of(3086), n_clusters=3, n_neighbors=150, solver="spectral")
    spectral, eigh = seconds(fit, partial(np.linalg.eigh, dense), repeats=3)
    row = {"the whole fit, s": spectral, "one dense `eigh`, s": eigh, "ratio": spectral / eigh}
    show("The spectral solver", pd.DataFrame([row]), 2)


def case_study(cohort, **options):
    return select(HEART_FAILURE, cohort, "hospital", progress=False, **CASE_STUDY_GRID, **options)


def grid():
    cohort = cohort_of(3086)
    whole, single = seconds(partial(case_study, cohort), partial(ours, cohort, **SINGLE_FIT))
    row = {"96 settings, s": whole, "one fit, s": single, "ratio": f"{whole / single:.0f}"}
    show("The grid with the default solver", pd.DataFrame([row]))


def papers_workflow():
    """Once each, since it is long. Two cores pay for starting their workers."""
    cohort, rows = cohort_of(3086), []
    for cores in (1, 2):
        elapsed, selection = timed(
            partial(case_study, cohort, solver="spectral", n_jobs=cores, **CASE_STUDY_STOPPING)
        )
        converged = int(selection.table["converged"].sum())
        rows.append({"cores": cores, "96 settings, s": elapsed, "converged": converged})
    show("The paper's workflow", pd.DataFrame(rows), 0)
