"""No events in one arm of one subgroup: that ratio is not estimable, and the others are."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from hazclust import HazClustModel, pool, regression_table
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
