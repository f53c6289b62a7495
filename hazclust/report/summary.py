"""A summary as text, CSV, HTML and LaTeX. `summarise` words it."""

import textwrap
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import pandas as pd

from hazclust._storage.records import Layout, Versioned
from hazclust.frames.printing import printable
from hazclust.report.sections import Section
from hazclust.report.tables import latex, markup
from hazclust.report.tables.latex_text import latex_text

_WIDTH = 88


class Report(NamedTuple):
    """A title, facts in two columns, tables and notes."""

    title: str
    subtitle: str
    facts: Sequence[tuple[str, str, str, str]]
    tables: Sequence[Section]
    notes: Sequence[str]


class Summary(Versioned):
    """A fit's summary. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    tables : dict of str to pandas.DataFrame
        The unrounded numbers: ``"model"``, ``"coefficients"``, ``"baseline"``, and where the fit
        has them ``"constancy"`` (of the tvc terms), ``"curves"``, ``"frailty"`` and ``"clusters"``.
    notes : list of str
        What the reader should know, including every warning of the fit.
    """

    _layouts: ClassVar = {"_report": Layout(Report, tables=Layout(Section).each_at("tables"))}

    def __init__(self, report: Report, tables: dict[str, pd.DataFrame]):
        self._report = report
        self.tables = tables
        self.notes = list(report.notes)

    def as_text(self) -> str:
        """Return the summary as plain text."""
        report = self._report
        cells = [[*map(markup.terminal_text, fact)] for fact in report.facts]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        facts = [
            "{}  {}      {}  {}".format(*map(str.ljust, row, widths)).rstrip() for row in cells
        ]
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

    def as_html(self) -> str:
        """Return the summary as a piece of HTML."""
        report = self._report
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
            items = (f"<li>{markup.html_text(note)}</li>" for note in report.notes)
            parts += ["<ul>", *items, "</ul>"]
        return markup.html_division("hazclust-summary", parts)

    def as_latex(self) -> str:
        """Return the summary as a piece of LaTeX, which needs no package."""
        report = self._report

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

    def as_csv(self) -> str:
        """Return the summary as comma-separated text, rounded as it prints."""
        report = self._report
        rows: list[Sequence[str]] = [[report.title], [report.subtitle], *report.facts]
        for table in report.tables:
            rows += [[], table.heading, *table.rows, *([text] for text in table.footnotes)]
        if report.notes:
            rows += [[], *([note] for note in report.notes)]
        return markup.csv_text(rows)

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
