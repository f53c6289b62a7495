"""The Cox baseline is flat where no one was at risk, and a prediction across that must warn."""

import warnings

import numpy as np
import pandas as pd
import pytest

from hazclust import datasets
from hazclust.exceptions import DataWarning
from tests.helpers import model_of


def test_whole_years_of_age_leave_gaps():
    data = datasets.simulate_heart_failure(0, n_patients=600, n_hospitals=8)
    data = data.assign(start=data["age"].round(), stop=data["age"].round() + data["time"] / 365.25)
    formula, patient = "Surv(start, stop, status) ~ gender", {"gender": ["male"]}
    result = model_of(data, formula, baseline="cox").fit(penalty=0)
    watched = data.query("start == 80")["stop"].max()
    within = result.predict(patient, "survival", watched, entry=80)
    with pytest.warns(DataWarning, match=f"at risk from time {watched:g} to 81"):
        across = result.predict(patient, "survival", 81, entry=80)
    assert across.iloc[0, 0] == within.iloc[0, 0] < 1
    with pytest.warns(DataWarning, match="No one was at risk from"):
        result.standardized_survival("gender", 81, entry=80)
    with pytest.warns(DataWarning, match="No one was at risk from"):
        result.predict(patient, "quantile", 0.5, entry=80)


def fit_with_a_late_entrant(start, stop):
    """Everyone else is followed from 0 to at most 5, with a median near 1.4."""
    rng = np.random.default_rng(0)
    time = rng.exponential(2, 300)
    data = pd.DataFrame({"start": 0.0, "stop": time.clip(max=5), "status": (time < 5) * 1})
    data = data.assign(x=rng.normal(size=300), hospital=np.arange(300) % 5)
    data.loc[0, ["start", "stop", "status"]] = start, stop, 1
    return data, model_of(data, "Surv(start, stop, status) ~ x", baseline="cox").fit(penalty=0)


def test_a_gap_after_the_span_is_no_cause_for_a_warning():
    data, result = fit_with_a_late_entrant(7, 8)
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        assert result.predict({"x": [0]}, "quantile", 0.5, marginal=True).iloc[0, 0] < 5
        result.validate(data.iloc[1:], times=[1, 2])


def test_a_gap_is_measured_against_the_span_and_not_the_whole_follow_up():
    data, result = fit_with_a_late_entrant(5.5, 100)
    with pytest.warns(DataWarning, match="at risk from time 5 to 5.5"):
        result.validate(data.assign(stop=data["stop"] * 2).iloc[1:], times=6)
