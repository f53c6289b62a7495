"""What the printed parameters imply, worked out plainly and without the package's code."""

import re
from copy import copy
from functools import cache, cached_property
from itertools import pairwise
from math import comb

import numpy as np
import pandas as pd
from scipy import interpolate, special, stats

from tests.helpers import numerical_gradient

PERIOD = re.compile(r"(?::|period)\(([\d.]+),([\d.]+|Inf)[])]$")
OF_BASELINE = re.compile(r"baseline\.(?!period|log_time)")
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_LOG_U, _STEP = np.linspace(-10, 8, 300, retstep=True)
_T, _T_STEP = np.linspace(-7.8, 4, 90, retstep=True)


def integral(function, ends, knots, power=3):
    """Integrate from zero to each end in pieces; t = a + (b − a) v^power tames a power of t."""
    v, total = (_NODES[:, None] + 1) / 2, 0.0
    for a, b in pairwise([0, *knots, np.inf]):
        width = np.clip(ends, a, b) - a
        total += _WEIGHTS @ (function(a + width * v**power) * power / 2 * v ** (power - 1)) * width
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


def _density(law, theta):
    return stats.gamma(1 / theta, scale=theta) if law == "gamma" else stats.lognorm(theta**0.5)


@cache
def outer_law(law, theta):
    """Values of the outer frailty, with their chances."""
    if not theta:
        return np.ones(1), np.ones(1)
    v = np.exp(_T - np.exp(-_T - 4))  # the gamma has a long tail in log v
    return v, _density(law, theta).pdf(v) * v * (1 + np.exp(-_T - 4)) * _T_STEP


def time_factor(name, t):
    """What multiplies a parameter at time t, as its name says."""
    if period := PERIOD.search(name):
        start, stop = map(float, period.groups())
        return 1.0 * ((start < np.round(t, 9)) & (np.round(t, 9) <= stop))
    return np.log(t) if name.endswith(":log(t)") else np.ones(np.shape(t))


def by_hand(case, params=None):
    return (CoxByHand if case.model.baseline == "cox" else ByHand)(case, params)


