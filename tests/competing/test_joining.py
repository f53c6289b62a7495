"""What CompetingRisks refuses, how it is saved, and its plot."""

import copy
import pickle
import pickletools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from hazclust import CompetingRisks, PredictionResults, datasets, regression_table
from hazclust.estimation import notes
from hazclust.exceptions import ConvergenceWarning, DataError, HazClustError, HazClustWarning
from tests.competing.causes import COHORT, NEW, fit, fits, joined
from tests.helpers import model_of
from tests.test_docstrings import run_example


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"data": COHORT[1:]}, "different rows: 400 and 399 rows"),
        ({"data": COHORT[::-1].reset_index(drop=True)}, "times differ"),
        ({"data": COHORT.assign(time=COHORT["time"] + 1)}, "times differ in 400 rows"),
        ({"data": COHORT.assign(age=COHORT["age"] - 80)}, "age has other values"),
        ({"data": COHORT.assign(hospital=COHORT.index % 5)}, "different groups"),
        ({"groups": None, "frailty": "none"}, "different groups"),
        ({"data": COHORT.assign(status=2 * (COHORT["status"] > 0))}, '"death" and "back" overlap'),
    ],
)
def test_fits_that_do_not_belong_together(other, message):
    with pytest.raises(DataError, match=message):
        CompetingRisks(fits() | {"back": fit(2, **other)})


@pytest.mark.parametrize(
    "data",
    [
        COHORT.sample(frac=1, random_state=0),
        COHORT.set_axis(COHORT.index + 1000),
        COHORT.assign(time=COHORT["time"] * (1 + 1e-12)),
    ],
    ids=["shuffled", "relabelled", "rounded"],
)
def test_the_same_rows_in_another_form_give_the_same_figures(data):
    def figures(rows):
        back = fit(2, "age + gender + resp", data=rows, fitting={"n_clusters": 2})
        risks = CompetingRisks({"death": fit(1, "age"), "back": back})
        risks = pickle.loads(pickle.dumps(risks))
        predicted = risks.predict(times=30, given="resp")
        assert predicted.index.equals(COHORT.index)
        table = risks.standardized_incidence("gender", 30, given="resp")
        ends = [drawn_ends(risks, "back", by=by) for by in ("back", "gender")]
        return np.concatenate([np.ravel(each) for each in (predicted, table, *ends)])

    assert_allclose(figures(data), figures(COHORT), rtol=1e-6, atol=1e-9)


def test_shuffled_rows_of_split_and_repeated_patients():
    whole = COHORT.assign(patient=COHORT.index, entry=0.0, count=1 + COHORT.index % 2)
    early = whole.assign(time=whole["time"] / 2, status=0)
    split = pd.concat([early, whole.assign(entry=early["time"])], ignore_index=True)
    for data, options in (
        (split, {"times": "entry, time", "id": "patient"}),
        (whole, {"freq_weights": "count"}),
    ):
        tables = [
            CompetingRisks(
                {"death": fit(1, "age", data=data, **options), "back": fit(2, data=rows, **options)}
            ).standardized_incidence("gender", 30)
            for rows in (data, data.sample(frac=1, random_state=0))
        ]
        assert_allclose(*tables, rtol=1e-6, atol=1e-9)


def test_follow_up_after_an_event():
    first = COHORT.assign(entry=0.0, patient=COHORT.index)
    later = first[first["status"] == 2].assign(entry=lambda d: d["time"], time=99, status=0)
    options = {"data": pd.concat([first, later], ignore_index=True), "times": "entry, time"}
    with pytest.raises(DataError, match='goes on after "back"'):
        CompetingRisks({c: fit(k, id="patient", **options) for k, c in enumerate(fits(), 1)})


