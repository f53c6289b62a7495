import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special

from hazclust import HazClustModel, datasets
from hazclust.diagnostics import accuracy
from hazclust.exceptions import DataError, DataWarning, HazClustError
from tests.helpers import FORMULA, model_of, split_follow_up
from tests.real_data import REFERENCE

TIMES = [20, 60]


@pytest.fixture(scope="module")
def new():
    """Whole days tie events with censorings, and some patients are lost early."""
    data = datasets.simulate_heart_failure(5, n_patients=300, n_hospitals=12, theta=0.4)
    time, end = np.ceil(data["time"]), np.random.default_rng(0).integers(1, 200, 300)
    return data.assign(time=np.minimum(time, end), status=data["status"] * (time <= end))


def by_definition(time, event, risk, at, counts):
    """The measures from all pairs, with each patient counted `counts` times."""
    case, control = event & (time <= at), (time > at) | ((time == at) & ~event)
    followed = np.ones(len(time))
    for t in np.unique(time[~event & (time < at)]):
        lost = counts @ (~event & (time == t))
        followed[time > t] *= 1 - lost / (lost + counts @ (time > t))
    w = counts * (case | control) / followed / counts.sum()
    higher = (np.sign(risk[:, None] - risk) + 1) / 2
    outlasts = (time[:, None] < time) | ((time[:, None] == time) & ~event)
    pairs = np.outer(counts * case / followed**2, counts) * outlasts
    family = sm.families.Binomial(sm.families.links.CLogLog())
    design = sm.add_constant(np.log(-np.log1p(-risk)))
    line = sm.GLM(1.0 * case, design, family, var_weights=w + 1e-300).fit(tol=1e-14)
    return {
        "brier": w @ (case - risk) ** 2,
        "brier_null": w @ (case - w @ case) ** 2,
        "auc": np.average(higher, weights=np.outer(w * case, w * control)),
        "uno_c": np.average(higher, weights=pairs),
        "observed_over_expected": w @ case / np.average(risk, weights=counts),
        "calibration_slope": line.params[1],
    }


def assert_by_definition(row, time, event, risk, at):
    time, event, risk = map(np.asarray, (time, event == 1, risk))
    expected = by_definition(time, event, risk, at, np.ones(len(time)))
    assert_allclose(row[list(expected)].astype(float), list(expected.values()), rtol=1e-6)


def test_the_measures_and_their_errors_are_those_of_r(lung):
    known = json.loads((REFERENCE / "validation.json").read_text())
    data = lung.assign(dead=lung["status"] - 1, female=lung["sex"] - 1, ecog=lung["ph.ecog"])
    result = model_of(data, known["formula"], None, frailty="none").fit(penalty=0)
    table = result.validate(data, known["times"])
    for name in ("brier", "brier_null", "auc", "uno_c"):
        assert_allclose(table[name], known[name], rtol=1e-7)
    assert result.concordance() == pytest.approx(known["harrell"])
    # R linearises the weights through Nelson-Aalen; for Uno's C it takes them as known.
    for name, tolerance in (("brier", 0.005), ("auc", 0.005), ("uno_c", 0.02)):
        value = table[name]
        reach = special.logit(table[f"{name}_upper"]) - special.logit(value)
        error = reach * value * (1 - value) / special.stdtrit(225, 0.975)
        assert_allclose(error, known[f"{name}_se"], rtol=tolerance)


@pytest.mark.parametrize("marginal", [False, True])
def test_tied_times_and_the_last_day_follow_the_definitions(result, new, marginal):
    table = result.validate(new, [20, 90], marginal=marginal)
    risks = 1 - result.predict(new, "survival", [20, 90], marginal)
    for at in (20, 90):
        assert_by_definition(table.loc[at], new["time"], new["status"], risks[at], at)


def test_influences_are_the_slopes_in_each_patients_weight():
    rng = np.random.default_rng(1)
    time, event = rng.integers(1, 9, 40) * 1.0, rng.random(40) < 0.6
    risk = rng.integers(1, 10, 40) / 10
    horizon, ranks = (
        accuracy.CensoringWeights(time, event, 6),
        np.unique(risk, return_inverse=True)[1],
    )
    found = {
        "brier": horizon.mean((horizon.is_case - risk) ** 2),
        "auc": accuracy.auc(horizon, ranks),
        "uno_c": accuracy.uno_c(horizon, ranks),
        "calibration_slope": accuracy.calibration_slope(horizon, -np.log1p(-risk)),
    }
    for i in range(0, 40, 3):
        up, down = (
            by_definition(time, event, risk, 6, 1 + h * np.eye(40)[i]) for h in (1e-3, -1e-3)
        )
        for name, measure in found.items():
            assert measure.influence[i] == pytest.approx((up[name] - down[name]) / 2e-3, abs=1e-5)


