"""What the speed benchmarks share: the cohorts, our fit, the clock and the count of memory."""

import time
import tracemalloc
import warnings

import numpy as np

from benchmarks.common import HEART_FAILURE
from hazclust import HazClustModel, datasets
from hazclust.exceptions import HazClustWarning

SINGLE_FIT = {"n_clusters": 3, "n_neighbors": 50}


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


def timed(job):
    """Run a job once, and return its seconds and its result."""
    with warnings.catch_warnings(action="ignore", category=HazClustWarning):
        start = time.perf_counter()
        result = job()
        return time.perf_counter() - start, result


def seconds(*jobs, repeats=5):
    """Return the best time of each job; they take turns, so that all meet the same noise."""
    return np.min([[timed(job)[0] for job in jobs] for _ in range(repeats)], axis=0)


def peak_bytes(job):
    tracemalloc.start()
    timed(job)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
