"""Funnels, calibration, curves by a variable, and what must hold at a journal's column width."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

from hazclust import datasets
from hazclust.exceptions import DataError, DataWarning, HazClustError
from tests.helpers import model_of
from tests.report.drawn import legend, texts


@pytest.fixture(scope="module")
def crowded():
    data = datasets.simulate_heart_failure(0, n_patients=5000, n_hospitals=466, theta=0.2)
    return model_of(data).fit(penalty=0)


def test_the_funnel_marks_and_names_those_outside_the_exact_limits(result, ax):
    result.plot_funnel(ax)
    table = result.compare_groups()
    law = stats.poisson(table["expected"])
    outside = np.minimum(law.cdf(table["observed"]), law.sf(table["observed"] - 1)) < 0.001
    marked = next(line for line in ax.lines if line.get_marker() == "D")
    assert outside.any()
    assert_allclose(marked.get_xydata(), table.loc[outside, ["expected", "ratio"]])
    assert {text.get_text(): text.xy for text in ax.texts} == {
        str(name): (row["expected"], row["ratio"]) for name, row in table[outside].iterrows()
    }
    assert legend(ax)[:4] == ["exact 95%", "exact 99.8%", "widened 95%", "widened 99.8%"]


def test_a_funnel_without_spread_says_so(boundary_result, ax):
    boundary_result.plot_funnel(ax)
    assert legend(ax) == ["exact 95%", "exact 99.8%", "no spread to widen for"]


@pytest.mark.parametrize("plot", ["plot_funnel", "plot_frailties"])
def test_names_among_hundreds_are_apart_and_inside_the_axes(crowded, plot):
    ax = Figure((3.5, 3.5), layout="constrained").subplots()
    getattr(crowded, plot)(ax).draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in ax.texts if text.get_visible()]
    assert len(boxes) >= min(len(ax.texts), 10) > 0
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(ax.bbox.count_contains(box.corners()) == 4 for box in boxes)


@pytest.mark.parametrize("layout", ["constrained", None])
@pytest.mark.parametrize(
    "plot", ["survival", "funnel", "frailties", "risk_scores", "cox_snell", "convergence"]
)
def test_a_legend_wraps_above_narrow_axes(result, plot, layout):
    figure = Figure((7, 3.2), layout=layout)
    ax = figure.subplots(1, 2)[1]
    getattr(result, f"plot_{plot}")(ax).draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert ax.bbox.x0 <= box.x0 < box.x1 <= ax.bbox.x1
    assert ax.bbox.y1 <= box.y0 < box.y1 <= figure.bbox.y1


def test_a_legend_with_a_long_title_follows_a_figure_that_is_made_narrow(cohort, result):
    ax = Figure((7, 4.5), layout="constrained").subplots()
    by = cohort["gender"].rename("Sex, as it was recorded by the nurse on admission to hospital")
    figure = result.plot_survival(ax, by=by, bands=True)
    figure.set_figwidth(3.5)
    figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert ax.bbox.x0 <= box.x0 < box.x1 <= ax.bbox.x1
    assert ax.bbox.y1 <= box.y0 < box.y1 <= figure.bbox.y1
    assert ax.get_position().width > 0.6


def test_a_legend_takes_smaller_type_where_it_would_leave_the_axes_no_height(cohort, result):
    ax = Figure((3.5, 4), layout="constrained").subplots()
    by = np.array([f"University hospital {i % 12}" for i in range(len(cohort))])
    result.plot_survival(ax, by=by).draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert ax.bbox.y0 < ax.bbox.y1 <= box.y0 < box.y1 <= ax.figure.bbox.y1


def test_a_legend_stands_above_a_title(result, ax):
    result.plot_frailties(ax)
    title = ax.set_title("A", loc="left")
    ax.figure.draw_without_rendering()
    words = ax.get_legend().get_texts()[0].get_window_extent()
    assert title.get_window_extent().y1 < words.y0 < words.y1 < ax.figure.bbox.y1


def test_calibration_sets_tenths_of_the_risk_against_their_share_of_deaths(cohort, result, ax):
    result.plot_calibration(cohort, 90, ax)
    data = cohort.assign(risk=1 - result.predict(cohort, "survival", 90)[90])
    tenths = data.groupby((data["risk"].rank() - 0.5) // 60)[["risk", "status"]].mean()
    assert_allclose(next(x for x in ax.lines if x.get_marker() == "o").get_xydata(), tenths)
    assert ax.patches[0].get_data().values.max() < 0
    assert ax.get_xlabel() == "Predicted risk by time 90"


def test_risk_by_a_variable_with_greenwoods_bands(cohort, ax):
    result = model_of(cohort).fit(penalty=0)
    result.plot_survival(ax, by="gender", bands=True, cumulative_risk=True)
    steps = [line for line in ax.lines if line.get_drawstyle() == "steps-post"]
    parts = cohort.groupby("gender", observed=True)
    assert legend(ax)[:2] == [name for name, _ in parts]
    for line, band, (_, rows) in zip(steps, ax.collections, parts, strict=True):
        curve = SurvfuncRight(rows["time"], rows["status"])
        assert_allclose(line.get_ydata()[1:-1], 1 - curve.surv_prob)
        last, (x, y) = curve.surv_prob[-1], band.get_paths()[0].vertices.T
        reach = 1.959964 * curve.surv_prob_se[-1] / (last * np.log(last))
        assert_allclose(np.unique(y[x == 90]), 1 - last ** np.exp([reach, -reach]), rtol=1e-6)
    with pytest.raises(HazClustError, match="penalty"):
        result.plot_survival(ax, by="cluster")


def test_by_takes_a_column_on_the_datas_index(cohort, result, ax):
    arm = pd.Series(np.where(cohort.index < 200, "$a$", "_b"), name="arm").mask(cohort.index < 5)
    with pytest.warns(DataWarning, match="missing for 5 patients"):
        result.plot_survival(ax, by=arm[::-1])
    assert legend(ax)[:2] == ["$a$", "_b"]
    cells = texts(ax.texts)
    assert [cells[cells.index(name) + 1] for name in ("$a$", "_b")] == ["195", "400"]
    for by, words in (("age", "qcut"), ("arm", "column itself"), ([1, 2], "600 rows")):
        with pytest.raises(DataError, match=words):
            result.plot_survival(ax, by=by)
