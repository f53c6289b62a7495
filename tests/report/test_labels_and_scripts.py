"""Labels are used or reported, and any text survives a terminal, LaTeX and XML."""

import contextlib
import io
import shutil
import subprocess
import zipfile
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from hazclust import regression_table
from hazclust.exceptions import HazClustWarning
from tests.helpers import model_of
from tests.report.drawn import legend

LATIN = ["Śląskie", "Đà Þór «ŋ»", "a\x00b\x1bc", "e\u0301 10⁻⁹ Αθήνα"]
FOREIGN = ["Москва", "北京", "Hà Nội 🙂", "Ħamrun"]


def named(cohort, names):
    data = cohort.assign(place=np.array(names, object)[cohort.index % len(names)])
    data["hospital"] = data["hospital"].astype(str) + names[2]
    return model_of(data, "Surv(time, status) ~ place * gender").fit(3)


@pytest.fixture(scope="module")
def latin(cohort):
    return named(cohort, LATIN)


def test_clusters_take_labels_as_in_table_one(result, ax):
    labels = {("cluster", 1): "Low", "cluster": "Risk", "age": "Age", ("gender", "male"): "Men"}
    result.plot_survival(ax, labels=labels)
    assert legend(ax)[:3] == ["Low", "Cluster 2", "Cluster 3"]
    assert ax.get_legend().get_title().get_text() == "Risk"
    assert "Risk: Low" in result.table_one("cluster", labels=labels).frame


@pytest.mark.parametrize(
    ("key", "hint"),
    [
        ("gendr", 'Did you mean "gender"'),
        (("gender", "M"), 'levels of gender are .*"female"'),
        (("cluster", 4), '"1", "2", "3"'),
        ("male", "a pair"),
    ],
)
def test_a_label_that_matches_nothing_warns(result, ax, key, hint):
    calls = [
        result.table_one,
        lambda **options: regression_table(result, **options),
        lambda **options: result.plot_survival(ax, **options),
        lambda **options: result.plot_hazard_ratios(ax, **options),
        lambda **options: result.plot_effect("gender", ax=ax, **options),
    ]
    for call in calls:
        with pytest.warns(HazClustWarning, match=f"nothing here is called.*{hint}"):
            call(labels={key: "Text", "age": "Age"})


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_everything_prints_in_a_narrow_encoding(latin, result, encoding):
    assert str(regression_table(result)).isascii()
    output = io.TextIOWrapper(io.BytesIO(), encoding)
    with contextlib.redirect_stdout(output):
        print(regression_table(latin), latin.table_one("place"), latin.crude(), latin.summary())
        print(latin, latin.subgroups())
    output.seek(0)
    assert r"\u015al\u0105skie" in output.read()


def test_xml_is_well_formed(latin, tmp_path):
    for suffix in ("docx", "xlsx"):
        latin.table_one("place").save(tmp_path / f"t.{suffix}")
        with zipfile.ZipFile(tmp_path / f"t.{suffix}") as parts:
            trees = [ElementTree.parse(parts.open(n)) for n in parts.namelist() if ".xml" in n]
        assert any("a b c" in tree.getroot().itertext() for tree in trees)
    assert "a b c" in "".join(ElementTree.fromstring(latin.summary().as_html()).itertext())
    for plot in (lambda ax: latin.plot_survival(ax, by="place"), latin.plot_frailties):
        file = io.BytesIO()
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            plot(Figure().subplots()).savefig(file, format="svg")
        assert "a b c" in "".join(ElementTree.fromstring(file.getvalue()).itertext())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_with_no_package(cohort, latin, tmp_path):
    latin.table_one("place").save(tmp_path / "latin.tex")
    foreign = named(cohort, FOREIGN)
    with pytest.warns(HazClustWarning, match="pdfLaTeX has no letters for.*XeLaTeX"):
        regression_table(foreign).save(tmp_path / "foreign.tex")
    with pytest.warns(HazClustWarning, match="pdfLaTeX has no letters"):
        summaries = latin.summary().as_latex() + foreign.summary().as_latex()
    body = rf"\input{{latin}}\input{{foreign}}{summaries}"
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert done.returncode == 0, done.stdout[-800:]
