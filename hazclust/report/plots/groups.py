"""Plots that compare the groups."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hazclust.groups.funnel import Funnel
from hazclust.report.plots import style
from hazclust.report.plots.names import name_points

_SMALLEST_TYPE = 6.5  # points


def caterpillar(frailties: pd.DataFrame, group_name: str, ax: Axes | None, against: str) -> Figure:
    """Draw the groups' frailties by rank, marking the intervals that exclude 1."""
    ax = style.axes(ax, 7.2)
    table = frailties.sort_values("estimate")
    room = style.width_of(ax) / len(table)
    few = len(table) <= style.MOST_LABELS and room >= _SMALLEST_TYPE
    position = np.arange(len(table)) + (not few)
    differs = ((table["lower"] > 1) | (table["upper"] < 1)).to_numpy()
    for rows, bar, dot, marker, label in (
        (~differs, style.PALE, style.GREY, "o", "interval includes 1"),
        (differs, style.ACCENT, style.ACCENT, "D", "interval excludes 1"),
    ):
        part = table[rows]
        width = np.clip(0.6 * room, 0.3, 1.5)
        ax.vlines(position[rows], part["lower"], part["upper"], color=bar, linewidth=width)
        label, size = f"{label} ({len(part):,})", 4 if few else 1.8
        ax.plot(position[rows], part["estimate"], marker, color=dot, markersize=size, label=label)
    ax.axhline(1, color=style.INK, linestyle=":", linewidth=1)
    if (table["lower"] == table["upper"]).all():
        text = "θ is 0, so every frailty is 1.\nThis does not show that the groups are alike."
        ax.text(0.5, 0.25, text, transform=ax.transAxes, ha="center", fontsize="small")
    ax.set_yscale("log")
    ax.set_ylabel(f"Frailty (95% interval)\n{against}".strip(), parse_math=False)
    style.plain_log_ticks(ax.yaxis)
    if few:
        style.label_rows(ax.xaxis, table.index, rotation=90, fontsize=min(8.5, room))
    else:
        _name_outliers(ax, table, position, differs)
    ax.set_xlabel(group_name if few else f"{group_name}, by rank", parse_math=False)
    return style.with_legend(ax, markerscale=1 if few else 2.5)


def _name_outliers(
    ax: Axes, table: pd.DataFrame, position: np.ndarray, differs: np.ndarray
) -> None:
    lower, estimate, upper = table[["lower", "estimate", "upper"]].to_numpy().T
    with np.errstate(divide="ignore"):
        order = np.argsort(-np.maximum(lower, 1 / upper), kind="stable")[: differs.sum()]
    if len(order):
        # The outliers crowd at the two ends, so their names get a margin there.
        ax.set_xlim(-0.17 * len(table), 1.17 * len(table))
        ticks = MaxNLocator(5, integer=True).tick_values(0, len(table))
        ax.set_xticks([max(tick, 1) for tick in ticks if 0 <= tick <= len(table)])
    along = np.linspace(0, 1, 30)[:, None]
    bars = np.c_[np.tile(position, len(along)), (lower ** (1 - along) * upper**along).ravel()]
    name_points(ax, table.index[order], np.c_[position, estimate][order], bars)


def funnel(found: Funnel, labels: pd.Index, ax: Axes | None, against: str) -> Figure:
    """Draw the ratios by expected events, over shaded exact limits and lines for widened ones."""
    ax = style.axes(ax, 6.4, 4.6)
    expected, ratio, grid = found.counts.expected, found.counts.ratio, found.grid
    keys: list[Artist] = []
    for level, shade in (("99.8%", "#e9e9e9"), ("95%", "#cfcfcf")):
        lower, upper = found.exact[level]
        ax.fill_between(grid, np.nan_to_num(lower), upper, color=shade, lw=0, zorder=0)
        keys.insert(0, Patch(color=shade, lw=0, label=f"exact {level}"))
    for (level, ends), dashes in zip(found.widened.items(), ("--", "-"), strict=False):
        line: dict[str, Any] = {"color": style.INK, "linestyle": dashes, "linewidth": 0.8}
        for end in ends:
            ax.plot(grid, end, **line)
        keys.append(Line2D([], [], label=f"widened {level}", **line))
    if not found.widened:
        keys.append(Line2D([], [], linestyle="", label="no spread to widen for"))
    ax.axhline(1, color=style.INK, linestyle=":", linewidth=0.8)

    outside, far = found.outliers
    is_flagged = outside | far
    # One event in a tiny group is a huge ratio that means nothing, and would flatten the others.
    precise = ratio[is_flagged | (expected >= np.minimum(1, np.median(expected[expected > 0])))]
    typical = np.interp(np.quantile(expected, 0.75), grid, found.exact["99.8%"][1])
    top = 1.12 * max(precise.max(), typical)
    is_above, size = ratio > top, 4 if len(labels) <= 100 else 2.2
    points = np.c_[expected, np.minimum(ratio, top)]
    for rows, marker, colour, scale, label in (
        (~is_flagged & ~is_above, "o", "#666666", size, ""),
        (outside & ~far, "D", style.ACCENT, 3.6, "outside exact 99.8%" + " only" * bool(far.any())),
        (far, "*", style.INK, 9, "outside widened 99.8%"),
        (is_above, "^", "#666666", 4, "off the scale"),
    ):
        dots: dict[str, Any] = {"color": colour, "markersize": scale, "markeredgewidth": 0}
        ax.plot(*points[rows].T, marker, clip_on=False, in_layout=False, **dots)
        if label and rows.any():
            label = f"{label} ({rows.sum():,})"
            keys.append(Line2D([], [], marker=marker, linestyle="", label=label, **dots))

    # Precision grows as the root of the expected events, and small groups get room.
    ax.set_xscale("function", functions=(_root, _square))
    roots = np.sqrt(grid[-1]) * np.array([0.18, 0.38, 0.62, 0.88])
    ax.set_xticks(sorted({0, *(float(f"{root**2:.1g}") for root in roots)}))
    ax.xaxis.set_major_formatter("{x:,g}")
    floor = -0.1 * top * (is_flagged & (ratio < 0.15 * top)).any()  # room for their names
    ax.set(xlim=(0, grid[-1]), ylim=(floor, top))
    ax.set_xlabel("Expected events (square-root scale)")
    ax.set_ylabel(f"Observed / expected\n{against}".strip(), parse_math=False)
    order = np.lexsort((found.exact_tail, found.widened_tail))
    order = order[is_flagged[order]]
    name_points(ax, labels[order], points[order], points[expected > 0])
    return style.with_legend(ax, keys)


def _root(values: Any) -> Any:
    return np.sign(values) * np.sqrt(np.abs(values))


def _square(values: Any) -> Any:
    return values * np.abs(values)