class ByHand:
    """The figures of a case. Of the fit it takes only the parameters, knots and design."""

    def __init__(self, case, params=None):
        self.case, self.keywords = case, case.keywords
        self.params = params = case.params if params is None else params
        self.rows = rows = case.used
        self.law, self.theta = case.model.frailty, params.get("frailty.theta", 0.0)
        self.event, self.exit = rows["status"].to_numpy(int), rows["time"].to_numpy()
        self.entry = np.asarray(rows.get("entry", 0 * self.exit))
        groups = rows[self.keywords["groups"]] if self.keywords["groups"] else 0 * self.event
        self.labels, self.group = np.unique(groups, return_inverse=True)
        self.outer, self.theta_outer = (
            np.arange(len(self.labels)),
            params.get("frailty.theta_outer"),
        )
        if "within" in self.keywords:
            self.outer_labels, by_row = np.unique(
                rows[self.keywords["within"]], return_inverse=True
            )
            self.outer[self.group] = by_row
        strata, offset = self.keywords.get("strata"), self.keywords.get("offset")
        self.stratum = rows[strata].to_numpy() if strata else np.full(len(rows), "")
        self.offset = rows[offset].to_numpy() if offset else np.zeros(len(rows))
        self.x, self.first = case.design, case.is_first

        self.beta = dict(params.iloc[: self.x.shape[1]].items())
        self.cuts = list(self.keywords.get("context", {}).get("cuts", ()))
        self.has_log = any(name.endswith(":log(t)") for name in self.beta)
        in_tvc = [PERIOD.search(n) or "log(t)" in n or f"{n}:log(t)" in params for n in self.beta]
        self.in_tvc = np.array([bool(each) for each in in_tvc], bool)
        self.centre = self.x[self.event == 1].mean(0) * self.in_tvc

        self.w, self.d, self.before = np.ones(len(rows)), self.total(self.event).astype(int), 0.0
        if "weights" in self.keywords:
            given = rows["weight"].to_numpy()
            self.w = given * (given @ self.event) / (given**2 @ self.event)
            self.d = self.total(self.w * self.event)
        self.log_hazard, self.expected = self.at_own_times()
        self.s = self.total(self.w * self.expected) + self.before
        self.frailty = self.frailties(self.s)

    def at_own_times(self):
        """Each row's log hazard at exit, and its cumulative hazard while at risk."""
        at_entry = self.cumulative(self.entry)
        if self.keywords.get("left_truncation"):
            self.before = self.total(self.w * at_entry * self.first)
        log_hazard = np.log(np.where(self.event, self.hazard(self.exit), 1))
        return log_hazard, self.cumulative(self.exit) - at_entry

    def but(self, **others):
        """The same fit, for rows that differ in these attributes."""
        changed = copy(self)
        vars(changed).update(others)
        return changed

    def total(self, values):
        return np.bincount(self.group, values)

    def mean(self, by_row):
        """The mean over the patients."""
        return np.average(by_row[self.first], 0, self.w[self.first])

    def moment(self, d, s):
        return moment(self.law, self.theta, d, s)

    def over_outer(self, d, s):
        """Outer frailties v, and the integrand in log v, as outer groups by those."""
        v, prior = outer_law(self.law, self.theta_outer)
        integrand = np.tile(prior, (self.outer.max() + 1, 1))
        d, s = (np.broadcast_to(each, len(self.outer))[:, None] for each in (d, s))
        np.multiply.at(integrand, self.outer, v**d * self.moment(d, v * s))
        return v, integrand

    def tilted(self, group, power, more, s=None):
        """E[Z^power exp(−Z more)] for the whole frailty Z of these groups, given the data."""
        s = self.s if s is None else s
        if not self.theta_outer:
            d = self.d[group]
            return self.moment(d + power, s[group] + more) / self.moment(d, s[group])
        v, integrand = self.over_outer(self.d, s)
        weights = (integrand / integrand.sum(1, keepdims=True))[self.outer[group]]
        d, before = self.d[group, None], s[group, None]
        after = self.moment(d + power, v * (before + np.reshape(more, (-1, 1))))
        return (weights * v**power * after / (self.moment(d, v * before) + 1e-300)).sum(1)

    def frailties(self, s):
        return self.tilted(np.arange(len(s)), 1, 0.0, s)

    def outer_frailties(self, s):
        v, integrand = self.over_outer(self.d, s)
        return integrand @ v / integrand.sum(1)

    def frailty_law(self):
        """Values of the whole frailty, and their chances given the data, as groups by those."""
        if not self.theta:
            return np.ones(1), np.ones((len(self.d), 1))
        z, (v, weights) = np.exp(_LOG_U), self.over_outer(self.d, self.s)
        d, s = self.d[:, None], self.s[:, None]
        others = weights[self.outer] / (v**d * self.moment(d, v * s) + 1e-300)
        prior = _density(self.law, self.theta).pdf(z / v[:, None]) * z / v[:, None]
        chances = others @ prior * z**d * np.exp(-s * z)
        return z, chances / chances.sum(1, keepdims=True)

    def in_new_group(self, rows, outer=None):
        """The same fit, with these rows in a group without data; by default in a new outer one."""
        group = self.group.copy()
        group[rows] = len(self.d)
        outer = np.r_[self.outer, self.outer.max() + 1 if outer is None else outer]
        return self.but(d=np.r_[self.d, 0], s=np.r_[self.s, 0], group=group, outer=outer)

    def of_patient(self, values):
        """Give each row the value of its patient's first row."""
        firsts = pd.Series(values[self.first], self.rows["patient"][self.first])
        return firsts[self.rows["patient"]].to_numpy()

    @property
    def linear(self):
        """Each row's own x'β + offset, at the median event time."""
        t = self.case.risk_time
        return self.x @ [b * time_factor(name, t) for name, b in self.beta.items()] + self.offset

    @property
    def row_risk(self):
        return self.linear + np.log(self.frailty)[self.group]

    @property
    def risk(self):
        return self.of_patient(self.row_risk)

    def relative(self, t):
        """The hazard over the baseline's. The last axis of t is the rows', or has length 1."""
        total = self.offset + 0 * t
        for (name, beta), x in zip(self.beta.items(), (self.x - self.centre).T, strict=True):
            total = total + beta * x * (time_factor(name, t) if ":" in name else 1)
        for name, level in self.params.items():
            if name.startswith("baseline.period"):
                total = total + level * time_factor(name, t)
            elif name == "baseline.log_time":
                total = total + level * np.log(t / self.case.risk_time)
        return np.exp(total)

    def baseline(self, t):
        """h0 and H0 of each row's stratum."""
        found = np.zeros((2, len(self.rows)))
        for label in set(self.stratum[self.event == 1]):  # the others have no hazard
            suffix, rows = f"[{label}]" * bool(label), self.stratum == label
            own = [bool(OF_BASELINE.match(n)) and n.endswith(suffix) for n in self.params.index]
            knots = self.case.model.knots[label] if label else self.case.model.knots
            family = BASELINES[self.case.model.baseline]
            found[:, rows] = family(t[rows], self.params.to_numpy()[own], knots)
        return found

    def hazard(self, t):
        """Each row's hazard at a frailty of 1."""
        t = np.broadcast_to(t, len(self.rows))
        return self.baseline(t)[0] * self.relative(t)

    def cumulative(self, t):
        """Each row's cumulative hazard from zero, at a frailty of 1."""
        t = np.broadcast_to(np.maximum(t, 1e-200), len(self.rows))
        if self.has_log and self.case.model.baseline == "weibull" and not self.cuts:
            # The hazard is c t^k, whose integral is t h(t)/(k + 1).
            return t * self.hazard(t) / (1 + np.log(self.hazard(np.e) / self.hazard(1.0)))
        if self.has_log:
            hazards = np.vectorize(self.hazard, signature="(n)->(n)")
            return integral(lambda times: hazards(np.maximum(times, 1e-200)), t, self.cuts, 6)
        reached = [0.0, *(self.baseline(np.minimum(t, cut))[1] for cut in [*self.cuts, np.inf])]
        inside = [*self.cuts, 2 * max(self.cuts, default=1)]
        steps = zip(pairwise(reached), inside, strict=True)
        return sum((after - before) * self.relative(time) for (before, after), time in steps)

    @cached_property
    def loglikes(self):
        seen, entered = (self.over_outer(*each)[1] for each in ((self.d, self.s), (0, self.before)))
        of_events = np.bincount(self.outer, self.total(self.w * self.event * self.log_hazard))
        return of_events + np.log(seen.sum(1) / entered.sum(1))

    @property
    def row_loglikes(self):
        """Without a frailty, each row has a term of its own."""
        return self.w * (self.event * self.log_hazard - self.expected)

    def slopes(self, name):
        """The gradient of an attribute in the parameters that are not on the boundary."""
        free = self.params.index[self.params != 0]

        def figures(values):
            params = self.params.copy()
            params[free] = values
            return getattr(by_hand(self.case, params), name)

        return numerical_gradient(figures, self.params[free], 1e-3 * self.params[free].abs())

    @cached_property
    def scores(self):
        """Groups by parameters. On the boundary the slope in θ is Σ ((d − s)² − d)/2."""
        scores = self.slopes("loglikes")
        if len(scores) < len(self.params):
            scores = np.vstack([scores, ((self.d - self.s) ** 2 - self.d) / 2])
        return scores.T

    def predicted(self, which, times, marginal=False, entry=0.0, given=0.0, frailty=None):
        """Rows by times."""
        known = self.in_new_group(slice(None)) if marginal else self
        start = np.maximum(entry, given)
        origin = self.cumulative(0.0 if self.keywords.get("left_truncation") else entry)

        def weight(power, time):
            """E[U^power; alive at this time], up to a constant."""
            borne = self.cumulative(time) - origin
            if frailty:
                return frailty**power * np.exp(-frailty * borne)
            return known.tilted(known.group, power, borne)

        columns, at_start = [], weight(0, start)
        for time in times:
            alive = weight(0, np.maximum(time, start))
            if which == "hazard":
                columns.append(self.hazard(time) * weight(1, time) / alive)
            else:
                columns.append(
                    alive / at_start if which == "survival" else np.log(at_start / alive)
                )
        return np.column_stack(columns)

    def restricted_mean(self, end, start=0.0, **conditions):
        """Each row's area under its marginal curve."""
        knots = self.case.model.knots
        knots = np.hstack([*(knots.values() if isinstance(knots, dict) else [knots]), self.cuts])

        def survival(times):
            return self.predicted("survival", start + times.ravel(), True, **conditions).T

        return integral(
            survival, end - start, np.unique(knots[(start < knots) & (knots < end)]) - start
        )

    def quantiles(self, shares, found, **conditions):
        """The times found come back unchanged only if survival at them is what was asked."""
        times = found()
        return times * self.predicted("survival", times.T, **conditions) / (1 - np.array(shares))

    @property
    def cox_snell(self):
        return self.expected * self.frailty[self.group]

    def concordance(self, marginal=False):
        """Each event against those at risk who outlast it, by their hazards at that time."""
        entry, exit = self.entry.round(9), self.exit.round(9)
        time, event = exit[:, None], self.event[:, None] == 1
        outlasts = (exit > time) | ((exit == time) & (self.event == 0))
        pairs = event & outlasts & (entry < time) & (self.stratum == self.stratum[:, None])
        risk = np.log(self.relative(time) * (1 if marginal else self.frailty[self.group]))
        signs = np.sign((np.diag(risk)[:, None] - risk).round(12))
        return (np.average(signs[pairs], weights=np.outer(self.w, self.w)[pairs]) + 1) / 2

    def silhouettes(self, clusters):
        of_patients = self.case.feature.fit.get("cluster_on") == "patient"
        risk = (self.linear if of_patients else self.risk)[self.first]
        clusters = clusters[self.first]
        distance = pd.DataFrame(np.abs(risk - risk[:, None]))
        totals = distance.groupby(clusters.to_numpy()).sum().to_numpy()
        own = np.unique(clusters)[:, None] == clusters.to_numpy()
        means = totals / (own.sum(1)[:, None] - own)
        within, nearest = (means * own).sum(0), np.where(own, np.inf, means).min(0)
        found = np.zeros(len(self.rows))
        found[self.first] = (nearest - within) / np.maximum(within, nearest)
        return self.of_patient(found)


