"""Each validated quantity against a simulation's true risks and uncensored times."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

from hazclust import HazClustModel
from hazclust.exceptions import DataWarning, HazClustError, HazClustWarning, LimitError
from tests import real_data
from tests.diagnostics.test_concordance import cox, pbcseq
from tests.helpers import split_follow_up

N, HORIZON = 4000, 1.0
# The terms and keywords of the right model for each design.
DESIGNS = {
    "one row": ("x", {}),
    "split": ("x", {"id": "patient"}),
    "late entry": ("x", {}),
    "strata": ("x + strata(site)", {}),
    "a stratum without events": ("x + strata(site)", {}),
    "changing effect": ("tvc(x, cuts=0.9)", {}),
    "hospitals": ("x", {"groups": "hospital", "frailty": "gamma"}),
    "weights": ("x", {"weights": "w"}),
}
# Three to four standard errors of what censoring and the fit add.
TOLERANCES = {
    "brier": 0.008,
    "brier_null": 0.004,
    "auc": 0.015,
    "uno_c": 0.012,
    "observed_over_expected": 0.09,
    "calibration_slope": 0.15,
}


@cache
def simulate(design, seed):
    """Draw from H(t) = rate × t², and keep each patient's true risk and uncensored wait."""
    rng = np.random.default_rng(seed)
    x, site, hospital = rng.normal(size=N), rng.integers(3, size=N), rng.integers(10, size=N)
    levels = {
        "strata": np.array([0.3, 1, 3])[site],
        "a stratum without events": np.array([1e-12, 1, 3])[site],
        "hospitals": np.geomspace(0.4, 2.5, 10)[hospital],
    }
    rate = 0.3 * np.exp(0.8 * x) * levels.get(design, 1)
    entry = rng.uniform(0, 2, N) * (design == "late entry")  # half enter after the horizon
    drawn = rng.exponential(size=N)
    time, hazard = np.sqrt(entry**2 + drawn / rate), rate * ((entry + HORIZON) ** 2 - entry**2)
    if design == "changing effect":  # x has no effect after time 0.9
        time = np.where(time <= 0.9, time, np.sqrt(0.81 + np.abs(drawn - 0.81 * rate) / 0.3))
        hazard = 0.81 * rate + 0.3 * 0.19
    end = entry + np.minimum(rng.exponential(2.5, N), 3)
    columns = {"x": x, "site": site, "hospital": hospital, "entry": entry, "rate": rate}
    data = pd.DataFrame(columns).assign(time=np.minimum(time, end), status=time < end)
    return data.assign(wait=time - entry, risk=-np.expm1(-hazard), w=rng.integers(1, 4, N) / 2)


def rows(design, seed):
    data = simulate(design, seed)
    return split_follow_up(data, [0.3, 0.7]) if design == "split" else data.assign(exit=data.time)


@cache
def fitted(design, baseline):
    terms, options = DESIGNS[design]
    outcome = "entry, exit" if design in ("split", "late entry") else "time"
    options = {"frailty": "none", "baseline": baseline} | options
    formula = f"Surv({outcome}, status) ~ {terms}"
    return HazClustModel.from_formula(formula, rows(design, 0), **options).fit(penalty=0)


def share_higher(scores, is_pair, first):
    return ((np.sign(scores[first, None] - scores) + 1) / 2)[is_pair].mean()


@cache
def truth(design, seed):
    wait, risk = simulate(design, seed)[["wait", "risk"]].to_numpy().T
    died = wait <= HORIZON
    return {
        "brier": ((died - risk) ** 2).mean(),
        "brier_null": died.var(),
        "auc": share_higher(risk, np.tile(~died, (died.sum(), 1)), died),
        "uno_c": share_higher(risk, wait[died, None] < wait, died),
        "observed_over_expected": 1.0,
        "calibration_slope": 1.0,
    }


def assert_true(measures, design, seed):
    assert measures["n"].item() == N
    for name, value in truth(design, seed).items():
        assert measures[name].item() == pytest.approx(value, abs=TOLERANCES[name]), name


@pytest.mark.filterwarnings("ignore:.*no events")
@pytest.mark.parametrize("baseline", ["weibull", "cox"])
@pytest.mark.parametrize("design", DESIGNS)
class TestAgainstTheTruth:
    def test_validate(self, design, baseline):
        result, new = fitted(design, baseline), rows(design, 1)
        if design == "weights":
            with pytest.warns(HazClustWarning, match="counts the patients in data equally"):
                measures = result.validate(new, HORIZON)
        else:
            measures = result.validate(new, HORIZON)
        assert_true(measures, design, 1)
        patients = simulate(design, 1)
        curve = SurvfuncRight(patients.time - patients.entry, patients.status)
        observed = 1 - curve.surv_prob[curve.surv_times <= HORIZON][-1]
        assert measures["brier_null"].item() == pytest.approx(observed * (1 - observed))

    def test_cross_validate(self, design, baseline):
        result, options = fitted(design, baseline), {"by": "patient", "seed": 0, "progress": False}
        if design == "weights":
            with pytest.raises(HazClustError, match="does not hold for a fit with weights="):
                result.cross_validate(3, **options)
        else:
            assert_true(result.cross_validate(3, times=HORIZON, **options).measures, design, 0)

    @pytest.mark.filterwarnings("ignore:The fit has weights=")
    def test_the_calibration_curve_follows_the_diagonal(self, design, baseline):
        ax = Figure().subplots()
        fitted(design, baseline).plot_calibration(rows(design, 1), HORIZON, ax)
        lines = [line.get_data() for line in ax.lines if len(line.get_xdata()) > 2]
        assert lines
        for predicted, observed in lines:
            assert_allclose(observed, predicted, atol=0.09)

    def test_concordance(self, design, baseline):
        data = simulate(design, 0)
        time, rate, entry, site, w = data[["time", "rate", "entry", "site", "w"]].to_numpy().T
        died = data["status"].to_numpy()
        is_pair = (entry < time[died, None]) & (time[died, None] < time)
        if "strat" in design:
            is_pair &= site[died, None] == site
        agrees = (np.sign(rate[died, None] - rate) + 1) / 2
        if design == "changing effect":
            agrees[time[died] > 0.9] = 0.5
        weights = is_pair * (np.outer(w[died], w) if design == "weights" else 1)
        expected = np.average(agrees, weights=weights)
        assert fitted(design, baseline).concordance() == pytest.approx(expected, abs=0.01)


