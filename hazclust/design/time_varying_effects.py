"""Whether the terms and the rows can support effects that change with time."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress, pairwise

import numpy as np

from hazclust._messages import Notes, shorten, show
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Timing
from hazclust.design.checks import (
    centre_within,
    centred_to_unit_length,
    check_rank,
    first_dependence,
    is_clearly_independent,
)
from hazclust.design.rows.outcome import Outcome
from hazclust.exceptions import DataError, FormulaError
from hazclust.formula.functions.time_varying import WHOLE_EFFECT, period_labels, tvc_in, without_tvc
from hazclust.formula.syntax import Node
from hazclust.formula.terms import Term
from hazclust.frames.values import Factor, Value

_NO_SPREAD = 1e-20  # of a column's sum of squares over all rows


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


def rows_in_period(outcome: Outcome, period: tuple[float, float]) -> tuple[IntArray, BoolArray]:
    """Give the rows at risk in a period, and which of them have their event in it."""
    at_risk = outcome.exit > period[0]
    if outcome.entry is not None:
        at_risk &= outcome.entry < period[1]
    rows = np.flatnonzero(at_risk)
    return rows, outcome.event[rows] & (outcome.exit[rows] <= period[1])


def check_rank_over_time(
    design: FloatArray,
    names: Sequence[str],
    timing: Sequence[Timing],
    outcome: Outcome,
    stratum: IntArray | None,
) -> None:
    """Do as `check_rank` on follow-up split at every cut, with a level for each period."""
    if not timing:
        return check_rank(design, names, stratum)
    # A column times log t is redundant only if the same column without log t is.
    kept = [when != "log" for when in timing]
    design, names = design[:, kept], list(compress(names, kept))
    spans = np.array([when or (0.0, np.inf) for when in compress(timing, kept)])
    periods = list(pairwise(np.unique(spans).tolist()))
    _refuse_empty_periods(periods, outcome)
    unit = centred_to_unit_length(design, names, stratum)

    def blocks() -> Iterator[tuple[IntArray, FloatArray]]:
        for start, stop in periods:
            rows = rows_in_period(outcome, (start, stop))[0]
            acting = np.flatnonzero((spans[:, 0] <= start) & (stop <= spans[:, 1]))
            cell = np.zeros(len(rows), np.intp) if stratum is None else stratum[rows]
            block = np.empty((len(rows), len(acting)), order="F")
            for column, j in zip(block.T, acting, strict=True):
                column[:] = unit[:, j][rows]
                centre_within(column, cell)
            yield acting, block

    products = np.zeros((len(names), len(names)))
    for acting, block in blocks():
        products[np.ix_(acting, acting)] += block.T @ block
    within = "" if stratum is None else " within each stratum"
    for name in compress(names, np.diag(products) < _NO_SPREAD):
        raise DataError(
            f"{name} cannot be estimated: its variable is constant{within} among those at risk at "
            "any one time of its period. Use fewer cuts in tvc(), merge levels, or leave it out; "
            "tvc() brings its own level for each period."
        )
    lengths = np.sqrt(np.diag(products))
    if is_clearly_independent(products / np.outer(lengths, lengths)):
        return None
    triangles = [np.zeros((len(names), len(names)))]
    for acting, block in blocks():
        triangles.append(np.zeros((min(block.shape), len(names))))
        triangles[-1][:, acting] = np.linalg.qr(block, mode="r")
    if found := first_dependence(np.vstack([*triangles[1:], triangles[0]]) / lengths, names):
        raise DataError(
            f"{found} among those at risk at the time, so their effects cannot be told apart. "
            f"{WHOLE_EFFECT} If few are at risk in a period, use fewer cuts or merge levels."
        )
    return None


def _refuse_empty_periods(periods: Sequence[tuple[float, float]], outcome: Outcome) -> None:
    times = outcome.exit[outcome.event]
    for (start, stop), label in zip(periods, period_labels(periods), strict=True):
        if not ((times > start) & (times <= stop)).any():
            raise DataError(
                f"There are no events in the period {label} of tvc(), so no effect can be "
                f"estimated there. The events lie between {show(times.min())} and "
                f"{show(times.max())}: move or remove a cut, and give the cuts in the unit of "
                f"{outcome.exit_name}."
            )
