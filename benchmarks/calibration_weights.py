"""The part of the calibration study that is about sampling and inverse-probability weights."""

from dataclasses import replace

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special

from benchmarks.common import over_seeds, show
from hazclust import HazClustModel
from hazclust._likelihood_model import model_for, problem_of

EFFECT, THETA, RHO, END = -0.4, 0.3, 1.2, 1.5
FORMULA = "Surv(time, status) ~ treated"


def confounded(rng, n, n_groups, theta):
    """Simulate sicker patients being treated more. Had all, or none, been, the ratio is EFFECT."""
    group, severity = np.arange(n) % n_groups, rng.normal(size=n)
    chance = special.expit(0.8 * severity - 0.3)
    treated = (rng.random(n) < chance).astype(int)
    needed = -special.log_ndtr(0.5 * severity + np.sqrt(0.75) * rng.normal(size=n))
    frailty = rng.gamma(1 / theta, theta, n_groups)[group] if theta else 1
    time = (needed / (0.5 * frailty * np.exp(EFFECT * treated))) ** (1 / RHO)
    fitted = sm.Logit(treated, sm.add_constant(severity)).fit(disp=False).predict()
    columns = {"time": np.minimum(time, END), "status": time < END, "treated": treated}
    for name, p in (("known", chance), ("estimated", fitted)):
        columns[name] = 1 / np.where(treated, p, 1 - p)
    return pd.DataFrame(columns).assign(group=group)


def coverage(seed):
    rng = np.random.default_rng(seed)
    nested, alone = confounded(rng, 1000, 50, THETA), confounded(rng, 1000, 1, 0)
    for name, data, model in (
        ("gamma frailty, Weibull", nested, {"groups": "group"}),
        ("gamma frailty, Cox", nested, {"groups": "group", "baseline": "cox"}),
        ("no groups, Cox", alone, {"frailty": "none", "baseline": "cox"}),
    ):
        for weights in ("known", "estimated"):
            result = HazClustModel.from_formula(FORMULA, data, weights=weights, **model).fit(
                penalty=0
            )
            low, high = result.conf_int().loc["treated"]
            yield {
                "model": name,
                "weights": weights,
                "mean estimate": result.params["treated"],
                "coverage, %": 100 * (low <= EFFECT <= high),
            }


def theta_by_scale(seed):
    rng = np.random.default_rng(seed)
    for n_groups, size in ((200, 5), (50, 20), (50, 100)):
        data = confounded(rng, n_groups * size, n_groups, THETA)
        data["by group"] = data["known"] * np.where(data["group"] % 2, 1, 4)
        for weights in ("known", "by group"):
            model = HazClustModel.from_formula(FORMULA, data, "group", weights=weights)
            problem, given = problem_of(model), data[weights].to_numpy()
            scales = {
                "as given": given,
                "mean 1": given / given.mean(),
                "ours": problem.rows.weight,
            }
            row = {"groups": f"{n_groups} of {size}", "weights": weights}
            for name, scaled in scales.items():
                other = replace(problem, cohort=replace(problem.rows, weight=scaled))
                result = model_for(HazClustModel, other).fit(penalty=0)
                row[name] = result.theta
            low, high = result.conf_int().loc["frailty.theta"]
            yield row | {"coverage, %": 100 * (low <= THETA and not high < THETA)}


def main(count):
    for title, study, keys, n in (
        ("A treatment's effect under weights", coverage, ["model", "weights"], count),
        (f"Mean theta (true {THETA}) by scale", theta_by_scale, ["groups", "weights"], count // 5),
    ):
        table = over_seeds(study, max(n, 1)).groupby(keys, sort=False).mean().reset_index()
        table["coverage, %"] = table["coverage, %"].map("{:.1f}".format)
        show(title, table, 3)
