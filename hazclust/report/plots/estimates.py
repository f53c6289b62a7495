"""Plots of estimates with their intervals."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hazclust.report import numbers
from hazclust.report.plots import style


def forest(table: pd.DataFrame, alpha: float, ax: Axes | None) -> Figure:
    """Draw hazard ratios on a logarithmic axis, with their numbers at the side."""
    ax = style.axes(ax, 7.0, 1.1 + 0.34 * len(table))
    # An infinite coefficient is cut at the edge instead of squeezing the others into a dot.
    bounds = table[["lower", "hazard_ratio", "upper"]].to_numpy()
    ordinary = np.r_[1.0, bounds[((bounds > 1e-6) & (bounds < 1e6)).all(1)].ravel()]
    margin = (ordinary.max() / ordinary.min()) ** 0.06 + 1e-6
    low, high = ordinary.min() / margin, ordinary.max() * margin
    lower, centre, upper = np.clip(bounds, low / 2, high * 2).T

    rows = np.arange(len(table))
    ax.axvline(1, color=style.GREY, linestyle=":", linewidth=1)
    ax.hlines(rows, lower, upper, color=style.INK)
    ax.plot(centre, rows, "s", color=style.ACCENT, markersize=5)
    ax.set(xscale="log", xlim=(low, high), ylim=(len(table) - 0.4, -0.6))
    ax.set_xlabel(f"Hazard ratio ({numbers.level(alpha)} CI)")
    style.plain_log_ticks(ax.xaxis)
    style.label_rows(ax.yaxis, table.index)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    for row, values in enumerate(table[["hazard_ratio", "lower", "upper"]].to_numpy()):
        text = "{} ({})".format(*numbers.ratio_with_interval(*values))
        ax.text(1.02, row, text, transform=ax.get_yaxis_transform(), va="center", fontsize="small")
    return style.figure_of(ax)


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