def test_repeated_events_are_scored_by_the_first():
    rng, n = np.random.default_rng(0), 1500
    x = rng.normal(size=n)
    times = (
        np.cumsum(rng.exponential(size=(n, 40)), 1) / (rng.gamma(1, 1, n) * np.exp(x / 2))[:, None]
    )
    entry = np.c_[np.zeros(n), times[:, :-1]]
    patient, spell = np.nonzero(entry < 1.5)
    exit = times[patient, spell]
    columns = {"id": patient, "x": x[patient], "entry": entry[patient, spell]}
    data = pd.DataFrame(columns).assign(exit=np.minimum(exit, 1.5), status=exit < 1.5)
    formula = "Surv(entry, exit, status) ~ x"
    result = HazClustModel.from_formula(formula, data, groups="id", id="id").fit(penalty=0)
    for measures in (
        result.validate(data, 1, marginal=True),
        result.cross_validate(2, times=1, seed=0, progress=False).measures,
    ):
        assert measures["events"].item() == (times[:, 0] <= 1).sum()
        assert measures["observed_over_expected"].item() == pytest.approx(1, abs=0.05)
    with pytest.warns(DataWarning, match="more than one event"):
        rates = cox(formula, data, id="id")
    with pytest.warns(DataWarning, match="not the chance of no first event"):
        rates.validate(data, 1)


def test_a_period_is_named_unless_the_horizon_comes_before_it():
    data = real_data.load("veteran")
    split, terms = split_follow_up(data, [90, 180]), "karno:factor(piece) + factor(trt)"
    result = cox(f"Surv(entry, exit, status) ~ {terms}", split, id="patient")
    for call in (
        lambda: result.validate(split, 365),
        lambda: result.validate(split[split["piece"] == 0].assign(exit=data["time"]), 365),
        lambda: result.plot_calibration(split, 365, Figure().subplots()),
        lambda: result.cross_validate(3, seed=0, progress=False),
    ):
        with pytest.warns(DataWarning, match=r"piece \(in \d+ .*tvc\(x, cuts=c\(90, 180\)\)"):
            call()
    advised = cox("Surv(time, status) ~ tvc(karno, cuts=c(90, 180)) + factor(trt)", data)
    for measures in (result.validate(split, 60), advised.validate(data, 365)):
        assert measures["observed_over_expected"].item() == pytest.approx(1, abs=0.03)


def test_laboratory_values_are_named_also_without_the_rows_of_the_fit():
    data = pbcseq()
    result = cox("Surv(day, stop, death) ~ log(bili) + age", data, id="id")
    result.remove_data()
    with pytest.warns(DataWarning, match=r"within patients: bili \(in 28\d patients\)\."):
        result.validate(data, 3652)


@pytest.mark.parametrize("names", [["time, days", "dead"], ["age, at entry", "exit", "`a`, b"]])
def test_the_columns_of_an_array_may_have_any_name(names):
    data = simulate("late entry", 0).iloc[:300]
    columns = ["entry", "time", "status"][-len(names) :]
    named = data.rename(columns=dict(zip(columns, names, strict=True)))
    result = HazClustModel(named[names], named[["x"]], frailty="none").fit(penalty=0)
    expected = result.validate(data[["x"]], 1, endog=data[columns])
    pd.testing.assert_frame_equal(result.validate(named, 1), expected)
    as_saved_by_first_release = replace(result._schema, data_options=None)
    assert as_saved_by_first_release.outcome_nodes(len(names) == 3) is None


def test_the_label_of_an_old_file_serves_if_it_is_clear():
    data = simulate("one row", 0).iloc[:300]
    schema = (
        HazClustModel(data[["time", "status"]], data[["x"]], frailty="none").fit(penalty=0)._schema
    )
    assert replace(schema, data_options=None).outcome_nodes(False) == schema.outcome_nodes(False)


def test_too_many_times_are_refused_at_once():
    result = fitted("one row", "weibull")
    with pytest.raises(LimitError, match="times to validate at"):
        result.validate(rows("one row", 1), np.linspace(0.5, 1, 20_000))


def test_the_outcome_may_use_a_constant_of_the_context():
    data = simulate("one row", 0).iloc[:300]
    found, expected = (
        HazClustModel.from_formula(
            f"Surv(time, status == {code}) ~ x", data, frailty="none", context={"code": 1}
        )
        .fit(penalty=0)
        .validate(data, 1)
        for code in ("code", "1")
    )
    pd.testing.assert_frame_equal(found, expected)
