"""The Cox baseline is flat where no one was at risk, and a prediction across that must warn."""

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
