"""The part of the calibration study that is about multiple imputation, by the manual's recipe."""

import inspect
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import expit
from statsmodels.imputation.mice import MICEData

from benchmarks.common import over_seeds, replications, show
from hazclust import HazClustModel, pool

N_GROUPS, SIZE, N_IMPUTATIONS = 20, 25, 10
TRUTH, SHAPE, RATE = {"x": 0.5, "z": -0.4}, 1.3, 0.7
THETAS = [0.3, 0.03]
# The coefficients, and the log odds that x is missing for a censored patient with z = 0.
DESIGNS = {
    "moderate": (TRUTH, -1.5),
    "strong": ({"x": 1.0, "z": -0.8}, -1.2),
    "very strong": ({"x": 1.5, "z": -1.2}, -1.2),
}


def simulate(rng, theta, design="moderate"):
    """Return a cohort, and the same with about a third of x missing, by z and by the event."""
    truth, log_odds = DESIGNS[design]
    hospital = np.repeat(np.arange(N_GROUPS), SIZE)
    frailty = rng.gamma(1 / theta, theta, N_GROUPS)[hospital]
    z = rng.normal(size=len(hospital))
    x = 0.4 * z + rng.normal(0, 0.3, N_GROUPS)[hospital] + rng.normal(0, 0.85, len(z))
    risk = RATE * frailty * np.exp(truth["x"] * x + truth["z"] * z)
    time, end = (rng.exponential(size=len(z)) / risk) ** (1 / SHAPE), rng.uniform(0.3, 2, len(z))
    status = (time < end).astype(int)
    columns = {"time": np.minimum(time, end), "status": status, "hospital": hospital}
    data = pd.DataFrame(columns | {"x": x, "z": z})
    is_missing = rng.random(len(z)) < expit(log_odds + 0.7 * z + status)
    return data, data.assign(x=data["x"].mask(is_missing))


def seeded_imputer(data, seed):
    """Before version 0.15, statsmodels draws from NumPy's global generator."""
    if "rng" in inspect.signature(MICEData).parameters:
        return MICEData(data, rng=np.random.default_rng([seed, 1]))
    np.random.seed(seed)  # noqa: NPY002
    return MICEData(data)


def completed(data, seed):
    at_risk = data["time"].rank(method="max", ascending=False)
    hazard = (data["status"] / at_risk).groupby(data["time"]).sum().cumsum()
    imputer = seeded_imputer(data.assign(cumhaz=data["time"].map(hazard)), seed)
    imputer.set_imputer("x", "z + status + cumhaz + C(hospital)")
    # The predictors are complete, so their design need be built only once.
    imputer.get_fitting_data = cache(imputer.get_fitting_data)
    imputer.get_split_data = cache(imputer.get_split_data)
    for _ in range(N_IMPUTATIONS):
        imputer.update_all()  # with one incomplete column, the draws do not depend on each other
        yield data.assign(x=imputer.data["x"].to_numpy(copy=True))


def coverage(seed, design="moderate", thetas=THETAS):
    theta = thetas[seed % len(thetas)]
    whole, data = simulate(np.random.default_rng(seed), theta, design)
    model = HazClustModel.from_formula("Surv(time, status) ~ x + z", data, "hospital")
    fits = [model.with_data(frame).fit(penalty=0) for frame in completed(data, seed)]
    analyses = {
        "pooled": pool(fits),
        "before deletion": model.with_data(whole).fit(penalty=0),
    }
    truth = pd.Series(DESIGNS[design][0] | {"frailty.theta": theta})
    for name, result in analyses.items():
        bounds = result.conf_int().loc[truth.index]
        yield {
            "theta": theta,
            "analysis": name,
            **{
                f"{n} covered, %": 100.0 * c for n, c in truth.between(bounds[0], bounds[1]).items()
            },
            **{f"mean {n}": result.params[n] for n in truth.index},
            "missing, %": 100 * data["x"].isna().mean(),
            "some theta 0, %": 100.0 * any(fit.theta == 0 for fit in fits),
        }


def shrinkage(design, count):
    """Give each coefficient's bias toward 0 and its coverage, with their simulation errors."""
    rows = over_seeds(partial(coverage, design=design, thetas=THETAS[:1]), count)
    for analysis, own in rows.groupby("analysis"):
        for name, truth in DESIGNS[design][0].items():
            shrunk, covered = 100 * (1 - own[f"mean {name}"] / truth), own[f"{name} covered, %"]
            yield {
                "analysis": analysis,
                "coefficient": f"{name} = {truth}",
                "missing, %": own["missing, %"].mean(),
                "shrunk, %": shrunk.mean(),
                "error of that": shrunk.sem(),
                "covered, %": covered.mean(),
                "error of coverage": covered.sem(),
            }


def main(count):
    """Simulate `count` cohorts for each θ, and a quarter as many for each stronger design."""
    rows = over_seeds(coverage, count * len(THETAS))
    show("Multiple imputation", rows.groupby(["theta", "analysis"]).mean().reset_index())
    for design in ("strong", "very strong"):
        show(f"With {design} effects", pd.DataFrame(shrinkage(design, max(count // 4, 2))), 1)


if __name__ == "__main__":
    main(replications(__doc__, 400))
