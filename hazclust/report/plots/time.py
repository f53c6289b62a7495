"""Plots that check how the hazard and the effects change with time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hazclust.diagnostics.baseline_curves import BaselineCurves
from hazclust.diagnostics.proportional_hazards import Schoenfeld, Smooth
from hazclust.report.plots import style

_MOST_STRATA_NAMED = 8


def schoenfeld(
    residuals: Schoenfeld, curves: Mapping[str, Smooth], no_ratios: list[int], ax: Axes | None
) -> Figure:
    """Draw a panel for each coefficient: residuals, their smooth curve and the constant fit."""
    panels, x = style.panels(len(curves), ax), residuals.transformed
    places = np.linspace(x[0], x[-1], 5)
    ticks = np.unique(np.minimum(np.searchsorted(x, places), len(x) - 1))
    ticks = ticks[np.r_[True, np.diff(x[ticks]) > 0.1 * np.ptp(x)]]
    times = [f"{time:.3g}" if time < 1000 else f"{time:.0f}" for time in residuals.times[ticks]]
    dots: dict[str, Any] = {"color": style.GREY, "ms": 2, "alpha": min(1, 20 / len(x) ** 0.5)}
    for panel, (name, curve) in zip(panels, curves.items(), strict=True):
        y, constant = residuals.values[:, curve.column], residuals.coefficients[curve.column]
        lower, upper = curve.band
        panel.plot(x, y, ".", rasterized=True, label="residuals, if in range", **dots)
        panel.fill_between(
            curve.x, lower, upper, color=style.ACCENT, alpha=0.25, lw=0, label="95% band"
        )
        panel.plot(curve.x, curve.y, color=style.ACCENT, label="smooth curve")
        panel.axhline(constant, color=style.INK, linestyle="--", lw=1, label="constant effect")
        # Single residuals lie so far out that they would flatten any trend.
        margin = 0.75 * (upper.max() - lower.min()) + 1e-9
        panel.set_ylim(lower.min() - margin, upper.max() + margin)
        panel.set_xticks(x[ticks], times)
        what = "Coefficient" if curve.column in no_ratios else "Log hazard ratio"
        panel.set(xlabel="Time", ylabel=what)
        panel.set_title(name, parse_math=False, fontsize="medium")
    if ax is not None:
        return style.with_legend(ax, markerscale=3)
    figure, keys = style.figure_of(panels[0]), panels[0].get_legend_handles_labels()
    where: Any = "outside upper center"
    figure.legend(*keys, loc=where, ncols=4, frameon=False, fontsize="small", markerscale=3)
    return figure


def baselines(
    curves: Sequence[BaselineCurves], name: str, strata: Sequence[str], ax: Axes | None
) -> Figure:
    """Draw each stratum's steps with their band, and its parametric curve if it has one."""
    ax, is_few = style.axes(ax), len(curves) <= _MOST_STRATA_NAMED
    plain = style.INK if strata else style.ACCENT
    colours = style.cluster_colours(len(curves)) if strata else [plain]
    for curve, colour in zip(curves, colours, strict=True):
        if is_few:
            ax.fill_between(curve.times, *curve.band, step="post", color=colour, alpha=0.2, lw=0)
        ax.step(curve.times, curve.steps, where="post", color=colour, linewidth=1.3)
        if curve.smooth is not None:
            dashed = colour if strata else style.INK
            ax.plot(curve.smooth_times, curve.smooth, "--", color=dashed, linewidth=1.3)
    keys: list[Artist] = [Line2D([], [], color=plain, label="Cox")]
    if curves[0].smooth is not None:
        keys.append(Line2D([], [], color=style.INK, linestyle="--", label=name))
    if is_few:
        keys.append(Patch(color=plain, alpha=0.2, lw=0, label="95% band"))
        keys += [Patch(color=c, label=label) for c, label in zip(colours, strata, strict=False)]
    ax.set(xlabel="Time", ylabel="Cumulative hazard\nof the average patient")
    ax.set_ylim(bottom=0)
    return style.with_legend(ax, keys)