def test_several_new_hospitals_are_the_units_of_the_intervals(result, new):
    def width(hospital):
        table = result.validate(new.assign(hospital=hospital), 60, marginal=True)
        return np.log(table["observed_over_expected_upper"] / table["observed_over_expected"])

    assert_allclose(width("one"), width(np.arange(300)))
    assert width(new["hospital"]).item() > 1.3 * width("one").item()


@pytest.mark.parametrize("truncated", [False, True])
def test_times_count_from_entry(cohort, new, truncated):
    def late(data):
        return data.assign(entry=data.index % 3 * 5, exit=lambda d: d["entry"] + d["time"])

    formula, data = FORMULA.replace("time,", "entry, exit,"), late(new)
    result = model_of(late(cohort), formula, left_truncation=truncated).fit(penalty=0)
    table = result.validate(data, 30)
    risk = pd.concat(
        1 - result.predict(rows, "survival", entry + 30, entry=entry).iloc[:, 0]
        for entry, rows in data.groupby("entry")
    ).sort_index()
    assert table.index.name == "time_since_entry"
    assert_by_definition(table.loc[30], new["time"], new["status"], risk, 30)


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
def test_split_rows_count_as_patients(cohort, new, baseline):
    terms = "tvc(age, cuts=c(15)) + modmcs"
    whole = model_of(cohort, f"Surv(time, status) ~ {terms}", baseline=baseline).fit(penalty=0)
    fitted, split = (split_follow_up(data, [10, 40]) for data in (cohort, new))
    formula = f"Surv(entry, exit, status) ~ {terms}"
    result = model_of(fitted, formula, id="patient", baseline=baseline).fit(penalty=0)
    split = split.assign(age=split["age"].where(split["piece"] == 0)).iloc[::-1]
    assert_frame_equal(result.validate(split, TIMES), whole.validate(new, TIMES))
    assert_frame_equal(
        *(r.cross_validate(2, by="group", seed=0, progress=False).measures for r in (result, whole))
    )
    gapped = new.assign(time=new["time"].clip(upper=10), status=new["status"] * (new["time"] <= 10))
    assert_frame_equal(result.validate(split[split["piece"] != 1], 10), whole.validate(gapped, 10))
    with pytest.raises(DataError, match='lack "patient"'):
        result.validate(split.drop(columns="patient"), TIMES)
    with pytest.raises(DataError, match="overlap"):
        result.validate(pd.concat([split, split]), TIMES)


def test_the_status_is_read_as_in_the_fit(cohort, result, new):
    expected = result.validate(new, TIMES)
    coded = model_of(cohort.assign(status=cohort["status"] + 1)).fit(3)
    assert_frame_equal(coded.validate(new.assign(status=new["status"] + 1), TIMES), expected)
    with pytest.raises(DataError, match="the event is status = 2"):
        coded.validate(new, TIMES)
    with pytest.raises(HazClustError, match="no patient has had the event"):
        coded.validate(new.assign(status=1), TIMES)
    with pytest.raises(DataError, match="the event is status = 1"):
        result.validate(new.assign(status=new["status"] + 1), TIMES)

    def worded(data):
        return data.assign(fate=np.where(data["status"], "dead", "alive"), half=data["time"] / 2)

    named = model_of(worded(cohort), FORMULA.replace("time, status", '2 * half, fate == "dead"'))
    assert_frame_equal(named.fit(3).validate(worded(new), TIMES), expected)


def test_a_model_from_arrays_takes_the_outcome_as_endog(cohort, new):
    outcome, terms = ["time", "status"], ["age", "modmcs"]
    expected = model_of(cohort, "Surv(time, status) ~ age + modmcs").fit(3).validate(new, TIMES)
    named = HazClustModel(cohort[outcome], cohort[terms], cohort["hospital"]).fit(3)
    assert_frame_equal(named.validate(new, TIMES), expected)
    bare = HazClustModel(cohort[outcome].values, cohort[terms].values, cohort["hospital"]).fit(3)
    given = {"data": new[terms].values, "times": TIMES, "groups": new["hospital"].values}
    assert_frame_equal(bare.validate(**given, endog=new[outcome].values), expected)
    with pytest.raises(DataError, match="endog="):
        bare.validate(**given)


