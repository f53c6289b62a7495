"""cut(): a measurement as a factor of intervals."""

import numpy as np

from hazclust._limits import check_level_count
from hazclust._messages import counted, listing, shorten
from hazclust._typing import FloatArray
from hazclust.formula.functions.calls import Call, Function
from hazclust.frames.values import Numbers, Value, as_numbers, make_factor


def _breaks(call: Call, x: Numbers) -> list[float]:
    breaks = np.sort(call.numbers("breaks"))
    if len(breaks) == 1:
        count = call.integer("breaks", 2)
        check_level_count(count, shorten(call.node.text))
        low, high = call.learn(call.measurement(), "divides the range", lambda v: v[[0, -1]])
        breaks = np.linspace(low, high, count + 1)
        breaks[[0, -1]] = low - (high - low) / 1000, high + (high - low) / 1000
    check_level_count(len(breaks) - 1, shorten(call.node.text))
    if not (breaks[1:] > breaks[:-1]).all():
        call.fail(f"its breaks for {x.name} are not all different: {listing(breaks)}")
    return list(map(float, breaks))


def _interval_labels(breaks: FloatArray, digits: int, right: bool, closed: bool) -> list[str]:
    for precision in range(min(digits, 17), 18):
        ends = [f"{end + 0.0:.{precision}g}".replace("inf", "Inf") for end in breaks]
        if len(set(ends)) == len(ends):
            break
    last = len(ends) - 2
    return [
        f"{'(' if right and not (closed and i == 0) else '['}{ends[i]},{ends[i + 1]}"
        f"{']' if right or (closed and i == last) else ')'}"
        for i in range(last + 1)
    ]


def _cut(call: Call) -> Value:
    x = as_numbers(call.column())
    if x.kind == "date":
        call.fail("it does not cut dates; compute the period as a column first")
    breaks = np.array(call.remember(lambda: _breaks(call, x)))
    right, closed = call.flag("right", True), call.flag("include.lowest")
    count = len(breaks) - 1
    codes = np.searchsorted(breaks, x.values, side="left" if right else "right") - 1
    if closed:
        codes[x.values == breaks[0 if right else -1]] = 0 if right else count - 1
    codes[(codes >= count) | x.missing] = -1
    if "labels" not in call:
        labels = _interval_labels(breaks, call.integer("dig.lab", 1, 3), right, closed)
    elif call.value("labels").kind == "logical" and call.texts("labels") == ["False"]:
        return Numbers(np.where(codes < 0, np.nan, codes + 1))
    elif len(labels := call.texts("labels")) != count:
        call.fail(f"it has {counted(len(labels), 'label')} for {counted(count, 'interval')}")
    return make_factor(codes, labels, "ordered" if call.flag("ordered.result") else "factor")


INTERVAL_FUNCTIONS = {
    "cut": Function(
        _cut, ("x", "breaks", "labels", "include.lowest", "right", "dig.lab", "ordered.result")
    ),
}
