"""How the time for matched sets, as strata of the Cox baseline, grows with their number."""

import pickle
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import show
from benchmarks.timing import seconds, timed
from hazclust import HazClustModel, regression_table


def simulate(n_sets):
    """Match each exposed patient with three others. The hazard ratio is 2."""
    rng, sets = np.random.default_rng(0), np.repeat(np.arange(n_sets), 4)
    exposed, score = 1 * (np.arange(len(sets)) % 4 == 0), rng.normal(size=len(sets))
    hazard = 2**exposed * np.exp(0.3 * score + rng.normal(0, 0.5, n_sets)[sets])
    time = rng.exponential(1 / hazard)
    columns = {"time": time.clip(max=0.7), "status": time < 0.7, "set": sets}
    return pd.DataFrame(columns | {"exposed": exposed, "score": score})


def fit(data):
    formula = "Surv(time, status) ~ exposed + score + strata(set)"
    return HazClustModel.from_formula(formula, data, baseline="cox", frailty="none").fit()


JOBS = {
    "read and fit, with clusters": lambda data, result: fit(data),
    "summary": lambda data, result: str(result.summary()),
    "both tables": lambda data, result: str(regression_table(result)) + str(result.table_one()),
    "save and open": lambda data, result: pickle.loads(pickle.dumps(result)),
    "predict for all rows": lambda data, result: result.predict(data, "survival", 0.1),
}


def matched_sets():
    cohorts = [simulate(n_sets) for n_sets in (10_000, 100_000)]
    fitted = [(data, timed(partial(fit, data))[1]) for data in cohorts]
    rows = []
    for name, job in JOBS.items():
        few, many = seconds(*(partial(job, *each) for each in fitted), repeats=3)
        rows.append({"job": name, "100,000 sets, s": many, "against 10,000 sets": many / few})
    show("Matched sets", pd.DataFrame(rows), 2)
