"""Observed against predicted risk."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hazclust.diagnostics.validation import Calibration
from hazclust.report.plots import style


def calibration(curves: Sequence[Calibration], from_entry: bool, ax: Axes | None) -> Figure:
    """Draw the bins and the smooth curve of each time, against the diagonal."""
    ax, is_one = style.axes(ax, 4.8, 5), len(curves) == 1
    reach = [np.r_[c.observed.ravel(), c.predicted, np.quantile(c.risks, 0.99)] for c in curves]
    top = min(1.05 * np.nanmax(np.concatenate(reach)), 1)
    colours = style.curve_colours(len(curves))
    ax.plot([0, top], [0, top], color=style.INK, linestyle="--", linewidth=0.8)
    keys: list[Artist] = []
    for i, (curve, colour) in enumerate(zip(curves, colours, strict=True)):
        marker, (observed, lower, upper) = style.marker(i), curve.observed
        if curve.smooth is not None:
            ax.plot(*curve.smooth, color=colour, linewidth=1)
        ax.vlines(curve.predicted, lower, upper, color=colour, linewidth=1)
        ax.plot(curve.predicted, observed, marker, color=colour, markersize=4, clip_on=False)
        label = "observed (95% CI)" if is_one else f"time {curve.time:g}"
        keys.append(Line2D([], [], color=colour, marker=marker, markersize=4, ls="", label=label))
    if any(curve.smooth is not None for curve in curves):
        colour = style.ACCENT if is_one else style.INK
        keys.append(Line2D([], [], color=colour, linewidth=1, label="smooth"))
    keys.append(Line2D([], [], color=style.INK, linestyle="--", linewidth=0.8, label="ideal"))
    floor = -0.1 * top * is_one
    if is_one:
        counts, edges = np.histogram(curves[0].risks, 50, (0, top))
        heights = floor * (1 - 0.9 * counts / counts.max())
        ax.stairs(heights, edges, baseline=floor, fill=True, color=style.PALE, linewidth=0)
        keys.append(Patch(color=style.PALE, lw=0, label="patients"))
    ticks = [tick for tick in MaxNLocator(5, steps=[1, 2, 5]).tick_values(0, top) if tick <= top]
    when = f" by time {curves[0].time:g}" * is_one + " after entry" * from_entry
    ax.set(xticks=ticks, yticks=ticks, xlabel=f"Predicted risk{when}", ylabel="Observed risk")
    ax.set(xlim=(0, top), ylim=(floor, top))
    style.legend_above(ax, keys)
    return style.figure_of(ax)
