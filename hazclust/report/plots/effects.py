"""One variable's hazard ratios: along its values, over time, or by subgroup."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hazclust.exceptions import HazClustError
from hazclust.report import numbers
from hazclust.report.plots import style
from hazclust.report.plots.forest import forest, is_narrow, ratio_limits, ratio_ticks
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


class _Wording:
    """Words for the keys of a table of hazard ratios. A key is a level of its index, by number."""

    def __init__(
        self, names: list[str], variable: str, reference: Any, by: str | None, labels: Labels
    ):
        self.names, self.reference, self.by, self.labels = names, reference, by, labels
        self.own, self.title = names.index(variable), labels.name(variable)
        self.when = self.own + 1 if len(names) > self.own + 1 else None
        self.subgroups = f"by {labels.name(by)}" if by else ""

    def value(self, key: int, of: Any) -> str:
        return self.labels.level(
            self.names[key], float(f"{of:.6g}") if isinstance(of, float) else of
        )

    def setting(self, key: int, of: Any) -> str:
        value = self.value(key, of)
        if key == self.when:
            return f"time {value}"
        if key == self.own:
            return f"{value} vs {self.value(key, self.reference)}"
        if self.by and not key:  # the heading names it
            return value
        return f"{self.labels.name(self.names[key])} = {value}"

    def test(self, part: pd.DataFrame) -> str:
        if not self.by:
            return ""
        p = part["p_interaction"].dropna().unique()
        if not len(p) and part["hazard_ratio"].isna().any():
            return "interaction not estimable"
        return "interaction " + numbers.p_is(p[0]).replace(" ", "\xa0") if len(p) == 1 else ""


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
    words = _Wording(list(table.index.names), variable, reference, by, labels)
    own, when, interval = words.own, words.when, f"({numbers.level(alpha)} CI)"
    keys = table.index.to_frame(index=False).set_axis(range(table.index.nlevels), axis=1)
    table = pd.concat([keys, table.reset_index(drop=True)], axis=1)
    if table[own].dtype.kind in "iufM" and not is_factor and table[own].nunique() >= FEWEST_POINTS:
        y_label = f"Hazard ratio vs {words.value(own, reference)} {interval}"
        return _draw_curves(*_curves(table, own, words), (words.title, y_label), ax)
    if (table[own] != reference).any():
        table = table[table[own] != reference]
    if when and words.names[when] == "time" and table[when].nunique() >= FEWEST_POINTS:
        return _draw_curves(*_curves(table, when, words), ("Time", f"Hazard ratio {interval}"), ax)
    return forest(_rows(table, words), [""], alpha, ax)


def _rows(table: pd.DataFrame, words: _Wording) -> list[Row]:
    """Give each comparison a row, with one beneath it for each subgroup or time."""
    others = [key for key in range(len(words.names)) if key != words.own]
    inner = others[:1] if words.by else others
    outer = [words.own, *others[len(inner) :]]
    rows = [] if inner else [Row(words.title, "", [Entry("heading")])]
    for values, part in table.groupby(outer, sort=False):
        compared, test = ", ".join(map(words.setting, outer, values)), words.test(part)
        heading = f"{words.title}: {compared}" + f", {words.subgroups}" * bool(words.by)
        heading += f" ({test})" * bool(test)
        rows += [Row(heading, "", [Entry("heading")])] * bool(inner)
        for line in part.to_dict("records"):
            label = ", ".join(words.setting(key, line[key]) for key in inner) or compared
            ratio = line["hazard_ratio"], line["lower"], line["upper"]
            rows.append(Row(heading, label, [Entry("ratio", ratio)]))
    return rows


def _curves(
    table: pd.DataFrame, along: int, words: _Wording
) -> tuple[dict[str, pd.DataFrame], str]:
    """Return the curves along one key, by name, and a heading that says what they share."""
    others = [key for key in range(len(words.names)) if key != along]
    varying = [key for key in others if table[key].nunique() > 1]
    shared = [words.setting(key, table[key].iloc[0]) for key in others if key not in varying]
    heading = ", ".join(filter(None, [*shared, words.subgroups, words.test(table)]))
    curves = {
        ", ".join(map(words.setting, varying, values)): part.set_index(along).sort_index()[_RATIO]
        for values, part in (table.groupby(varying, sort=False) if varying else [((), table)])
    }
    if along == words.own:
        return curves, heading[:1].upper() + heading[1:]
    return curves, f"{words.title}: {heading}".rstrip(": ")


def _draw_curves(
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
