"""What the printed parameters imply, worked out plainly and without the package's code."""

from functools import cached_property
from itertools import pairwise
from math import comb

import numpy as np
import pandas as pd
from scipy import interpolate, special

from tests.helpers import numerical_gradient

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_LOG_U, _STEP = np.linspace(-10, 8, 300, retstep=True)


def integral(function, ends, knots):
    """Integrate from zero to each end, piece by piece; t = a + (b − a) v³ tames a power of t."""
    v, total = (_NODES[:, None] + 1) / 2, 0.0
    for a, b in pairwise([0, *knots, np.inf]):
        width = np.clip(ends, a, b) - a
        total += _WEIGHTS @ (function(a + width * v**3) * 1.5 * v**2) * width
    return total


def _spline(t, p, knots):
    curve = interpolate.CubicSpline(np.log(knots), np.log(p), bc_type="natural")

    def hazard(t):
        inside = np.log(np.clip(t, knots[0], knots[-1]))
        return np.exp(curve(inside)) * np.maximum(t / knots[-1], 1) ** curve(inside, 1)

    return hazard(t), integral(hazard, t, knots)


def _piecewise(t, p, knots):
    spans = [np.clip(t, a, b) - a for a, b in pairwise([0, *knots, np.inf])]
    return p[np.searchsorted(knots, t)], p @ spans


# (t, parameters, knots) -> h0 and H0
BASELINES = {
    "weibull": lambda t, p, _: (p[1] * p[0] * t ** (p[0] - 1), p[1] * t ** p[0]),
    "gompertz": lambda t, p, _: (p[1] * np.exp(p[0] * t), p[1] * np.expm1(p[0] * t) / p[0]),
    "loglogistic": lambda t, p, _: (
        p[1] / t * special.expit(p[0] + p[1] * np.log(t)),
        np.log1p(np.exp(p[0]) * t ** p[1]),
    ),
    "piecewise": _piecewise,
    "spline": _spline,
}


def moment(law, theta, d, s):
    """E[U^d exp(−U s)]."""
    d, s = np.broadcast_arrays(d, s)
    if theta == 0:
        return np.exp(-s)
    if law == "gamma":
        return special.poch(1 / theta, d) * theta**d * (1 + theta * s) ** (-1 / theta - d)
    if law == "positive_stable":
        # Leibniz's rule on L' = −(s^a)' L.
        a, found = 1 - theta, [np.exp(-(s ** (1 - theta)))]
        s = np.where(d > 0, s, 1)  # a group without events needs no slope, and its s may be 0
        slopes = [a * special.poch(theta, j) * s ** (a - j - 1) for j in range(d.max())]
        for n in range(d.max()):
            found.append(sum(comb(n, j) * slopes[j] * found[n - j] for j in range(n + 1)))
        return np.choose(d, found)
    u = np.exp(_LOG_U)
    exponent = {
        "lognormal": -(_LOG_U**2) / (2 * theta),
        "inverse_gaussian": -((u - 1) ** 2) / (2 * theta * u) - _LOG_U / 2,
    }[law]
    terms = np.exp(exponent + d[..., None] * _LOG_U - s[..., None] * u)
    return terms.sum(-1) * _STEP / np.sqrt(2 * np.pi * theta)


