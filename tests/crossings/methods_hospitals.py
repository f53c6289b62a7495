"""The rows for comparing groups, for validation, and for survival curves by a variable."""

from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd

from tests.crossings import rules as r
from tests.crossings.drawing import DECORATION, drawn, without_doubled_points
from tests.crossings.methods import ROWS, Method


def of_groups(call):
    """Under left truncation alone the rows are needed, and no feature crosses those two."""
    return Method(call, r.per_group, ("groups",))


def marks(plot, *arguments, **options):
    with patch("tests.crossings.drawing.DECORATION", DECORATION | {"set_xscale", "add_artist"}):
        return drawn(lambda ax: plot(*arguments, ax=ax, **options))


@cache
def compared(c):
    return c.result.compare_groups()


def funnel(c):
    """The dots have no labels but their place, so they are matched to the groups by that."""
    found, table = marks(c.result.plot_funnel), compared(c)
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


METHODS = {
    "result.compare_groups": of_groups(compared),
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
    "result.plot_survival by": Method(
        lambda c: without_doubled_points(
            marks(c.result.plot_survival, by="male", bands=True, cumulative_risk=True)
        ),
        r.parts({"* x": r.time}),
        ROWS,
    ),
}
