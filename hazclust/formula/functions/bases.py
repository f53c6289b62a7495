"""Transforms that are fitted to a covariate: scaling, polynomials and splines.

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


BASIS_FUNCTIONS = {
    "scale": Function(_scale, ("x", "center", "scale")),
    "center": Function(_scale),
    "standardize": Function(_scale),
    "poly": Function(_poly, ("x", "degree", "*", "raw")),
    "bs": Function(_bs, ("x", "df", "knots", "degree", "*", "intercept", "Boundary.knots")),
    "ns": Function(_ns, ("x", "df", "knots", "*", "intercept", "Boundary.knots")),
}
