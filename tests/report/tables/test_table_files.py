import csv
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import docx
import openpyxl
import pytest

from hazclust import regression_table

LABELS = {"age": "=1+1", "gender": "<b>", ("gender", "male"): "a|b & 5% $x_1$\x07≥"}
MALE = "a|b & 5% $x_1$ ≥"


@pytest.fixture(scope="module", params=["regression", "one"])
def table(request, result):
    if request.param == "one":
        return result.table_one("cluster", labels=LABELS | {"gender": "Sex", "cluster": "<b>"})
    return regression_table({"=2+2": result, "<i>": result}, LABELS)


@pytest.fixture
def saved(table, tmp_path):
    def saved(suffix):
        table.save(path := tmp_path / f"table.{suffix}")
        return path

    return saved


def rows_of(table):
    return [[level or name, *cells] for (name, level), cells in table.frame.iterrows()]


def assert_holds(found, table):
    """After two rows of headings come the table's own."""
    expected = rows_of(table)
    assert found[2 : 2 + len(expected)] == expected
    assert {"=1+1", "<b>", MALE} <= {cell for row in found for cell in row}


def test_word(table, saved):
    document = docx.Document(saved("docx"))
    assert_holds([[cell.text for cell in row.cells] for row in document.tables[0].rows], table)
    assert str(table).split()[-1] == document.paragraphs[-1].text.split()[-1]


def test_excel_holds_no_formula(table, saved):
    rows = list(openpyxl.load_workbook(saved("xlsx")).active.iter_rows())
    assert "f" not in {cell.data_type for row in rows for cell in row}
    text = [
        [f"{c.value:,}" if isinstance(c.value, int) else c.value or "" for c in r] for r in rows
    ]
    assert_holds(text, table)


def test_html(table, saved):
    assert table._repr_html_() in saved("html").read_text("utf-8")
    tree = ElementTree.fromstring(table._repr_html_())
    assert_holds([["".join(cell.itertext()) for cell in row] for row in tree.iter("tr")], table)


def test_csv_holds_no_formula(table, saved):
    rows = list(csv.reader(saved("csv").read_text("utf-8-sig").splitlines()))
    assert not any(cell.startswith("=") for row in rows for cell in row)
    assert "'=1+1" in [row[0] for row in rows]
    assert [row[2:] for row in rows[1 : len(table.frame) + 1]] == table.frame.to_numpy().tolist()


def test_markdown_and_latex_are_escaped(table, saved):
    markdown, latex = (saved(suffix).read_text("utf-8") for suffix in ("md", "tex"))
    assert "&lt;b&gt;" in markdown and r"a\|b &amp; 5% \$x\_1\$" in markdown
    lines = markdown.split("\n\n")[0].replace(r"\|", "").splitlines()
    assert {line.count("|") for line in lines} == {table.frame.shape[1] + 2}
    assert r"\textless{}b\textgreater{}" in latex and r"\& 5\% \$x\_1\$" in latex
    assert latex.isascii() and latex.count("{") == latex.count("}")


@pytest.mark.parametrize(("suffix", "module"), [("docx", "docx"), ("xlsx", "openpyxl")])
def test_a_missing_library_is_named_and_no_file_is_left(
    saved, monkeypatch, tmp_path, suffix, module
):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"hazclust\[office\]"):
        saved(suffix)
    assert not list(tmp_path.iterdir())


def test_negative_figures_stay_figures_in_csv(cohort, result, tmp_path):
    result.table_one(data=(-cohort["age"]).rename("minus")).save(tmp_path / "table.csv")
    assert "'" not in (tmp_path / "table.csv").read_text("utf-8-sig")


@pytest.fixture(scope="module", params=["models", "subgroups", "levels"])
def large(request, cohort, result):
    if request.param == "models":
        models = {f"Adjusted for all that is known, model {i}": result for i in range(6)}
        return regression_table(models, {"age": "Age at admission to hospital, in whole years"})
    if request.param == "subgroups":
        return result.table_one(cohort["age"].rank(method="first").astype(int) % 12)
    return result.table_one("gender", (cohort.index.to_series() % 120).astype(str).rename("ward"))


def test_a_large_table_fits_the_pages_of_an_article(large, tmp_path):
    large.save(tmp_path / "table.tex")
    latex = (tmp_path / "table.tex").read_text()
    assert latex.count(r"\begin{tabular*}") > 1
    for cell in large.frame.to_numpy().ravel():
        assert all(word in latex for word in re.findall(r"[\d.,]+", cell))
    if not shutil.which("pdflatex"):
        pytest.skip("LaTeX is not installed")
    page = r"\documentclass{article}\begin{document}\input{table}\end{document}"
    (tmp_path / "page.tex").write_text(page)
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "page.tex"]
    assert b"Overfull" not in subprocess.check_output(command, cwd=tmp_path)


def test_word_gives_every_figure_of_a_large_table_room(large, tmp_path):
    large.save(tmp_path / "table.docx")
    columns = []
    for part in docx.Document(tmp_path / "table.docx").tables:
        cells = [[cell.text for cell in row.cells] for row in part.rows][2:]
        for column, texts in list(zip(part.columns, zip(*cells, strict=True), strict=True))[1:]:
            assert column.width.pt > 3.5 * max(map(len, texts)) + 11  # the margins of a cell
            columns.append(list(texts))
    assert columns == large.frame.to_numpy().T.tolist()
