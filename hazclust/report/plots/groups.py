"""Plots that compare the groups."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hazclust.report.plots import style


def caterpillar(frailties: pd.DataFrame, group_name: str, ax: Axes | None) -> Figure:
    """Draw the groups' frailties by rank, marking the intervals that exclude 1."""
    ax = style.axes(ax, 7.2)
    table = frailties.sort_values("estimate")
    few = len(table) <= style.MOST_LABELS
    position = np.arange(len(table)) + (not few)
    apart = ((table["lower"] > 1) | (table["upper"] < 1)).to_numpy()
    for rows, bar, dot, marker, label in (
        (~apart, style.PALE, style.GREY, "o", "interval includes 1"),
        (apart, style.ACCENT, style.ACCENT, "D", "interval excludes 1"),
    ):
        part = table[rows]
        width = np.clip(250 / len(table), 0.3, 1.5)
        ax.vlines(position[rows], part["lower"], part["upper"], color=bar, linewidth=width)
        ax.plot(
            position[rows],
            part["estimate"],
            marker,
            color=dot,
            markersize=4 if few else 1.8,
            label=f"{label} ({len(part):,})",
        )
    ax.axhline(1, color=style.INK, linestyle=":", linewidth=1)
    if (table["lower"] == table["upper"]).all():
        text = "θ is 0, so every frailty is 1.\nThis does not show that the groups are alike."
        ax.text(0.5, 0.25, text, transform=ax.transAxes, ha="center", fontsize="small")
    ax.set(yscale="log", ylabel="Frailty (95% interval)")
    style.plain_log_ticks(ax.yaxis)
    if few:
        style.label_rows(ax.xaxis, table.index, rotation=90, fontsize="small")
    ax.set_xlabel(group_name if few else f"{group_name}, by rank", parse_math=False)
    ax.legend(frameon=False, loc="upper left", markerscale=1 if few else 2.5)
    return style.figure_of(ax)
