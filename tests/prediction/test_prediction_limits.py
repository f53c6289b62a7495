"""Predictions that are too large are refused before any work."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazclust.exceptions import LimitError
from hazclust.prediction import limits
from hazclust.prediction.predictor import Predictor
from tests.competing.causes import COHORT, fits, joined

MANY = pd.concat([COHORT] * 25, ignore_index=True)


def grid(size):
    return np.linspace(1, 80, size)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r: r.predict(MANY, "survival", grid(10_000)), r"predictions \(rows x times\)"),
        (lambda r: r.get_prediction(MANY, "rmst", grid(2_000)), "predictions with intervals"),
        (lambda r: r.predict(MANY[:1], "survival", grid(1_000_000)), "times: 1,000,000"),
        (lambda r: r.predict(MANY[:1], "quantile", grid(2_000) / 99), "quantiles"),
        (lambda r: r.standardized_survival("age", 30, grid(3_000)), "values of the exposure"),
        (lambda r: r.standardized_rmst("gender", grid(20_000)), "times to standardise at"),
        (lambda r: r.standardized_survival("age", grid(500), grid(500)), "values x times"),
        (lambda r: joined().predict(MANY, grid(3_000)), "rows x times x causes"),
        (lambda r: joined().get_prediction(MANY, grid(600)), "predictions with intervals"),
        (lambda r: joined().standardized_incidence("age", 9, grid(3_000)), "values of the"),
    ],
)
def test_too_much_is_refused_at_once(call, words, monkeypatch):
    result = fits()["death"]
    joined()
    monkeypatch.delattr(Predictor, "cumulative_hazard")
    with pytest.raises(LimitError, match=words):
        call(result)


def test_what_users_bring_is_not_refused():
    """Every hospital of a large trial, and a registry's daily curves over five years."""
    limits.check_standardization_size(19_435, 1, 466, "incidence", n_causes=3)
    limits.check_standardization_size(300_000, 1_826, 2, "incidence", n_causes=3)
    with pytest.raises(LimitError):
        limits.check_standardization_size(300_000, 1, 2_000, "rmst")


def test_patients_who_are_alike_count_once(monkeypatch):
    monkeypatch.setattr(limits, "MAX_STANDARDIZED_PREDICTIONS", 10)
    result = fits()["death"]
    assert len(result.standardized_survival("age", 30, [70, 80])) == 2
    with pytest.raises(LimitError, match="distinct patients x times x values"):
        result.standardized_survival("gender", 30)


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
def test_restricted_means_keep_the_order_of_their_times(baseline):
    result, times = fits(baseline)["death"], [60, 10, 60, 30]
    for call in (
        lambda t: result.predict(COHORT[:1], "rmst", t).iloc[0],
        lambda t: result.standardized_rmst("age", t, [70])["estimate"],
    ):
        assert_allclose(call(times), [call(t).iloc[0] for t in times], rtol=1e-6)
