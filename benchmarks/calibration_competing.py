"""The part of the calibration study that is about competing risks."""

import numpy as np
import pandas as pd

from benchmarks.calibration_cox import covers
from benchmarks.common import over_seeds, show
from hazclust import CompetingRisks, HazClustModel

DESIGNS = [("weibull", 100, 5), ("cox", 30, 15)]  # the baseline fitted, groups, and their size
# For each cause: the effects of x and z, and the Weibull's shape and scale.
CAUSES = {"first": ([0.5, -0.4], 0.7, 0.5), "second": ([-0.2, 0.3], 1.4, 0.3)}
THETA, END, TIME, PATIENT = 0.4, 2.0, 1.0, {"x": [1.0], "z": [0]}
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


def simulate(rng, n_groups, size):
    """Two causes with independent gamma frailties."""
    group = np.repeat(np.arange(n_groups), size)
    frailties = rng.gamma(1 / THETA, THETA, (len(CAUSES), n_groups))
    x, z = rng.normal(size=len(group)), rng.integers(2, size=len(group))
    times = [np.full(len(group), END)]
    for (beta, shape, scale), frailty in zip(CAUSES.values(), frailties, strict=True):
        risk = scale * frailty[group] * np.exp(np.c_[x, z] @ beta)
        times.append((rng.exponential(size=len(group)) / risk) ** (1 / shape))
    outcome = {"time": np.min(times, axis=0), "status": np.argmin(times, axis=0)}
    return pd.DataFrame(outcome | {"x": x, "z": z, "group": group}), frailties


def true_incidence(rows, frailties=None):
    """Rows by causes, at these frailties or averaged over the population."""
    v = (_NODES[:, None] + 1) / 2
    time, weights = TIME * v**5, _WEIGHTS[:, None] * 2.5 * TIME * v**4
    survival, hazards = 1.0, []
    for k, (beta, shape, scale) in enumerate(CAUSES.values()):
        level = scale * np.exp(rows[["x", "z"]].to_numpy() @ beta) * time**shape
        if frailties is None:
            survival, frailty = (
                survival * (1 + THETA * level) ** (-1 / THETA),
                1 / (1 + THETA * level),
            )
        else:
            survival, frailty = survival * np.exp(-frailties[k] * level), frailties[k]
        hazards.append(frailty * shape * level / time)
    return (weights * survival * np.array(hazards)).sum(1).T


def fit(data, code, baseline):
    formula = f"Surv(time, status == {code}) ~ x + z"
    return HazClustModel.from_formula(formula, data, "group", baseline=baseline).fit(penalty=0)


def coverage(seed):
    rng = np.random.default_rng(seed)
    for baseline, n_groups, size in DESIGNS:
        data, frailties = simulate(rng, n_groups, size)
        if baseline == "cox":  # rounded as days are, so that the causes share times
            data["time"] = np.ceil(data["time"] * 25) / 25
        risks = CompetingRisks({c: fit(data, code, baseline) for code, c in enumerate(CAUSES, 1)})
        rows = pd.DataFrame(PATIENT).loc[[0] * (n_groups + 1)].assign(group=range(n_groups + 1))
        predicted = risks.get_prediction(rows, TIME).conf_int()
        known, new = predicted.iloc[: -len(CAUSES)], predicted.iloc[-len(CAUSES) :]
        table = risks.standardized_incidence("z", TIME, [0, 1])
        means = np.array([true_incidence(data.assign(z=z)).mean(0) for z in (0, 1)])
        exposed = table.xs(1, level="z")
        difference, ratio = (
            exposed[[f"{name}_lower", f"{name}_upper"]].set_axis(["lower", "upper"], axis=1)
            for name in ("difference", "risk_ratio")
        )
        yield {
            "design": f"{baseline}, {n_groups} of {size}",
            "known group": covers(known, true_incidence(rows[:-1], frailties).ravel()),
            "new group": covers(new, true_incidence(rows[-1:]).ravel()),
            "standardised": covers(table, means.T.ravel()),
            "difference": covers(difference, means[1] - means[0]),
            "ratio": covers(ratio, means[1] / means[0]),
        }


def main(count):
    rates = over_seeds(coverage, count).groupby("design", sort=False).mean()
    show("Cumulative incidence, %", (100 * rates).reset_index(), 1)