class ByHand:
    """The figures of a case. Of the fit it takes only the parameters, knots and design."""

    def __init__(self, case, params=None):
        self.case, self.keywords = case, case.keywords
        self.params = params = case.params if params is None else params
        self.rows = rows = case.used
        self.law, self.theta = case.model.frailty, params.get("frailty.theta", 0.0)
        self.linear = case.design @ params.to_numpy()[: case.design.shape[1]]
        if "offset" in self.keywords:
            self.linear = self.linear + rows[self.keywords["offset"]].to_numpy()
        self.event, self.exit = rows["status"].to_numpy(int), rows["time"].to_numpy()
        self.entry = np.asarray(rows.get("entry", 0 * self.exit))
        groups = rows["hospital"] if self.keywords["groups"] else 0 * self.event
        self.labels, self.group = np.unique(groups, return_inverse=True)
        strata = self.keywords.get("strata")
        self.stratum = rows[strata].to_numpy() if strata else np.full(len(rows), "")

        self.hazard, at_exit = self.curves(self.exit)
        at_entry = self.curves(np.maximum(self.entry, 1e-300))[1]
        self.expected = at_exit - at_entry
        self.before = self.total(at_entry) * self.keywords.get("left_truncation", False)
        self.d, self.s = self.total(self.event).astype(int), self.total(self.expected) + self.before
        self.frailty = self.moment(self.d + 1, self.s) / self.moment(self.d, self.s)
        self.risk = self.linear + np.log(self.frailty)[self.group]

    def total(self, values):
        return np.bincount(self.group, values)

    def moment(self, d, s):
        return moment(self.law, self.theta, d, s)

    def curves(self, times):
        """Each row's hazard and cumulative hazard at a frailty of 1."""
        times, found = np.broadcast_to(times, len(self.rows)), np.empty((2, len(self.rows)))
        for label in set(self.stratum):
            suffix, rows = f"[{label}]" * bool(label), self.stratum == label
            own = [n.startswith("baseline.") and n.endswith(suffix) for n in self.params.index]
            knots = self.case.model.knots[label] if label else self.case.model.knots
            family = BASELINES[self.case.model.baseline]
            found[:, rows] = family(times[rows], self.params.to_numpy()[own], knots)
        return found * np.exp(self.linear)

    @cached_property
    def loglikes(self):
        conditional = self.moment(self.d, self.s) / self.moment(0, self.before)
        return self.total(self.event * np.log(self.hazard)) + np.log(conditional)

    @cached_property
    def scores(self):
        """Groups by parameters. On the boundary the slope in θ is Σ ((d − s)² − d)/2."""
        free = self.params.index[self.params != 0]

        def loglikes(values):
            params = self.params.copy()
            params[free] = values
            return ByHand(self.case, params).loglikes

        scores = numerical_gradient(loglikes, self.params[free], 1e-3 * self.params[free].abs())
        if len(free) < len(self.params):
            scores = np.vstack([scores, ((self.d - self.s) ** 2 - self.d) / 2])
        return scores.T

    def predicted(self, which, times, marginal=False):
        """Rows by times."""
        d, s = (0, 0.0) if marginal else (self.d[self.group], self.s[self.group])
        columns = []
        for time in times:
            hazard, cumulative = self.curves(time)
            alive = self.moment(d, s + cumulative)
            survival = alive / self.moment(d, s)
            columns.append(
                hazard * self.moment(d + 1, s + cumulative) / alive
                if which == "hazard"
                else {"survival": survival, "cumulative_hazard": -np.log(survival)}[which]
            )
        return np.column_stack(columns)

    @property
    def cox_snell(self):
        return self.expected * self.frailty[self.group]

    def concordance(self, risk):
        entry, exit = self.entry.round(9), self.exit.round(9)
        time, event = exit[:, None], self.event[:, None] == 1
        outlasts = (exit > time) | ((exit == time) & (self.event == 0))
        pairs = event & outlasts & (entry < time) & (self.stratum == self.stratum[:, None])
        return (np.sign((risk[:, None] - risk).round(12))[pairs].mean() + 1) / 2

    def silhouettes(self, clusters):
        distance = pd.DataFrame(np.abs(self.risk - self.risk[:, None]))
        totals = distance.groupby(clusters.to_numpy()).sum().to_numpy()
        own = np.unique(clusters)[:, None] == clusters.to_numpy()
        means = totals / (own.sum(1)[:, None] - own)
        within, nearest = (means * own).sum(0), np.where(own, np.inf, means).min(0)
        return (nearest - within) / np.maximum(within, nearest)
