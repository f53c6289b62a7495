"""The transforms of R's rms package: rcs, lsp and pol."""

import numpy as np

from hazclust._limits import MAX_DEGREE, check_limit
from hazclust._messages import counted, shorten
from hazclust._typing import FloatArray
from hazclust.exceptions import DataError
from hazclust.formula.functions.calls import Call, Function
from hazclust.formula.functions.summaries import quantiles
from hazclust.frames.values import Numbers, Value

_POINT_MASS = 0.05  # a value with this share of the sample is a point mass
_SMALL_SAMPLE = 100


def default_knots(sample: FloatArray, count: int) -> FloatArray:
    """Place knots in a sorted sample where rms does. With ties there may be fewer, or more.

    If the only point masses are at the ends, as with the zeros of a dose, the value next to each is
    a knot, and the other knots are placed among the values beyond it.
    """
    distinct, repeats = np.unique(sample, return_counts=True)
    if len(distinct) <= count + 2:
        return distinct[1:-1]
    point_masses = repeats / len(sample) >= _POINT_MASS
    low, high = point_masses[[0, -1]] & ~point_masses[1:-1].any()
    pinned = distinct[[1, -2]][[low, high]]
    floor, ceiling = distinct[1] if low else -np.inf, distinct[-2] if high else np.inf
    rest = sample[(sample > floor) & (sample < ceiling)]
    n_free = count - len(pinned)
    if n_free == 1:
        return np.union1d(pinned, [np.median(rest)])

    tail = 0.1 if count == 3 else 0.05 if count < 7 else 0.025
    free = quantiles(rest, np.linspace(0.5 if n_free == 2 else tail, 1 - tail, n_free))
    if len(set(free)) < min(n_free, 3):
        free = quantiles(rest, np.linspace(tail, 1 - tail, 2 * n_free))
        if low and len(set(free)) < 3:
            upper = [pinned.mean(), ceiling] if high else quantiles(rest, np.array([0.5, 1 - tail]))
            free = np.array([floor, *upper])
        if len(set(free)) < 3:
            return np.unique(free)
    if len(rest) < _SMALL_SAMPLE:
        # The outer knots are the fifth value from each end, where there is one.
        by_place = dict(enumerate(free))
        if not low:
            by_place[0] = rest[4] if len(rest) > 4 else np.nan
        if not high:
            by_place[n_free - 1] = rest[-5] if len(rest) > 4 else np.nan
        free = np.array(list(by_place.values()))
    return np.union1d(pinned, free) if np.isfinite(free).all() else np.empty(0)


def _listed_knots(call: Call) -> FloatArray:
    knots = call.numbers("parms")
    if not np.isfinite(knots).all():
        call.fail("its knots must be finite")
    return knots


def _rcs_knots(call: Call, x: Numbers) -> list[float]:
    text = shorten(call.node.text)
    if "parms" in call and len(listed := _listed_knots(call)) > 1:
        if len(set(listed)) < 3:
            call.fail("it needs at least 3 different knots")
        call.check_columns(len(listed) - 1)
        return sorted(set(map(float, listed)))
    count, sample = call.integer("parms", 3, 5), call.observed(x)
    call.check_columns(count - 1)
    knots = default_knots(sample, count) if len(sample) > 5 else np.empty(0)
    if len(knots) < 3:
        raise DataError(
            f"{x.name} has too few different values for {text} to place 3 knots. List them, as "
            f"in rcs({x.name}, c(1, 2, 3)), or use a simpler term."
        )
    call.learn(x, "has the knots", lambda v: default_knots(v, count) if len(v) > 5 else [])
    if len(knots) != count:
        call.evaluator.notes.warn(
            f"As in rms, {text} has {counted(len(knots), 'knot')} and not {count}, because "
            f"{x.name} has few values or many ties.",
            f"To choose the knots, list them: rcs({x.name}, c(...)).",
        )
    return list(map(float, knots))


def _rcs(call: Call) -> Value:
    """Harrell's restricted cubic spline: x, then truncated cubes that end in straight lines."""
    x = call.measurement()
    *inner, last_but_one, last = call.remember(lambda: _rcs_knots(call, x))
    call.evaluator.reserve_columns(len(inner) + 1)

    def cube(knot: float) -> FloatArray:
        return np.maximum(x.values - knot, 0) ** 3

    end, slope = cube(last), (cube(last_but_one) - cube(last)) / (last - last_but_one)
    curves = [(cube(knot) - end - (last - knot) * slope) / (last - inner[0]) ** 2 for knot in inner]
    return Numbers(np.column_stack([x.values, *curves]), "basis")


def _lsp(call: Call) -> Value:
    """A linear spline: x, then the change of slope at each knot."""
    x = call.measurement()
    if "parms" not in call:
        call.fail(f"it needs its knots, as in lsp({x.name}, c(50, 70))")
    knots = _listed_knots(call)
    call.check_columns(len(knots) + 1)
    call.evaluator.reserve_columns(len(knots) + 1)
    return Numbers(np.column_stack([x.values, np.maximum(x.values[:, None] - knots, 0)]), "basis")


def _pol(call: Call) -> Value:
    x, degree = call.measurement(), call.integer("parms", 2, 2)
    check_limit(degree, MAX_DEGREE, f"degrees in {shorten(call.node.text)}", "Use rcs().")
    call.evaluator.reserve_columns(degree)
    return Numbers(x.values[:, None] ** np.arange(1, degree + 1), "basis")


RMS_FUNCTIONS = {
    "rcs": Function(_rcs, ("x", "parms")),
    "lsp": Function(_lsp, ("x", "parms")),
    "pol": Function(_pol, ("x", "parms")),
}
