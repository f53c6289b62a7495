"""The rows for comparing groups, for validation, and for survival curves by a variable."""

from unittest.mock import patch

import numpy as np
import pandas as pd

from tests.crossings import rules as r
from tests.crossings.drawing import DECORATION, drawn, without_doubled_points
from tests.crossings.methods import ROWS, Method


def of_groups(call, needs=("groups",)):
    """Under left truncation alone the rows are needed, and no feature crosses those two."""
    return Method(call, r.per_group, needs)


def marks(plot, *arguments, **options):
    with patch("tests.crossings.drawing.DECORATION", DECORATION | {"set_xscale", "add_artist"}):
        return drawn(lambda ax: plot(*arguments, ax=ax, **options))


def compared(c, level="inner"):
    c.kept[level] = c.result.compare_groups(level=level)
    return c.kept[level]


def ratios_by_hand(c, h, level="inner"):
    """Expected events leave out the frailties, and add up to those observed."""
    if level == "inner" and "within" in c.keywords:
        sets, unit = h.outer, h.group
    else:
        unit = h.outer[h.group]
        sets = np.zeros(unit.max() + 1, int)
    observed, expected = np.bincount(unit, h.event), np.bincount(unit, h.expected)
    expected *= (np.bincount(sets, observed) / np.bincount(sets, expected))[sets]
    return {"observed": observed, "expected": expected, "ratio": observed / expected}


def funnel_by_hand(c, h, level="inner"):
    table = ratios_by_hand(c, h, level)
    order = np.argsort(table["expected"])
    return {"x": table["expected"][order], "y": table["ratio"][order]}


def funnel(c, level="inner"):
    """The dots have no labels but their place, so they are matched to the groups by that."""
    found = marks(c.result.plot_funnel, level=level)
    if level not in c.kept:
        with c.as_in("result.compare_groups"):
            compared(c, level)
    table = c.kept[level]
    dots = [key for key in found if key.startswith("plot") and key.endswith("x")][-4:]
    x, y = (np.concatenate([found[key[:-1] + axis] for key in dots]) for axis in "xy")
    return (
        pd.DataFrame({"x": x, "y": y})
        .sort_values("x")
        .set_axis(table["expected"].sort_values().index)
    )


def patients(c):
    """The rows used, and a time that they reach also from a late entry."""
    return c.used, c.times[:1]


def curves(**options):
    """The row of `plot_survival` by sex. An option may be a function of the case."""

    def call(c):
        given = {key: value(c) if callable(value) else value for key, value in options.items()}
        found = without_doubled_points(marks(c.result.plot_survival, by="male", **given))
        c.kept["curves", given.get("start", 0.0)] = found
        return found

    return Method(call, r.parts({"* x": r.time}), ROWS)


def kaplan_meier(c, h, start=0.0):
    """Each sex's curve to the first event, at the times that are drawn."""
    found, rows, truth = c.kept["curves", start], h.rows, {}
    entry, exit = h.entry.round(9), h.exit.round(9)
    first_event = pd.Series(np.where(h.event, exit, np.inf)).groupby(rows["patient"].to_numpy())
    counts = exit <= first_event.transform("min").to_numpy()
    for male in (0, 1):
        w = h.w * counts * (rows["male"].to_numpy() == male)
        t = np.unique(exit[(w * h.event > 0) & (exit > start)])[:, None]
        falls = ((exit == t) * h.event) @ w / (((entry < t) & (t <= exit)) @ w)
        x = found[f"step {male} x"].round(9)
        survival = np.where(t <= x, 1 - falls[:, None], 1).prod(0)
        truth[f"step {male} y"] = survival if start else 1 - survival
        truth[f"step {male} x"] = np.r_[start, x[1:]]
    return truth


OUTER = ("outer level",)
METHODS = {
    "result.compare_groups": of_groups(compared),
    "result.compare_groups outer": of_groups(lambda c: compared(c, "outer"), OUTER),
    "result.plot_funnel outer": of_groups(lambda c: funnel(c, "outer"), OUTER),
    "result.compare_groups against": Method(
        lambda c: c.result.compare_groups(against="all" if "within" in c.keywords else "own"),
        r.per_group,
        ("outer level",),
    ),
    "result.plot_funnel": of_groups(funnel),
    "result.validate": Method(lambda c: c.result.validate(*patients(c)).to_numpy()),
    "result.validate marginal": Method(
        lambda c: c.result.validate(*patients(c), marginal=True).to_numpy()
    ),
    "result.plot_calibration": Method(lambda c: marks(c.result.plot_calibration, *patients(c))),
    "result.plot_survival by": curves(bands=True, cumulative_risk=True),
    "result.plot_survival start": curves(start=lambda c: c.given),
}
TRUTHS = {
    "result.compare_groups": ratios_by_hand,
    "result.compare_groups outer": lambda c, h: ratios_by_hand(c, h, "outer"),
    "result.plot_funnel": funnel_by_hand,
    "result.plot_funnel outer": lambda c, h: funnel_by_hand(c, h, "outer"),
    "result.plot_survival by": kaplan_meier,
    "result.plot_survival start": lambda c, h: kaplan_meier(c, h, c.given),
}
