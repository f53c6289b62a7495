"""Colours and axes that read in grey and to the colour-blind."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from hazclust.frames.printing import without_controls
from hazclust.report.plots.legends import legend_above

INK, GREY, PALE, ACCENT = "#1a1a1a", "#777777", "#c4c4c4", "#00407a"
_MARKERS = "osD^vP*X"
MOST_LABELS = 45  # more rows than this cannot each carry a name


def cluster_colours(n_clusters: int) -> list[Any]:
    """Return colours that darken with risk, so that their order survives in grey."""
    return list(colormaps["viridis"](np.linspace(0.8, 0.03, n_clusters)))


def curve_colours(n_curves: int) -> list[Any]:
    """Return the same, or the accent colour for a single curve."""
    return cluster_colours(n_curves) if n_curves > 1 else [ACCENT]


def marker(place: int) -> str:
    """Return the marker of this curve, so that curves differ also in grey."""
    return _MARKERS[place % len(_MARKERS)]


def axes(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> Axes:
    """Return the user's axes, or new ones."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(count: int, ax: Axes | None) -> list[Axes]:
    """Return the axes of a new figure with this many panels. A single one may be the user's."""
    if count == 1:
        return [axes(ax)]
    from matplotlib import pyplot

    n_columns = 2 if count <= 4 else 3
    n_rows = -(-count // n_columns)
    figure = pyplot.figure(figsize=(1.2 + 3 * n_columns, 0.4 + 2.5 * n_rows), layout="constrained")
    return [axes(figure.add_subplot(n_rows, n_columns, i + 1)) for i in range(count)]


def figure_of(ax: Axes) -> Figure:
    """Return the whole figure, also from within a subfigure."""
    figure = cast(Figure, ax.figure.figure if ax.figure else None)
    # A control character in a label would make an SVG file malformed.
    for each in figure.axes:
        for text in (*each.get_children(), each.xaxis.label, each.yaxis.label):
            if isinstance(text, Text):
                text.set_text(without_controls(text.get_text()))
    return figure


def with_legend(ax: Axes, *arguments: Any, **options: Any) -> Figure:
    """Add `legend_above` with these arguments, and return the whole figure."""
    legend_above(ax, *arguments, **options)
    return figure_of(ax)


def label_rows(axis: Axis, labels: Iterable[object], **text: Any) -> None:
    """Put the user's labels at 0, 1, 2, ..., as text and never as mathematics."""
    names = [without_controls(str(label)) for label in labels]
    axis.set_ticks(range(len(names)), names, parse_math=False, **text)


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis of ratios with ordinary numbers."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < 0.35:
        axis.set_major_locator(MaxNLocator(5))
    else:
        steps = (1,) if decades > 2.5 else (1, 2, 5) if decades > 0.9 else (1, 1.5, 2, 3, 5, 7)
        axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def width_of(ax: Axes) -> float:
    """Return the width of the axes in points, before any layout has moved them."""
    return float(ax.bbox.width * 72 / ax.figure.dpi)
