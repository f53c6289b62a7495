"""Survival curves with their numbers at risk."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hazclust._messages import shorten
from hazclust.diagnostics.curves import ClusterSurvival
from hazclust.report.plots import style

_Y_LABELS = {
    (False, False): "Survival",
    (True, False): "Cumulative risk",
    (False, True): "Survival to the first event",
    (True, True): "Cumulative risk of a first event",
}


def survival(
    curves: Sequence[ClusterSurvival],
    names: Sequence[str],
    title: str,
    bands: bool,
    as_risk: bool,
    ax: Axes | None,
    *,
    are_steps: bool,
    events_recur: bool,
) -> Figure:
    """Draw Kaplan-Meier and fitted curves, with the numbers at risk below."""
    ax = style.axes(ax, 6.8, 4.4 + 0.18 * len(curves))
    colours = style.cluster_colours(len(curves)) if len(curves) > 1 else [style.ACCENT]
    start, end = curves[0].observed.x[0], max(curve.observed.x[-1] for curve in curves)
    keys: list[Artist] = []
    highest = 0.0
    for i, (curve, name, colour) in enumerate(zip(curves, names, colours, strict=True)):
        marker, time = style.MARKERS[i % len(style.MARKERS)], curve.observed.x
        observed, fitted, band = (
            1 - y if as_risk else y for y in (curve.observed.y, curve.fitted.y, curve.band)
        )
        if bands:
            ax.fill_between(time, band[0], band[1], step="post", color=colour, alpha=0.22, lw=0)
        ax.step(time, observed, where="post", color=colour, linewidth=1.5)
        joined = "steps-post" if are_steps else "default"
        ax.plot(curve.fitted.x, fitted, "--", color=colour, linewidth=1.1, drawstyle=joined)
        ax.plot(time[-1], observed[-1], marker, color=colour, markersize=5, clip_on=False)
        keys.append(Line2D([], [], color=colour, marker=marker, markersize=5, label=name))
        highest = max(highest, fitted.max(), (band if bands else observed).max())
    keys.append(Line2D([], [], color=style.INK, label="Kaplan-Meier"))
    keys.append(Line2D([], [], color=style.INK, linestyle="--", label="fitted"))
    if bands:
        keys.append(Patch(color=style.INK, alpha=0.22, lw=0, label="95% band"))
    top = min(1.08 * highest, 1.02) or 1
    ax.set(xlim=(start, end + 0.02 * (end - start)), ylim=(0, top))
    ax.set(xlabel="Time", ylabel=_Y_LABELS[bool(as_risk), events_recur])

    # The numbers at risk stand under the ticks, which must not change with the layout.
    names = [shorten(name, 18) for name in names]
    room = style.width_of(ax) - 4 * max(map(len, names))
    n_bins = int(np.clip(room // 32, 2, 9))
    ax.xaxis.set_major_locator(MaxNLocator(n_bins, steps=[1, 2, 2.5, 5, 10]))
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
            parse_math=False,
        )

    write("At risk", 0, 0, "axes fraction", -24, "right")
    for line, (curve, name) in enumerate(zip(curves, names, strict=True), 1):
        write(name, 0, line, "axes fraction", -24, "right")
        for tick, count in zip(ticks, curve.at_risk(ticks), strict=True):
            write(f"{count:,}", tick, line, ("data", "axes fraction"), 0, "center")
    style.legend_above(ax, keys, title=title)
    return style.figure_of(ax)
