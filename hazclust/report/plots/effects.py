"""One variable's hazard ratios: along its values, over time, or by subgroup."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hazclust.exceptions import HazClustError
from hazclust.report import numbers
from hazclust.report.plots import style
from hazclust.report.plots.estimates import forest, is_narrow, ratio_limits, ratio_ticks
from hazclust.report.tables.labels import Labels
from hazclust.report.tables.rows import Entry, Row

_RATIO = ["hazard_ratio", "lower", "upper"]
FEWEST_POINTS = 5  # fewer make no curve
_LINES = (
    (style.ACCENT, "-"),
    ("#b35900", "--"),
    (style.INK, ":"),
    ("#2a7f62", "-."),
    (style.GREY, (0, (6, 1.5, 1, 1.5, 1, 1.5))),
    ("#7b3294", (0, (8, 2))),
)


def effect(
    table: pd.DataFrame,
    variable: str,
    reference: Any,
    is_factor: bool,
    by: str | None,
    labels: Labels,
    alpha: float,
    ax: Axes | None,
) -> Figure:
    """Draw the table of `hazard_ratio_curve`."""
    names = list(table.index.names)
    own = names.index(variable)
    when = own + 1 if len(names) > own + 1 else None
    keys = table.index.to_frame(index=False).set_axis(range(len(names)), axis=1)
    table = pd.concat([keys, table.reset_index(drop=True)], axis=1)

    def value(level: int, of: Any) -> str:
        return labels.level(names[level], float(f"{of:.6g}") if isinstance(of, float) else of)

    def words(level: int, of: Any) -> str:
        if level == when:
            return f"time {value(level, of)}"
        if level == own:
            return f"{value(own, of)} vs {value(own, reference)}"
        if by and not level:  # the heading names it
            return value(level, of)
        return f"{labels.name(names[level])} = {value(level, of)}"

    def tested(part: pd.DataFrame) -> str:
        if by and part["p_interaction"].isna().all() and part["hazard_ratio"].isna().any():
            return "interaction not estimable"
        p = part["p_interaction"].dropna().unique() if by else []
        return "interaction " + numbers.p_is(p[0]).replace(" ", "\xa0") if len(p) == 1 else ""

    interval, title = f"({numbers.level(alpha)} CI)", labels.name(variable)
    is_number = table[own].dtype.kind in "iufM"
    if is_number and not is_factor and table[own].nunique() >= FEWEST_POINTS:
        along, axis_labels = own, (title, f"Hazard ratio vs {value(own, reference)} {interval}")
    else:
        table = table[table[own] != reference] if (table[own] != reference).any() else table
        if when is None or names[when] != "time" or table[when].nunique() < FEWEST_POINTS:
            inner = [level for level in keys if level != own and (by is None or level == 0)]
            outer = [own, *(level for level in keys if level != own and level not in inner)]
            of_what = f", by {labels.name(by)}" if by else ""
            rows = _rows(table, outer, inner, title, of_what, words, tested)
            return forest(rows, [""], alpha, ax)
        along, axis_labels = when, ("Time", f"Hazard ratio {interval}")

    others = [level for level in keys if level != along]
    varying = [level for level in others if table[level].nunique() > 1]
    shared = [words(level, table[level].iloc[0]) for level in others if level not in varying]
    subgroups = f"by {labels.name(by)}" if by else ""
    heading = ", ".join(filter(None, [*shared, subgroups, tested(table)]))
    heading = (
        f"{title}: {heading}".rstrip(": ") if along != own else heading[:1].upper() + heading[1:]
    )
    curves = {
        ", ".join(map(words, varying, key)): part.set_index(along).sort_index()[_RATIO]
        for key, part in (table.groupby(varying, sort=False) if varying else [((), table)])
    }
    return _curves(curves, heading, axis_labels, ax)


def _rows(
    table: pd.DataFrame,
    outer: list[int],
    inner: Sequence[int],
    title: str,
    of_what: str,
    words: Callable[[int, Any], str],
    tested: Callable[[pd.DataFrame], str],
) -> list[Row]:
    """Give each comparison a row, with one beneath it for each subgroup or time."""
    rows = [] if inner else [Row(title, "", [Entry("heading")])]
    for key, part in table.groupby(outer, sort=False):
        compared = ", ".join(map(words, outer, key))
        heading = f"{title}: {compared}{of_what}" + f" ({tested(part)})" * bool(tested(part))
        rows += [Row(heading, "", [Entry("heading")])] * bool(inner)
        for line in part.to_dict("records"):
            label = ", ".join(words(level, line[level]) for level in inner) or compared
            ratio = line["hazard_ratio"], line["lower"], line["upper"]
            rows.append(Row(heading, label, [Entry("ratio", ratio)]))
    return rows


def _curves(
    curves: Mapping[str, pd.DataFrame], heading: str, axis_labels: Sequence[str], ax: Axes | None
) -> Figure:
    if len(curves) > len(_LINES):
        raise HazClustError(
            f"There is no room for {len(curves)} curves. Choose up to {len(_LINES)}, with at= or "
            "times=."
        )
    ax = style.axes(ax, 5.0, 3.8)
    size, handles = 8 if is_narrow(ax) else 10, []
    ax.axhline(1, color=style.GREY, linewidth=0.6)
    for (name, curve), (colour, dashes) in zip(curves.items(), _LINES, strict=False):
        x = curve.index.to_numpy()
        ratio, lower, upper = curve.to_numpy().T
        if np.isnan(ratio).any():
            is_empty = (np.isnan(ratio) | (ratio == 1)).all()
            name += " (not estimable)" if is_empty else " (gaps: not estimable)"
            heading += name * (len(curves) == 1)
        ax.fill_between(x, lower, upper, color=colour, alpha=0.14, linewidth=0)
        handles += ax.plot(x, ratio, color=colour, linestyle=dashes, linewidth=1.6, label=name)
        for bound in (lower, upper) if len(curves) > 1 else ():  # bands merge in grey
            ax.plot(x, bound, color=colour, linestyle=dashes, linewidth=0.5)
    ax.set(yscale="log", ylim=ratio_limits(np.vstack(list(curves.values()))))
    ax.margins(x=0)
    ratio_ticks(ax.yaxis)
    ax.set_xlabel(axis_labels[0], parse_math=False, fontsize=size)
    ax.set_ylabel(axis_labels[1], parse_math=False, fontsize=size)
    ax.tick_params(labelsize=size)
    heading = textwrap.fill(heading, 38 if is_narrow(ax) else 50)
    if len(curves) > 1:
        return style.with_legend(ax, handles, size, title=heading)
    if heading:
        ax.set_title(heading, loc="left", fontsize=size, parse_math=False)
    return style.figure_of(ax)
