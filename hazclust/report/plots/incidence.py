"""Cumulative incidence of competing causes."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hazclust._messages import shorten
from hazclust.competing.curves import Incidences
from hazclust.report.plots import style


def incidence(
    curves: Sequence[Incidences],
    causes: Mapping[int, str],
    names: Sequence[str],
    title: str,
    ax: Axes | None,
    are_steps: bool,
) -> Figure:
    """Draw Aalen-Johansen and fitted curves, in a panel for each cause, given by its position."""
    panels = [style.axes(ax)] if len(causes) == 1 else style.panels(len(causes))
    colours = style.cluster_colours(len(curves)) if len(curves) > 1 else [style.ACCENT]
    looks: list[dict[str, Any]] = [
        {"color": colour, "marker": style.MARKERS[i % len(style.MARKERS)], "markersize": 5}
        for i, colour in enumerate(colours)
    ]
    start, end = curves[0].observed.x[0], max(curve.observed.x[-1] for curve in curves)
    highest = max(line.y[list(causes)].max(initial=0) for curve in curves for line in curve)
    for panel, (k, cause) in zip(panels, causes.items(), strict=True):
        for (observed, fitted), colour, look in zip(curves, colours, looks, strict=True):
            panel.step(observed.x, observed.y[k], where="post", color=colour, linewidth=1.5)
            panel.plot(
                fitted.x,
                fitted.y[k],
                color=colour,
                linestyle="--",
                linewidth=1.1,
                drawstyle="steps-post" if are_steps else "default",
            )
            panel.plot(observed.x[-1], observed.y[k, -1], clip_on=False, **look)
        panel.set(xlim=(start, end + 0.02 * (end - start)), xlabel="Time")
        panel.set(ylim=(0, min(1.08 * highest, 1.02) or 1))
        name = shorten(cause, 30).replace("$", r"\$")
        panel.set(ylabel=f"Cumulative incidence\nof {name}")
    keys = [Line2D([], [], label=name, **look) for name, look in zip(names, looks, strict=True)]
    keys.append(Line2D([], [], color=style.INK, label="Aalen-Johansen"))
    keys.append(Line2D([], [], color=style.INK, linestyle="--", label="fitted"))
    style.legend_above(panels[0], keys, title=title)
    return style.figure_of(panels[0])
