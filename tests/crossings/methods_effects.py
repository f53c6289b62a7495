"""Contrasts, tables and their plots."""

import numpy as np
from matplotlib.figure import Figure

from hazclust import regression_table
from tests.crossings import rules as r
from tests.crossings.methods import CLUSTERS, ROWS, STEADY, Method
from tests.crossings.truths import aged

# What male may interact with.
OTHERS = {"dose": 0.25, "ward": "west"}
COMPARED = ("h05", "h06")  # the first teaches, where any does


def at(c):
    return {name: x for name, x in OTHERS.items() if name in c.result._schema.variable_names}


def unlabelled(value, c, moves):
    return value.reset_index(drop=True)


def drawn(plot, **options):
    """Return where the lines and marks lie; these plots measure their text, so need real axes."""
    ax = Figure().subplots()
    plot(ax=ax, **options)
    return {
        f"{i} {a}": np.asarray(v, float)
        for i, line in enumerate(ax.lines)
        for a, v in zip("xy", line.get_data(), strict=True)
    }


def cells(table):
    return {"cells": table.frame.to_numpy().astype(str)}


def table_one(c, by):
    """Rounded figures cannot be carried back to another unit or zero."""
    frame = c.result.table_one(by).frame
    name, level = (frame.index.get_level_values(i) for i in range(2))
    moved = name.str.startswith("Follow-up") | ((name == "age") & (level != ""))
    return {"cells": frame[~moved].to_numpy().astype(str)}


def known_group(c):
    return c.change.rename("h05")


def contrast_by_hand(c, h):
    younger, older = (aged(c, h, age).relative(c.times[0])[0] for age in c.ages)
    return {"coef": np.log(older / younger)}


def placed(c, h, hospital):
    """Everyone in one hospital, which brings its frailty and its traits."""
    row = np.flatnonzero(c.used["hospital"] == hospital)[0]
    is_trait = c.params.index[: h.x.shape[1]] == "teaching"
    return h.but(group=0 * h.group + h.group[row], x=np.where(is_trait, h.x[row], h.x))


def over_groups(c):
    hospitals = [c.change.rename(name) for name in COMPARED]
    return c.result.standardized_survival("hospital", c.times[:1], hospitals)


def over_groups_by_hand(c, h):
    means = np.array([h.mean(placed(c, h, x).predicted("survival", c.times[:1])) for x in COMPARED])
    return {"estimate": means, "difference": means - means[0]}


def in_a_group(c, h):
    cohorts = [placed(c, aged(c, h, age), "h05") for age in c.ages]
    means = np.array([h.mean(each.predicted("survival", c.times)) for each in cohorts])
    return {"estimate": means, "risk_ratio": (1 - means) / (1 - means[0])}


METHODS = {
    "result.contrast": Method(
        lambda c: c.result.contrast({"age": c.ages[1]}, {"age": c.ages[0]}, at(c), c.times[0]),
        unlabelled,
    ),
    "result.hazard_ratio_curve": Method(
        lambda c: c.result.hazard_ratio_curve("male", [1], 0, at=at(c), times=c.times), unlabelled
    ),
    "result.plot_effect": Method(
        lambda c: drawn(c.result.plot_effect, variable="age", times=c.times[0]),
        r.parts({"1 x": lambda x, c, moves: x - c.change.shift}),
        ROWS,
    ),
    "result.plot_hazard_ratios": Method(lambda c: drawn(c.result.plot_hazard_ratios)),
    "result.crude": Method(lambda c: c.result.crude().hazard_ratios(), needs=ROWS),
    "hazclust.regression_table": Method(lambda c: cells(regression_table(c.result))),
    "result.table_one": Method(lambda c: table_one(c, "male"), needs=ROWS),
    "result.table_one by cluster": Method(lambda c: table_one(c, "cluster"), needs=CLUSTERS),
    "result.standardized_survival in a group": Method(
        lambda c: c.result.standardized_survival("age", c.times, c.ages, group=known_group(c)),
        r.at_times,
        (*STEADY, "frailty"),
    ),
    "result.standardized_survival over groups": Method(
        over_groups,
        unlabelled,
        (*STEADY, "steady age", "frailty", "column of groups"),
        warns={"boundary": "theta is estimated at 0, so the differences by hospital"},
    ),
}
TRUTHS = {
    "result.contrast": contrast_by_hand,
    "result.standardized_survival in a group": in_a_group,
    "result.standardized_survival over groups": over_groups_by_hand,
}