def test_bad_arguments():
    death, risks = fits()["death"], joined()
    for message, call in {
        "at least two causes": lambda: CompetingRisks({"death": death}),
        "Give a dict": lambda: CompetingRisks([death, death]),
        "is a HazClustModel": lambda: CompetingRisks(fits() | {"back": death.model}),
        "cannot name a cause": lambda: CompetingRisks({None: death, "back": death}),
        "times must be": lambda: risks.predict(NEW),
        "which must be": lambda: risks.predict(NEW, 5, which="hazard"),
        "fitted without it": lambda: risks.predict(NEW, 5, strata="a"),
        "one of age, gender, resp, hospital": lambda: risks.standardized_incidence("sex", 5),
        "exposure must be a column": lambda: risks.standardized_incidence(COHORT["age"], 5),
        "groups do not differ": lambda: joined(frailty="none").standardized_incidence(
            "hospital", 5
        ),
        "is not a cause": lambda: risks.plot(cause="relapse"),
        "One ax holds one cause": lambda: risks.plot(Figure().subplots()),
        "penalty=0": lambda: risks.plot(by="death"),
    }.items():
        with pytest.raises(HazClustError, match=message):
            call()
    with pytest.raises(TypeError, match="Did you mean 'times'"):
        risks.predict(NEW, time=5)


def test_keywords_reach_the_fits_that_use_them():
    risks = CompetingRisks(fits() | {"back": fit(2, "age + strata(resp > 0)", frailty="none")})
    by_keyword = risks.predict(NEW[:1].drop(columns="hospital"), 30, groups="H2")
    assert by_keyword.equals(risks.predict(NEW[:1], 30))
    assert risks.predict(times=30, given="resp").equals(risks.predict(COHORT, 30, given="resp"))
    risks = CompetingRisks(fits() | {"back": fit(2, "age", strata="resp")})
    by_keyword = risks.predict(NEW[:1].drop(columns="resp"), 30, strata=3)
    assert by_keyword.equals(risks.predict(NEW[:1], 30))


def test_doubtful_fits_warn():
    failed = copy.copy(fits()["back"])
    failed._fit = replace(failed._fit, notes=(notes.no_standard_errors("age"),))
    with pytest.warns(ConvergenceWarning, match='"back" has not converged'):
        CompetingRisks(fits() | {"back": failed})
    with pytest.warns(HazClustWarning, match="from 8 groups"):
        robust = fit(2, fitting={"penalty": 0, "cov_type": "robust"})
    risks = CompetingRisks(fits() | {"back": robust})
    risks.predict(NEW, 30)
    with pytest.warns(HazClustWarning, match="estimates as independent"):
        risks.get_prediction(NEW, 30)


def test_rows_may_be_removed_after_joining_but_not_before():
    results = {cause: copy.copy(result) for cause, result in fits().items()}
    risks = CompetingRisks(results)
    for result in results.values():
        result.remove_data()
    risks = pickle.loads(pickle.dumps(risks))
    assert risks.predict(NEW, 30).equals(joined().predict(NEW, 30))
    with pytest.raises(HazClustError, match=r"remove_data\(\)"):
        risks.standardized_incidence("gender", 30)
    with pytest.raises(HazClustError, match="Join the fits first"):
        CompetingRisks(results)


@pytest.mark.parametrize("remove_data", [False, True])
def test_save_and_load(tmp_path, remove_data):
    risks, path = joined("cox", "weibull"), tmp_path / "risks.pickle"
    risks.save(path, remove_data=remove_data)
    again = CompetingRisks.load(path)
    assert again.predict(NEW, 30).equals(risks.predict(NEW, 30))
    by_row = risks.predict(times=30)  # the original keeps its rows
    if remove_data:
        with pytest.raises(HazClustError, match=r"remove_data\(\)"):
            again.predict(times=30)
    else:
        assert again.predict(times=30).equals(by_row)
    fits()["death"].save(path)
    with pytest.raises(HazClustError, match="not competing risks"):
        CompetingRisks.load(path)


def test_the_regression_table_has_columns_for_each_cause():
    assert regression_table(joined()).frame.equals(regression_table(fits()).frame)
    numbered = regression_table(CompetingRisks(dict(enumerate(fits().values(), 1))))
    assert {"cause 1: HR (95% CI)", "cause 2: HR (95% CI)"} <= set(numbered.frame.columns)


def test_the_regression_table_says_once_that_its_ratios_are_cause_specific():
    assert str(regression_table(joined())).count("specific:") == 1
    assert "specific:" not in str(regression_table(fits()))


