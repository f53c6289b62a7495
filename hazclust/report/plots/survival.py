"""Observed and fitted curves: of survival, and of the cumulative incidence of competing causes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hazclust._messages import shorten
from hazclust.competing.curves import Incidences
from hazclust.diagnostics.curves import ClusterSurvival, Line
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
    are_steps: bool,
    events_recur: bool,
) -> Figure:
    """Draw Kaplan-Meier and fitted curves, with the numbers at risk below."""
    ax = style.axes(ax, 6.8, 4.4 + 0.18 * len(curves))
    looks, highest = _looks(len(curves)), 0.0
    for curve, look in zip(curves, looks, strict=True):
        time = curve.observed.x
        observed, fitted, band = (
            1 - y if as_risk else y for y in (curve.observed.y, curve.fitted.y, curve.band)
        )
        if bands:
            ax.fill_between(time, band[0], band[1], step="post", fc=look["color"], alpha=0.22, lw=0)
        _draw_pair(ax, Line(time, observed), Line(curve.fitted.x, fitted), look, are_steps)
        highest = max(highest, fitted.max(), (band if bands else observed).max())
    keys = _keys(names, looks, "Kaplan-Meier")
    if bands:
        keys.append(Patch(color=style.INK, alpha=0.22, lw=0, label="95% band"))
    start, end = _set_axes(ax, curves, highest, _Y_LABELS[bool(as_risk), events_recur])
    _write_numbers_at_risk(ax, curves, names, start, end)
    return style.with_legend(ax, keys, title=title)


def incidence(
    curves: Sequence[Incidences],
    causes: Mapping[int, str],
    names: Sequence[str],
    title: str,
    ax: Axes | None,
    are_steps: bool,
) -> Figure:
    """Draw Aalen-Johansen and fitted curves, in a panel for each cause, given by its position."""
    panels, looks = style.panels(len(causes), ax), _looks(len(curves))
    highest = max(line.y[list(causes)].max(initial=0) for curve in curves for line in curve)
    for panel, (k, cause) in zip(panels, causes.items(), strict=True):
        for curve, look in zip(curves, looks, strict=True):
            observed, fitted = (Line(line.x, line.y[k]) for line in curve)
            _draw_pair(panel, observed, fitted, look, are_steps)
        name = shorten(cause, 30).replace("$", r"\$")
        _set_axes(panel, curves, highest, f"Cumulative incidence\nof {name}")
    return style.with_legend(panels[0], _keys(names, looks, "Aalen-Johansen"), title=title)


def _looks(n_curves: int) -> list[dict[str, Any]]:
    colours = enumerate(style.curve_colours(n_curves))
    return [{"color": colour, "marker": style.marker(i), "markersize": 5} for i, colour in colours]


def _draw_pair(
    ax: Axes, observed: Line, fitted: Line, look: dict[str, Any], are_steps: bool
) -> None:
    ax.step(*observed, where="post", color=look["color"], linewidth=1.5)
    joined = "steps-post" if are_steps else "default"
    ax.plot(*fitted, "--", color=look["color"], linewidth=1.1, drawstyle=joined)
    ax.plot(observed.x[-1], observed.y[-1], linestyle="", clip_on=False, **look)


def _keys(names: Sequence[str], looks: Sequence[dict[str, Any]], estimator: str) -> list[Artist]:
    return [
        *(Line2D([], [], label=name, **look) for name, look in zip(names, looks, strict=True)),
        Line2D([], [], color=style.INK, label=estimator),
        Line2D([], [], color=style.INK, linestyle="--", label="fitted"),
    ]


def _set_axes(
    ax: Axes, curves: Sequence[ClusterSurvival | Incidences], highest: float, label: str
) -> tuple[float, float]:
    """Set the limits and labels, and return the first and the last time."""
    start, end = curves[0].observed.x[0], max(curve.observed.x[-1] for curve in curves)
    ax.set(xlim=(start, end + 0.02 * (end - start)), ylim=(0, min(1.08 * highest, 1.02) or 1))
    ax.set(xlabel="Time", ylabel=label)
    return start, end


def _write_numbers_at_risk(
    ax: Axes, curves: Sequence[ClusterSurvival], names: Sequence[str], start: float, end: float
) -> None:
    # The numbers at risk stand under the ticks, which must not change with the layout.
    names = [shorten(name, 18) for name in names]
    room = style.width_of(ax) - 4 * max(map(len, names))
    n_bins = int(np.clip(room // 32, 2, 9))
    ax.xaxis.set_major_locator(MaxNLocator(n_bins, steps=[1, 2, 2.5, 5, 10]))
    ticks = np.array([tick for tick in ax.get_xticks() if start <= tick <= end])

    def write(text: str, x: float, line: int, system: Any, shift: float, side: str) -> None:
        look: dict[str, Any] = {"fontsize": "small", "annotation_clip": False, "parse_math": False}
        offset = (shift, -44 - 12 * line)
        ax.annotate(text, (x, 0), offset, system, "offset points", ha=side, **look)

    write("At risk", 0, 0, "axes fraction", -24, "right")
    for line, (curve, name) in enumerate(zip(curves, names, strict=True), 1):
        write(name, 0, line, "axes fraction", -24, "right")
        for tick, count in zip(ticks, curve.at_risk(ticks), strict=True):
            write(f"{count:,}", tick, line, ("data", "axes fraction"), 0, "center")
