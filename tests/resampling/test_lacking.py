"""Resamples and folds that lack a column, a level, a period or a stratum's events."""

import contextlib
import io

import numpy as np
import pandas as pd
import pytest

from hazclust import HazClustModel, datasets
from hazclust.exceptions import ConvergenceWarning, DataError, DataWarning, FitError, LimitError
from hazclust.resampling import estimability
from tests.helpers import FORMULA, model_of

QUIET = {"seed": 0, "progress": False}
BASELINES = pytest.mark.parametrize("baseline", ["cox", "weibull", "lognormal"])


def missing_the_first(n_groups, nrep):
    streams = np.random.default_rng(0).spawn(nrep)
    return sum(0 not in rng.integers(n_groups, size=n_groups) for rng in streams)


@BASELINES
@pytest.mark.parametrize(
    ("term", "lack"),
    [
        ("teaching", "no variation in teaching"),
        ("kind", r"no patient at level a of kind \(\d+ patients in all\)"),
        ("modmcs + shifted", "nothing to tell apart the effects of modmcs, shifted"),
    ],
)
def test_a_resample_that_lacks_a_column_fails_by_name(cohort, baseline, term, lack):
    first = cohort["hospital"] == "H01"
    data = cohort.assign(
        teaching=first * 1,
        kind=np.where(first, "a", np.where(cohort.index % 2, "b", "c")),
        shifted=cohort["modmcs"] + first,
    )
    model = model_of(data, f"Surv(time, status) ~ resp + {term}", baseline=baseline, frailty="none")
    result = model.fit(penalty=0)
    with pytest.warns(ConvergenceWarning, match=f"{lack}.*understate its uncertainty"):
        resampled = result.bootstrap(8, **QUIET)
    assert resampled.failures.tolist() == [missing_the_first(12, 8)]
    assert "understate" in repr(resampled)
    with pytest.raises(FitError, match=f"the other folds have {lack}"):
        result.cross_validate(3, by="group", **QUIET)


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_a_level_with_one_patient_is_named(lung, baseline):
    formula = "Surv(time, status) ~ age + sex + factor(ph.ecog)"
    result = model_of(lung, formula, "inst", baseline=baseline).fit(2)
    words = r"level 3 of factor\(ph.ecog\) \(1 patient in all\)"
    with pytest.warns(ConvergenceWarning, match=words):
        result.bootstrap(10, **QUIET)
    with pytest.raises(FitError, match=f"{words}.*Merge.*subset="):
        result.cross_validate(**QUIET)
    advised = model_of(lung, formula, "inst", baseline=baseline, subset="ph.ecog < 3")
    assert advised.fit(penalty=0).cross_validate(2, **QUIET).measures["auc"].min() > 0.5


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_a_period_without_events_is_named(cohort, baseline):
    late = (cohort["time"] > 20) & (cohort["hospital"] != "H01")
    data = cohort.assign(status=cohort["status"] * ~late)
    model = model_of(data, "Surv(time, status) ~ tvc(age, 20)", baseline=baseline, frailty="none")
    with pytest.warns(ConvergenceWarning, match=r"no events in the period \(20, inf\]"):
        model.fit(penalty=0).bootstrap(8, **QUIET)


def test_a_stratum_without_events_costs_a_resample_only_its_baseline(cohort):
    data = cohort.assign(
        ward=(cohort["hospital"] == "H01") | (cohort["status"] == 0) & (cohort.index % 9 == 0)
    )
    result = model_of(data, strata="ward", baseline="exponential").fit(penalty=0)
    with pytest.warns(ConvergenceWarning, match="a stratum had no events"):
        missing = result.bootstrap(8, **QUIET).replicates.isna().sum()
    assert missing[missing > 0].tolist() == [missing_the_first(12, 8)]
    with pytest.warns(DataWarning, match="events the predicted risk is 0"):
        assert (result.cross_validate(3, by="group", **QUIET).measures["n"] == 600).all()


def test_a_fold_with_an_infinite_coefficient_is_told(cohort):
    death = cohort.index[cohort["status"] == 1][0]
    rare = (cohort.index == death) | ((cohort["status"] == 0) & (cohort.index % 20 == 0))
    result = model_of(cohort.assign(rare=rare * 1), "Surv(time, status) ~ age + rare").fit(
        penalty=0
    )
    with pytest.warns(ConvergenceWarning, match="rare was infinite in 1 fold of 3"):
        result.cross_validate(3, **QUIET)


def test_a_matched_pair_drawn_twice_counts_as_two():
    case, control = np.random.default_rng(0).random((2, 300)) < [[0.6], [0.3]]
    columns = {"x": np.r_[case, control] * 1, "status": np.repeat([1, 0], 300), "time": 1.0}
    data = pd.DataFrame(columns).assign(pair=np.tile(np.arange(300), 2))
    formula = "Surv(time, status) ~ x + strata(pair)"
    result = model_of(data, formula, "pair", baseline="cox", frailty="none").fit(penalty=0)
    draws = [rng.integers(300, size=300) for rng in np.random.default_rng(0).spawn(3)]
    # The odds ratio of matched pairs is the ratio of the two kinds of discordant pair.
    expected = [np.log((case & ~control)[d].sum() / (control & ~case)[d].sum()) for d in draws]
    assert result.bootstrap(3, **QUIET).replicates["x"].tolist() == pytest.approx(expected)


def test_held_out_clusters_are_known_when_they_come_back(cohort, result):
    data = cohort.assign(k=result.cross_validate(3, **QUIET).clusters)
    for rows, term in ((data, "factor(k)"), (data.iloc[50:], "strata(k)")):
        with pytest.warns(DataWarning, match="clusters of an earlier fit seem to be in k"):
            model_of(rows, f"{FORMULA} + {term}")
    # In a new group, the covariates alone set the cluster.
    model_of(cohort, strata=result.cross_validate(3, by="group", **QUIET).clusters)


def test_too_many_refits_are_refused_at_once(result, monkeypatch):
    monkeypatch.setattr(estimability, "MAX_REFITTED_ROWS", 6000)
    for call in (result.bootstrap, result.cross_validate):
        with pytest.raises(LimitError, match="for 600 rows: 11, and the limit is 10"):
            call(11)


def test_the_bootstrap_prints_in_a_narrow_encoding():
    data = datasets.simulate_heart_failure(seed=0)
    data["region"] = np.where(data.index % 2, "Śląskie", "Opolskie")
    model = HazClustModel.from_formula("Surv(time, status) ~ region", data, groups="hospital")
    result = model.fit(penalty=0).bootstrap(2, seed=0, progress=False)
    output = io.TextIOWrapper(io.BytesIO(), "cp1252")
    with contextlib.redirect_stdout(output):
        print(result)
    output.seek(0)
    assert r"\u015al\u0105skie" in output.read()


@pytest.mark.filterwarnings("ignore")
def test_groups_without_events_do_not_make_a_bootstrap_possible():
    data = datasets.simulate_heart_failure(seed=0)
    data["status"] *= data["hospital"] == "H09"
    formula = "Surv(time, status) ~ age + strata(hospital)"
    model = model_of(data, formula, baseline="cox", frailty="none")
    with pytest.raises(DataError, match="only one has patients in a stratum with events"):
        model.fit(penalty=0).bootstrap(2, **QUIET)
