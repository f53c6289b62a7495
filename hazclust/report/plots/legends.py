"""A legend that wraps to the width of its axes, whatever that is when the figure is drawn."""

import textwrap
from typing import Any, cast

from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.legend import Legend
from matplotlib.offsetbox import DrawingArea, HPacker, VPacker
from matplotlib.text import Text
from matplotlib.transforms import Bbox

_GAP = 9  # points between entries
_SHORTEST_LINE = 10  # characters


class _Lines(VPacker):
    """Entries that flow from left to right, as words do."""

    def __init__(self, entries: list[Any], ax: Axes, beyond: float):
        super().__init__(pad=0, sep=2, align="left", children=list(entries))
        self._entries, self._ax, self._beyond = entries, ax, beyond
        self._words = [entry.findobj(Text)[-1].get_text() for entry in entries]

    def get_bbox(self, renderer: RendererBase) -> Bbox:
        gap = cast(float, renderer.points_to_pixels(_GAP))
        lines: list[list[Any]] = []
        left, room = 0.0, self._ax.bbox.width + self._beyond * gap / _GAP
        for entry, words in zip(self._entries, self._words, strict=True):
            _fold(entry, words, room - gap / 2, renderer)
            width = entry.get_bbox(renderer).width + gap
            if width > left:
                lines.append([])
                left = room
            lines[-1].append(entry)
            left -= width
        self.get_children()[:] = [HPacker(0, _GAP, children=line) for line in lines]
        if lift := self._taken(renderer):
            self.get_children().append(DrawingArea(0, lift * _GAP / gap))
        for line in self.get_children():
            line.set_figure(self._ax.figure)
        return super().get_bbox(renderer)

    def _taken(self, renderer: RendererBase) -> float:
        """Return the height of any title or second axis, which the legend must stand above."""
        ax = self._ax
        titles = {ax.get_title(side) for side in ("left", "center", "right")} - {""}
        above = [x for x in ax.get_children() if isinstance(x, Text) and x.get_text() in titles]
        boxes = [artist.get_tightbbox(renderer) for artist in (*above, *ax.child_axes)]
        return max([0.0, *(box.y1 - ax.bbox.y1 for box in boxes if box is not None)])


def _fold(entry: Any, words: str, room: float, renderer: RendererBase) -> None:
    """Break the label of an entry that is too long for a line of its own."""
    text = entry.findobj(Text)[-1]
    text.set_text(words)
    for length in range(len(words) - 1, _SHORTEST_LINE, -2):
        if entry.get_bbox(renderer).width <= room:
            break
        text.set_text(textwrap.fill(words, length, break_long_words=False))


def wrap(legend: Legend, ax: Axes, beyond: float = 0) -> None:
    """Let a legend of one column flow over its axes' width, and `beyond` it by so many points."""
    columns = legend.get_children()[0].get_children()[-1].get_children()
    if columns:
        columns[:] = [_Lines(columns[0].get_children(), ax, beyond)]
        columns[0].set_figure(ax.figure)


def make_room(ax: Axes) -> None:
    """Shrink axes whose legend or labels leave the figure, where no layout engine will."""
    figure: Any = ax.figure.figure
    if figure.get_layout_engine() is not None or ax.figure is not figure:
        return
    for _ in range(2):  # narrower axes may give the legend another line
        whole, box = cast(Bbox, ax.get_tightbbox()), ax.get_position()
        x0, y0, x1, y1 = whole.transformed(figure.transFigure.inverted()).padded(0.005).extents
        left, bottom = box.x0 - min(x0, 0), box.y0 - min(y0, 0)
        right, top = box.x1 - max(x1 - 1, 0), box.y1 - max(y1 - 1, 0)
        if left < right and bottom < top and (x0 < 0 or y0 < 0 or x1 > 1 or y1 > 1):
            ax.set_position(Bbox.from_extents(left, bottom, right, top))
            ax.set_in_layout(True)  # so that a later tight_layout() still moves it
