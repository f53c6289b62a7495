"""Simulated patients in hospitals within countries, and their posterior on a plain dense grid."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import special, stats

from hazclust import HazClustModel
from tests.helpers import draw_frailties

FORMULA = "Surv(time, status) ~ x + z"
LAWS = ["gamma", "lognormal"]


def simulate(seed=7, law="gamma", theta=0.3, outer=0.4, countries=8, hospitals=4, size=12):
    rng = np.random.default_rng(seed)
    hospital = np.repeat(np.arange(countries * hospitals), size)
    country, n = hospital // hospitals, len(hospital)
    frailty = draw_frailties(law, theta, countries * hospitals, rng)[hospital]
    frailty *= draw_frailties(law, outer, countries, rng)[country]
    x, z = rng.normal(size=n), rng.integers(2, size=n)
    time = (rng.exponential(size=n) / (0.5 * frailty * np.exp(0.5 * x - 0.4 * z))) ** (1 / 1.3)
    columns = {"time": np.minimum(time, 2), "status": 1 * (time < 2), "x": x, "z": z}
    labels = {"hospital": hospital, "country": [f"C{c}" for c in country]}
    return pd.DataFrame(columns | labels | {"local": hospital % hospitals})


def model(data, formula=FORMULA, groups="hospital", within="country", **options):
    return HazClustModel.from_formula(formula, data, groups, within=within, **options)


@cache
def fitted(law="gamma", baseline="weibull"):
    data = simulate(law=law)
    return data, model(data, frailty=law, baseline=baseline).fit(3)


def log_prior(law, theta, log_u):
    """The log chances of evenly spaced log frailties."""
    known = stats.gamma(1 / theta, scale=theta) if law == "gamma" else stats.lognorm(theta**0.5)
    return known.logpdf(np.exp(log_u)) + log_u + np.log(log_u[1] - log_u[0])


class Dense:
    """One country's joint posterior. Arrays are by the outer log frailty w, then the inner one."""

    def __init__(self, law, theta, outer, d, s, w=(-14, 5, 381), v=(-14, 5, 381)):
        self.w, self.v = np.linspace(*w), np.linspace(*v)
        self.total, self.inner_prior = (
            self.w[:, None] + self.v,
            np.exp(log_prior(law, theta, self.v)),
        )
        self._given, logs = [], 0.0
        for events, expected in zip(d, s, strict=True):
            term = (
                events * self.total - expected * np.exp(self.total) + log_prior(law, theta, self.v)
            )
            self._given.append(special.softmax(term, 1))
            logs = logs + special.logsumexp(term, 1)
        logs = logs + log_prior(law, outer, self.w)
        self.log_integral, self.outer = special.logsumexp(logs), special.softmax(logs)

    def joint(self, hospital=None):
        """The chances of (w, log U), for a hospital by position or else for a new one."""
        return self.outer[:, None] * (
            self.inner_prior if hospital is None else self._given[hospital]
        )

    def draws(self, rng, count):
        """The whole frailties, as hospitals by draws."""
        at = rng.choice(len(self.w), count, p=self.outer)
        inner = [(given.cumsum(1)[at] < rng.random((count, 1))).sum(1) for given in self._given]
        jitter = rng.uniform(-0.5, 0.5, (len(inner), count)) * (self.v[1] - self.v[0])
        return np.exp(self.w[at] + self.v[np.array(inner)] + jitter)


def totals(data, params):
    """Each hospital's d and s under the Weibull."""
    risk = np.exp(data[["x", "z"]] @ params[["x", "z"]]) * params["baseline.lambda"]
    rows = data.assign(s=risk * data["time"] ** params["baseline.rho"])
    return rows.groupby(["country", "hospital"])[["status", "s"]].sum()


def dense(data, params, law, country):
    own = totals(data, params).loc[country]
    thetas = params["frailty.theta"], params["frailty.theta_outer"]
    return Dense(law, *thetas, own["status"], own["s"])


def quantiles(values, chances, levels):
    """Of a law on an even grid, from chances in any shape."""
    grid, place = np.unique(values.round(9), return_inverse=True)
    below = np.cumsum(np.bincount(place.ravel(), chances.ravel()))
    scores = special.ndtri(np.clip(below, 1e-12, 1 - 1e-12))
    return np.interp(special.ndtri(levels), scores, grid + (grid[1] - grid[0]) / 2)
