"""Survival curves with their numbers at risk."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hazclust.diagnostics.curves import ClusterSurvival
from hazclust.report.plots import style


def survival(curves: Sequence[ClusterSurvival], ax: Axes | None) -> Figure:
    """Draw Kaplan-Meier and fitted curves, with the numbers at risk below."""
    ax = style.axes(ax, 6.8, 4.4 + 0.18 * len(curves))
    colours = style.cluster_colours(len(curves))
    start, end = curves[0].observed.x[0], max(curve.observed.x[-1] for curve in curves)
    keys = []
    for i, (curve, colour) in enumerate(zip(curves, colours, strict=True)):
        marker = style.MARKERS[i % len(style.MARKERS)]
        ax.step(*curve.observed, where="post", color=colour, linewidth=1.8)
        ax.plot(*curve.fitted, color=colour, linestyle="--", linewidth=1.2)
        ax.plot(curve.observed.x[-1], curve.observed.y[-1], marker, color=colour, clip_on=False)
        keys.append(Line2D([], [], color=colour, marker=marker, label=f"Cluster {i + 1}"))
    keys.append(Line2D([], [], color=style.INK, label="Kaplan-Meier"))
    keys.append(Line2D([], [], color=style.INK, linestyle="--", label="fitted"))
    style.legend_above(ax, keys)
    ax.set(xlim=(start, end + 0.02 * (end - start)), ylim=(0, 1.02))
    ax.set(xlabel="Time", ylabel="Survival")

    ticks = np.array([tick for tick in ax.get_xticks() if start <= tick <= end])

    def write(text: str, x: float, line: int, coordinates: Any, shift: float, side: str) -> None:
        ax.annotate(
            text,
            (x, 0),
            (shift, -44 - 12 * line),
            xycoords=coordinates,
            textcoords="offset points",
            ha=side,
            fontsize="small",
            annotation_clip=False,
        )

    write("At risk", 0, 0, "axes fraction", -24, "right")
    for line, curve in enumerate(curves, 1):
        write(f"Cluster {line}", 0, line, "axes fraction", -24, "right")
        for tick, count in zip(ticks, curve.at_risk(ticks), strict=True):
            write(f"{count:,}", tick, line, ("data", "axes fraction"), 0, "center")
    return style.figure_of(ax)
