import os
from itertools import pairwise

import numpy as np
import pandas as pd

from hazclust import HazClustModel
from hazclust.families import BASELINES, FRAILTIES

FORMULA = "Surv(time, status) ~ age + gender + modmcs + resp"
ALL_CROSSINGS = bool(os.environ.get("HAZCLUST_ALL_CROSSINGS"))
ALL_BASELINES = list(BASELINES)
ALL_FRAILTIES = list(FRAILTIES)
TRUE_FRAILTIES = [name for name in FRAILTIES if name != "none"]


def model_of(data, formula=FORMULA, groups="hospital", **options):
    return HazClustModel.from_formula(formula, data, groups=groups, **options)


def paper_model(data, **options):
    return model_of(data, "Surv(time, status) ~ x", "group", **options)


def numerical_gradient(function, point, steps=1e-4):
    """Five-point differences, with the variables along the first axis."""
    point = np.asarray(point, float)
    return np.array(
        [
            (
                8 * (function(point + h) - function(point - h))
                - function(point + 2 * h)
                + function(point - 2 * h)
            )
            / (12 * h.sum())
            for h in np.diag(np.broadcast_to(steps, point.shape))
        ]
    )


def draw_frailties(name, theta, size, rng):
    """Draw from a frailty law without any of our code."""
    if name == "gamma":
        return rng.gamma(1 / theta, theta, size)
    if name == "inverse_gaussian":
        return rng.wald(1, 1 / theta, size)
    if name == "lognormal":
        return rng.lognormal(0, np.sqrt(theta), size)
    alpha, angle = 1 - theta, rng.uniform(0, np.pi, size)
    ratio = np.sin(theta * angle) / rng.exponential(size=size)
    return np.sin(alpha * angle) / np.sin(angle) ** (1 / alpha) * ratio ** (theta / alpha)


def split_follow_up(data, cuts):
    """Cut each row's (0, time] at the given times."""
    edges = [0, *cuts, np.inf]
    pieces = [
        data[data["time"] > start].assign(
            entry=start,
            exit=lambda d, stop=stop: np.minimum(d["time"], stop),
            status=lambda d, stop=stop: d["status"] * (d["time"] <= stop),
            piece=i,
            patient=lambda d: d.index,
        )
        for i, (start, stop) in enumerate(pairwise(edges))
    ]
    return pd.concat(pieces, ignore_index=True)
