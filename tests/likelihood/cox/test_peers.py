"""The Cox baseline against coxph, frailtyEM and a direct calculation; see reference/README.md."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests import real_data
from tests.helpers import model_of

RECORDS = json.loads((real_data.REFERENCE / "cox.json").read_text())


def prepared(name):
    data = real_data.load(name)
    if name == "cgd":
        return data.assign(rifn=1 * (data.treat == "rIFN-g"), female=1 * (data.sex == "female"))
    if name == "dialysis":
        return data.join(pd.get_dummies(data["disease"], dtype=int))
    if name == "ist":
        dummies = pd.get_dummies(data[["RCONSC"]], dtype=int)
        return data.join(dummies).assign(TD=data.TD.replace(0, 0.5), male=1 * (data.SEX == "M"))
    if name == "lung":
        data = data.dropna(subset=["inst", "ph.ecog"])
        return data.assign(dead=data.status - 1, female=data.sex - 1, ecog=data["ph.ecog"])
    return data.assign(test=data.trt - 1) if name == "veteran" else data


def in_our_order(result, by_name):
    periods = {}

    def their_name(ours):
        stem, _, when = ours.partition(":")
        if re.match(r"\(\d", when):
            periods[stem] = periods.get(stem, 0) + 1
            return f"{stem}_period{periods[stem]}"
        return stem + "_x_log_t" * bool(when)

    return np.array([by_name[their_name(name)] for name in result.hazard_ratios().index])


@pytest.mark.filterwarnings("ignore:.*no events:hazclust.exceptions.DataWarning")
@pytest.mark.filterwarnings("ignore:There is more than one event", "ignore:Events recur in")
@pytest.mark.parametrize("record", RECORDS, ids=lambda record: record["id"])
def test_record(record):
    data, is_emfrail = prepared(record["data"]), "emfrail" in record["id"]
    options = {key: record[key] for key in ("frailty", "ties")}
    if record["data"] == "cgd":
        options["id"] = "id"
    model = model_of(data, record["formula"], record["groups"], baseline="cox", **options)
    result = model.fit(penalty=0, cov_type="nonrobust")
    table = result.hazard_ratios()
    assert result.converged
    assert result.llf == pytest.approx(record["loglik"], abs=1e-4)
    assert (np.abs(table["coef"] - in_our_order(result, record["coef"])) < 0.01 * table["se"]).all()
    # Plain `se` holds theta fixed, and frailtyEM's adjustment is coarse where theta is near zero.
    if not result.theta:
        assert_allclose(table["se"], in_our_order(result, record["se"]), rtol=0.01)
    elif "se_adjusted" in record and not (is_emfrail and record["data"] == "lung"):
        assert_allclose(table["se"], in_our_order(result, record["se_adjusted"]), rtol=0.01)
    if "theta" in record:
        assert result.theta == pytest.approx(record["theta"], rel=1e-3, abs=1e-4)
    if "theta_interval" in record and not is_emfrail:
        assert_allclose(result.conf_int().iloc[-1], record["theta_interval"], 1e-3, 1e-6)
        gain = record["loglik"] - record["loglik_no_frailty"]
        assert result.test_frailty().statistic == pytest.approx(2 * gain, abs=2e-4)
    for label, frailty in record.get("frailty_first_groups", {}).items():
        estimates = result.frailties["estimate"].rename(index=str)
        assert estimates[label] == pytest.approx(frailty, rel=1e-3)
    if "times" in record:
        check_curves(result, record)
    if "se_robust_by_group" in record:
        check_robust(model, record)
    if "score_test_log_time_chisq" in record:
        constant = re.sub(r'tvc\((\w+), "log"\)', r"\1", record["formula"])
        plain = model_of(data, constant, None, baseline="cox", **options).fit(penalty=0)
        found = plain.test_proportional_hazards("log")["statistic"]
        assert_allclose(found, pd.Series(record["score_test_log_time_chisq"])[found.index], 1e-4)


def check_curves(result, record):
    if "cumhaz0" in record:
        zero = pd.DataFrame(dict.fromkeys(record["coef"], 0), index=[0])
        baseline = result.get_prediction(zero, "cumulative_hazard", record["times"], frailty=1)
        assert_allclose(baseline.predicted.iloc[0], record["cumhaz0"], rtol=1e-3)
        if "cumhaz0_se" in record:
            assert_allclose(baseline.se.iloc[0], record["cumhaz0_se"], rtol=0.01)
    if "new_patient" in record:
        patient = pd.DataFrame([record["new_patient"]])
        survival = result.get_prediction(patient, "survival", record["times"], marginal=True)
        expected = record.get("survival") or record["marginal_survival"]
        assert_allclose(survival.predicted.iloc[0], expected, rtol=1e-4)
        if "survival_se" in record:
            assert_allclose(survival.se.iloc[0], record["survival_se"], rtol=1e-4)


def check_robust(model, record):
    result = model.fit(penalty=0)
    without_factor = result.bsejhj * np.sqrt(1 - 1 / result.n_groups)
    assert_allclose(without_factor, in_our_order(result, record["se_robust_by_group"]), rtol=1e-4)
