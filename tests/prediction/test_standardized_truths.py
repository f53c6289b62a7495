"""Every standardised quantity against the known truth of a simulated cohort."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest

from hazclust import CompetingRisks, split_follow_up
from hazclust.competing import incidence
from hazclust.prediction import restricted_mean
from tests.helpers import model_of

TIME, N_HOSPITALS, THETA = 1.0, 60, 0.2
FRAILTY = np.random.default_rng(1).gamma(1 / THETA, THETA, N_HOSPITALS)
FRAILTY /= FRAILTY.mean()
EVERY_DESIGN = pytest.mark.parametrize("design", ["plain", "split", "late", "strata", "weights"])
EVERY_QUANTITY = pytest.mark.parametrize(
    ("baseline", "quantity"), [*product(["weibull", "cox"], ["survival", "rmst", "incidence"])]
)
pytestmark = pytest.mark.filterwarnings(
    "ignore:The errors of .* are robust", "ignore:.*[Ww]eights.*(θ|theta)"
)


@pytest.fixture(autouse=True)
def fewer_steps(monkeypatch):
    """These are far more than the tolerances need, and are quicker."""
    monkeypatch.setattr(restricted_mean, "_MOST_JUMPS", 20)
    monkeypatch.setattr(incidence, "_MOST_JUMPS", 20)
    monkeypatch.setattr(incidence, "_MOST_FOR_GRADIENTS", 20)


def rates(patients, frailty):
    """The hazards of causes 1 and 2. Even hospitals teach."""
    risk = 0.7 * patients["x"] - 0.5 * patients["trt"] + 0.5 * patients["teaching"]
    return 0.4 * frailty * np.exp(risk.to_numpy()), 0.3 * np.exp(0.3 * patients["x"].to_numpy())


@cache
def cohort(design):
    """Return the rows to fit, and the patients whom a standardised result stands for."""
    rng, size = np.random.default_rng(0), 6000
    hospital, x = rng.integers(0, N_HOSPITALS, size), rng.integers(-2, 3, size) / 2
    data = pd.DataFrame({"hospital": hospital, "teaching": 1 - hospital % 2, "x": x})
    data["trt"] = 1 * (rng.random(size) < 1 / (1 + np.exp(-x)))  # confounded by x
    times = rng.exponential(1 / np.array(rates(data, FRAILTY[hospital])))
    end = np.minimum(rng.exponential(5, size), 2)
    data["time"] = np.minimum(times.min(0), end)
    data["status"] = (times.min(0) < end) * (1 + times.argmin(0))
    if design == "split":
        return split_follow_up(data, "time", "status", cuts=[0.2, 0.7]), data
    if design == "late":
        data["entry"] = np.maximum(rng.uniform(-0.8, 0.8, size), 0)
        data = data[data["entry"] < data["time"]]
    if design == "weights":  # sampling depends on both the outcome and x
        data["w"] = np.where((data["status"] == 0) & (x < 0), 2.0, 1.0)
        return data[rng.random(size) < 1 / data["w"]], data
    return data, data


@cache
def fit(design, baseline, cause=1):
    times = "entry, time" if design in ("split", "late") else "time"
    terms = "x + trt + strata(teaching)" if design == "strata" else "x + trt + teaching"
    options = {"split": {"id": "id"}, "weights": {"weights": "w"}}.get(design, {})
    formula, frailty = f"Surv({times}, status == {cause}) ~ {terms}", ["gamma", "none"][cause - 1]
    model = model_of(cohort(design)[0], formula, baseline=baseline, frailty=frailty, **options)
    return model.fit(penalty=0)


def truth(design, quantity, **setting):
    """Average over the patients, and over all hospitals' frailties unless one is named."""
    patients, frailty = cohort(design)[1].assign(**setting), FRAILTY[:, None]
    if "hospital" in setting:
        patients["teaching"], frailty = 1 - setting["hospital"] % 2, FRAILTY[setting["hospital"]]
    own, other = rates(patients, frailty)
    return {
        "survival": np.exp(-own * TIME),
        "rmst": -np.expm1(-own * TIME) / own,
        "incidence": -np.expm1(-(own + other) * TIME) * own / (own + other),
    }[quantity].mean()


@cache
def standardized(design, baseline, quantity, exposure, values):
    if quantity == "incidence":
        risks = CompetingRisks({cause: fit(design, baseline, cause) for cause in (1, 2)})
        return risks.standardized_incidence(exposure, TIME, values).loc[1]
    return getattr(fit(design, baseline), f"standardized_{quantity}")(exposure, TIME, values)


@EVERY_QUANTITY
@EVERY_DESIGN
def test_by_treatment(design, baseline, quantity):
    table = standardized(design, baseline, quantity, "trt", (0, 1))
    true = np.array([truth(design, quantity, trt=value) for value in (0, 1)])
    assert np.abs(table["estimate"] - true).max() < 0.025
    treated = table.iloc[1]
    assert abs(treated["difference"] - np.diff(true)[0]) < 2.5 * treated["difference_se"] < 0.05
    if quantity != "rmst":
        risks = 1 - true if quantity == "survival" else true
        assert treated["risk_ratio_lower"] < risks[1] / risks[0] < treated["risk_ratio_upper"]


@EVERY_QUANTITY
@EVERY_DESIGN
def test_by_hospital(design, baseline, quantity):
    """The survival of many hospitals tests the errors too. Of the slower ones, two will do."""
    hospitals = tuple(range(20 if quantity == "survival" else 2))
    table = standardized(design, baseline, quantity, "hospital", hospitals)
    true = [truth(design, quantity, hospital=each) for each in hospitals]
    errors = (table["estimate"] - true) / table["se"]
    assert errors.abs().max() < 3.3
    if quantity == "survival":
        assert 0.6 < np.sqrt(np.mean(errors**2)) < 1.4


@EVERY_QUANTITY
def test_splitting_changes_nothing(baseline, quantity):
    split, plain = (standardized(d, baseline, quantity, "trt", (0, 1)) for d in ("split", "plain"))
    pd.testing.assert_frame_equal(split, plain, rtol=1e-5)