def test_pickles_are_plain_and_versioned():
    risks = joined("cox", "weibull")
    prediction = risks.get_prediction(NEW, [10, 5], given=2)
    assert isinstance(prediction, PredictionResults)
    assert prediction.summary_frame().index.names == [None, "cause", "time"]
    again = pickle.loads(pickle.dumps(prediction))
    assert again.summary_frame(0.1).equals(prediction.summary_frame(0.1))
    assert set(risks.__getstate__()) == {"format_version", "causes", "results"}
    state = prediction.__getstate__()
    assert set(state) == {"format_version", "causes", "by_cause", "which", "points"}
    assert set(state["by_cause"][0]) == {"specification", "fit", "rows"}
    named = {
        argument.split()[1]
        for operation, argument, _ in pickletools.genops(pickle.dumps([risks, prediction], 3))
        if operation.name == "GLOBAL"
    }
    assert named == {"CompetingRisks", "HazClustModel", "HazClustResults", "PredictionResults"}


def drawn_ends(risks, cause, **options):
    """The last heights, as labels by observed and fitted."""
    ax = Figure(layout="constrained").subplots()
    assert risks.plot(ax, cause=cause, **options) is ax.figure
    return np.reshape([line.get_ydata()[-1] for line in ax.lines], (-1, 3))[:, :2]


def test_the_plot_shows_the_shares_observed_and_predicted():
    death = fit(1, fitting={"n_clusters": 2})
    risks = CompetingRisks({"back": fits()["back"], "death": death})
    shares = pd.DataFrame({"observed": COHORT["status"] == 2})
    shares["fitted"] = risks.predict(times=90)["back", 90]
    for by, labels in ((None, death.clusters), ("gender", COHORT["gender"])):
        found, means = drawn_ends(risks, "back", by=by), shares.groupby(labels).mean()
        assert_allclose(found[:, 0], means["observed"])
        assert_allclose(found[:, 1], means["fitted"], atol=0.02)
    assert drawn_ends(joined(), "back", until=30)[0, 0] == pytest.approx(
        (shares["observed"] & (COHORT["time"] <= 30)).mean()
    )


def test_the_plot_allows_for_late_entry():
    whole = datasets.simulate_heart_failure(2, n_patients=6000, theta=0, readmission=True)
    seen = whole.assign(entry=whole.index % 3 * 20.0).query("time > entry")
    options = {"data": seen, "times": "entry, time", "frailty": "none"}
    risks = CompetingRisks({code: fit(code, **options) for code in (1, 2)})
    assert (seen["status"] == 1).mean() < (whole["status"] == 1).mean() - 0.08
    assert_allclose(drawn_ends(risks, 1), (whole["status"] == 1).mean(), atol=0.02)


def test_weights_count_in_the_plot_and_in_standardisation():
    data = COHORT.assign(w=1 + 2 * (COHORT["age"] > 85))
    options = {"data": data, "groups": None, "frailty": "none"}
    sampled, counted = (
        CompetingRisks({code: fit(code, **options, **{kind: "w"}) for code in (1, 2)})
        for kind in ("weights", "freq_weights")
    )
    assert_allclose(
        counted.predict(times=200, given="age"), sampled.predict(data, 200, given="age"), rtol=1e-6
    )
    assert_allclose(drawn_ends(sampled, 1), drawn_ends(counted, 1), rtol=1e-6)
    with pytest.warns(HazClustWarning, match="estimates as independent"):
        one, other = (r.standardized_incidence("gender", 60) for r in (sampled, counted))
    assert_allclose(one["estimate"], other["estimate"], rtol=1e-6)
    with pytest.raises(DataError, match="weights differ"):
        CompetingRisks({1: fit(1, **options), 2: fit(2, **options, weights="w")})


def test_the_example_in_the_docstring():
    run_example(CompetingRisks, {})


def test_a_status_with_causes_points_here():
    with pytest.raises(DataError, match=r"not clear which is the event.*hazclust\.CompetingRisks"):
        model_of(COHORT)


def test_readmission_is_added_to_the_same_patients():
    plain = datasets.simulate_heart_failure(0)
    both = datasets.simulate_heart_failure(0, readmission=True)
    is_back = both["status"] == 2
    assert both[~is_back].equals(plain[~is_back])
    assert (both["time"] < plain["time"])[is_back].all()
    result = fit(2, "age + gender + modmcs + resp", both)
    assert (abs(result.params - [0.01, -0.1, 0.03, 0.15, 1.1, 7e-4, 0.15]) < 3 * result.bse).all()
