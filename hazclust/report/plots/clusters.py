"""Plots of the clusters: their scores, groups, silhouettes and baselines."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from hazclust._typing import FloatArray, IntArray
from hazclust.graph.cuts.subgroups import Subgroups
from hazclust.report.plots import style

_MOST_POINTS = 2000  # of one outline; more cannot be seen
_LINES = ("-", "--", "-.", ":")


def risk_scores(
    risks: FloatArray,
    labels: IntArray,
    boundaries: FloatArray,
    subgroups: Subgroups | None,
    with_frailty: bool,
    ax: Axes | None,
) -> Figure:
    """Draw the histogram of the risk scores, cut at the boundaries, under their density."""
    ax = style.axes(ax)
    n_clusters = labels.max() + 1
    edges = np.histogram_bin_edges(risks, int(np.clip(np.sqrt(len(risks)), 15, 70)))
    ax.hist(
        [risks[labels == i] for i in range(n_clusters)],
        edges.tolist(),
        stacked=True,
        color=style.cluster_colours(n_clusters),
        label=[f"Cluster {i + 1}" for i in range(n_clusters)],
    )
    for i, boundary in enumerate(boundaries):
        label = None if i else "boundary"
        ax.axvline(boundary, color=style.INK, linestyle="--", linewidth=1, label=label)
    if subgroups is not None:
        to_counts, grid = len(risks) * (edges[1] - edges[0]), np.linspace(edges[0], edges[-1], 400)
        ax.plot(grid, to_counts * subgroups.density(grid), color=style.INK, label="density")
        if len(valleys := subgroups.positions):
            marks: dict[str, Any] = {"color": style.INK, "mfc": "white", "clip_on": False}
            ax.plot(valleys, to_counts * subgroups.density(valleys), "v", label="valley", **marks)
    score = "Risk score" if with_frailty else "Risk score without the frailty"
    ax.set(xlabel=f"{score} (log relative hazard)", ylabel="Patients")
    return style.with_legend(ax)


def mix_by_group(table: pd.DataFrame, group_name: str, ax: Axes | None) -> Figure:
    """Draw each group's share of each cluster, from the lowest mix of risk to the highest."""
    ax = style.axes(ax, 7.2)
    shares = table.filter(regex=r"^share_\d+$").to_numpy()
    order = np.argsort(shares @ np.arange(shares.shape[1]), kind="stable")
    few = len(table) <= style.MOST_LABELS
    # Among hundreds of groups, equal widths would let those of one patient drown the rest.
    edges = np.arange(len(table) + 1) - 0.5 if few else np.r_[0, table["n"].iloc[order].cumsum()]
    floor = np.zeros(len(table))
    for i, colour in enumerate(style.cluster_colours(shares.shape[1])):
        top = floor + shares[order, i]
        label = f"Cluster {i + 1}"
        ax.stairs(top, edges, baseline=floor, fill=True, color=colour, linewidth=0, label=label)
        floor = top
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 1), ylabel="Share of the group's patients")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    if few:
        ax.vlines(edges, 0, 1, color="white", linewidth=1.5)
        style.label_rows(ax.xaxis, table.index[order], rotation=90, fontsize="small")
    else:
        group_name = f"Patients, in {len(table):,} groups ({group_name})\neach as wide as its size"
    ax.set_xlabel(group_name, parse_math=False)
    return style.with_legend(ax)


def silhouettes(values: FloatArray, labels: IntArray, reference: float, ax: Axes | None) -> Figure:
    """Draw every patient's silhouette, with the mean and that of one bell curve."""
    ax = style.axes(ax)
    mean = values.mean()
    start, middles = 0.0, []
    for i, colour in enumerate(style.cluster_colours(labels.max() + 1)):
        own = np.sort(values[labels == i])
        shown = np.unique(np.linspace(0, len(own) - 1, _MOST_POINTS).astype(int))
        ax.fill_betweenx(start + shown, 0, own[shown], color=colour, linewidth=0)
        middles.append(start + len(own) / 2)
        start += len(own) + 0.03 * len(values)
    halo: dict[str, Any] = {"gapcolor": "white", "color": style.INK}
    ax.axvline(mean, linestyle="--", label=f"mean, {mean:.3f}", **halo)
    ax.axvline(reference, linestyle=":", label=f"one bell curve, {reference:.3f}", **halo)
    ax.set_yticks(middles, [f"Cluster {i + 1}" for i in range(len(middles))])
    ax.set(xlabel="Silhouette", xlim=(min(values.min(), 0) - 0.02, 1))
    return style.with_legend(ax)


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
    return style.with_legend(all_axes[0])
