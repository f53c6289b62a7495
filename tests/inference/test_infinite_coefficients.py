"""No events in one arm of one subgroup: that ratio is not estimable, and the others are."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from hazclust import HazClustModel, pool, regression_table
from hazclust.estimation.notes import Note
from hazclust.exceptions import DataWarning

FORMULA = "Surv(time, status) ~ trt * stage + age"


def trial(stage, arm):
    rng, n = np.random.default_rng(0), 300
    data = pd.DataFrame({"trt": rng.integers(0, 2, n), "stage": rng.choice(list("abc"), n)})
    data = data.assign(age=rng.normal(size=n), time=rng.exponential(size=n), site=np.arange(n) % 30)
    return data.assign(status=((data["stage"] != stage) | (data["trt"] != arm)) * 1)


def fit(data, **options):
    baseline = options.pop("baseline", "cox")
    with pytest.warns(DataWarning):
        model = HazClustModel.from_formula(
            FORMULA, data, groups="site", frailty="none", baseline=baseline
        )
        return model.fit(penalty=0, **options)


@pytest.mark.parametrize(("stage", "arm"), [("a", 0), ("a", 1), ("c", 0), ("c", 1)])
@pytest.mark.parametrize("options", [{}, {"cov_type": "robust"}, {"baseline": "weibull"}])
def test_only_that_subgroup_lacks_a_ratio(stage, arm, options):
    result = fit(trial(stage, arm), **options)
    with pytest.warns(DataWarning, match="Not estimable: 1 hazard ratio.*compare_lr_test"):
        table = result.hazard_ratio_curve("trt", by="stage")
    treated = table.xs(1, level="trt")
    assert table["p_interaction"].isna().all()
    assert treated.loc[stage].isna().all()
    assert (treated["z"].drop(stage).abs() < 3).all()  # the true ratios are 1
    assert (treated["se"].drop(stage) < 0.3).all()


def test_plots_tables_and_summaries_say_so():
    data = trial("c", 1)
    result, removed = fit(data), fit(data)
    removed.remove_data()
    pooled = pool([result, fit(data.assign(age=data["age"] + data.index % 2 / 10))])
    for each in (result, removed, pooled):
        ax = Figure(figsize=(8, 5)).subplots()
        with pytest.warns(DataWarning, match="Not estimable"):
            each.plot_effect("trt", [0, 1], by="stage", ax=ax)
        assert [text.get_text() for text in ax.texts].count("Not estimable") == 1
        assert "interaction not estimable" in " ".join(ax.get_yticklabels()[0].get_text().split())
        rows = regression_table(each).frame.loc["trt × stage (ratio of HRs)"]
        assert rows["HR (95% CI)"].iloc[-1] == "Not estimable"
        assert rows["p"].iloc[0] == ""
        assert str(each.summary()).count("not estimable") == 1


def many_levels_without_events():
    data = trial("none", 0).assign(stage=[f"s{i % 10}" for i in range(300)])
    data["status"] = (data["stage"] < "s2") * 1
    with pytest.warns(DataWarning):
        model = HazClustModel.from_formula(
            "Surv(time, status) ~ stage + age", data, frailty="none", baseline="cox"
        )
        return model.fit(penalty=0)


def test_all_are_remembered_without_the_rows_though_the_warning_names_six():
    result = many_levels_without_events()
    before = result.hazard_ratios()
    assert before["hazard_ratio"].isna().sum() == 8
    result.remove_data()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).hazard_ratios(), before)


def test_an_older_file_without_rows_has_them_read_from_its_warning():
    result = fit(trial("c", 1))
    before = result.hazard_ratios()
    result.remove_data()
    old = (
        "The coefficient of trt:stage[T.c] is infinite: a level without events, or a covariate "
        "that sorts the events perfectly."
    )
    result._fit = replace(result._fit, infinite=None, notes=(Note(old, DataWarning),))
    pd.testing.assert_frame_equal(result.hazard_ratios(), before)


def test_cluster_baselines_withhold_the_ratio_too():
    data = trial("none", 0).assign(rare=lambda frame: (frame.index < 3) * 1)
    data["status"] = 1 - data["rare"]
    data["time"] *= np.exp(-data["age"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = HazClustModel.from_formula("Surv(time, status) ~ age + rare", data, frailty="none")
        common = model.fit(3)
        ratios = common.fit_cluster_baselines().hazard_ratios()["hazard_ratio"]
    assert ratios.isna().tolist() == [False, True]
