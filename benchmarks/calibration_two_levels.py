"""The part of the calibration study that is about hospitals within countries."""

import numpy as np
import pandas as pd

from benchmarks.calibration_cox import covers
from benchmarks.common import over_seeds, replications, show
from hazclust import HazClustModel

DESIGNS = [
    (n, *model)
    for n in (10, 40)
    for model in (("gamma", "weibull"), ("lognormal", "weibull"), ("gamma", "cox"))
]
HOSPITALS, SIZE = 6, 25  # in a country, and in a hospital
BETA, THETA, THETA_OUTER, RATE, END = np.array([0.5, -0.4]), 0.15, 0.25, 0.4, 2.0
NAMES = ["x", "z", "frailty.theta", "frailty.theta_outer"]


def simulate(rng, n_countries, law, hospitals=HOSPITALS, size=SIZE):
    """Return the rows, each hospital's own frailty and each country's."""
    own, outer = (
        rng.gamma(1 / theta, theta, n) if law == "gamma" else rng.lognormal(0, theta**0.5, n)
        for theta, n in ((THETA, n_countries * hospitals), (THETA_OUTER, n_countries))
    )
    hospital = np.repeat(np.arange(len(own)), size)
    country, x, z = (
        hospital // hospitals,
        rng.normal(size=len(hospital)),
        rng.integers(2, size=len(hospital)),
    )
    time = rng.exponential(size=len(x)) / (
        RATE * own[hospital] * outer[country] * np.exp(np.c_[x, z] @ BETA)
    )
    columns = {"time": np.minimum(time, END), "status": time < END, "x": x, "z": z}
    return pd.DataFrame(columns | {"hospital": hospital, "country": country}), own, outer


def fit(data, within="country", **options):
    formula = "Surv(time, status) ~ x + z"
    return HazClustModel.from_formula(formula, data, "hospital", within=within, **options).fit(
        penalty=0
    )


def coverage(seed):
    rng = np.random.default_rng(seed)
    for n_countries, law, baseline in DESIGNS:
        data, own, outer = simulate(rng, n_countries, law)
        result, whole = fit(data, frailty=law, baseline=baseline), own * outer.repeat(HOSPITALS)
        bounds, truth = result.conf_int().loc[NAMES], np.r_[BETA, THETA, THETA_OUTER]
        inside = ((bounds[0] <= truth) & (truth <= bounds[1])).to_numpy()
        known = data[::SIZE].assign(x=0.0, z=0)
        survival = result.get_prediction(known, "survival", 1.0).conf_int()
        yield {
            "countries": n_countries,
            "model": f"{law}, {baseline}",
            "coefficients": inside[:2].mean(),
            "theta": inside[2],
            "theta_outer": inside[3],
            "hospitals' frailties": covers(result.frailties, own),
            "countries' frailties": covers(result.outer_frailties, outer),
            "survival, known hospital": covers(survival, np.exp(-RATE * whole)),
        }


def main(count):
    rates = over_seeds(coverage, count).groupby(["countries", "model"], sort=False).mean()
    show("Two levels, %", (100 * rates).reset_index(), 1)


if __name__ == "__main__":
    main(replications(__doc__, 500))
