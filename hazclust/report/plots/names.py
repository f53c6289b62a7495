"""Names beside points, placed when the figure is drawn so that none covers another."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation, Text

from hazclust._messages import shorten
from hazclust._typing import FloatArray
from hazclust.report.plots import style

_MOST_NAMES = 40
_WIDTH_PER_NAME = 10  # points; any more crowded, and the lines to the names get lost
_ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
_DISTANCES = np.array([3.5, 8, 13, 19, 26, 34, 43, 53, 65])  # in points
_ALONG = np.linspace(0.1, 1, 16)[:, None, None]


def name_points(ax: Axes, labels: Iterable[object], points: FloatArray, marks: FloatArray) -> None:
    """Name the first points for which there is room, keeping clear of all `marks`."""
    leader = {"arrowstyle": "-", "color": style.GREY, "lw": 0.5, "shrinkA": 0, "shrinkB": 2}
    names = [
        ax.annotate(
            shorten(str(label), 24),
            tuple(point),
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize="x-small",
            parse_math=False,
            in_layout=False,
            arrowprops=leader,
            bbox={"pad": 0.3, "facecolor": "none", "edgecolor": "none"},
            path_effects=[withStroke(linewidth=2, foreground="white")],
        )
        for label, point in zip(labels, points[:_MOST_NAMES], strict=False)
    ]
    if names:
        ax.add_artist(_Placer(ax, names, marks))


class _Placer(Artist):
    """It draws nothing, but comes before the names and moves them."""

    def __init__(self, ax: Axes, names: list[Annotation], marks: FloatArray):
        super().__init__()
        self._ax, self._names, self._marks = ax, names, marks
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        point: Any = renderer.points_to_pixels(1.0)
        marks = self._ax.transData.transform(self._marks) / point
        corner, far_corner = self._ax.bbox.get_points() / point
        directions = np.tile(np.c_[np.cos(_ANGLES), np.sin(_ANGLES)], (len(_DISTANCES), 1))
        distances = np.repeat(_DISTANCES, len(_ANGLES))[:, None]
        boxes: list[tuple[FloatArray, FloatArray]] = []
        for name in self._names:
            name.set_visible(len(boxes) < (far_corner - corner)[0] / _WIDTH_PER_NAME)
            if not name.get_visible():
                continue
            half = Text.get_window_extent(name, renderer).size / point / 2 + 0.7
            at = self._ax.transData.transform(name.xy) / point
            # How far the middle of the name lies behind its edge, in each direction.
            depth = (half / np.maximum(np.abs(directions), 1e-9)).min(1, keepdims=True)
            centres = at + directions * (distances + depth)
            leaders = at + _ALONG * directions * distances
            is_free = ((centres - half > corner) & (centres + half < far_corner)).all(1)
            for centre, size in boxes:
                is_free &= (np.abs(centres - centre) > half + size).any(1)
                is_free &= (np.abs(leaders - centre) > size).any(2).all(0)
            near = marks[(np.abs(marks - at) < _DISTANCES[-1] + 2 * half + 2).all(1)]
            free = np.flatnonzero(is_free)
            clear = (i for i in free if (np.abs(near - centres[i]) > half + 1.5).any(1).all())
            chosen = next(clear, None)
            name.set_visible(chosen is not None)
            if chosen is not None:
                name.xyann = tuple(centres[chosen] - at)
                boxes.append((centres[chosen], half))
                marks = np.r_[marks, leaders[:, chosen]]
