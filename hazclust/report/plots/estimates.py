"""Forest plots."""

import textwrap
from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from hazclust._typing import FloatArray
from hazclust.report import numbers
from hazclust.report.plots import style
from hazclust.report.tables.labels import one_line
from hazclust.report.tables.regression import ratio_text
from hazclust.report.tables.rows import Entry, Row

_INDENT = "   "
_NARROW = 4.5  # inches; a journal's column is about 3.5
_COLOURS = (style.ACCENT, "#b35900", style.INK, style.GREY)


def is_narrow(ax: Axes) -> bool:
    """Tell whether the axes, with their labels, have only about a journal's column."""
    place = ax.get_subplotspec()
    share = len(place.colspan) / place.get_gridspec().ncols if place else ax.get_position().width
    return bool(share * ax.figure.bbox.width / ax.figure.dpi < _NARROW)


def ratio_limits(bounds: FloatArray) -> tuple[float, float]:
    """Span the rows of ratios and 1. An infinite one is cut, and does not squeeze the others."""
    ordinary = np.r_[1.0, bounds[((bounds > 1e-6) & (bounds < 1e6)).all(1)].ravel()]
    margin = max((ordinary.max() / ordinary.min()) ** 0.06, 1.001)
    return ordinary.min() / margin, ordinary.max() * margin


def ratio_ticks(axis: Axis) -> None:
    """Label an axis of ratios with round numbers, 1 among them."""
    style.plain_log_ticks(axis)
    axis.set_minor_locator(NullLocator())
    if isinstance(axis.get_major_locator(), MaxNLocator):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))


def forest(rows: Sequence[Row], names: Sequence[str], alpha: float, ax: Axes | None) -> Figure:
    """Draw hazard ratios on a logarithmic axis, with their numbers at the side."""
    narrow = ax is not None and is_narrow(ax)
    size = 7 if narrow else 9
    labels = [_label(row, 20 if narrow else 34) for row in rows]
    ticks: list[float] = []
    placed, top = [], 0.0
    for row, label in zip(rows, labels, strict=True):
        shown = _shown(row)
        height = max(len(shown), 0.8 * label.count("\n") + 1) + 0.3 * (len(shown) > 1)
        top += 0.3 * (not row.level and bool(ticks))
        ticks.append(top + height / 2)
        placed += [(ticks[-1] + i - (len(shown) - 1) / 2, *each) for i, each in enumerate(shown)]
        top += height
    ax = style.axes(ax, 6.5, 0.9 + 0.25 * (len(names) > 1) + 0.2 * top)

    ratios = [(y, model, *entry.ratio) for y, model, entry in placed if entry.kind == "ratio"]
    table = np.reshape(ratios, (-1, 5))
    low, high = ratio_limits(table[:, 2:]) if ratios else (0.5, 2.0)
    ax.axvline(1, color=style.GREY, linestyle=":", linewidth=1)
    handles = []
    for model, name in enumerate(names):
        own = table[table[:, 1] == model]
        centre, lower, upper = np.clip(own[:, 2:], low / 2, high * 2).T
        rank = len(names) - 1 - model  # the last model is the main one, and is drawn solid
        colour = _COLOURS[rank % len(_COLOURS)]
        ax.hlines(own[:, 0], lower, upper, color=colour, linewidth=1.1)
        handles += ax.plot(
            centre,
            own[:, 0],
            "soD^vP*X"[rank % 8],
            color=colour,
            markerfacecolor="white" if rank % 2 else colour,
            markersize=size / 2,
            label=one_line(name),
        )
    references = [y for y, _, entry in placed if entry.kind == "reference"]
    ax.plot(np.ones(len(references)), references, "|", color=style.INK, markersize=size * 0.7)
    for y, _, entry in placed:
        ax.annotate(
            _text(entry),
            (1, y),
            (4, 0),
            xycoords=ax.get_yaxis_transform(),
            textcoords="offset points",
            va="center",
            fontsize=size,
        )
    ax.set(xscale="log", xlim=(low, high), ylim=(top + 0.2, -0.2))
    ax.set_xlabel(f"Hazard ratio ({numbers.level(alpha)} CI)", fontsize=size)
    ratio_ticks(ax.xaxis)
    if narrow:
        _thin_ticks(ax, low, high)
    ax.tick_params(axis="x", labelsize=size)
    _label_rows(ax, rows, labels, ticks, size)
    if len(names) > 1:
        legend(ax, handles, size, "lower center", 0.5, 2 if narrow else 3)
    return style.figure_of(ax)


def legend(
    ax: Axes,
    handles: Sequence,
    size: float,
    corner: Literal["lower left", "lower center"],
    x: float,
    columns: int,
    title: str = "",
) -> None:
    """Put a legend above the axes, in the plot's own type and with its labels as plain text."""
    box = ax.legend(
        handles,
        [""] * len(handles),  # an older matplotlib would drop a label that starts with _
        title=title or None,
        title_fontsize=size,
        alignment="left",
        frameon=False,
        loc=corner,
        bbox_to_anchor=(x, 1),
        ncols=columns,
        fontsize=size,
        columnspacing=1,
        handletextpad=0.4,
        borderaxespad=0.1,
    )
    box.get_title().set_parse_math(False)
    for text, handle in zip(box.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), parse_math=False)


def _shown(row: Row) -> list[tuple[int, Entry]]:
    """Give each model's entry a line; what is no ratio, and the same in all, stands once."""
    entries = [(model, entry) for model, entry in enumerate(row.entries) if entry]
    kinds = {entry.kind for _, entry in entries}
    if kinds == {"heading"}:
        return []
    if kinds == {"reference"} or (kinds == {"curve"} and len({_text(e) for _, e in entries}) == 1):
        return entries[:1]
    return entries


def _text(entry: Entry) -> str:
    if entry.kind == "curve" and not np.isnan(entry.p):
        return f"{ratio_text(entry)}; {numbers.p_is(entry.p)}"
    return ratio_text(entry)


def _label(row: Row, width: int) -> str:
    indent = _INDENT * bool(row.level)
    return textwrap.fill(
        row.level or row.variable, width, initial_indent=indent, subsequent_indent=indent
    )


def _label_rows(
    ax: Axes, rows: Sequence[Row], labels: Sequence[str], ticks: Sequence[float], size: float
) -> None:
    """Set the labels flush left, with the variables in bold."""
    ax.set_yticks(ticks, labels, parse_math=False, ha="left", fontsize=size, linespacing=1)
    widths = []
    for row, label, text in zip(rows, labels, ax.get_yticklabels(), strict=True):
        text.set(fontweight="normal" if row.level else "bold", multialignment="left")
        font = FontProperties(size=size, weight=text.get_fontweight())
        for line in label.split("\n"):
            widths.append(text_to_path.get_text_width_height_descent(f"{line}i", font, False)[0])
    ax.tick_params(axis="y", length=0, pad=max(widths) + 3)
    ax.spines["left"].set_visible(False)


def _thin_ticks(ax: Axes, low: float, high: float) -> None:
    """Keep 1, and such other ticks as lie far enough apart for an axis of an inch."""
    kept = [1.0]
    for tick in sorted(ax.get_xticks(), key=lambda tick: len(f"{tick:g}")):
        if (
            low <= tick <= high
            and np.abs(np.log(tick / np.array(kept))).min() > np.log(high / low) / 6.5
        ):
            kept.append(tick)
    ax.xaxis.set_major_locator(FixedLocator(sorted(kept)))
