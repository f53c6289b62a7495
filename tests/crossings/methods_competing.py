"""The rows for CompetingRisks, under the keys of the result's methods that they mirror.

Each case is joined with a plainer fit of a second cause, which ends some censored follow-up. To
be quick, most features meet only the first row, without the changes.
"""

from contextlib import nullcontext
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from hazclust import CompetingRisks
from hazclust.exceptions import DataError
from tests.crossings import rules as r
from tests.crossings import truths
from tests.crossings.case import Case
from tests.crossings.changes import Change
from tests.crossings.comparing import Approximated
from tests.crossings.drawing import drawn, without_doubled_points
from tests.crossings.features import FEATURES
from tests.crossings.methods import ROWS, STEADY, Method
from tests.helpers import ALL_CROSSINGS

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
IN_FULL = (
    *("many at once", "left truncation", "changing covariates", "tvc with cuts"),
    *("cox, many at once", "cox, many at once, no frailty", "weights", "two levels"),
)


def is_in_full(c):
    return ALL_CROSSINGS or c.feature in map(FEATURES.get, IN_FULL)


@cache
def second_cause(c):
    is_last = c.data["time"] == c.data.groupby("patient")["time"].transform("max")
    data = c.data.assign(status=(1 - c.data["status"]) * is_last * (c.data["dose"] > 0.2))
    # It lacks age, so the exposure is in one fit only. Its events are too late for early knots.
    model = {k: v for k, v in c.keywords.items() if k not in ("baseline", "knots", "ties")}
    terms = ("male",) if c.feature.from_arrays else ("male", "stage")
    warns = c.feature.warns * c.feature.has("weighted")
    other = replace(c.feature, terms=terms, model=model, fit={"penalty": 0}, warns=warns)
    return Case(replace(other, edit=lambda _: data), Change())


def has_recurrences(c):
    ends = c.used.groupby("patient")["time"].transform("max")
    return (c.used["status"] * (c.used["time"] < ends)).any()


def is_left_out(c, everywhere):
    is_changed = c.change.moves or c.change.after is not Change.after
    return not (is_in_full(c) or (everywhere and not is_changed) or c.feature.has("no rows"))


def joined(call, rule, everywhere=False, warns=None, needs=ROWS):
    """A row. Where it is left out or rightly refused, its output has no parts."""

    def method(c):
        if is_left_out(c, everywhere):
            return {}
        results = {"first": c.result, "second": second_cause(c).result}
        if has_recurrences(c):
            with pytest.raises(DataError, match="Follow-up goes on"):
                CompetingRisks(results)
            return {}
        risks = CompetingRisks(results)
        with (
            pytest.warns(match=warns) if warns and c.result.cov_type == "robust" else nullcontext()
        ):
            return call(risks, c)

    def restated(value, c, moves):
        return rule(value, c, moves) if is_in_full(c) and not has_recurrences(c) else {}

    return Method(method, restated, needs)


def span(c):
    """A short one, since the Cox baseline takes a step for each event in it."""
    return {"times": c.change.unit * 1.5, "entry": c.entry, "given": c.change.unit * 1.1}


def product_limit(h, rows, times, marginal, entry, given):
    """Survival from `given` to itself and each time: Π (1 − p), averaged over the frailty.

    At a frailty u the hazard jumps by uρ. Those who have the event are spared a share c of that,
    so the chance of the event is p = uρ (1 − cp).
    """
    known = h.in_new_group(slice(None)) if marginal else h
    u, chances = known.frailty_law()
    borne = (h.cumulative(given) - h.cumulative(entry))[rows]
    alive = chances[known.group[rows]] * np.exp(-np.outer(borne, u))
    at, rises = 1.0 * (times[:, None] == h.times), h.rises()[:, rows]
    found = [alive.sum(1)]
    for rise, spared in zip(at @ rises, at * h.spared() @ rises, strict=True):
        alive = alive * np.maximum(1 - np.outer(rise, u) / (1 + np.outer(spared, u)), 0)
        found.append(alive.sum(1))
    return np.column_stack(found) / found[0][:, None]


def incidence(c, h, rows, marginal=False):
    """The first cause's ∫ S₂ d(1 − S₁), for the rows at these positions."""
    second, conditions = second_cause(c).by_hand, span(c)
    end, start = conditions.pop("times"), conditions["given"]

    def predicted(of, which, times):
        return of.predicted(which, times, marginal, **conditions)[rows]

    if c.model.baseline == "cox":
        jumps = np.unique(h.times[(h.times > start) & (h.times <= end)])
        falls = -np.diff(product_limit(h, rows, jumps, marginal, **conditions))
        return (falls * predicted(second, "survival", jumps)).sum(1)
    knots = c.model.knots
    knots = np.hstack([*(knots.values() if isinstance(knots, dict) else [knots]), h.cuts])
    edges = np.unique(np.clip([start, *knots, end], start, end))
    halves = np.diff(edges)[:, None] / 2
    times = (edges[:-1, None] + halves * (_NODES + 1)).ravel()
    density = predicted(h, "hazard", times) * predicted(h, "survival", times)
    return (density * predicted(second, "survival", times)) @ (halves * _WEIGHTS).ravel()


def truth(figures, everywhere=False):
    return lambda c, h: {} if is_left_out(c, everywhere) or has_recurrences(c) else figures(c, h)


def as_promised(c, h, exact):
    """The manual says that a product over Cox jumps is averaged over a frailty approximately.

    It promises 0.01. The error is of the second order, so small incidences must be far closer.
    Without a frailty the product is exact.
    """
    is_exact = c.model.baseline != "cox" or not h.theta
    return exact if is_exact else Approximated(exact, 1e-8 + 0.01 * exact**2)


def standardized(c, h):
    aged = truths.aged(c, h, c.ages[0])
    weights = c.used["weight"][h.first] if "weight" in c.used else None
    mean = np.average(incidence(c, aged, h.first, marginal=True), weights=weights)
    return {"estimate": as_promised(c, h, mean)}


INDEPENDENT = "estimates as independent"
METHODS = {
    "result.predict competing": joined(
        lambda risks, c: risks.predict(**span(c))["first"],
        r.chain(r.at_times, r.per_row()),
        everywhere=True,
    ),
    "result.get_prediction competing": joined(
        lambda risks, c: risks.get_prediction(**c.new, **span(c)).summary_frame(),
        r.at_times,
        warns=INDEPENDENT,
    ),
    "result.standardized_survival competing": joined(
        lambda risks, c: risks.standardized_incidence("age", values=c.ages[:1], **span(c))[:1],
        r.at_times,
        warns=INDEPENDENT,
        needs=STEADY,
    ),
    "result.plot_survival competing": joined(
        lambda risks, c: without_doubled_points(drawn(risks.plot, by="male", cause="first")),
        r.parts({"* x": r.time}),
    ),
}
TRUTHS = {
    "result.predict competing": truth(
        lambda c, h: as_promised(c, h, incidence(c, h, slice(None))), everywhere=True
    ),
    "result.standardized_survival competing": truth(standardized),
}
