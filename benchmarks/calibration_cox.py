"""The part of the calibration study that is about the Cox baseline."""

import numpy as np
import pandas as pd

from benchmarks.common import over_seeds, show
from hazclust import HazClustModel

DESIGNS = [(50, 20), (200, 5)]  # groups, and patients in each
BETA, THETA, SHAPE, END = np.array([0.5, -0.4]), 0.5, 0.5, 2.0
TIME, PATIENT = 1.0, {"x": [1.0], "z": [0.0]}


def simulate(rng, n_groups, size):
    """Weibull times of shape 0.5 with proportional hazards and a gamma frailty."""
    group, frailty = np.repeat(np.arange(n_groups), size), rng.gamma(1 / THETA, THETA, n_groups)
    x, z = rng.normal(size=len(group)), rng.integers(2, size=len(group))
    risk = frailty[group] * np.exp(np.c_[x, z] @ BETA)
    time = (rng.exponential(size=len(group)) / risk) ** (1 / SHAPE)
    columns = {"time": np.minimum(time, END), "status": time < END, "x": x, "z": z, "group": group}
    return pd.DataFrame(columns), frailty


def fit(data, baseline):
    formula = "Surv(time, status) ~ x + z"
    return HazClustModel.from_formula(formula, data, "group", baseline=baseline).fit(penalty=0)


def rejects(data):
    """Whether proportional hazards are rejected under a baseline that is wrong."""
    return fit(data, "exponential").test_proportional_hazards()["pvalue"].iloc[-1] < 0.05


def covers(table, truth):
    return np.mean((table["lower"].to_numpy() <= truth) & (truth <= table["upper"].to_numpy()))


def coverage(seed):
    rng, risk = np.random.default_rng(seed), np.exp(BETA[0])
    for n_groups, size in DESIGNS:
        data, frailty = simulate(rng, n_groups, size)
        result = fit(data, "cox")
        everywhere = pd.DataFrame(PATIENT).loc[[0] * n_groups].assign(group=range(n_groups))
        known, new, median = (
            result.get_prediction(*arguments).conf_int()
            for arguments in (
                (everywhere, "survival", TIME),
                (PATIENT, "survival", TIME),
                (PATIENT, "quantile"),
            )
        )
        yield {
            "design": f"{n_groups} of {size}",
            "coefficients": covers(result.hazard_ratios(), np.exp(BETA)),
            "frailties": covers(result.frailties, frailty),
            "survival, known group": covers(known, np.exp(-frailty * risk * TIME**SHAPE)),
            "survival, new group": covers(new, (1 + THETA * risk * TIME**SHAPE) ** (-1 / THETA)),
            "median": covers(median, ((2**THETA - 1) / (THETA * risk)) ** (1 / SHAPE)),
            "proportional hazards rejected": rejects(data),
        }


def main(count):
    rates = over_seeds(coverage, count).groupby("design", sort=False).mean()
    show("The Cox baseline, %", (100 * rates).reset_index(), 1)
