"""Plots that check a fit and its calibration, or compare fits."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hazclust._typing import FloatArray
from hazclust.diagnostics.baseline_curves import BaselineCurves
from hazclust.diagnostics.curves import Line, cumulative_hazard_band
from hazclust.diagnostics.proportional_hazards import Schoenfeld, Smooth
from hazclust.diagnostics.validation import Calibration
from hazclust.report.plots import style

_SETTING_LABELS = {
    "baseline": "{}",
    "frailty": "{}",
    "penalty": "γ = {:g}",
    "n_neighbors": "k = {}",
}
_MOST_STRATA_NAMED = 8
_SMALLEST_CHANGE = 1e-12  # stands for zero on the logarithmic axis
_NO_SUPPORT = 10  # an AIC or BIC this far above the lowest has next to no support


def cox_snell(curve: Line, error: FloatArray, ax: Axes | None) -> Figure:
    """Draw the cumulative hazard of the Cox-Snell residuals against the diagonal."""
    ax = style.axes(ax, 4.8, 4.6)
    lower, upper = cumulative_hazard_band(curve, error)
    ax.fill_between(curve.x, lower, upper, step="post", color=style.PALE, lw=0, label="95% band")
    ax.step(*curve, where="post", color=style.ACCENT, label="Nelson-Aalen")
    top = 1.03 * max(curve.x.max(), curve.y.max())
    ax.plot([0, top], [0, top], color=style.INK, linestyle="--", linewidth=1, label="perfect fit")
    ax.set(xlim=(0, top), ylim=(0, top))
    ax.set(xlabel="Cox-Snell residual", ylabel="Cumulative hazard")
    return style.with_legend(ax)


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


def convergence(history: pd.DataFrame, tolerances: tuple[float, float], ax: Axes | None) -> Figure:
    """Draw the changes that the stopping rules watch, and the number of components."""
    ax = style.axes(ax)
    for column, name, tolerance, colour, marker in (
        ("loglike_change", "log-likelihood", tolerances[0], style.ACCENT, "o"),
        ("similarity_change", "S", tolerances[1], "#d98c00", "s"),
    ):
        change = history[column].abs().clip(lower=_SMALLEST_CHANGE)
        ax.plot(history.index, change, marker=marker, markersize=4, color=colour, label=name)
        ax.axhline(tolerance, color=colour, linestyle=":", label=f"tolerance for {name}")
    ax.set(yscale="log", xlabel="Iteration", ylabel="Absolute change")
    ax.set_xlim(0.5, len(history) + 0.5)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    counts = history["n_components"]
    changed = counts[counts.diff() != 0]
    changed = changed.iloc[:: max(len(changed) // 12, 1)]
    top = ax.secondary_xaxis("top")
    top.set_xticks(changed.index, changed.astype(str), fontsize="small")
    top.set_xlabel("Graph components", fontsize="small")
    return style.with_legend(ax)


def selection_grid(table: pd.DataFrame, ax: Axes | None, criterion: str | None = None) -> Figure:
    """Draw a row for each setting and a column for each C, shaded by the criterion.

    The scales are fixed, so that a trifling difference looks trifling. Without a criterion it is
    the silhouette, or the AIC if there are no clusters.
    """
    has_clusters = table["penalty"].gt(0).any()
    measure = criterion or ("silhouette" if has_clusters else "aic")
    if measure == "silhouette":
        table = table[table["penalty"] > 0]
    keys = [key for key in _SETTING_LABELS if table[key].nunique() > 1] or ["baseline", "frailty"]
    rows = table[keys].astype(object).apply(_setting_label, axis=1)
    row_of, row_labels = pd.factorize(rows)
    column_of, counts = pd.factorize(table["n_clusters"].fillna(0), sort=True)
    values = np.full((len(row_labels), len(counts)), np.nan)
    values[row_of, column_of] = table[measure].where(table["converged"])

    ax = style.axes(ax, 3.6 + 0.9 * len(counts), 1.3 + 0.26 * len(row_labels))
    if measure == "silhouette":
        shade, digits, title = np.clip(values, 0, 1), 3, "Mean silhouette"
        scale = "shaded from 0 to 1"
    else:
        shade = np.clip(1 - (values - np.fmin.reduce(values, None)) / _NO_SUPPORT, 0, 1)
        digits, title = 1, measure.upper()
        scale = f"white at lowest + {_NO_SUPPORT}"
    ax.imshow(shade, cmap="Blues", vmin=0, vmax=1.1, aspect="auto")
    is_narrow = style.width_of(ax) < 90 * len(counts)
    mark = "\n(best)" if is_narrow else " (best)"
    for is_best, row, column in zip(table["best"], row_of, column_of, strict=True):
        value = values[row, column]
        text = "failed" if np.isnan(value) else f"{value:.{digits}f}"
        ax.text(
            column,
            row,
            f"{text}{mark}" if is_best else text,
            ha="center",
            va="center",
            color="white" if shade[row, column] > 0.68 else style.INK,
            fontsize="x-small" if is_narrow else "small",
            linespacing=1,
            fontweight="bold" if is_best else "normal",
        )
    style.label_rows(ax.yaxis, row_labels, fontsize="small")
    columns = [f"{count:g}" if count else "none" for count in counts]
    style.label_rows(ax.xaxis, columns if has_clusters else [])
    ax.set_title(f"{title}\n{scale}", fontsize="small")
    ax.set_xlabel("Number of clusters" if has_clusters else "")
    return style.figure_of(ax)


def _setting_label(setting: pd.Series) -> str:
    return ", ".join(_SETTING_LABELS[key].format(value) for key, value in setting.dropna().items())


def calibration(curves: Sequence[Calibration], from_entry: bool, ax: Axes | None) -> Figure:
    """Draw the bins and the smooth curve of each time, against the diagonal."""
    ax, is_one = style.axes(ax, 4.8, 5), len(curves) == 1
    extent = [np.r_[c.observed.ravel(), c.predicted, np.quantile(c.risks, 0.99)] for c in curves]
    top = min(1.05 * np.nanmax(np.concatenate(extent)), 1)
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
    return style.with_legend(ax, keys)
