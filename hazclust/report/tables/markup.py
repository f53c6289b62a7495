"""A table as text, CSV, Markdown and HTML. Every label is escaped, and so stays text."""

import re
import textwrap
from collections.abc import Sequence

from hazclust.frames.printing import printable
from hazclust.report import render
from hazclust.report.tables.grid import STUB, Grid


def as_text(grid: Grid) -> str:
    """Lay the table out for a terminal."""
    grid = grid.respelt(printable)
    widths = grid.widths

    def row(label: str, cells: Sequence[str]) -> str:
        padded = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        return "  ".join([label.ljust(widths[0]), *padded]).rstrip()

    over, rule = "", "-" * (sum(widths) + 2 * len(widths) - 2)
    for text, first, count in grid.spans:
        over = over.ljust(sum(widths[:first]) + 2 * first)
        over += text.center(sum(widths[first : first + count]) + 2 * count - 2)
    lines = [*[over.rstrip()] * bool(over), row(STUB, grid.names[1:]), rule]
    for block in filter(None, (grid.body, grid.foot)):
        lines += [*(row("  " * bool(x.level) + x.label, x.cells) for x in block), rule]
    return "\n".join(lines + textwrap.wrap(" ".join(grid.notes), max(len(rule), 60)))


def as_csv(grid: Grid) -> str:
    """Lay the table out for a program or a spreadsheet, with the level in a column of its own."""
    rows = [[line.variable, line.level, *line.cells] for line in (*grid.body, *grid.foot)]
    heading = [STUB, "Level", *grid.flat_headings]
    return render.csv_text([heading, *rows, *([note] for note in grid.notes)])


def as_markdown(grid: Grid) -> str:
    """Lay the table out as a pipe table."""

    def row(label: str, cells: Sequence[str]) -> str:
        return f"| {' | '.join([label, *map(_markdown, cells)])} |"

    lines = [row(STUB, grid.flat_headings), "|:---|" + "---:|" * len(grid.headings)]
    for line in (*grid.body, *grid.foot):
        lines.append(row("&emsp;" * bool(line.level) + _markdown(line.label), line.cells))
    return "\n".join([*lines, "", _markdown(" ".join(grid.notes)), ""])


def _markdown(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|~$^@#]", r"\\\g<0>", text)
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def as_html(grid: Grid) -> str:
    """Lay the table out for a notebook."""
    rule = "border-bottom:1px solid;"

    def cell(tag: str, text: str, style: str, count: int = 1) -> str:
        span = f' colspan="{count}"' * (count > 1)
        return f'<{tag}{span} style="padding:2px 10px;{style}">{render.html_text(text)}</{tag}>'

    def row(tag: str, texts: Sequence[str], first: str, style: str) -> str:
        cells = [cell(tag, texts[0], f"text-align:left;{first}{style}")]
        cells += [cell(tag, t, f"text-align:right;white-space:nowrap;{style}") for t in texts[1:]]
        return f"<tr>{''.join(cells)}</tr>"

    parts = [
        render.html_division("hazclust-table"),
        '<table style="border-collapse:collapse;border-top:1px solid;margin:1em 0 0.3em"><thead>',
    ]
    if grid.spans:
        over, at = [], 0
        for text, first, count in grid.spans:
            over += [cell("th", "", "", first - at)] * (first > at)
            over.append(cell("th", text, f"text-align:center;{rule}", count))
            at = first + count
        parts.append(f"<tr>{''.join(over)}</tr>")
    parts += [row("th", grid.names, "", rule), "</thead><tbody>"]
    for block in (grid.body, grid.foot):
        for place, line in enumerate(block, 1):
            style = (
                "padding-left:2em;" if line.level else "font-weight:bold;" * (block is grid.body)
            )
            parts.append(row("td", [line.label, *line.cells], style, rule * (place == len(block))))
    notes = render.html_text(" ".join(grid.notes))
    return "\n".join([*parts, "</tbody></table>", f"<div><small>{notes}</small></div>", "</div>"])


def as_web_page(grid: Grid) -> str:
    """Make the HTML a page of its own, which names its encoding."""
    head = (
        '<!DOCTYPE html>\n<html lang="en">\n<head><meta charset="utf-8"><title>Table</title></head>'
    )
    return f"{head}\n<body>\n{as_html(grid)}\n</body>\n</html>\n"