def test_missing_values_are_left_out_aloud_and_zero_times_stay(result, new):
    data = new.astype({"time": float, "age": float, "status": float})
    data.loc[0, "time"] = data.loc[1, "age"] = data.loc[2, "status"] = np.nan
    data.loc[3:6, "time"], data.loc[3:6, "status"] = 0, [0, 0, 1, 1]
    with pytest.warns(DataWarning, match="Left out 3 of 300 patients"):
        table = result.validate(data, 30)
    data = data.iloc[3:]
    risk = 1 - result.predict(data, "survival", 30)[30]
    assert_by_definition(table.loc[30], data["time"], data["status"], risk, 30)
    with pytest.raises(DataError, match="No patient"):
        result.validate(new.assign(time=np.nan), 30)


def test_times_that_cannot_be_scored_are_refused(cohort, result, new):
    for time, words in (
        (91, "longest follow-up is 90"),
        (0.5, "had the event yet"),
        (-1, "from 0"),
    ):
        with pytest.raises(HazClustError, match=words):
            result.validate(new, time)
    cox = model_of(cohort, baseline="cox").fit(penalty=0)
    with pytest.raises(HazClustError, match="Cox baseline ends"):
        cox.validate(new.assign(time=2 * new["time"]), 100)


def test_like_patients_tie_where_the_hospitals_do_not_differ(boundary_result, new):
    data = new.assign(age=80, modmcs=new["modmcs"] // 10)
    known, unknown = (boundary_result.validate(data, 30, marginal=m) for m in (False, True))
    assert_frame_equal(known[["auc", "uno_c"]], unknown[["auc", "uno_c"]])


def test_equal_risks_have_no_slope(cohort, new):
    result = model_of(cohort, "Surv(time, status) ~ 1").fit(penalty=0)
    row = result.validate(new, 30, marginal=True).iloc[0]
    assert_allclose(row[["auc", "uno_c", "calibration_slope"]], [0.5, 0.5, np.nan])


def test_cross_validation_scores_the_predictions_of_the_refits(cohort):
    result = model_of(cohort).fit(penalty=0)
    found = result.cross_validate(12, by="group", times=30, progress=False)
    survival = pd.concat(
        model_of(cohort.drop(rows.index)).fit(penalty=0).predict(rows, "survival", 30, True)[30]
        for _, rows in cohort.groupby("hospital")
    ).sort_index()
    assert_by_definition(found.measures.loc[30], cohort["time"], cohort["status"], 1 - survival, 30)
    assert found.table is found.pvalue is None
    assert "calibration_slope" in repr(pickle.loads(pickle.dumps(found)))


def test_held_out_patients_keep_their_hospital_and_the_clusters_ratio_is_explained(cohort, result):
    found = result.cross_validate(3, seed=0, progress=False)
    known, new = (result.validate(cohort, found.measures.index, marginal=m) for m in (False, True))
    assert len(found.measures) == 3
    assert (new["auc"] < found.measures["auc"]).all()
    assert (found.measures["auc"] < known["auc"]).all()
    assert "is not calibration" in repr(found)


def test_a_cox_stratum_that_a_fold_lacks_has_no_prediction(cohort):
    result = model_of(cohort, baseline="cox", strata="hospital", frailty="none").fit(penalty=0)
    assert result.cross_validate(3, by="group", seed=0, progress=False).measures is None
    with pytest.raises(HazClustError, match="stratum"):
        result.cross_validate(3, by="group", times=30, progress=False)


def test_the_calibration_curve_holds_where_the_sicker_are_lost_sooner():
    rng = np.random.default_rng(0)
    x = rng.normal(size=8000)
    event, lost = rng.exponential(np.exp(-x) * 3), rng.exponential(np.where(x > 0.5, 0.7, 50))
    data = pd.DataFrame({"x": x, "time": np.minimum(event, lost), "status": event < lost})
    result = HazClustModel.from_formula("Surv(time, status) ~ x", data, frailty="none")
    ax = Figure().subplots()
    result.fit(penalty=0).plot_calibration(data, 1, ax)
    predicted, observed = max((line.get_data() for line in ax.lines), key=lambda xy: len(xy[0]))
    assert_allclose(observed, predicted, atol=0.04)
