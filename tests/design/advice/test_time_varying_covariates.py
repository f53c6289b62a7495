"""Which variables change within patients."""

import numpy as np
import pandas as pd
import pytest

from hazclust import HazClustModel
from hazclust.design.advice.time_varying_covariates import (
    has_time_varying_predictor,
    time_varying_covariates,
)


@pytest.fixture(scope="module")
def visits():
    rng, n = np.random.default_rng(0), 60
    first = pd.DataFrame({"id": range(n), "start": 0.0, "stop": 1.1, "status": 0, "w": 1.0})
    first = first.assign(age=rng.normal(60, 9, n), lab=rng.normal(size=n), ward=["a", "b"] * 30)
    later = first.assign(start=1.1, stop=2 + rng.random(n), status=1)
    later.loc[:6, "lab"] += 1
    later.loc[:2, "ward"] = "b"
    later.loc[:3, "w"] = 2.0
    rows = pd.concat([later, first], ignore_index=True)
    return rows.assign(age_now=rows.age + rows.start)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("age", {}),
        ("I(age_now - start)", {}),
        ("age * lab", {"lab": 7}),
        ("age + strata(ward)", {"ward": 2}),
        ("age + offset(lab)", {"lab": 7}),
    ],
)
def test_changing_variables_are_named_and_counted(visits, terms, expected):
    model = HazClustModel.from_formula(
        f"Surv(start, stop, status) ~ {terms}",
        visits,
        id="id",
        weights="w",
        frailty="none",
        baseline="cox",
    )
    cohort, schema = model._problem.cohort, model._problem.schema
    assert time_varying_covariates(cohort, schema) == expected
    assert has_time_varying_predictor(cohort) == bool(expected)
