"""What a second level of frailty costs, and how that grows with the groups."""

from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.calibration_two_levels import fit, simulate
from benchmarks.common import show
from benchmarks.timing import seconds
from hazclust import HazClustModel

IST = Path(__file__).parents[2] / "shared" / "data" / "ist.csv"  # see tests/reference/README.md


def on_ist(data, **options):
    formula = "Surv(TD, DIED) ~ AGE + SEX + RCONSC"
    return HazClustModel.from_formula(formula, data, "HOSPNUM", **options).fit(penalty=0).bse


def two_levels():
    ist, rows = pd.read_csv(IST) if IST.exists() else None, []
    for baseline, law in product(("weibull", "cox"), ("gamma", "lognormal")):
        options, row = {"baseline": baseline, "frailty": law}, {"model": f"{baseline}, {law}"}
        if ist is not None:
            jobs = (partial(on_ist, ist, within=within, **options) for within in ("COUNTRY", None))
            two, one = seconds(*jobs)
            row |= {"ist, s": two, "ist: two levels / one": two / one}
        sizes = [(30, 10), (300, 10), (30, 100)]  # countries, and hospitals in each
        cohorts = [simulate(np.random.default_rng(0), n, law, each)[0] for n, each in sizes]
        small, wide, deep = seconds(*(partial(fit, c, **options) for c in cohorts), repeats=2)
        rows.append(
            row
            | {
                "ten times the countries": wide / small,
                "ten times the hospitals in each": deep / small,
            }
        )
    show("Two levels", pd.DataFrame(rows), 2)
