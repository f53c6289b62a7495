"""Time and memory beside surpyval and R's coxph, warm, from formula to standard errors."""

import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from surpyval import WeibullFrailty

from benchmarks.common import HEART_FAILURE, describe_machine, show
from hazclust import HazClustModel, datasets, select
from hazclust.exceptions import HazClustWarning

SIZES = (3_086, 30_000, 300_000)
DEFAULT_FIT = {"n_clusters": 3, "n_neighbors": 50}
CASE_STUDY_GRID = {
    "frailty": ["gamma", "inverse_gaussian"],
    "baseline": ["weibull", "exponential"],
    "penalty": [1e-8, 1e-5, 1e-2, 1e-1],
    "n_neighbors": [50, 150],
    "n_clusters": [2, 3, 4],
}


def cohort_of(n_patients, n_hospitals=None):
    """Keep the case study's 96 patients a hospital, unless told otherwise."""
    n_hospitals = n_hospitals or round(n_patients * 32 / 3086)
    return datasets.simulate_heart_failure(0, n_patients=n_patients, n_hospitals=n_hospitals)


def ours(cohort, frailty="gamma", baseline="weibull", formula=HEART_FAILURE, **options):
    model = HazClustModel.from_formula(
        formula, cohort, "hospital", frailty=frailty, baseline=baseline
    )
    result = model.fit(**options)
    assert result.converged
    return result.bse


def surpyval(cohort):
    # It gets ready-made arrays, which spares it the formula and the labels.
    covariates = cohort[["age", "modmcs", "resp"]].assign(male=cohort["gender"] == "male")
    arrays = cohort["time"].to_numpy(), covariates.to_numpy(float), 1 - cohort["status"].to_numpy()
    groups = pd.factorize(cohort["hospital"])[0]
    return lambda: WeibullFrailty.fit(*arrays, groups=groups).standard_errors()


def coxph_seconds(cohort):
    if not shutil.which("Rscript"):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cohort.csv"
        cohort.to_csv(path, index=False)
        script, repeats = Path(__file__).with_name("coxph.R"), 5 if len(cohort) < 10**5 else 1
        return float(subprocess.check_output(["Rscript", script, path, str(repeats)]))


def seconds(*jobs, repeats=7):
    """Return the best time of each job; they take turns, so that all meet the same noise."""
    times = np.empty((repeats + 1, len(jobs)))
    for row, column in np.ndindex(times.shape):
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=HazClustWarning):
            jobs[column]()
        times[row, column] = time.perf_counter() - start
    return times[1:].min(0)


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def against_peers():
    rows, cox_rows = [], []
    for size in SIZES:
        cohort = cohort_of(size)
        plain, full, peer, our_cox = seconds(
            partial(ours, cohort, penalty=0),
            partial(ours, cohort, **DEFAULT_FIT),
            surpyval(cohort),
            partial(ours, cohort, baseline="cox", penalty=0),
        )
        cox = coxph_seconds(cohort)
        cox_rows.append(
            {
                "patients": f"{size:,}",
                "our Cox, s": our_cox,
                "coxph / our Cox": f"{cox / our_cox:.1f}",
                "our Cox / our Weibull": f"{our_cox / plain:.1f}",
            }
        )
        rows.append(
            {
                "patients": f"{size:,}",
                "`penalty=0`, s": plain,
                "3 clusters, s": full,
                "surpyval, s": peer,
                "coxph, s": cox,
                "surpyval / `penalty=0`": f"{peer / plain:.1f}",
                "coxph / `penalty=0`": f"{cox / plain:.1f}",
                "surpyval / 3 clusters": f"{peer / full:.1f}",
            }
        )
    show("Beside the peers", pd.DataFrame(rows))
    show("The Cox baseline", pd.DataFrame(cox_rows))


def other_jobs():
    cohort = cohort_of(3086)
    dense = np.random.default_rng(0).normal(size=(3086, 3086))
    spectral = partial(ours, cohort, n_clusters=3, n_neighbors=150, solver="spectral")
    grid = partial(select, HEART_FAILURE, cohort, "hospital", progress=False, **CASE_STUDY_GRID)
    single = partial(ours, cohort, **DEFAULT_FIT)
    pairs = {
        "spectral, 150 neighbours / dense `eigh`": (spectral, lambda: np.linalg.eigh(dense)),
        "the case study's 96 settings / one default fit": (grid, single),
    }
    for hospitals in (None, 32):
        large = cohort_of(30_000, hospitals)
        for frailty in ("inverse_gaussian", "lognormal", "positive_stable"):
            name = f"{frailty} / gamma, 30,000 patients in {large['hospital'].nunique()} hospitals"
            pairs[name] = partial(ours, large, frailty, penalty=0), partial(ours, large, penalty=0)
    registry, with_cuts = cohort_of(300_000), HEART_FAILURE.replace("age", "tvc(age, c(14, 60))")
    pairs["`tvc` with two cuts / none, 300,000 patients"] = (
        partial(ours, registry, formula=with_cuts, penalty=0),
        partial(ours, registry, penalty=0),
    )
    rows = []
    for name, jobs in pairs.items():
        first, second = seconds(*jobs, repeats=4)
        rows.append({"job / yardstick": name, "job, s": first, "ratio": f"{first / second:.2f}"})
    show("Beside a yardstick", pd.DataFrame(rows))


def scaling():
    middle, large, many = cohort_of(30_000, 300), cohort_of(300_000, 300), cohort_of(300_000, 3000)
    pairs = {
        "patients: 30,000 to 300,000, in 300 hospitals": (middle, large),
        "hospitals: 300 to 3,000, for 300,000 patients": (large, many),
        "both: 30,000 in 300 to 300,000 in 3,000": (middle, many),
        "distinct times: 9,000 to 90,000 steps, for 300,000 patients": [
            many.assign(time=np.ceil(many["time"] * steps)) for steps in (100, 1000)
        ],
    }
    rows = []
    for name, cohorts in pairs.items():
        rows.append({"ten times the": name})
        for fit, options in (("default", DEFAULT_FIT), ("Cox", {"baseline": "cox", "penalty": 0})):
            jobs = [partial(ours, cohort, **options) for cohort in cohorts]
            times, peaks = seconds(*jobs, repeats=4), [peak_bytes(job) for job in jobs]
            rows[-1] |= {f"{fit}: time": times[1] / times[0], f"{fit}: memory": peaks[1] / peaks[0]}
    show("Scaling", pd.DataFrame(rows), 1)


def main():
    describe_machine("pandas", "surpyval")
    against_peers()
    other_jobs()
    scaling()
    # A process of its own, so that its peak is the fit's alone.
    subprocess.run([sys.executable, "-m", "benchmarks.million"], check=True)


if __name__ == "__main__":
    main()
