"""Transforms that are fitted to a covariate: scaling, polynomials and splines, those of rms too.

Each row is computed on its own, with no matrix product over rows, so that equal values give
equal results to the last bit, and so equal risk scores.
"""

import numpy as np
from scipy.interpolate import BSpline

from hazclust._limits import MAX_DEGREE, check_limit
from hazclust._messages import counted, listing, shorten
from hazclust._typing import FloatArray
from hazclust.exceptions import DataError
from hazclust.formula.functions.calls import Call, Function
from hazclust.formula.functions.summaries import quantiles
from hazclust.frames.values import Numbers, Value

_POINT_MASS = 0.05  # a value with this share of the sample is a point mass
_SMALL_SAMPLE = 100


def _varying(call: Call, x: Numbers, least: int = 2) -> FloatArray:
    observed = call.observed(x)
    n_distinct = 1 + int(np.count_nonzero(np.diff(observed)))
    if n_distinct < least:
        raise DataError(
            f"{shorten(call.node.text)} needs at least {least} different values, but {x.name} "
            f"{'is constant' if n_distinct == 1 else f'has {n_distinct}'}. Use a simpler term."
        )
    return observed


def _scale(call: Call) -> Value:
    x, function = call.measurement(), call.node.value

    def setting(name: str, default: bool) -> bool | float:
        if name in call and call.value(name).kind != "logical":
            return call.number(name)
        return call.flag(name, default)

    def fit() -> tuple[float, float]:
        _varying(call, x)
        centre, spread = setting("center", True), setting("scale", function != "center")

        def statistic(values: FloatArray) -> tuple[float, float]:
            middle = float(values.mean() if centre is True else centre)
            if spread is True:
                # patsy's standardize divides by n, and R's scale by n - 1.
                divisor = len(values) - (function == "scale")
                return middle, float(np.sqrt(np.sum((values - middle) ** 2) / divisor))
            return middle, 1.0 if spread is False else spread

        return call.learn(x, "has the centre and scale", statistic)

    centre, spread = call.remember(fit)
    return Numbers((x.values - centre) / spread)


def _degree(call: Call, default: int) -> int:
    degree = call.integer("degree", 1, default)
    check_limit(degree, MAX_DEGREE, f"degrees in {shorten(call.node.text)}", "Use ns().")
    return degree


def _poly(call: Call) -> Value:
    """Orthonormal polynomials, by their three-term recurrence."""
    x, degree = call.measurement(), _degree(call, 1)
    call.evaluator.reserve_columns(degree)
    if call.flag("raw"):
        return Numbers(x.values[:, None] ** np.arange(1, degree + 1), "basis")

    def fit() -> dict[str, list[float]]:
        observed = _varying(call, x, degree + 1)
        centre = observed.mean()
        z = observed - centre
        shifts, norms = [], [float(np.sqrt(len(z)))]
        previous, current = np.zeros_like(z), np.full_like(z, 1 / norms[0])
        for _ in range(degree):
            shifts.append(float(np.sum(z * current**2)))
            following = (z - shifts[-1]) * current - norms[-1] * previous
            norms.append(float(np.sqrt(np.sum(following**2))))
            previous, current = current, following / norms[-1]
        return {"centre": [float(centre)], "shifts": shifts, "norms": norms}

    fitted = call.remember(fit)
    z, norms = x.values - fitted["centre"][0], fitted["norms"]
    basis = np.empty((len(z), degree), order="F")
    previous, current = np.zeros_like(z), np.full_like(z, 1 / norms[0])
    for j, shift in enumerate(fitted["shifts"]):
        basis[:, j] = ((z - shift) * current - norms[j] * previous) / norms[j + 1]
        previous, current = current, basis[:, j]
    return Numbers(basis, "basis")


def _knots(call: Call, x: Numbers, columns_without_knots: int) -> list[float]:
    """Give the lower boundary, the interior knots and the upper boundary."""
    if call.flag("intercept"):
        call.fail("the baseline is the intercept, so leave intercept= out")
    observed = _varying(call, x)
    ends = (
        np.sort(call.numbers("Boundary.knots")) if "Boundary.knots" in call else observed[[0, -1]]
    )
    if len(ends) != 2 or not np.isfinite(ends[1] - ends[0]) or ends[0] == ends[1]:
        call.fail("Boundary.knots must be two different finite numbers")
    if "knots" in call:
        inner = np.sort(call.numbers("knots"))
        call.check_columns(len(inner) + columns_without_knots, "Use fewer knots.")
    else:
        df = call.integer("df", columns_without_knots, columns_without_knots)
        call.check_columns(df, "Lower df.")
        if not ((observed >= ends[0]) & (observed <= ends[1])).any():
            call.fail(f"no value of {x.name} lies between the Boundary.knots")
        shares = np.linspace(0, 1, df - columns_without_knots + 2)[1:-1]

        def place(values: FloatArray) -> FloatArray:
            inside = values[(values >= ends[0]) & (values <= ends[1])]
            return quantiles(inside, shares) if len(inside) else inside

        inner = call.learn(x, "has the inner knots", place)
    if ((inner <= ends[0]) | (inner >= ends[1])).any():
        raise DataError(
            f"{shorten(call.node.text)} has {counted(len(inner), 'knot')} ({listing(inner)}), not "
            f"all strictly between the boundaries {listing(ends)}. Lower df, or give knots=."
        )
    return [float(knot) for knot in (ends[0], *inner, ends[1])]


def _b_splines(knots: list[float], degree: int) -> BSpline:
    """Give all B-splines but the first, whose place the baseline takes."""
    padded = np.pad(knots, degree, mode="edge")
    return BSpline(padded, np.eye(len(padded) - degree - 1)[:, 1:], degree)


def _bs(call: Call) -> Value:
    x, degree = call.measurement(), _degree(call, 3)
    splines = _b_splines(call.remember(lambda: _knots(call, x, degree)), degree)
    call.evaluator.reserve_columns(splines.c.shape[1])
    return Numbers(splines(x.values), "basis")


def _ns(call: Call) -> Value:
    """Cubic splines with no curvature at the boundaries, and straight beyond them."""
    x = call.measurement()
    knots = call.remember(lambda: _knots(call, x, 1))
    call.evaluator.reserve_columns(len(knots) - 1)
    cubic = _b_splines(knots, 3)
    curvature = cubic([knots[0], knots[-1]], nu=2).T + 0.0  # a negative zero would flip a sign
    straight_ended = np.linalg.qr(curvature, mode="complete")[0][:, 2:]
    natural = BSpline(cubic.t, cubic.c @ straight_ended, 3)
    nearest = np.clip(x.values, knots[0], knots[-1])
    basis = natural(nearest)
    beyond = np.flatnonzero((x.values < knots[0]) | (x.values > knots[-1]))
    basis[beyond] += natural(nearest[beyond], nu=1) * (x.values - nearest)[beyond, None]
    return Numbers(basis, "basis")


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


BASIS_FUNCTIONS = {
    "scale": Function(_scale, ("x", "center", "scale")),
    "center": Function(_scale),
    "standardize": Function(_scale),
    "poly": Function(_poly, ("x", "degree", "*", "raw")),
    "bs": Function(_bs, ("x", "df", "knots", "degree", "*", "intercept", "Boundary.knots")),
    "ns": Function(_ns, ("x", "df", "knots", "*", "intercept", "Boundary.knots")),
    "rcs": Function(_rcs, ("x", "parms")),
    "lsp": Function(_lsp, ("x", "parms")),
    "pol": Function(_pol, ("x", "parms")),
}
