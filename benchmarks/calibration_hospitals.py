"""Whether the funnel's limits, and the intervals of compare_groups and validate, hold."""

import numpy as np
import pandas as pd
from joblib import parallel_config
from scipy import special

from benchmarks.common import describe_machine, over_seeds, replications, show
from hazclust import HazClustModel
from hazclust.groups.funnel import TAILS, Counts

# Hospitals, their mean size, the frailty's law and θ.
ALIKE = [(10, 200, "gamma", 0), (40, 50, "gamma", 0), (200, 10, "gamma", 0)]
DIFFERENT = [
    (5, 200, "gamma", 0.2),
    (30, 60, "gamma", 0.02),
    (30, 60, "gamma", 0.3),
    (200, 10, "gamma", 0.3),
    (30, 60, "lognormal", 0.3),
    (30, 60, "inverse_gaussian", 0.3),
    (30, 60, "positive_stable", 0.2),
]
# New hospitals (none: those of the fit), and the patients in all.
NEW_PATIENTS = [(0, 300), (0, 2000), (10, 1000), (40, 2000)]
MEASURES = ["brier", "brier_null", "auc", "uno_c", "observed_over_expected", "calibration_slope"]
FORMULA, HORIZON = "Surv(time, status) ~ x", 1.0


def frailties(rng, law, theta, size):
    if not theta:
        return np.ones(size)
    if law == "gamma":
        return rng.gamma(1 / theta, theta, size)
    if law == "lognormal":
        return np.exp(np.sqrt(theta) * rng.normal(size=size))
    if law == "inverse_gaussian":
        return rng.wald(1, 1 / theta, size)
    angle, power = np.pi * rng.random(size), theta / (1 - theta)
    scale = np.sin((1 - theta) * angle) * np.sin(theta * angle) ** power
    return scale / np.sin(angle) ** (1 + power) / rng.exponential(size=size) ** power


def patients(rng, u, group, censored=True):
    """Exponential times at the rate 0.4 u exp(0.7 x), censored evenly up to time 3."""
    x = rng.normal(size=len(group))
    time = rng.exponential(size=len(group)) / (0.4 * u[group] * np.exp(0.7 * x))
    end = rng.uniform(0, 3, len(group)) if censored else 3
    return pd.DataFrame({"group": group, "x": x, "time": np.fmin(time, end), "status": time < end})


def comparisons(seed):
    rng = np.random.default_rng(seed)
    for n_groups, size, law, theta in ALIKE + DIFFERENT:
        u = frailties(rng, law, theta, n_groups)
        sizes = 1 + rng.poisson(rng.gamma(2, (size - 1) / 2, n_groups))
        data = patients(rng, u, np.repeat(np.arange(n_groups), sizes))
        result = HazClustModel.from_formula(FORMULA, data, "group", frailty=law).fit(penalty=0)
        table = result.compare_groups()
        counts = Counts(table["observed"].to_numpy(), table["expected"].to_numpy())
        row = {"hospitals": f"{n_groups} of about {size}", "frailty": f"{law}, θ = {theta:g}"}
        for kind, spread in (("exact", 0), ("widened", counts.between_variance())):
            tails = counts.p_value(spread)
            row |= {f"outside {kind} {level}": (tails < p).mean() for level, p in TAILS.items()}
        exposure = (data["time"] * np.exp(0.7 * data["x"])).groupby(data["group"]).sum()
        ratio, rank = u / np.average(u, weights=exposure), u.argsort().argsort() + 1
        row["shrunk"] = ((table["shrunk_lower"] <= ratio) & (ratio <= table["shrunk_upper"])).mean()
        if theta:
            row["rank"] = ((table["rank_lower"] <= rank) & (rank <= table["rank_upper"])).mean()
        yield row


def validations(count):
    """One fit meets many new cohorts. The truth is from 400,000 patients without censoring."""
    rng = np.random.default_rng(0)
    # Even quantiles stand for the population of hospitals.
    own, population = (
        0.3 * special.gammaincinv(1 / 0.3, (np.arange(n) + 0.5) / n) for n in (20, 4000)
    )
    fitted = patients(rng, own, np.arange(1000) % 20)
    result = HazClustModel.from_formula(FORMULA, fitted, "group").fit(penalty=0)
    truths = [
        result.validate(patients(rng, u, np.arange(400_000) % len(u), False), HORIZON, marginal=new)
        for u, new in ((own, False), (population, True))
    ]
    for n_new, size in NEW_PATIENTS:
        truth, found = truths[n_new > 0].iloc[0], []
        for _ in range(count):
            if n_new:
                data = patients(rng, rng.choice(population, n_new), np.arange(size) % n_new)
            else:
                data = patients(rng, own, rng.integers(20, size=size))
            found.append(result.validate(data, HORIZON, marginal=n_new > 0))
        table = pd.concat(found)
        yield {"new patients": f"{size:,} in {f'{n_new} new' if n_new else 'known'} hospitals"} | {
            name: 100 * ((table[f"{name}_lower"] <= true) & (true <= table[f"{name}_upper"])).mean()
            for name, true in truth[MEASURES].items()
        }


def main(count):
    describe_machine()
    with parallel_config("sequential"):
        shares = over_seeds(comparisons, count).groupby(["hospitals", "frailty"], sort=False).mean()
    show("Hospitals outside the limits, and coverage, %", (100 * shares).reset_index(), 1)
    show("Coverage of `validate`, %", pd.DataFrame(validations(5 * count)), 1)


if __name__ == "__main__":
    main(replications(__doc__, 160))
