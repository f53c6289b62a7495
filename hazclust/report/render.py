"""A report as text, CSV, HTML and LaTeX. Every label is escaped, and so stays text."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from hazclust.frames.printing import printable, without_controls
from hazclust.report.latex_text import latex_group, latex_text

_WIDTH = 88
_NUMBER = r"[-+]?(?:inf|[\d.,]+(?:e[-+]?\d+)?)"
_NUMBERS = re.compile(rf"{_NUMBER}(?: to {_NUMBER}| [(\[]{_NUMBER}(?: {_NUMBER})?[)\]])?")


class Section(NamedTuple):
    """Cells of text. The first column holds labels, and the heading's first cell the title."""

    heading: Sequence[str]
    rows: Sequence[Sequence[str]]
    footnotes: Sequence[str] = ()


Table = Section  # its name in pickles of 0.1.0 and 0.2.0


class Report(NamedTuple):
    """A title, facts in two columns, tables and notes."""

    title: str
    subtitle: str
    facts: Sequence[tuple[str, str, str, str]]
    tables: Sequence[Section]
    notes: Sequence[str]


def as_text(report: Report) -> str:
    """Lay the report out for a terminal."""
    facts = _aligned(report.facts, "<<<<", gaps=(2, 6, 2))
    tables = [
        _aligned([table.heading, *table.rows], "<" + ">" * (len(table.heading) - 1))
        for table in report.tables
    ]
    width = max(len(line) for block in (facts, *tables) for line in block)
    wrap_at = max(min(width, _WIDTH), 72)
    lines = [report.title, *textwrap.wrap(report.subtitle, wrap_at), "=" * width, *facts]
    for table, (heading, *rows) in zip(report.tables, tables, strict=True):
        lines += ["", heading, "-" * width, *rows]
        lines += [line for text in table.footnotes for line in textwrap.wrap(text, wrap_at)]
    lines.append("=" * width)
    for note in report.notes:
        lines += textwrap.wrap(note, wrap_at, initial_indent="* ", subsequent_indent="  ")
    return printable("\n".join(lines))


def _aligned(rows: Sequence[Sequence[str]], sides: str, gaps: Sequence[int] = ()) -> list[str]:
    cells = [[printable(" ".join(cell.splitlines())) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    spaces = [0, *(gaps or [2] * (len(sides) - 1))]
    return [
        "".join(
            f"{' ' * space}{cell:{side}{width}}"
            for cell, side, width, space in zip(row, sides, widths, spaces, strict=True)
        ).rstrip()
        for row in cells
    ]


def as_csv(report: Report) -> str:
    """Lay the report out for a spreadsheet, with as many cells in every row."""
    rows: list[Sequence[str]] = [[report.title], [report.subtitle], *report.facts]
    for table in report.tables:
        rows += [[], table.heading, *table.rows, *([text] for text in table.footnotes)]
    if report.notes:
        rows += [[], *([note] for note in report.notes)]
    return csv_text(rows)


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


def as_html(report: Report) -> str:
    """Lay the report out for a notebook or a web page."""

    def row(
        cells: Sequence[str], tags: Sequence[str], sides: Sequence[str], style: str = ""
    ) -> str:
        parts = (
            f'<{tag} style="text-align:{side};padding:2px 10px;{style}">{html_text(cell)}</{tag}>'
            for cell, tag, side in zip(cells, tags, sides, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    opening = '<table style="border-collapse:collapse;margin:1em 0 0.3em">'
    parts = [html_division("hazclust-summary")]
    parts += [
        f"<h3>{html_text(report.title)}</h3>",
        f"<code>{html_text(report.subtitle)}</code>",
        opening,
    ]
    parts += [row(fact, ["th", "td"] * 2, ["left"] * 4) for fact in report.facts]
    parts.append("</table>")
    for table in report.tables:
        size = len(table.heading)
        sides = ["left"] + ["right"] * (size - 1)
        heading = row(table.heading, ["th"] * size, sides, "border-bottom:1px solid")
        parts += [opening, f"<thead>{heading}</thead><tbody>"]
        parts += [row(cells, ["td"] * size, sides) for cells in table.rows]
        parts.append("</tbody></table>")
        parts += [f"<div><small>{html_text(text)}</small></div>" for text in table.footnotes]
    if report.notes:
        parts += ["<ul>", *(f"<li>{html_text(note)}</li>" for note in report.notes), "</ul>"]
    return "\n".join([*parts, "</div>"])


def html_division(name: str) -> str:
    """Open a division whose classes keep Jupyter's MathJax away from dollar signs in labels."""
    return f'<div class="{name} tex2jax_ignore mathjax_ignore" style="max-width:56em">'


def html_text(text: str) -> str:
    """Escape text for HTML."""
    # A maths delimiter in an element of its own cannot pair with another.
    return html.escape(without_controls(text)).replace("$", "<span>$</span>")


def as_latex(report: Report) -> str:
    """Lay the report out for LaTeX, with no need of any package."""

    def tabular(columns: str, *blocks: Sequence[Sequence[str]]) -> str:
        lines = [rf"\noindent\begin{{tabular}}{{{columns}}}", r"\hline"]
        for block in blocks:
            lines += [" & ".join(map(latex_text, cells)) + r" \\" for cells in block] + [r"\hline"]
        return "\n".join([*lines, r"\end{tabular}\smallskip"])

    def small(text: str) -> str:
        return rf"\noindent{{\footnotesize {latex_text(text)}\par}}"

    parts = [
        r"\small\setlength{\tabcolsep}{3pt}",
        rf"\noindent\textbf{{{latex_text(report.title)}}}",
        rf"\noindent\texttt{{{latex_text(report.subtitle)}}}",
        tabular("llll", report.facts),
    ]
    for table in report.tables:
        columns = "l" + "r" * (len(table.heading) - 1)
        parts += [r"\medskip" + tabular(columns, [table.heading], table.rows)]
        parts += map(small, table.footnotes)
    return latex_group("\n\n".join([*parts, r"\medskip", *map(small, report.notes), ""]))
