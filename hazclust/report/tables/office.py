"""A table as an Excel workbook or a Word document. Both libraries are optional."""

import importlib
import io
import re
import textwrap
from datetime import UTC, datetime
from typing import Any

from hazclust.report.tables.grid import Grid, Line

_LONGEST_LABEL = 40  # characters; a longer one wraps
_POINTS_ACROSS = 468  # a page within margins of an inch


def _library(module: str, package: str, program: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'Saving for {program} needs {package}: pip install "hazclust[office]". The formats '
            ".csv, .md, .html and .tex need nothing more."
        ) from error


def _lines(grid: Grid) -> tuple[list[Line], int, set[int]]:
    """Return all rows, how many of them are headings, and those with a rule beneath."""
    heads = [Line(grid.names[0], "", grid.names[1:])]
    if grid.spans:
        over = {first: text for text, first, _ in grid.spans}
        heads.insert(0, Line("", "", [over.get(j, "") for j in range(1, len(grid.names))]))
    lines = [*heads, *grid.body, *grid.foot]
    return lines, len(heads), {len(heads) - 1, len(heads) + len(grid.body) - 1, len(lines) - 1}


def _saved(document: Any) -> bytes:
    file = io.BytesIO()
    document.save(file)
    return file.getvalue()


def as_excel(grid: Grid) -> bytes:
    """Return a workbook of one sheet, which prints on the width of a page."""
    openpyxl = _library("openpyxl", "openpyxl", "Excel")
    styles, book = openpyxl.styles, openpyxl.Workbook()
    sheet, rule = book.active, styles.Side(style="thin")
    lines, n_heads, ruled = _lines(grid)
    widths = [min(grid.widths[0], _LONGEST_LABEL) + 6, *(width + 3 for width in grid.widths[1:])]

    def put(row: int, column: int, text: str) -> Any:
        cell = sheet.cell(row + 1, column + 1, text or None)
        if text:  # never a formula, not even after it is edited
            cell.data_type, cell.quotePrefix = "s", True
        return cell

    for i, line in enumerate(lines):
        is_span = i < n_heads - 1
        for j, text in enumerate([line.label, *line.cells]):
            if j and i >= n_heads and re.fullmatch(r"\d[\d,]*", text):
                cell = sheet.cell(i + 1, j + 1, int(text.replace(",", "")))
                cell.number_format = "#,##0"
            else:
                cell = put(i, j, text)
            is_variable = not (j or line.level) and i < n_heads + len(grid.body)
            cell.font = styles.Font(name="Calibri", size=11, bold=i < n_heads or is_variable)
            cell.alignment = styles.Alignment(
                horizontal="center" if is_span else "right" if j else "left",
                vertical="top",
                indent=int(not j and bool(line.level)),
                wrap_text=not j,
            )
            is_ruled = i in ruled or (is_span and text)
            cell.border = styles.Border(top=None if i else rule, bottom=rule if is_ruled else None)
        # Bold type is wider than the unit of the widths, and not every program makes room.
        if (n_lines := len(textwrap.wrap(line.label, _LONGEST_LABEL))) > 1:
            sheet.row_dimensions[i + 1].height = 15 * n_lines
    for _, first, count in grid.spans:
        sheet.merge_cells(None, 1, first + 1, 1, first + count)
    notes = " ".join(grid.notes)
    cell = put(len(lines), 0, notes)
    cell.font = styles.Font(name="Calibri", size=9)
    cell.alignment = styles.Alignment(wrap_text=True, vertical="top")
    sheet.merge_cells(None, len(lines) + 1, 1, len(lines) + 1, len(widths))
    sheet.row_dimensions[len(lines) + 1].height = 13 * (len(notes) // sum(widths) + 2)
    for j, width in enumerate(widths, 1):
        sheet.column_dimensions[openpyxl.utils.get_column_letter(j)].width = width
    sheet.title, sheet.sheet_view.showGridLines, book.properties.creator = "Table", False, None
    sheet.freeze_panes, sheet.print_title_rows = f"B{n_heads + 1}", f"1:{n_heads}"
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    return _saved(book)


def as_word(grid: Grid) -> bytes:
    """Return a document with the table and its notes; a wide one lies on its side."""
    docx = _library("docx", "python-docx", "Word")
    document, points = docx.Document(), docx.shared.Pt
    page, across = document.sections[0], _POINTS_ACROSS
    page.left_margin = page.right_margin = points(72)
    if _least_points(grid) > across:
        page.orientation = docx.enum.section.WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height, across = page.page_height, page.page_width, 648
    style = document.styles["Normal"]
    style.font.name, style.font.size = "Times New Roman", points(9)
    style.paragraph_format.space_before = style.paragraph_format.space_after = points(1.5)
    style.paragraph_format.line_spacing = 1

    # Word would break the figures of a wider table in the middle.
    for place, panel in enumerate(grid.panels(lambda panel: _least_points(panel) <= across)):
        if place:
            paragraph = document.add_paragraph()
            paragraph.add_run("Continued").italic = True
            paragraph.paragraph_format.page_break_before = True
        _add_table(docx, document, panel, across)
    document.add_paragraph().add_run(" ".join(grid.notes)).font.size = points(8)
    about = document.core_properties
    about.author = about.comments = ""
    about.created = about.modified = datetime.now(UTC)
    return _saved(document)


def _points(grid: Grid) -> list[float]:
    """Return the widths that the columns need in type of 9 points."""
    return [3.7 * length + 16 for length in (min(grid.widths[0], _LONGEST_LABEL), *grid.widths[1:])]


def _least_points(grid: Grid) -> float:
    labels, *cells = _points(grid)
    return min(labels, 95) + sum(cells)


def _add_table(docx: Any, document: Any, grid: Grid, across: float) -> None:
    lines, n_heads, ruled = _lines(grid)
    widths, points = _points(grid), docx.shared.Pt
    widths[0] = max(min(widths[0] + 20, across - sum(widths[1:])), min(widths[0], 95))
    widths = [width * across / sum(widths) for width in widths]

    def element(parent: Any, tag: str, **attributes: str) -> Any:
        named = {docx.oxml.ns.qn(f"w:{key}"): value for key, value in attributes.items()}
        parent.append(child := docx.oxml.OxmlElement(f"w:{tag}", named))
        return child

    table = document.add_table(len(lines), len(widths))
    table.autofit, sides = False, docx.enum.text.WD_ALIGN_PARAGRAPH
    for column, width in zip(table.columns, widths, strict=True):
        column.width = points(width)
    for i, (line, row) in enumerate(zip(lines, table.rows, strict=True)):
        is_span, cells = i < n_heads - 1, row.cells
        for cell, width in zip(cells, widths, strict=True):
            cell.width = points(width)
        for _, first, count in grid.spans if is_span else ():
            cells[first].merge(cells[first + count - 1])
        for j, (cell, text) in enumerate(zip(cells, [line.label, *line.cells], strict=True)):
            paragraph = cell.paragraphs[0]
            is_variable = not (j or line.level) and i < n_heads + len(grid.body)
            paragraph.add_run(text).bold = i < n_heads or is_variable
            paragraph.alignment = sides.CENTER if is_span else sides.RIGHT if j else sides.LEFT
            if line.level and not j:
                paragraph.paragraph_format.left_indent = points(10)
            edges = ["top"] * (not i) + ["bottom"] * (i in ruled or (is_span and bool(text)))
            borders = element(cell._tc.get_or_add_tcPr(), "tcBorders") if edges else None
            for edge in edges:
                element(borders, edge, val="single", sz="6", color="000000")
        if i < n_heads:  # repeated on every page
            element(row._tr.get_or_add_trPr(), "tblHeader")
