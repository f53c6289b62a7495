"""Rubin's rules against R's mice."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazclust import HazClustModel, pool
from hazclust._numerics.intervals import two_sided_p
from hazclust.imputation.pooled_theta import PooledTheta, ThetaScale
from hazclust.imputation.rubin import combine, d1_denominator

REFERENCE = Path(__file__).parents[1] / "reference"
SCALARS = json.loads((REFERENCE / "pool_scalar.json").read_text())
MICE = json.loads((REFERENCE / "pooling.json").read_text())


def completed(k):
    """As in reference/pooling.R."""
    i = np.arange(1, 121)
    gap = i % 4 == 0
    return pd.DataFrame(
        {
            "time": i * 37 % 101 + 1 + 15 * (i % 3),
            "status": i % 5 != 0,
            "x": np.sin(i) + gap * np.cos(i * k),
            "stage": (i + gap * (i // 4 * k)) % 3,
        }
    )


@pytest.fixture(scope="module")
def fits():
    model = HazClustModel.from_formula(
        "Surv(time, status) ~ x + factor(stage)", completed(1), baseline="cox", frailty="none"
    )
    return [model.with_data(completed(k)).fit(penalty=0) for k in range(1, 6)]


@pytest.mark.parametrize("record", SCALARS, ids=lambda record: record["id"])
def test_one_estimate_is_pooled_as_by_mice(record):
    df = np.inf if record["df_complete"] == "infinite" else record["df_complete"]
    found = combine(np.array(record["estimates"]), np.array(record["variances"]), df)
    expected = [record[key] for key in ("estimate", "se", "df", "fmi", "p_value")]
    p = two_sided_p(found.estimate / found.error, found.df)
    assert_allclose([*found, p, *found.bounds(0.05)], expected + record["interval"], 1e-8)


def test_cox_fits_are_pooled_as_by_mice(fits):
    pooled = pool(fits)
    table = pooled.hazard_ratios()
    for column, expected in MICE["coefficients"].items():
        assert_allclose(table[column], expected, 1e-6)
    assert_allclose(
        np.c_[pooled.params, pooled.bse, pooled.df, pooled.fmi, np.exp(pooled.conf_int())],
        table[["coef", "se", "df", "fmi", "lower", "upper"]],
    )
    assert pooled.summary().tables["model"]["value"]["df_complete"] == MICE["df_complete"]


def test_a_factor_has_mices_d1_and_one_column_its_t_test(fits):
    pooled = pool(fits)
    table = pooled.wald_test_terms().table
    assert_allclose(
        table.loc["factor(stage)", list(MICE["stage"])], [*MICE["stage"].values()], 1e-6
    )
    assert table["pvalue"]["x"] == pytest.approx(pooled.hazard_ratios()["p"]["x"])
    assert list(pooled.wald_test_terms(True).table.index) == ["factor(stage)"]


@pytest.mark.parametrize("record", MICE["large_sample"][:2], ids=["two", "three"])
def test_d1_with_too_few_imputations_for_reiters_formula(fits, record):
    found = pool(fits[: record["m"]]).wald_test_terms().table.iloc[1]
    assert found["statistic"] == pytest.approx(record["statistic"], 1e-6)
    assert 0 < found["df_denom"] < record["df_denom"]
    limit = d1_denominator(record["increase"], 2, record["m"], np.inf)
    assert limit == pytest.approx(record["df_denom"])


def test_d1_never_has_more_degrees_of_freedom_than_complete_data():
    for df in (1, 3, 8, 30, 1000):
        found = [d1_denominator(r, k, 5, df) for r in (0, 0.1, 2, 50) for k in (1, 2, 9)]
        assert min(found) > 0 and max(found) <= df


@pytest.mark.parametrize("limit", [np.inf, 1.0])
def test_theta_stays_in_its_range(limit):
    scale = ThetaScale(0.1, limit, 9)
    assert scale.back(np.array(scale.forward(0.3))) == pytest.approx(0.3)
    step = (scale.forward(0.3 + 1e-6) - scale.forward(0.3 - 1e-6)) / 2e-6
    assert scale.slope(0.3) == pytest.approx(step)
    unbounded = PooledTheta(scale, [0.0, 0.2], [scale.error_at_zero(limit), 0.5])
    assert 0 < unbounded.estimate < 0.2
    assert list(unbounded.bounds(0.05)) == [0, limit]
