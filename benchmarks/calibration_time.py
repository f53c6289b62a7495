"""The part of the calibration study that is about effects that change with time."""

import numpy as np
import pandas as pd

from benchmarks.common import over_seeds, show
from hazclust import HazClustModel

RHO, SCALE, THETA, END = 0.8, 0.4, 0.3, 3.0
CUTS = np.array([0.3, 1.2])
EFFECTS = {"steps": [0.2, 0.5, 0.8], "log": [0.4, 0.15]}


def with_changing_effect(rng, kind, n=1000, n_groups=50):
    """Simulate Weibull times with a gamma frailty; return them with the term and its truth."""
    group, x = np.arange(n) % n_groups, rng.uniform(-1.5, 1.5, n)
    needed = rng.exponential(size=n) / (SCALE * rng.gamma(1 / THETA, THETA, n_groups)[group])
    if kind == "log":
        (a, b), term = EFFECTS[kind], "tvc(x, 'log')"
        time = (needed * (RHO + b * x) / (RHO * np.exp(a * x))) ** (1 / (RHO + b * x))
    else:
        term, level = f"tvc(x, c({CUTS[0]}, {CUTS[1]}))", 0.0
        for width, effect in zip(
            np.diff(np.r_[0, CUTS, np.inf] ** RHO), EFFECTS[kind], strict=True
        ):
            used = np.minimum(needed / np.exp(effect * x), width)
            level, needed = level + used, np.maximum(needed - used * np.exp(effect * x), 0)
        time = level ** (1 / RHO)
    columns = {"time": np.minimum(time, END), "status": time < END, "x": x, "group": group}
    return pd.DataFrame(columns), term, np.array(EFFECTS[kind])


def coverage(seed, baselines=("weibull",)):
    rng = np.random.default_rng(seed)
    for kind in EFFECTS:
        data, term, truth = with_changing_effect(rng, kind)
        for baseline in baselines:
            formula = f"Surv(time, status) ~ {term}"
            model = HazClustModel.from_formula(formula, data, "group", baseline=baseline)
            table = model.fit(penalty=0).hazard_ratios().assign(truth=truth)
            for row in table.itertuples():
                yield {
                    "effect": kind,
                    "baseline": baseline,
                    "coefficient": row.Index,
                    "truth": row.truth,
                    "mean estimate": row.coef,
                    "coverage, %": 100 * (row.lower <= np.exp(row.truth) <= row.upper),
                }


def main(count):
    rows = over_seeds(coverage, count).groupby(["effect", "baseline", "coefficient"], sort=False)
    table = rows.mean().reset_index()
    table["coverage, %"] = table["coverage, %"].map("{:.1f}".format)
    show("Effects that change with time", table, 3)
