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
