"""What other frailties and changing effects cost, and how the cost grows with the data."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import HEART_FAILURE, show
from benchmarks.timing import SINGLE_FIT, cohort_of, ours, peak_bytes, seconds


def other_models():
    pairs = {}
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
        first, second = seconds(*jobs)
        rows.append(
            {"model / yardstick": name, "model, s": first, "ratio": f"{first / second:.2f}"}
        )
    show("Other models", pd.DataFrame(rows))


def scaling():
    many = cohort_of(300_000, 3000)
    cohorts = [cohort_of(30_000, 300), cohort_of(300_000, 300), many]
    cohorts += [many.assign(time=np.ceil(many["time"] * steps)) for steps in (100, 1000)]
    pairs = {
        "patients: 30,000 to 300,000, in 300 hospitals": (0, 1),
        "hospitals: 300 to 3,000, for 300,000 patients": (1, 2),
        "both: 30,000 in 300 to 300,000 in 3,000": (0, 2),
        "distinct times: 9,000 to 90,000 steps, for 300,000 patients": (3, 4),
    }
    table = {"ten times the": list(pairs)}
    for fit, options in (("3 clusters", SINGLE_FIT), ("Cox", {"baseline": "cox", "penalty": 0})):
        jobs = [partial(ours, cohort, **options) for cohort in cohorts]
        measures = {"memory": [peak_bytes(job) for job in jobs], "time": seconds(*jobs, repeats=3)}
        for name in ("time", "memory"):
            each = measures[name]
            table[f"{fit}: {name}"] = [each[large] / each[small] for small, large in pairs.values()]
    show("Scaling", pd.DataFrame(table), 1)
