"""A table as text, CSV, Markdown and HTML. Every label is escaped, and so stays text."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence

from hazclust.frames.printing import printable, without_controls
from hazclust.report.tables.grid import Grid

HTML_MARGIN = "margin:1em 0 0.3em"
_NUMBER = r"[-+]?(?:inf|[\d.,]+(?:e[-+]?\d+)?)"
_NUMBERS = re.compile(rf"{_NUMBER}(?: to {_NUMBER}| [(\[]{_NUMBER}(?: {_NUMBER})?[)\]])?")


def as_text(grid: Grid) -> str:
    """Lay the table out for a terminal."""
    grid = grid.map_text(terminal_text)
    widths, (heading, *rows) = grid.widths, text_rows(grid)
    over, rule = "", "-" * (sum(widths) + 2 * len(widths) - 2)
    for text, first, count in grid.spans:
        over = over.ljust(sum(widths[:first]) + 2 * first)
        over += text.center(sum(widths[first : first + count]) + 2 * count - 2)
    lines = [*[over.rstrip()] * bool(over), heading, rule]
    for block in filter(None, (rows[: len(grid.body)], rows[len(grid.body) :])):
        lines += [*block, rule]
    return "\n".join(lines + textwrap.wrap(" ".join(grid.notes), max(len(rule), 60)))


def text_rows(grid: Grid) -> list[str]:
    """Return the names of the columns and then every row, aligned for a terminal."""
    grid = grid.map_text(terminal_text)
    first, *others = grid.widths
    return [
        "  ".join([label.ljust(first), *map(str.rjust, cells, others)]).rstrip()
        for label, *cells in grid.indented_rows
    ]


def terminal_text(text: str) -> str:
    """Put text on one line, in characters that the terminal can show."""
    return printable(" ".join(text.splitlines()))


def as_csv(grid: Grid) -> str:
    """Lay the table out for a program or a spreadsheet, with the level in a column of its own."""
    rows = [[line.variable, line.level, *line.cells] for line in (*grid.body, *grid.foot)]
    heading = [grid.stub, "Level", *grid.flat_headings]
    return csv_text([heading, *rows, *([note] for note in grid.notes)])


def csv_text(rows: Sequence[Sequence[str]]) -> str:
    """Write rows of any length as CSV, with as many cells in each."""
    width, text = max(map(len, rows)), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([*map(_csv, row), *[""] * (width - len(row))] for row in rows)
    return text.getvalue()


def _csv(text: str) -> str:
    text = without_controls(" ".join(text.splitlines()))
    # A spreadsheet would run such a label as a formula.
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBERS.fullmatch(text)
    return "'" * is_formula + text


def as_markdown(grid: Grid) -> str:
    """Lay the table out as a pipe table."""

    def row(label: str, cells: Sequence[str]) -> str:
        return f"| {' | '.join([label, *map(_markdown, cells)])} |"

    lines = [row(grid.stub, grid.flat_headings), "|:---|" + "---:|" * len(grid.headings)]
    for line in (*grid.body, *grid.foot):
        lines.append(row("&emsp;" * bool(line.level) + _markdown(line.label), line.cells))
    return "\n".join([*lines, "", _markdown(" ".join(grid.notes)), ""])


def _markdown(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|~$^@#]", r"\\\g<0>", text)
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def as_html(grid: Grid) -> str:
    """Lay the table out for a notebook."""
    return html_division("hazclust-table", [html_table(grid), html_note(" ".join(grid.notes))])


def html_table(grid: Grid) -> str:
    """Write the table without its notes."""
    rule = "border-bottom:1px solid;"

    def row(tag: str, texts: Sequence[str], first: str, style: str) -> str:
        cells = [html_cell(tag, texts[0], f"text-align:left;{first}{style}")]
        right = f"text-align:right;white-space:nowrap;{style}"
        cells += [html_cell(tag, text, right) for text in texts[1:]]
        return f"<tr>{''.join(cells)}</tr>"

    parts = [f'<table style="border-collapse:collapse;border-top:1px solid;{HTML_MARGIN}"><thead>']
    if grid.spans:
        over, at = [], 0
        for text, first, count in grid.spans:
            over += [html_cell("th", "", "", first - at)] * (first > at)
            over.append(html_cell("th", text, f"text-align:center;{rule}", count))
            at = first + count
        parts.append(f"<tr>{''.join(over)}</tr>")
    parts += [row("th", grid.names, "", rule), "</thead><tbody>"]
    for block in (grid.body, grid.foot):
        for place, line in enumerate(block, 1):
            style = (
                "padding-left:2em;" if line.level else "font-weight:bold;" * (block is grid.body)
            )
            parts.append(row("td", [line.label, *line.cells], style, rule * (place == len(block))))
    return "\n".join([*parts, "</tbody></table>"])


def html_cell(tag: str, text: str, style: str, n_columns: int = 1) -> str:
    """Write one cell of a table."""
    span = f' colspan="{n_columns}"' * (n_columns > 1)
    return f'<{tag}{span} style="padding:2px 10px;{style}">{html_text(text)}</{tag}>'


def html_note(text: str) -> str:
    """Write a note beneath a table."""
    return f"<div><small>{html_text(text)}</small></div>"


def html_division(name: str, parts: Sequence[str]) -> str:
    """Enclose the parts, with classes that keep Jupyter's MathJax away from dollar signs."""
    opening = f'<div class="{name} tex2jax_ignore mathjax_ignore" style="max-width:56em">'
    return "\n".join([opening, *parts, "</div>"])


def html_text(text: str) -> str:
    """Escape text for HTML."""
    # A maths delimiter in an element of its own cannot pair with another.
    return html.escape(without_controls(text)).replace("$", "<span>$</span>")


def as_web_page(grid: Grid) -> str:
    """Make the HTML a page of its own, which names its encoding."""
    head = '<head><meta charset="utf-8"><title>Table</title></head>'
    return f'<!DOCTYPE html>\n<html lang="en">\n{head}\n<body>\n{as_html(grid)}\n</body>\n</html>\n'