class CoxByHand(ByHand):
    """One jump for each event, found by EM on a full table of jumps by rows."""

    def at_own_times(self):
        dead = np.flatnonzero(self.event)
        self.dead = dead = dead[np.argsort(self.exit[dead], kind="stable")]
        self.times = self.exit[dead].round(9)
        t, alike = self.times[:, None], self.stratum[dead, None] == self.stratum
        dies = alike & (self.exit.round(9) == t) & (self.event == 1)
        self.tied = dies[:, dead] / dies.sum(1)[:, None]  # averages over the events of one time
        share = alike * (self.entry.round(9) < t) * (t <= self.exit.round(9)) * 1.0
        if self.keywords.get("ties", "efron") == "efron":
            share -= dies * np.tril(self.tied, -1).sum(1)[:, None]
        self.table = share * self.relative(t)
        by_group, u = (self.table * self.w) @ np.eye(len(self.d))[self.group], np.ones(len(self.d))
        is_efron = self.keywords.get("ties", "efron") == "efron"
        counts = self.tied @ self.w[dead] if is_efron else self.w[dead]
        for _ in range(5000):
            self.jumps = counts / (by_group @ u)
            s = self.jumps @ by_group
            previous, u = u, self.frailties(s)
            if self.law == "gamma":  # whose û average 1 at the maximum; EM alone is slow to see it
                u /= (self.outer_frailties(s) if self.theta_outer else u).mean()
            if np.abs(u - previous).max() < 1e-14:
                break
        log_hazard = np.log(self.relative(self.exit))
        log_hazard[dead] += self.tied @ np.log(self.jumps / counts) + 1
        return log_hazard, self.jumps @ self.table

    def rises(self):
        """Jumps by rows, at a frailty of 1."""
        alike = self.stratum[self.dead, None] == self.stratum
        return self.jumps[:, None] * alike * self.relative(self.times[:, None])

    def cumulative(self, t):
        return (self.rises() * (self.times[:, None] <= np.round(t, 9))).sum(0)

    def restricted_mean(self, end, start=0.0, **conditions):
        corners = np.unique(np.clip([start, *self.times, end], start, end))
        return self.predicted("survival", corners[:-1], True, **conditions) @ np.diff(corners)

    def quantiles(self, shares, found, **conditions):
        times = np.unique(self.times)
        survival = self.predicted("survival", times, **conditions)
        return np.column_stack([np.r_[times, np.nan][(survival > 1 - p).sum(1)] for p in shares])

    def spared(self):
        """By jump, the share of it that those who have the event then do not bear."""
        is_efron = self.keywords.get("ties", "efron") == "efron"
        return is_efron * np.tril(self.tied, -1).sum(1)

    def scaled_schoenfeld(self):
        """Events by coefficients: β + D I⁻¹ (x − x̄), with û in the weights."""
        factors = np.column_stack([time_factor(name, self.times) for name in self.beta])
        x = self.x * factors[:, None]  # jumps by rows by coefficients
        weights = self.table * self.frailty[self.group] * self.jumps[:, None]
        means = np.einsum("ki,kip->kp", weights, x)
        information = np.einsum("ki,kip,kiq->pq", weights, x, x) - means.T @ means
        residuals = self.x[self.dead] * factors - self.tied @ means
        return list(self.beta.values()) + len(means) * residuals @ np.linalg.inv(information)
