"""Our fit beside surpyval's and R's coxph, warm, from formula to standard errors."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from surpyval import WeibullFrailty

from benchmarks.common import show
from benchmarks.timing import SINGLE_FIT, cohort_of, ours, seconds

SIZES = (3_086, 30_000, 300_000)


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


def beside_surpyval():
    rows = []
    for cohort in map(cohort_of, SIZES):
        plain, full, peer = seconds(
            partial(ours, cohort, penalty=0), partial(ours, cohort, **SINGLE_FIT), surpyval(cohort)
        )
        rows.append(
            {
                "patients": f"{len(cohort):,}",
                "`penalty=0`, s": plain,
                "3 clusters, s": full,
                "surpyval, s": peer,
                "surpyval / `penalty=0`": f"{peer / plain:.1f}",
                "surpyval / 3 clusters": f"{peer / full:.1f}",
            }
        )
    show("Beside surpyval", pd.DataFrame(rows))


def beside_coxph():
    rows = []
    for cohort in map(cohort_of, SIZES):
        weibull, cox = seconds(
            partial(ours, cohort, penalty=0), partial(ours, cohort, baseline="cox", penalty=0)
        )
        peer = coxph_seconds(cohort)
        rows.append(
            {
                "patients": f"{len(cohort):,}",
                "our Cox, s": cox,
                "`coxph`, s": peer,
                "`coxph` / our Cox": f"{peer / cox:.1f}",
                "`coxph` / our Weibull": f"{peer / weibull:.1f}",
                "our Cox / our Weibull": f"{cox / weibull:.1f}",
            }
        )
    show("Beside coxph", pd.DataFrame(rows))
