import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hazclust import datasets, regression_table
from tests.closed_forms import LEVELS
from tests.helpers import model_of
from tests.report.drawn import labelled, legend, texts


@pytest.fixture(scope="module")
def many_hospitals():
    data = datasets.simulate_heart_failure(0, n_patients=1500, n_hospitals=50, theta=0.6)
    return model_of(data).fit(penalty=0)


@pytest.mark.parametrize(("level", "z"), LEVELS)
def test_the_forest_draws_and_writes_each_whole_interval(result, ax, level, z):
    result.plot_hazard_ratios(ax, **level)
    coef, error = result.params[:4], result.bse[:4]
    ratios, lower, upper = np.exp([coef, coef - z * error, coef + z * error])
    labels = [text.strip() for text in texts(ax.get_yticklabels())]
    assert labels == [level or name for name, level in regression_table(result).frame.index[:-5]]
    null, dots, references = ax.lines
    rows = dots.get_ydata()
    named = dict(zip(ax.get_yticks(), labels, strict=True))
    assert [named[row] for row in rows[:2]] == ["age", "male"]
    assert named[references.get_ydata()[0]] == "female"
    bars = np.array(ax.collections[0].get_segments())
    assert_allclose(bars[:, :, 0].T, [lower, upper])
    assert_allclose(bars[:, :, 1].T, [rows, rows])
    assert_allclose(dots.get_xdata(), ratios)
    assert list(null.get_xdata()) == [1, 1]
    written = {text.xy[1]: text.get_text() for text in ax.texts if text.xy[0] == 1}
    for row, *values in zip(rows, ratios, lower, upper, strict=True):
        assert_allclose(list(map(float, re.findall(r"[\d.]+", written[row]))), values, atol=0.005)
    assert ax.get_xlabel() == f"Hazard ratio ({80 if level else 95}% CI)"
    assert ax.get_xscale() == "log"
    assert ax.get_xlim()[0] < min(*lower, 1) < max(upper) < ax.get_xlim()[1]
    assert ax.get_ylim()[0] > rows[-1] > rows[0] > ax.get_ylim()[1]


@pytest.mark.parametrize("years", [1, 20, 60, 160])
def test_ratio_axes_have_a_few_plain_numbers_at_any_range(cohort, ax, years):
    result = model_of(cohort, f"Surv(time, status) ~ I(age / {years})").fit(penalty=0)
    result.plot_hazard_ratios(ax)
    low, high = ax.get_xlim()
    shown = [tick for tick in ax.get_xticklabels() if low <= tick.get_position()[0] <= high]
    assert 3 <= len(shown) <= 8
    assert_allclose([float(text) for text in texts(shown)], [t.get_position()[0] for t in shown])


@pytest.mark.parametrize(("name", "first"), [("result", 0), ("many_hospitals", 1)])
def test_frailties_are_drawn_by_rank_and_marked_where_they_exclude_one(request, ax, name, first):
    result = request.getfixturevalue(name)
    result.plot_frailties(ax)
    table = result.frailties.sort_values("estimate").assign(x=first + np.arange(result.n_groups))
    includes = (table["lower"] <= 1) & (table["upper"] >= 1)
    assert (table["lower"] > 1).any() or (table["upper"] < 1).any()
    parts = {"interval includes 1": table[includes], "interval excludes 1": table[~includes]}
    for (words, part), bars in zip(parts.items(), ax.collections, strict=True):
        assert f"{words} ({len(part)})" in legend(ax)
        assert_allclose(labelled(ax, words).get_xydata(), part[["x", "estimate"]])
        assert_allclose(
            np.reshape(bars.get_segments(), (-1, 4)), part[["x", "lower", "x", "upper"]]
        )
    assert list(ax.lines[-1].get_ydata()) == [1, 1]
    if first:
        assert ax.get_xlabel() == "hospital, by rank"
    else:
        assert ax.get_xlabel() == "hospital"
        assert texts(ax.get_xticklabels()) == table.index.tolist()
        assert_allclose(ax.get_xticks(), table["x"])
