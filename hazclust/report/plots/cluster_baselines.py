"""The plot of clusters that have baselines of their own."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hazclust.report.plots import style

_LINES = ("-", "--", "-.", ":")


def cluster_curves(
    panels: Mapping[str, Sequence[pd.DataFrame]], are_steps: bool, ax: Axes | None
) -> Figure:
    """Draw a panel for each kind of curve, with a line and a band for each cluster."""
    all_axes = style.panels(len(panels)) if len(panels) > 1 else [style.axes(ax)]
    for axes, (name, curves) in zip(all_axes, panels.items(), strict=True):
        colours = style.cluster_colours(len(curves))
        for i, (curve, colour) in enumerate(zip(curves, colours, strict=True)):
            times = curve.index.to_numpy()
            axes.fill_between(
                times,
                curve["lower"].to_numpy(),
                curve["upper"].to_numpy(),
                step="post" if are_steps else None,
                color=colour,
                alpha=0.18,
                linewidth=0,
            )
            axes.plot(
                times,
                curve["value"].to_numpy(),
                drawstyle="steps-post" if are_steps else "default",
                color=colour,
                linestyle=_LINES[i % len(_LINES)],
                label=f"Cluster {i + 1}",
            )
        axes.set(xlabel="Time", ylabel=name.replace("_", " ").capitalize())
        if name == "hazard":
            axes.set_yscale("log")  # where proportional hazards are parallel
            style.plain_log_ticks(axes.yaxis)
        else:
            axes.set(ylim=(0, 1.02 if name == "survival" else None))
    style.legend_above(all_axes[0])
    return style.figure_of(all_axes[0])
