import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazclust import select
from hazclust.report.plots.checks import selection_grid
from tests.helpers import FORMULA, model_of
from tests.report.drawn import labelled, texts


@pytest.mark.parametrize(
    ("entry", "followed"), [([0, 0, 0, 0, 0, 0], [2, 4, 9]), ([0, 2, 1, 0, 0, 1], [1, 4, 7])]
)
def test_the_cox_snell_plot_of_six_patients_worked_by_hand(ax, entry, followed):
    at_risk = [6, 4, 1]
    data = pd.DataFrame({"entry": entry, "exit": [4, 9, 2, 3, 4, 6], "died": [1, 1, 1, 0, 1, 0]})
    formula = f"Surv({'entry, ' * any(entry)}exit, died) ~ 1"
    model = model_of(data, formula, None, baseline="exponential", frailty="none")
    model.fit(penalty=0).plot_cox_snell(ax)

    residuals = np.array(followed) * 4 / (28 - sum(entry))
    steps = np.divide([1, 2, 1], at_risk)
    hazard, error = steps.cumsum(), np.sqrt((steps / at_risk).cumsum())
    curve = labelled(ax, "Nelson-Aalen")
    assert_allclose(curve.get_data(), [residuals, hazard], rtol=1e-6)
    assert curve.get_drawstyle() == "steps-post"

    band = labelled(ax, "95% band").get_paths()[0]
    for i in (0, 1):
        lower, upper = max(hazard[i] - 1.96 * error[i], 0), hazard[i] + 1.96 * error[i]
        heights = [lower - 1e-3, lower + 1e-3, upper - 1e-3, upper + 1e-3]
        inside = band.contains_points([(residuals[i : i + 2].mean(), y) for y in heights])
        assert inside.tolist() == [False, True, True, False]
    x, y = labelled(ax, "perfect fit").get_data()
    assert list(x) == list(y)
    assert x[0] == 0
    assert min(x[1], ax.get_xlim()[1], ax.get_ylim()[1]) >= max(hazard[-1], residuals[-1])


def test_the_convergence_plot_sets_each_change_against_its_own_tolerance(cohort, ax):
    result = model_of(cohort).fit(3, penalty=0.05, tol_loglike=2e-5, tol_similarity=3e-6)
    result.plot_convergence(ax)
    history = result.history
    assert len(history) > 1
    for name, column, tolerance in (
        ("log-likelihood", "loglike_change", 2e-5),
        ("S", "similarity_change", 3e-6),
    ):
        expected = [history.index, history[column].abs()]
        assert_allclose(labelled(ax, name).get_data(), expected, atol=1e-12)
        assert_allclose(labelled(ax, f"tolerance for {name}").get_ydata(), tolerance)
    (top,) = ax.child_axes
    counts = history["n_components"]
    changes = {i: str(n) for i, n in counts.items() if n != counts.get(i - 1)}
    assert dict(zip(top.get_xticks(), texts(top.get_xticklabels()), strict=True)) == changes


def cells(ax):
    """Return the text and the depth of shade of each cell, by its row's and column's labels."""
    rows, columns = texts(ax.get_yticklabels()), texts(ax.get_xticklabels()) or [None]
    shades = ax.images[0].get_array()
    return {
        (rows[y], columns[x]): (text.get_text(), shades[y, x])
        for text in ax.texts
        for x, y in [text.get_position()]
    }


def assert_grid(ax, keys, numbers, depths, best):
    drawn = cells(ax)
    assert set(drawn) == set(keys)
    words, shades = zip(*(drawn[key] for key in keys), strict=True)
    assert list(words) == [n + " (best)" * b for n, b in zip(numbers, best, strict=True)]
    assert_allclose(shades, depths)


def test_the_grid_of_silhouettes_is_darkest_at_the_highest(cohort, ax):
    grid = {"n_clusters": [3, 2], "n_neighbors": [20, 30]}
    selection = select(FORMULA, cohort, "hospital", progress=False, **grid)
    selection.plot(ax)
    table = selection.table
    keys = [(f"k = {row.n_neighbors}", str(row.n_clusters)) for row in table.itertuples()]
    numbers = table["silhouette"].map("{:.3f}".format)
    assert_grid(ax, keys, numbers, table["silhouette"], table["best"])
    assert texts(ax.get_xticklabels()) == ["2", "3"]
    assert (ax.get_title(), ax.get_xlabel()) == (
        "Mean silhouette\nshaded from 0 to 1",
        "Number of clusters",
    )


def test_the_grid_of_aics_is_darkest_at_the_lowest(cohort, ax):
    grid = {"baseline": ["exponential", "weibull"], "frailty": ["gamma", "none"], "penalty": 0}
    selection = select(FORMULA, cohort, "hospital", criterion="aic", progress=False, **grid)
    selection.plot(ax)
    table = selection.table
    keys = [(f"{row.baseline}, {row.frailty}", None) for row in table.itertuples()]
    depths = (1 - (table["aic"] - table["aic"].min()) / 10).clip(0)
    assert_grid(ax, keys, table["aic"].map("{:.1f}".format), depths, table["best"])
    assert (ax.get_title(), ax.get_xlabel()) == ("AIC\nwhite at lowest + 10", "")


def test_the_grid_shows_the_criterion_that_chose_also_among_clusters(cohort, ax):
    grid = {"n_clusters": [2], "penalty": [0, 0.01], "criterion": "bic"}
    table = select(FORMULA, cohort, "hospital", progress=False, **grid).table
    selection_grid(table, ax, "bic")
    keys = [(f"γ = {penalty:g}", "2" if penalty else "none") for penalty in table["penalty"]]
    depths = 1 - (table["bic"] - table["bic"].min()) / 10
    assert_grid(ax, keys, table["bic"].map("{:.1f}".format), depths, table["best"])
