from itertools import count as endless

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.calibration_checks import on_the_papers_design
from hazclust import select
from hazclust.exceptions import (
    ConvergenceWarning,
    DataWarning,
    FormulaError,
    HazClustError,
    HazClustWarning,
    LimitError,
)
from hazclust.resampling import grid as grid_fits
from tests.helpers import FORMULA, model_of


def run(data, **options):
    return select(FORMULA, data, groups="hospital", progress=False, **options)


@pytest.mark.parametrize(("solver", "n_rows"), [("partition", 600), ("spectral", 300)])
@pytest.mark.filterwarnings("ignore:The spectral clusters are poorly separated")
def test_rows_equal_single_fits(cohort, solver, n_rows):
    cohort = cohort.iloc[:n_rows]
    grid = {"frailty": ["gamma", "ingau"], "penalty": [0, 1e-8, 0.05], "n_clusters": [2, 3]}
    chosen = run(cohort, n_neighbors=20, solver=solver, **grid)
    assert len(chosen.table) == 2 * (1 + 2 * 2)
    for row in chosen.table.itertuples():
        settings = (row.n_clusters, 20, row.penalty, solver) if row.penalty else ("auto", None, 0)
        single = model_of(cohort, frailty=row.frailty).fit(*settings)
        assert (row.aic, row.bic, row.theta) == (single.aic, single.bic, single.theta)
        assert not row.penalty or row.silhouette == single.silhouette
    assert chosen.best.silhouette == chosen.table["silhouette"].max()
    assert chosen.table["best"].sum() == 1


def test_aic_chooses_the_families_and_then_silhouette(cohort):
    chosen = run(
        cohort, baseline=["exponential", "weibull"], frailty=["none", "gamma"], criterion="aic"
    )
    assert (chosen.best.model.baseline, chosen.best.model.frailty) == ("weibull", "gamma")
    assert_allclose(chosen.best.params, model_of(cohort).fit().params)
    assert chosen.best.n_clusters == model_of(cohort).fit().n_clusters


def test_each_pair_of_families_is_maximised_once(cohort, monkeypatch):
    calls, original = [], grid_fits.find_maximum
    monkeypatch.setattr(grid_fits, "find_maximum", lambda *a: calls.append(a) or original(*a))
    chosen = run(cohort, baseline=["weibull", "spline"], knots=2, penalty=[1e-4, 1e-2])
    assert (len(calls), len(chosen.table)) == (2, 16)


def test_failures_are_rows_and_never_chosen(cohort):
    chosen = run(
        cohort, baseline=["logskewnormal", "exponential"], n_neighbors=150, criterion="aic"
    )
    failed = chosen.table[~chosen.table["converged"]]
    assert len(failed) == 6
    assert failed["reason"].str.contains("at most 3 clusters|baseline.alpha").all()
    assert chosen.best.model.baseline == "exponential"
    with pytest.warns(ConvergenceWarning, match="No setting converged"):
        assert run(cohort, n_neighbors=400).best is None


def test_three_clusters_are_found_on_the_papers_design():
    assert {row["clusters"] for seed in range(15) for row in on_the_papers_design(seed)} == {3}


def test_mistakes_are_errors_not_rows(cohort):
    with pytest.raises(HazClustError, match="Unknown baseline"):
        run(cohort, baseline=["weibull", "wiebull"])
    with pytest.raises(HazClustError, match="penalty must be"):
        run(cohort, penalty=[1e-3, -1])
    with pytest.raises(HazClustError, match='Use criterion="aic"'):
        run(cohort, penalty=0)
    with pytest.raises(TypeError, match="n_neighbors"):
        run(cohort, k=[20, 50])


def test_the_silhouette_rule_names_a_far_better_fit(cohort):
    grid = {"baseline": ["exponential", "weibull", "gompertz"], "frailty": ["none", "gamma"]}
    better = run(cohort, criterion="aic", **grid).best
    with pytest.warns(HazClustWarning, match="far better by") as caught:
        chosen = run(cohort, **grid)
    assert chosen.best.silhouette == chosen.table["silhouette"].max()
    text = str(caught[0].message)
    assert f'better by baseline="{better.model.baseline}", frailty="gamma"' in text
    assert f"{chosen.best.aic - better.aic:.1f} lower" in text
    assert text in chosen.table["warning"][chosen.table["best"]].item()


@pytest.mark.parametrize("criterion", ["aic", "bic"])
@pytest.mark.parametrize("penalty", [[1e-3, 1, 10, 100], [0, 1000]])
def test_a_criterion_never_takes_a_setting_far_behind(cohort, criterion, penalty):
    chosen = run(cohort, criterion=criterion, penalty=penalty, n_clusters=[2, 3], maxiter=10)
    values = chosen.table[criterion]
    assert values.max() > values.min() + 10
    assert getattr(chosen.best, criterion) <= values.min() + 2
    assert chosen.best.mle_settings["penalty"] == penalty[0]


def test_a_huge_grid_is_refused_before_it_is_built(cohort):
    for grid in (
        {"penalty": np.linspace(0.1, 1, 5000), "n_neighbors": range(1, 2001)},
        {"n_neighbors": endless(1), "n_clusters": 2},
        {"n_neighbors": range(1, 1000), "baseline": ["weibull", "spline", "gompertz"]},
    ):
        with pytest.raises(LimitError, match="past the limit of 10,000"):
            run(cohort, **grid)


def test_the_formula_can_name_the_law_and_use_a_context(cohort):
    formula = 'Surv(time, status) ~ cut(age, breaks) + frailty(hospital, distribution="gaussian")'
    given = {"context": {"breaks": [0, 75, 85, 120]}}
    best = select(formula, cohort, progress=False, **given).best
    assert best.model.frailty == "lognormal"
    assert best.params.equals(model_of(cohort, formula, None, **given).fit().params)
    with pytest.raises(FormulaError, match="Name the distribution once"):
        select(formula, cohort, frailty=["gamma", "lognormal"], **given)
    with pytest.warns(DataWarning, match="robust standard errors"):
        best = select(f"{FORMULA} + cluster(hospital)", cohort, progress=False).best
    assert (best.model.frailty, best.n_groups) == ("gamma", 12)
