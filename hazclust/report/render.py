"""A summary as text, CSV, HTML and LaTeX. The writers in tables/ lay out its tables."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from hazclust.frames.printing import printable
from hazclust.report.tables import latex, markup
from hazclust.report.tables.grid import Grid, Line
from hazclust.report.tables.latex_text import latex_text

_WIDTH = 88


class Section(NamedTuple):
    """Cells of text. The first column holds labels, and the heading's first cell the title."""

    heading: Sequence[str]
    rows: Sequence[Sequence[str]]
    footnotes: Sequence[str] = ()

    @property
    def grid(self) -> Grid:
        title, *names = self.heading
        lines = [Line(label, "", cells) for label, *cells in self.rows]
        return Grid([("", name) for name in names], lines, (), self.footnotes, title)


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
    cells = [[*map(markup.terminal_text, fact)] for fact in report.facts]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    facts = ["{}  {}      {}  {}".format(*map(str.ljust, row, widths)).rstrip() for row in cells]
    tables = [markup.text_rows(table.grid) for table in report.tables]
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


def as_csv(report: Report) -> str:
    """Lay the report out for a spreadsheet, with as many cells in every row."""
    rows: list[Sequence[str]] = [[report.title], [report.subtitle], *report.facts]
    for table in report.tables:
        rows += [[], table.heading, *table.rows, *([text] for text in table.footnotes)]
    if report.notes:
        rows += [[], *([note] for note in report.notes)]
    return markup.csv_text(rows)


def as_html(report: Report) -> str:
    """Lay the report out for a notebook or a web page."""
    title, subtitle = markup.html_text(report.title), markup.html_text(report.subtitle)
    parts = [f"<h3>{title}</h3>", f"<code>{subtitle}</code>"]
    parts.append(f'<table style="border-collapse:collapse;{markup.HTML_MARGIN}">')
    for fact in report.facts:
        pairs = zip(["th", "td"] * 2, fact, strict=True)
        cells = (markup.html_cell(tag, text, "text-align:left;") for tag, text in pairs)
        parts.append(f"<tr>{''.join(cells)}</tr>")
    parts.append("</table>")
    for table in report.tables:
        parts += [markup.html_table(table.grid), *map(markup.html_note, table.footnotes)]
    if report.notes:
        parts += ["<ul>", *(f"<li>{markup.html_text(note)}</li>" for note in report.notes), "</ul>"]
    return markup.html_division("hazclust-summary", parts)


def as_latex(report: Report) -> str:
    """Lay the report out for LaTeX, with no need of any package."""

    def small(text: str) -> str:
        return rf"\noindent{{\footnotesize {latex_text(text)}\par}}"

    size = latex.size_for([table.grid for table in report.tables])
    facts = [
        r"\smallskip\noindent\begin{tabular}{@{}l@{\quad}l@{\qquad}l@{\quad}l@{}}",
        *(" & ".join(map(latex_text, fact)) + r" \\" for fact in report.facts),
        r"\end{tabular}",
    ]
    parts = [
        rf"\noindent\textbf{{{latex_text(report.title)}}}",
        rf"\noindent\texttt{{{latex_text(report.subtitle)}}}",
        "\n".join(facts),
    ]
    for table in report.tables:
        parts += [rf"\medskip{latex.tabulars(table.grid, size)}\smallskip"]
        parts += map(small, table.footnotes)
    return latex.in_size(size, "\n\n".join([*parts, r"\medskip", *map(small, report.notes)]))
