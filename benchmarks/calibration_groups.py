"""The part of the calibration study that is about the groups' own frailties."""

import numpy as np
import pandas as pd

from benchmarks.common import over_seeds, show
from hazclust import HazClustModel

# Groups, patients in each, and θ.
FRAILTY_DESIGNS = [(10, 300, 0.3), (32, 100, 0.3), (32, 100, 0.02), (100, 20, 0.5), (200, 2, 2.0)]
STABILITY_DESIGNS = [(100, 20, 0.5), (32, 100, 0.3), (10, 300, 0.3), (300, 4, 1.0)]
NULL_DESIGNS = [(10, 100), (30, 40), (100, 10)]
TIMES = np.array([0.25, 1.0, 2.0])
BETA = 0.3


def patients(rng, n_groups, size, theta):
    group = np.repeat(np.arange(n_groups), size)
    frailty = rng.gamma(1 / theta, theta, n_groups)[group]
    return pd.DataFrame({"group": group, "u": frailty, "x": rng.normal(size=len(group))})


def with_outcomes(rng, cohort, beta=BETA):
    """Exponential times at rate u exp(βx) / 2, followed to time 2."""
    time = 2 * rng.exponential(size=len(cohort)) / (cohort["u"] * np.exp(beta * cohort["x"]))
    return cohort.assign(time=np.minimum(time, 2), status=time < 2)


def model_of(cohort, covariates="x"):
    return HazClustModel.from_formula(f"Surv(time, status) ~ {covariates}", cohort, "group")


def coverage(seed, designs=FRAILTY_DESIGNS):
    rng = np.random.default_rng(seed)
    for n_groups, size, theta in designs:
        cohort = with_outcomes(rng, patients(rng, n_groups, size, theta))
        result, one_each = model_of(cohort).fit(penalty=0), cohort.iloc[::size]
        frailties, u = result.frailties, one_each["u"].to_numpy()
        bounds = result.get_prediction(one_each, "survival", TIMES).conf_int()
        truth = np.exp(-np.outer(u * np.exp(BETA * one_each["x"]), TIMES / 2)).ravel()
        covered = ((bounds["lower"] <= truth) & (truth <= bounds["upper"])).groupby("time").mean()
        yield {
            "design": f"{n_groups} of {size}, θ = {theta:g}",
            "frailty": ((frailties["lower"] <= u) & (u <= frailties["upper"])).mean(),
            **{f"survival at {time:g}": share for time, share in covered.items()},
        }


def stability(seed, designs=STABILITY_DESIGNS, n_repeats=20):
    rng = np.random.default_rng(seed)
    for n_groups, size, theta in designs:
        cohort = patients(rng, n_groups, size, theta)
        result, *fresh = (model_of(with_outcomes(rng, cohort)).fit(3) for _ in range(n_repeats + 1))
        claimed = result.bootstrap(n_repeats, seed=rng, progress=False).stability
        for cluster in claimed.index:
            own, again = result.clusters == cluster, [r.clusters == cluster for r in fresh]
            yield {
                "design": f"{n_groups} of {size}, θ = {theta:g}",
                "cluster": cluster,
                "bootstrap": claimed[cluster],
                "fresh outcomes": np.mean([(own & a).sum() / (own | a).sum() for a in again]),
            }


def false_positives(seed, designs=NULL_DESIGNS):
    """Hospitals differ, but neither a patient's covariate nor a hospital's has any effect."""
    rng = np.random.default_rng(seed)
    for n_groups, size in designs:
        cohort = with_outcomes(rng, patients(rng, n_groups, size, 0.3), beta=0)
        cohort["z"] = rng.normal(size=n_groups)[cohort["group"]]
        validation = (
            model_of(cohort, "x + z").fit(3).cross_validate(by="group", seed=rng, progress=False)
        )
        yield {"design": f"{n_groups} of {size}", "rejects": validation.pvalue < 0.05}


def main(count):
    covered = over_seeds(coverage, count).groupby("design", sort=False).mean()
    show("Coverage in a known group, %", (100 * covered).reset_index(), 1)
    stable = over_seeds(stability, max(count // 50, 2)).groupby(["design", "cluster"], sort=False)
    show("Stability of the clusters", stable.mean().reset_index(), 2)
    rejected = over_seeds(false_positives, count // 2).groupby("design", sort=False).mean()
    show('`cross_validate(by="group")` without effects, %', (100 * rejected).reset_index(), 1)
