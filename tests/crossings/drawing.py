"""What a plot draws, taken down by a stand-in for the axes, so that nothing is rendered."""

from unittest.mock import patch

import numpy as np
import pandas as pd

from hazclust.report.plots import style

# The arguments that say where things are. Those on the horizontal axis begin with x.
MARKS = {
    "plot": "x y",
    "step": "x y",
    "hlines": "y x_from x_to",
    "vlines": "x y_from y_to",
    "axhline": "y",
    "axvline": "x",
    "fill_between": "x y_from y_to",
    "fill_betweenx": "y x_from x_to",
    "stairs": "y x",
    "hist": "counts x",
    "imshow": "shade",
    "text": "column row text",
    "annotate": "text",
    "set_ticks": "at labels",
    "set_xticks": "at labels",
    "set_yticks": "at labels",
}
DECORATION = {
    *(
        "set",
        "set_xlim",
        "set_xlabel",
        "set_ylabel",
        "set_yscale",
        "set_visible",
        "tick_params",
        "legend",
        "secondary_xaxis",
    ),
    *("set_major_locator", "set_major_formatter", "set_minor_formatter"),
    *("set_ylim", "set_title", "get_yaxis_transform"),
}


class Canvas:
    """Axes, and all that hangs from them. A call that is in neither table above is an error."""

    def __init__(self):
        self.marks, self._counts, self._xlim = {}, dict.fromkeys(MARKS, 0), None
        self.xaxis = self.yaxis = self.spines = self.figure = self.transAxes = self
        self.axes = []  # of the figure, whose texts are tidied

    def __getitem__(self, key):
        return self

    def __getattr__(self, name):
        if name in MARKS:
            return lambda *values, **style: self._take_down(name, values)
        if name in DECORATION:
            return lambda *values, **style: self
        raise AttributeError(f"Add {name} to MARKS or to DECORATION.")

    def set(self, xlim=None, **style):
        self._xlim = xlim or self._xlim

    def get_xticks(self):
        return np.linspace(*self._xlim, 5)

    def get_legend_handles_labels(self):
        return [], []

    def get_texts(self):
        return []

    def get_view_interval(self):
        return np.array([0.1, 10])

    def _take_down(self, name, values):
        if name == "hist":
            values = [np.histogram(part, values[1])[0] for part in values[0]], values[1]
        for argument, value in zip(MARKS[name].split(), values, strict=False):
            self.marks[f"{name} {self._counts[name]} {argument}"] = np.asarray(value)
        self._counts[name] += 1


def drawn(plot, **options):
    """Return the marks under keys such as "step 0 x"."""
    canvas = Canvas()
    # These two need the geometry of real axes, and draw no data.
    with patch.object(style, "legend_above"), patch.object(style, "width_of", return_value=400.0):
        assert plot(canvas, **options) is canvas and canvas.marks
    return canvas.marks


def frailties_by_label(marks):
    """Groups that are level may stand in either order, so each mark is read with its label."""

    def both(key):
        return np.r_[marks[key.format(0)], marks[key.format(1)]]

    columns = {"estimate": "plot {} y", "lower": "vlines {} y_from", "upper": "vlines {} y_to"}
    labels = marks["set_ticks 0 labels"][both("plot {} x")]
    return pd.DataFrame({name: both(key) for name, key in columns.items()}, labels)


def without_doubled_points(marks):
    """A point of a fitted curve's grid may fall on an exit, or a rounding error beside it."""
    for key in [key for key in marks if key.startswith("plot") and key.endswith("x")]:
        x = np.atleast_1d(marks[key])
        apart = np.r_[True, np.diff(x) > 1e-12 * x[1:]]
        for name in (key, f"{key[:-1]}y"):
            marks[name] = np.atleast_1d(marks[name])[apart]
    return marks


def residuals_in_order(marks):
    """The residuals of tied events may be drawn in any order."""
    return marks | {
        "plot 0 y": marks["plot 0 y"][np.lexsort((marks["plot 0 y"], marks["plot 0 x"]))]
    }


def stacks_by_label(marks):
    tops = {key: y for key, y in marks.items() if key.startswith("stairs") and key.endswith("y")}
    return pd.DataFrame(tops, marks["set_ticks 0 labels"])
