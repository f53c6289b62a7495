"""Forest plots."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from hazclust._limits import check_limit
from hazclust._typing import FloatArray
from hazclust.frames.printing import one_line
from hazclust.report import numbers
from hazclust.report.plots import style
from hazclust.report.plots.legends import text_width
from hazclust.report.tables.regression import ratio_text
from hazclust.report.tables.rows import Entry, Row

MAX_FOREST_LINES = 2_000
_INDENT = "   "
_NARROW = 4.5  # inches; a journal's column is about 3.5
_MOST_BESIDE = 160  # points; with more text on a line, a column has no room for the axis
_COUNTS, _SPACING = "#555555", 1.1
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


def forest(
    rows: Sequence[Row], names: Sequence[str], alpha: float, ax: Axes | None, counted: str = ""
) -> Figure:
    """Draw hazard ratios on a logarithmic axis, with their numbers at the side."""
    advice = "Draw fewer levels, models or times, or use the table."
    check_limit(len(rows) * len(names), MAX_FOREST_LINES, "lines in a forest plot", advice)
    narrow = ax is not None and is_narrow(ax)
    size = 7 if narrow else 9
    labels = [_label(row, 20 if narrow else 34) for row in rows]
    counts = [_counts(row) for row in rows]
    count_width = max((text_width(text, size) for own in counts for text in own), default=0)
    heading = counted * bool(count_width)
    ratios = [_text(entry) for row in rows for _, entry in _shown(row)]
    ratio_width = max((text_width(text, size) for text in ratios), default=0)
    beneath = narrow and _label_width(rows, labels, size) + count_width + ratio_width > _MOST_BESIDE
    if beneath:  # blank lines keep their place
        labels = [label + "\n" * len(own) for label, own in zip(labels, counts, strict=True)]
    ticks, placed, top = _place(rows, labels, counts, 1.0 * bool(heading))
    ax = style.axes(ax, 7.2 if heading else 6.5, 0.9 + 0.25 * (len(names) > 1) + 0.2 * top)
    handles = _draw_ratios(ax, placed, names, size, narrow)
    for y, _, entry in placed:
        _write(ax, _text(entry), 1, y, 4, fontsize=size)
    pad = _label_width(rows, labels, size) + 3
    if heading:
        pad = max(pad, count_width + 12) if beneath else pad + count_width + 6
        look = {"ha": "left" if beneath else "right", "color": _COUNTS, "fontsize": size}
        _write(ax, heading, 0, 0.4, -pad if beneath else -5, **look)
        for row, label, own, y in zip(rows, labels, counts, ticks, strict=True):
            if not beneath:
                for i, text in enumerate(own):
                    _write(ax, text, 0, y + i - (len(own) - 1) / 2, -5, **look)
            elif own:
                lines = [""] * (label.count("\n") + 1 - len(own))
                lines += [_INDENT * bool(row.level) + text for text in own]
                _write(ax, "\n".join(lines), 0, y, -pad, linespacing=_SPACING, **look)
    ax.set(ylim=(top + 0.2, -0.2))
    ax.set_xlabel(f"Hazard ratio ({numbers.level(alpha)} CI)", fontsize=size)
    ax.tick_params(axis="x", labelsize=size)
    _label_rows(ax, rows, labels, ticks, size, pad)
    if len(names) > 1:
        return style.with_legend(ax, handles, size, ratio_width)
    return style.figure_of(ax)


def _place(
    rows: Sequence[Row], labels: Sequence[str], counts: Sequence[Sequence[str]], top: float
) -> tuple[list[float], list[tuple[float, int, Entry]], float]:
    """Return the height of each row, that of each model's entry, and where the last row ends."""
    ticks: list[float] = []
    placed = []
    for row, label, own in zip(rows, labels, counts, strict=True):
        shown = _shown(row)
        height = max(len(shown), len(own), 0.85 * label.count("\n") + 1) + 0.3 * (len(shown) > 1)
        top += 0.3 * (not row.level and bool(ticks))
        ticks.append(top + height / 2)
        placed += [(ticks[-1] + i - (len(shown) - 1) / 2, *each) for i, each in enumerate(shown)]
        top += height
    return ticks, placed, top


def _write(ax: Axes, text: str, side: int, y: float, shift: float, **look: Any) -> None:
    """Write `shift` points from the left (0) or right (1) side of the axes."""
    place = ax.get_yaxis_transform()
    ax.annotate(text, (side, y), (shift, 0), place, "offset points", va="center", **look)


def _draw_ratios(
    ax: Axes,
    placed: Sequence[tuple[float, int, Entry]],
    names: Sequence[str],
    size: float,
    narrow: bool,
) -> list[Any]:
    """Draw each entry at its height, in its model's colour, and return a marker of each model."""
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
        face, marker = "white" if rank % 2 else colour, "soD^vP*X"[rank % 8]
        dots: dict[str, Any] = {"color": colour, "markerfacecolor": face, "markersize": size / 2}
        handles += ax.plot(centre, own[:, 0], marker, label=one_line(name), **dots)
    references = [y for y, _, entry in placed if entry.kind == "reference"]
    ax.plot(np.ones(len(references)), references, "|", color=style.INK, markersize=size * 0.7)
    ax.set(xscale="log", xlim=(low, high))
    ratio_ticks(ax.xaxis)
    if narrow:
        _thin_ticks(ax, low, high)
    return handles


def _counts(row: Row) -> list[str]:
    """Write the events and patients once, or for each line where the models' differ."""
    pairs = [entry.counts for entry in row.entries if entry]
    if len(set(pairs)) == 1:
        pairs = pairs[:1]
    return [f"{pair[1]:,}/{pair[0]:,}" if pair else "" for pair in pairs] if any(pairs) else []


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


def _label_width(rows: Sequence[Row], labels: Sequence[str], size: float) -> float:
    pairs = zip(rows, labels, strict=True)
    return max(text_width(label, size, "normal" if row.level else "bold") for row, label in pairs)


def _label_rows(
    ax: Axes,
    rows: Sequence[Row],
    labels: Sequence[str],
    ticks: Sequence[float],
    size: float,
    pad: float,
) -> None:
    """Set the labels flush left, with the variables in bold."""
    ax.set_yticks(ticks, labels, parse_math=False, ha="left", va="center", fontsize=size)
    for row, text in zip(rows, ax.get_yticklabels(), strict=True):
        weight = "normal" if row.level else "bold"
        text.set(fontweight=weight, multialignment="left", linespacing=_SPACING)
    ax.tick_params(axis="y", length=0, pad=pad)
    ax.spines["left"].set_visible(False)


def _thin_ticks(ax: Axes, low: float, high: float) -> None:
    """Keep 1, and such other ticks as lie far enough apart for an axis of an inch."""
    kept = [1.0]
    for tick in sorted(ax.get_xticks(), key=lambda tick: len(f"{tick:g}")):
        nearest = np.abs(np.log(tick / np.array(kept))).min() if low <= tick <= high else 0
        if nearest > np.log(high / low) / 6.5:
            kept.append(tick)
    ax.xaxis.set_major_locator(FixedLocator(sorted(kept)))
