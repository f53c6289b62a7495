"""tvc(): an effect that changes with time. It marks a term, and has no value of its own."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Literal

import numpy as np

from hazclust._limits import MAX_PERIODS, check_limit
from hazclust._messages import Notes, listing, shorten
from hazclust.cohort import Timing
from hazclust.exceptions import FormulaError
from hazclust.formula.functions.calls import Call, Function
from hazclust.formula.scope import Scope
from hazclust.formula.syntax import Node, match_arguments
from hazclust.formula.terms import Term
from hazclust.frames.values import Factor, Value

TimeDependence = list[float] | Literal["log"]  # the cuts, or a slope in log t

WHOLE_EFFECT = "tvc() is the whole effect of its variable, so leave the other term out."
_TVC = Function(Call.value, ("x", "cuts"))
_FORMS = 'tvc(x, cuts=c(14, 60)) or tvc(x, "log")'


def without_tvc(node: Node) -> Node:
    """Give the x of tvc(x, ...), and any other variable as it is."""
    if not node.is_call("tvc"):
        return node
    text, given = shorten(node.text), match_arguments(node, _TVC.parameters)
    if len(given) < 2:
        raise FormulaError(f"{text} needs a variable and how its effect changes: {_FORMS}.")
    x = given["x"]
    if x.is_call("strata"):
        raise FormulaError(f"Cannot use {text}: strata have their own baselines at all times.")
    joins = x.kind == "chain" and not {"+", "*", ":"}.isdisjoint(x.tags)
    if joins and sum(child.kind != "number" for child in x.children) > 1:
        raise FormulaError(
            f"{text} takes one variable. Give each its own tvc(), write an interaction as "
            "tvc(a, ...):b, and put arithmetic inside I()."
        )
    return x


def tvc_in(term: Iterable[Node]) -> Node | None:
    """Find the tvc() of a term."""
    found = [node for node in term if node.is_call("tvc")]
    if len(found) > 1:
        raise FormulaError(
            f"{shorten(found[0].text)} and {shorten(found[1].text)} are in one interaction. One "
            "tvc() makes the whole term change with time: write tvc(a, ...):b."
        )
    return found[0] if found else None


def read_tvc(node: Node, scope: Scope) -> TimeDependence:
    """Read the cuts or the "log" of a tvc(), and keep them with the fit."""
    call = Call(node, _TVC, scope)

    def fit() -> TimeDependence:
        if "cuts" not in call or call.arguments["cuts"] == Node("name", "log"):
            call.fail(f"write {_FORMS}")
        with np.errstate(all="ignore"):
            given = call.constants("cuts")
        if isinstance(given, Factor) and call.texts("cuts") == ["log"]:
            return "log"
        if isinstance(given, Factor) or given.kind != "number":
            call.fail(f'it takes times or "log", as in {_FORMS}')
        cuts = given.values
        check_limit(len(cuts) + 1, MAX_PERIODS, f"periods in {shorten(node.text)}", "Cut less.")
        if not (len(cuts) and cuts[0] > 0 and np.isfinite(cuts).all() and all(np.diff(cuts) > 0)):
            call.fail(
                f"its cuts must be positive, finite and rising, but are {listing(cuts)}. The first "
                "period starts at 0 and the last has no end, so list only the times between"
            )
        return list(map(float, cuts))

    return call.remember(fit)


def timings_of(form: TimeDependence | None) -> tuple[Timing, ...]:
    """Return the timing of each design column that tvc() makes of one column."""
    if form is None:
        return (None,)
    return (None, "log") if isinstance(form, str) else tuple(pairwise([0.0, *form, np.inf]))


def period_labels(periods: Sequence[tuple[float, float]]) -> list[str]:
    """Write periods as (14,60] and (60,Inf), with enough digits to tell their ends apart."""
    ends = {end for period in periods for end in period}
    for digits in range(6, 18):
        spelt = {end: f"{end:.{10 if end >= 1e4 and digits < 10 else digits}g}" for end in ends}
        if len(set(spelt.values())) == len(ends):
            break
    return [f"({spelt[a]},{'Inf)' if b == np.inf else spelt[b] + ']'}" for a, b in periods]


def tvc_column_names(name: str, timings: Sequence[Timing]) -> list[str]:
    """Name the design columns that tvc() makes of one column."""
    if periods := [timing for timing in timings if isinstance(timing, tuple)]:
        return [f"{name}:{label}" for label in period_labels(periods)]
    return [name if timing is None else f"{name}:log(t)" for timing in timings]


def _written(term: Term) -> str:
    return shorten(":".join(node.label for node in term))


def refuse_repeated_effects(terms: Sequence[Term]) -> None:
    """Refuse a variable that has tvc() and another term of its own."""
    seen: dict[frozenset[Node], Term] = {}
    for term in terms:
        members = frozenset(map(without_tvc, term))
        if len(members) < len(term):
            raise FormulaError(f"{_written(term)} has one variable twice. {WHOLE_EFFECT}")
        if seen.setdefault(members, term) != term:
            raise FormulaError(
                f"{_written(seen[members])} and {_written(term)} are the same effect twice: "
                f"{WHOLE_EFFECT}"
            )


def warn_of_arbitrary_zeros(
    terms: Sequence[Term],
    timings: Sequence[tuple[Timing, ...]],
    values: Mapping[Node, Value],
    notes: Notes,
) -> None:
    """Warn of tvc(x):z without tvc(z), since moving the zero of x would then change the model."""
    members = [frozenset(map(without_tvc, term)) for term in terms]

    def changes(timing: tuple[Timing, ...]) -> set[float | str]:
        return {w[0] if isinstance(w, tuple) else w for w in timing if w is not None}

    for term, own, timing in zip(terms, members, timings, strict=True):
        if tvc_in(term) is None:
            continue
        for x in map(without_tvc, term):
            rest = own - {x}
            if isinstance(values[x], Factor) or all(node.is_call("strata") for node in rest):
                continue
            if not any(
                rest == other and changes(timing) <= changes(when)
                for other, when in zip(members, timings, strict=True)
            ):
                others = _written(tuple(n for n in map(without_tvc, term) if n != x))
                notes.warn(
                    f"{_written(term)} changes with time but the effect of {others} does not do "
                    f"so alike, so the hazard ratios depend on where {x.label} is zero.",
                    f"Give {others} a term with tvc() and the same times.",
                )
