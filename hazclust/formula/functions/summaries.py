"""Statistics of a whole column, computed in the fit and recalled for new rows."""

from collections.abc import Callable

import numpy as np

from hazclust._typing import FloatArray
from hazclust.formula.functions.calls import Call, Function
from hazclust.formula.operators import with_time_attributes
from hazclust.frames.values import Numbers, Value, as_numbers


def quantiles(ordered: FloatArray, probabilities: FloatArray) -> FloatArray:
    """Interpolate between sorted values (R's default, type 7), exactly where they are tied."""
    rank = 1 + (len(ordered) - 1) * probabilities
    below, above = ordered[np.floor(rank).astype(int) - 1], ordered[np.ceil(rank).astype(int) - 1]
    share = rank % 1
    return np.where(below == above, below, (1 - share) * below + share * above)


def _sample(call: Call) -> Numbers:
    """Give a column or a list. Missing values are left out, whatever na.rm says."""
    x = call.value()
    return call.measurement() if x.per_row else as_numbers(x)


def _summary(
    statistic: Callable[[FloatArray], float | FloatArray], *, keeps_dates: bool = False
) -> Function:
    def run(call: Call) -> Value:
        def fit() -> tuple[float | list[float], bool]:
            x = _sample(call)
            is_date = keeps_dates and x.kind == "date"
            found = call.learn(x, "is", statistic, is_date)
            return np.asarray(found, dtype=float).tolist(), is_date

        found, is_date = call.remember(fit)
        result = Numbers(np.atleast_1d(found), "date" if is_date else "number", per_row=False)
        keeps_unit = keeps_dates or statistic is np.sum
        return with_time_attributes(result, as_numbers(call.value())) if keeps_unit else result

    return Function(run, ("x", "*", "na.rm"))


def _variance(x: FloatArray, ddof: int) -> float:
    return float(np.sum((x - x.mean()) ** 2) / np.float64(len(x) - ddof))


def _quantile(call: Call) -> Value:
    def fit() -> list[float]:
        probabilities = call.numbers("probs") if "probs" in call else np.linspace(0, 1, 5)
        if ((probabilities < 0) | (probabilities > 1)).any():
            call.fail("probs must lie between 0 and 1")
        if call.number("type", 7) != 7:
            call.fail("only R's default, type=7, is supported; give other quantiles in context=")
        x = _sample(call)
        found = call.learn(x, "is", lambda v: quantiles(v, probabilities), x.kind == "date")
        return list(map(float, found))

    result = Numbers(np.array(call.remember(fit)), per_row=False)
    return with_time_attributes(result, as_numbers(call.value()))


SUMMARY_FUNCTIONS = {
    **dict.fromkeys(("mean", "nanmean"), _summary(np.mean, keeps_dates=True)),
    **dict.fromkeys(("median", "nanmedian"), _summary(np.median, keeps_dates=True)),
    **dict.fromkeys(("min", "nanmin"), _summary(np.min, keeps_dates=True)),
    **dict.fromkeys(("max", "nanmax"), _summary(np.max, keeps_dates=True)),
    # NumPy's std divides by n.
    **dict.fromkeys(("std", "nanstd"), _summary(lambda x: np.sqrt(_variance(x, 0)))),
    "sd": _summary(lambda x: np.sqrt(_variance(x, 1))),
    "var": _summary(lambda x: _variance(x, 1)),
    "np.var": _summary(lambda x: _variance(x, 0)),
    "sum": _summary(np.sum),
    "range": _summary(lambda x: x[[0, -1]], keeps_dates=True),
    "IQR": _summary(lambda x: np.diff(quantiles(x, np.array([0.25, 0.75])))),
    "mad": _summary(lambda x: 1.4826 * np.median(np.abs(x - np.median(x)))),
    "quantile": Function(_quantile, ("x", "probs", "na.rm", "names", "type")),
}
