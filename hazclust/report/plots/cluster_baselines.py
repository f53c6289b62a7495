"""The plot of clusters that have baselines of their own."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hazclust.report.plots import style

_LINES = ("-", "--", "-.", ":")


def cluster_curves(
    panels: Mapping[str, Sequence[pd.DataFrame]], are_steps: bool, ax: Axes | None
) -> Figure:
    """Draw a panel for each kind of curve, with a line and a band for each cluster."""
    all_axes = style.panels(len(panels), ax)
    step: Any = "post" if are_steps else None
    joined = "steps-post" if are_steps else "default"
    for axes, (name, curves) in zip(all_axes, panels.items(), strict=True):
        colours = style.cluster_colours(len(curves))
        for i, (curve, colour) in enumerate(zip(curves, colours, strict=True)):
            times, dashes = curve.index.to_numpy(), _LINES[i % len(_LINES)]
            value, lower, upper = curve[["value", "lower", "upper"]].to_numpy().T
            axes.fill_between(times, lower, upper, step=step, color=colour, alpha=0.18, lw=0)
            axes.plot(times, value, dashes, drawstyle=joined, c=colour, label=f"Cluster {i + 1}")
        axes.set(xlabel="Time", ylabel=name.replace("_", " ").capitalize())
        if name == "hazard":
            axes.set_yscale("log")  # where proportional hazards are parallel
            style.plain_log_ticks(axes.yaxis)
        else:
            axes.set(ylim=(0, 1.02 if name == "survival" else None))
    style.legend_above(all_axes[0])
    return style.figure_of(all_axes[0])
