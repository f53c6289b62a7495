"""A table for LaTeX, with no need of any package, in parts that each fit an article's page."""

import re
import textwrap
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from hazclust.report.tables.grid import Grid, Line
from hazclust.report.tables.latex_text import latex_group, latex_text


class Size(NamedTuple):
    """A size of type, with what a page of the class article holds of it."""

    command: str
    ems: float
    lines: int


_SIZES = (
    Size(r"\small", 35.5, 41),
    Size(r"\footnotesize", 38.8, 47),
    Size(r"\scriptsize", 42.7, 57),
)
_LABEL, _GAP = 9.0, 0.55  # ems: the least for labels that wrap, and between columns
_LONGEST_HEADING = 20  # characters on a line
_WHOLE = 40  # characters; in a longer cell the interval always goes under its estimate
_EMS = {**dict.fromkeys(" .,:;[]il", 0.3), **dict.fromkeys("()-frt", 0.39)}


def as_latex(grid: Grid) -> str:
    """Lay the table out with its notes."""
    size = size_for([grid])
    notes = rf"\smallskip\noindent {latex_text(' '.join(grid.notes))}\par"
    return in_size(size, f"{tabulars(grid, size)}\n{notes}")


def size_for(grids: Sequence[Grid]) -> Size:
    """Return the largest type in which all these tables fit, or else the smallest."""
    return next((s for s in _SIZES if all(_fits(grid, s, _WHOLE) for grid in grids)), _SIZES[-1])


def in_size(size: Size, body: str) -> str:
    """Make a piece to input, whose settings do not affect the rest of the document."""
    settings = r"\setlength{\tabcolsep}{2pt}\renewcommand{\arraystretch}{1.15}"
    return latex_group(f"{size.command}{settings}\n{body}\n")


def tabulars(grid: Grid, size: Size) -> str:
    """Write a table without its notes. If it is too wide, stack long intervals, then split it."""
    panels = grid.panels(lambda panel: _fits(panel, size, 0))
    longest = next((n for n in range(_WHOLE, 0, -1) if all(_fits(p, size, n) for p in panels)), 0)
    joint = "\n" + r"\medskip\noindent\textit{Continued}\par\nopagebreak" + "\n"
    return joint.join(page for panel in panels for page in _pages(panel, size, longest))


def _ems(*lines: str) -> float:
    """Estimate the width of the longest line, erring on the wide side."""

    def width(c: str) -> float:
        return _EMS.get(c, 0.5 if c.isdigit() else 0.54 if c.islower() and c not in "mw" else 0.8)

    return max((sum(map(width, line)) for line in lines), default=0)


def _label_ems(line: Line) -> float:
    return 1 + _ems(line.level) if line.level else 1.16 * _ems(line.variable)  # which is bold


def _pieces(cell: str, longest: int) -> list[str]:
    return re.split(r" (?=[(\[])", cell, maxsplit=1) if len(cell) > longest else [cell]


def _heading(name: str) -> list[str]:
    return textwrap.wrap(name, _LONGEST_HEADING)


def _room_for_labels(grid: Grid, size: Size, longest: int) -> float:
    lines = [*grid.body, *grid.foot]
    widths = [
        _GAP + _ems(*_heading(name), *(p for x in lines for p in _pieces(x.cells[j], longest)))
        for j, name in enumerate(grid.names[1:])
    ]
    for text, first, count in grid.spans:
        shortfall = _GAP + _ems(*_heading(text)) - sum(widths[first - 1 : first - 1 + count])
        widths[first - 1] += max(shortfall, 0)
    return size.ems - sum(widths)


def _fits(grid: Grid, size: Size, longest: int) -> bool:
    needed = max(_ems(grid.names[0]), *map(_label_ems, [*grid.body, *grid.foot]))
    return _room_for_labels(grid, size, longest) >= min(needed, _LABEL)


def _stack(pieces: list[str], side: str = "r", base: str = "t") -> str:
    text = r"\\{}".join(re.sub(r"(?<!\w)-(?=\d)", "$-$", latex_text(piece)) for piece in pieces)
    if len(pieces) < 2:
        return text
    return rf"\begin{{tabular}}[{base}]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}"


def _head(grid: Grid) -> list[str]:
    columns = r"@{\extracolsep{\fill}}l" + "r" * len(grid.headings) + "@{}"
    lines = [rf"\noindent\begin{{tabular*}}{{\linewidth}}{{{columns}}}", r"\hline"]
    if grid.spans:
        over, rules, at = "", "", 1
        for name, first, count in grid.spans:
            text = _stack(_heading(name), "c", "b")
            over += " &" * (first - at + 1) + rf" \multicolumn{{{count}}}{{c}}{{{text}}}"
            rules += rf"\cline{{{first + 1}-{first + count}}}"
            at = first + count
        lines += [over + r" \\", rules]
    names = (_stack(_heading(name), base="b") for name in grid.names)
    return [*lines, " & ".join(names) + r" \\", r"\hline"]


def _pages(grid: Grid, size: Size, longest: int) -> list[str]:
    """Write one table for each page, and break between variables where that is enough."""
    room = max(_room_for_labels(grid, size, longest), _LABEL)

    def row(line: Line, is_bold: bool) -> tuple[str, int]:
        label, cells = latex_text(line.label), [_pieces(c, longest) for c in line.cells]
        height = max(map(len, cells))
        if line.level:
            label = rf"\hspace*{{1em}}{label}"
        elif is_bold:
            label = rf"\textbf{{{label}}}"
        if _label_ems(line) > room:
            label = rf"\parbox[t]{{{room:.1f}em}}{{\raggedright\hangindent=1em {label}\strut}}"
            height = max(height, int(_label_ems(line) / (room - 2)) + 1)
        return " & ".join([label, *map(_stack, cells)]) + r" \\", height

    blocks = [
        [row(line, True) for line in lines]
        for _, lines in groupby(grid.body, lambda line: line.variable)
    ]
    if grid.foot:
        blocks.append([(r"\hline", 0), *(row(line, False) for line in grid.foot)])
    most = size.lines - 1 - sum(max(len(_heading(h[i])) for h in grid.headings) for i in (0, 1))
    pages: list[list[str]] = []
    left = -1
    for block in blocks:
        is_short = sum(height for _, height in block) <= most
        for together in [block] if is_short else [[each] for each in block]:
            if (needed := sum(height for _, height in together)) > left:
                pages.append(_head(grid))
                left = most
            pages[-1] += [text for text, _ in together if text != pages[-1][-1] or "&" in text]
            left -= needed
    return ["\n".join([*page, r"\hline", r"\end{tabular*}\par"]) for page in pages]
