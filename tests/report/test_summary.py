import html
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose

from hazclust import HazClustResults, select
from hazclust.report.numbers import ratio_with_interval
from tests.helpers import FORMULA, model_of

PLOTS = [name for name in dir(HazClustResults) if name.startswith("plot_")]
AWKWARD = ["<b>", "50%_a", "$x$", r"$\nosuch{$", "[a]&~^#"]


@pytest.fixture(scope="module")
def awkward(cohort):
    data = cohort.assign(ward=np.resize(AWKWARD, 600), **{"$h_$": np.repeat(AWKWARD, 120)})
    return model_of(data, "Surv(time, status) ~ age + ward", "$h_$").fit(3)


def test_summary_reports_what_a_paper_needs(cohort):
    result = model_of(cohort.assign(age=cohort["age"].mask(cohort.index < 3))).fit(3)
    text, age = str(result.summary()), result.hazard_ratios().loc["age"]
    lower, upper = result.conf_int().loc["frailty.theta"]
    for pattern in (
        r"Patients +597",
        rf"Events +{result.n_events} \(status = 1\)",
        r"Groups +12 \(hospital\)",
        r"Rows dropped +3",
        r"Solver +partition, 50 neighbours",
        r"Converged +yes",
        rf"age .* {age.z:.2f} +<0.001 +{age.hazard_ratio:.3f} +{age.lower:.3f} to {age.upper:.3f}",
        r"Reference levels: gender = female",
        rf"theta +{result.theta:.4f} .* {lower:.4f} to {upper:#.4g}",
        rf"Kendall's tau +{result.theta / (result.theta + 2):.4f}",
        rf"median hazard ratio +{result.median_hazard_ratio:.3f}",
        rf"likelihood ratio {result.test_frailty().statistic:.2f}",
        rf"\n3 +{(result.clusters == 3).sum()} .* to {result.risk_score.max():.2f}",
        rf"silhouette {result.silhouette:.3f}; one bell curve cut into 3 bands gives 0.529",
    ):
        assert re.search(pattern, text), pattern


def test_every_table_is_a_frame(result):
    tables = result.summary(alpha=0.1).tables
    assert list(tables) == ["model", "coefficients", "baseline", "frailty", "clusters"]
    assert tables["coefficients"].equals(result.hazard_ratios(0.1))
    assert_allclose(tables["baseline"][["lower", "upper"]], result.conf_int(0.1).iloc[4:6])
    assert tables["model"].loc["aic", "value"] == result.aic == 14 - 2 * result.llf
    assert "90% CI" in result.summary(alpha=0.1).as_text()


def test_a_narrow_interval_keeps_its_digits():
    assert ratio_with_interval(1.0000045, 1.0000039, 1.0000051) == (
        "1.0000045",
        "1.0000039 to 1.0000051",
    )
    assert ratio_with_interval(1e-9, 0, np.inf) == ("1.00e-09", "0 to inf")


def test_labels_stay_text_in_html(awkward):
    page = awkward.summary()._repr_html_()
    assert "<b>" not in page
    assert "$x$" not in page
    visible = html.unescape(re.sub(r"<[^>]*>", "", page))
    assert all(label in visible for label in AWKWARD)


def test_labels_stay_text_in_latex(awkward):
    latex = awkward.summary().as_latex()
    assert all(part in latex for part in (r"50\%\_a", r"\$x\$", r"\textless{}b\textgreater{}"))
    assert r"\nosuch" not in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(awkward, tmp_path):
    body = awkward.summary().as_latex()
    (tmp_path / "s.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "s.tex"], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout


@pytest.mark.parametrize("name", PLOTS)
def test_plots_draw_on_given_or_new_axes(cohort, awkward, name):
    given = Figure(layout="constrained")
    ax = given.subplots()
    needed = awkward._schema.variable_names[:1] if name == "plot_effect" else ()
    if name == "plot_calibration":
        needed = cohort.assign(**{"ward": AWKWARD[0], "$h_$": AWKWARD[0]}), 30
    assert getattr(awkward, name)(*needed, ax=ax) is given
    given.draw_without_rendering()  # fails if a label is read as mathematics
    assert ax.has_data()
    assert ax.get_xlabel()
    own = getattr(awkward, name)(*needed)
    assert isinstance(own, Figure)
    pyplot.close(own)


def test_plots_show_the_numbers_of_the_tables(cohort, result):
    forest, survival, mix = Figure().subplots(3)
    result.plot_hazard_ratios(forest)
    assert_allclose(forest.lines[1].get_xdata(), result.hazard_ratios()["hazard_ratio"])
    result.plot_survival(survival, until=60)
    at_risk = (cohort["time"] >= 60).groupby(result.clusters).sum()
    assert set(map(str, at_risk)) <= {text.get_text() for text in survival.findobj(Text)}
    result = model_of(cohort).fit(3, cluster_on="patient")
    result.plot_cluster_by_group(mix)
    order = [label.get_text() for label in mix.get_xticklabels()]
    assert_allclose(
        mix.patches[0].get_data().values, result.cluster_by_group().loc[order, "share_1"]
    )


@pytest.mark.parametrize("grid", [{"n_neighbors": [20, 250]}, {"penalty": 0, "criterion": "aic"}])
@pytest.mark.filterwarnings("ignore:The best silhouette")
def test_selection_grid_marks_the_best_and_the_failed(cohort, grid):
    selection = select(
        FORMULA, cohort, "hospital", frailty=["gamma", "none"], progress=False, **grid
    )
    ax = Figure().subplots()
    selection.plot(ax).draw_without_rendering()
    cells = [text.get_text() for text in ax.texts]
    assert len(cells) == len(selection.table)
    assert cells.count("failed") == (~selection.table["converged"]).sum()
    assert ["best" in cell for cell in cells] == selection.table["best"].tolist()


def test_fitting_does_not_import_matplotlib():
    code = (
        "import sys, hazclust as h; d = h.datasets.simulate_paper(0);"
        "h.HazClustModel.from_formula('Surv(time, status) ~ x', d, 'group').fit().summary();"
        "print('matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
