"""A legend above its axes, in as many columns as their width allows."""

import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox, offset_copy

from hazclust.frames.printing import without_controls

_HANDLE, _HANDLE_GAP, _COLUMN_GAP, _BORDER = 1.7, 0.5, 1.1, 0.2  # in units of the font's size
_SMALLEST_TYPE, _LOWEST_AXES = 5, 14  # points
_SHORTEST_LINE = 10  # characters
_SAFETY = 0.96  # text on a screen can be a little wider than it measures


def text_width(text: str, size: float, weight: Any = "normal") -> float:
    """Return the width in points of the longest line, with a little to spare."""
    font = FontProperties(size=size, weight=weight)
    measure = text_to_path.get_text_width_height_descent
    return float(max(measure(f"{line}i", font, False)[0] for line in text.split("\n")))


def legend_above(
    ax: Axes,
    handles: Sequence[Artist] | None = None,
    size: float | str = "small",
    beyond: float = 0,
    *,
    title: str = "",
    markerscale: float = 1,
) -> None:
    """Put the legend where it hides nothing. It may run `beyond` the axes by so many points."""
    handles = handles or ax.get_legend_handles_labels()[0]
    _shrink_into_figure(ax)
    size, (width, height) = FontProperties(size=size).get_size_in_points(), _room(ax)
    again = partial(legend_above, ax, handles, size, beyond, title=title, markerscale=markerscale)
    while True:  # smaller type, if the legend would leave the axes no height
        legend = _legend(ax, handles, size, width + beyond, title, markerscale)
        needed = legend.get_window_extent().height * 72 / ax.figure.dpi
        if needed <= height or size <= _SMALLEST_TYPE:
            break
        size -= 0.5
    ax.add_artist(_Placer(ax, legend, again))
    _shrink_into_figure(ax)


def _legend(
    ax: Axes, handles: Sequence[Artist], size: float, width: float, title: str, markerscale: float
) -> Legend:
    room, handle = _SAFETY * width - 4 * _BORDER * size, (_HANDLE + _HANDLE_GAP) * size
    labels = [_wrapped(str(each.get_label()), room - handle, size) for each in handles]
    widths = [handle + text_width(label, size) for label in labels]
    legend = ax.legend(
        handles,
        [" "] * len(handles),  # matplotlib would drop a label that starts with an underscore
        ncols=_n_columns(widths, room, _COLUMN_GAP * size),
        title=_wrapped(title, room, size),
        frameon=False,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        alignment="left",
        fontsize=size,
        title_fontsize=size,
        markerscale=markerscale,
        handlelength=_HANDLE,
        handletextpad=_HANDLE_GAP,
        columnspacing=_COLUMN_GAP,
        borderaxespad=_BORDER,
        borderpad=_BORDER,
        labelspacing=0.25,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    legend.get_title().set_parse_math(False)
    return legend


def _room(ax: Axes) -> tuple[float, float]:
    """Estimate the axes' width after any layout, and the most height for a legend, in points."""
    figure: Any = ax.figure
    width, height, place = ax.bbox.width, np.inf, ax.get_subplotspec()
    if place is not None and figure.figure.get_layout_engine() is not None:
        # The engine gives the axes their share of the figure, less what their labels take.
        margins, whole = figure.subplotpars, cast(Bbox, ax.get_tightbbox())
        share = place.get_position(figure).width / (margins.right - margins.left)
        width += share * figure.bbox.width - whole.width - figure.dpi / 10
        height = figure.bbox.height - whole.height + ax.bbox.height
    return float(width * 72 / figure.dpi), float(height * 72 / figure.dpi - _LOWEST_AXES)


def _wrapped(label: str, room: float, size: float) -> str:
    """Break a label that is wider than `room` into lines."""
    text = label = without_controls(label)
    for length in range(len(label) - 1, _SHORTEST_LINE, -2):
        if text_width(text, size) <= room:
            break
        text = textwrap.fill(label, length, break_long_words=False)
    return text


def _n_columns(widths: Sequence[float], room: float, gap: float) -> int:
    """Return the number of columns that fits these entries into the fewest rows."""
    for n_rows in range(1, len(widths)):
        columns = np.array_split(widths, -(-len(widths) // n_rows))
        if sum(column.max() + gap for column in columns) - gap <= room:
            return len(columns)
    return 1


class _Placer(Artist):
    """It draws nothing, but keeps the legend in place when the user changes the figure later."""

    def __init__(self, ax: Axes, legend: Legend, again: Callable[[], None]):
        super().__init__()
        self._ax, self._legend, self._again = ax, legend, again
        self._figure_width, self._inches = ax.figure.bbox.width / ax.figure.dpi, 0.0
        # A layout engine asks this artist for the legend's size, so that the legend can be remade.
        self.set_clip_on(False)
        legend.set_in_layout(False)

    def get_tightbbox(self, renderer: Any = None) -> Bbox | None:
        ax = self._ax
        if ax.get_legend() is not self._legend or not self._legend.get_visible():
            return None
        if abs(ax.figure.bbox.width / ax.figure.dpi - self._figure_width) > 0.1:
            self._legend.remove()
            self._again()
            return cast(Legend, ax.get_legend()).get_tightbbox(renderer)
        self.draw(renderer)
        return self._legend.get_tightbbox(renderer)

    def draw(self, renderer: Any) -> None:
        """Lift the legend over any title or top axis."""
        ax = self._ax
        figure: Any = ax.figure
        titles = {ax.get_title(side) for side in ("left", "center", "right")} - {""}
        above = [x for x in ax.get_children() if isinstance(x, Text) and x.get_text() in titles]
        boxes = [artist.get_tightbbox(renderer) for artist in (*above, *ax.child_axes)]
        inches = max([0.0, *(box.y1 - ax.bbox.y1 for box in boxes if box)]) / figure.dpi
        # Without a title, a legend that the user has moved stays where it is.
        if inches != self._inches and ax.get_legend() is self._legend:
            self._inches = inches
            self._legend.set_bbox_to_anchor((0, 1), offset_copy(ax.transAxes, figure, y=inches))


def _shrink_into_figure(ax: Axes) -> None:
    """Shrink axes whose legend or labels leave the figure, where no layout engine will."""
    figure: Any = ax.figure.figure
    if figure.get_layout_engine() is not None or ax.figure is not figure:
        return
    whole, box = cast(Bbox, ax.get_tightbbox()), ax.get_position()
    x0, y0, x1, y1 = whole.transformed(figure.transFigure.inverted()).padded(0.005).extents
    left, bottom = box.x0 - min(x0, 0), box.y0 - min(y0, 0)
    right, top = box.x1 - max(x1 - 1, 0), box.y1 - max(y1 - 1, 0)
    if left < right and bottom < top and (x0 < 0 or y0 < 0 or x1 > 1 or y1 > 1):
        ax.set_position(Bbox.from_extents(left, bottom, right, top))
        ax.set_in_layout(True)  # so that a later tight_layout() still moves it
