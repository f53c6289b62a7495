import io
import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

from hazclust import HazClustResults, datasets, regression_table
from hazclust.exceptions import DataError, HazClustError, HazClustWarning
from tests.helpers import FORMULA, model_of, paper_model, split_follow_up

TVC = "Surv(time, status) ~ tvc(age, cuts=c(20)) + gender + modmcs + resp"


@pytest.fixture(scope="module")
def separate(cohort):
    return model_of(cohort).fit(3, cluster_on="patient").fit_cluster_baselines()


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA, {}),
        (FORMULA, {"baseline": "piecewise", "knots": [10, 40]}),
        (FORMULA, {"baseline": "cox"}),
        (TVC, {}),
    ],
)
def test_it_is_the_model_with_the_clusters_as_strata(cohort, formula, options):
    common = model_of(cohort, formula, **options).fit(3, cluster_on="patient")
    found, data = common.fit_cluster_baselines(), cohort.assign(band=common.clusters)
    expected = model_of(data, formula, strata="band", **options).fit(penalty=0)
    np.testing.assert_allclose(found.params, expected.params, rtol=1e-5)
    np.testing.assert_allclose(found.conf_int(), expected.conf_int(), rtol=1e-4)
    np.testing.assert_allclose(found.hazard_ratios(), expected.hazard_ratios(), atol=1e-5)
    assert found.predict(cohort, "cluster").equals(common.clusters)
    asked = {"which": "survival", "times": [30, 60], "given": 5}
    np.testing.assert_allclose(
        found.get_prediction(cohort, **asked).summary_frame(),
        expected.get_prediction(data, **asked).summary_frame(),
        atol=1e-6,
    )
    np.testing.assert_allclose(found.predict(**asked), expected.predict(**asked), atol=1e-6)
    if options.get("baseline") == "cox":
        with pytest.raises(HazClustError, match="spline"):
            found.test_common_baseline()
    else:
        test = found.test_common_baseline()
        np.testing.assert_allclose(test, expected.compare_lr_test(common), atol=1e-5)
        assert f"{test.statistic:.2f} on {test.df} df" in str(found.summary())
    assert [len(ax.lines) for ax in found.plot().axes] == [3, 3]
    pyplot.close("all")


def test_contrasts_curves_and_tables_are_those_of_a_stratified_cox_model(cohort):
    formula = "Surv(time, status) ~ age * gender + modmcs"
    model = model_of(cohort, formula, baseline="cox", frailty="none")
    common = model.fit(3, cluster_on="patient")
    found, male = common.fit_cluster_baselines(), (cohort["gender"] == "male") * 1.0
    design = np.c_[cohort["age"], male, cohort["modmcs"], cohort["age"] * male]
    strata = common.clusters.to_numpy()
    expected = PHReg(cohort["time"], design, cohort["status"], strata=strata, ties="efron").fit()

    def by_hand(*difference):
        coef = expected.params @ difference
        se = np.sqrt(np.array(difference) @ expected.cov_params() @ difference)
        return np.exp(coef + stats.norm.ppf([0.5, 0.025, 0.975]) * se)

    columns = ["hazard_ratio", "lower", "upper"]
    contrast = found.contrast({"age": 85}, {"age": 75}, {"gender": "male"})
    np.testing.assert_allclose(contrast[columns].iloc[0], by_hand(10, 0, 0, 10), rtol=1e-5)
    curve = found.hazard_ratio_curve("age", [75, 85], by="gender")
    np.testing.assert_allclose(curve.loc[("female", 85), columns], by_hand(10, 0, 0, 0), rtol=1e-5)
    np.testing.assert_allclose(curve["p_interaction"], expected.pvalues[3], rtol=1e-4)

    ax = Figure().subplots()
    found.plot_effect("modmcs", range(6), ax=ax)
    drawn = next(line for line in ax.lines if len(line.get_xdata()) == 6).get_ydata()
    np.testing.assert_allclose(drawn, np.exp(expected.params[2] * np.arange(6)), rtol=1e-5)

    text = "{:.3f} ({:.3f} to {:.3f})".format(*by_hand(0, 0, 1, 0))
    table = regression_table({"Common": common, "Separate": found})
    assert table.frame.loc[("modmcs", ""), "Separate: HR (95% CI)"] == text
    notes = " ".join(str(table).split())
    assert "Separate: Cox baseline hazard, stratified by cluster" in notes
    assert "Separate: the intervals take the clusters as given" in notes
    assert text in [label.get_text() for label in found.plot_hazard_ratios().findobj(Text)]
    pyplot.close("all")


def test_three_shapes_are_recovered():
    data, rng = datasets.simulate_paper(0, theta=0, group_size=150), np.random.default_rng(0)
    shapes = np.array([0.5, 1, 2])
    hazard = np.exp(0.3 * data["x"]) * rng.gamma(4, 0.25, 11)[data["group"]]
    time = (rng.exponential(size=len(data)) / hazard) ** (1 / shapes[data["cluster"] - 1])
    model = paper_model(data.assign(time=time, status=1))
    found = model.fit(3, cluster_on="patient").fit_cluster_baselines()
    assert (found.predict(which="cluster") == data["cluster"]).all()
    np.testing.assert_allclose(found.params.filter(like="rho"), shapes, rtol=0.1)
    assert found.test_common_baseline().pvalue < 1e-10


def test_split_rows_with_an_id_change_nothing(cohort, separate):
    formula = FORMULA.replace("time", "entry, exit")
    model = model_of(split_follow_up(cohort, [30]), formula, id="patient")
    found = model.fit(3, cluster_on="patient").fit_cluster_baselines()
    np.testing.assert_allclose(found.params, separate.params, rtol=1e-5)
    assert found.summary().tables["clusters"]["n"].sum() == len(cohort)


def test_the_plot_is_of_each_clusters_average_patient(cohort, separate):
    cluster, params = separate.predict(which="cluster"), separate.params
    level = (model_of(cohort).exog @ params.iloc[:4].to_numpy())[cluster == 2].mean()
    rho, scale = params.filter(like="cluster 2") * [1, np.exp(level)]
    hazard, survival = (ax.lines[1].get_data() for ax in separate.plot().axes)
    np.testing.assert_allclose(hazard[1], scale * rho * hazard[0] ** (rho - 1))
    np.testing.assert_allclose(survival[1], np.exp(-scale * survival[0] ** rho))
    ax = pyplot.subplots()[1]
    assert separate.plot(ax, which="survival") is ax.figure and ax.get_ylabel() == "Survival"
    pyplot.close("all")


@pytest.mark.parametrize("remove_data", [False, True])
def test_it_is_saved_as_plain_values(cohort, separate, remove_data):
    file, named = io.BytesIO(), set()
    separate.save(file, remove_data)

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    Listing(io.BytesIO(file.getvalue())).load()
    assert named == {
        "hazclust.results.cluster_baselines.ClusterBaselineResults",
        "hazclust.results.HazClustResults",
        "hazclust.model.HazClustModel",
    }
    again = type(separate).load(io.BytesIO(file.getvalue()))
    assert str(again.summary()) == str(separate.summary())
    assert again.predict(cohort, times=30).equals(separate.predict(times=30))
    if remove_data:
        with pytest.raises(HazClustError, match="remove_data"):
            again.predict(times=30)
    with pytest.raises(HazClustError, match="ClusterBaselineResults"):
        HazClustResults.load(io.BytesIO(file.getvalue()))


def test_robust_errors_carry_over_and_the_test_warns():
    data = datasets.simulate_heart_failure(1, n_patients=600, n_hospitals=30)
    fit = {"n_clusters": 2, "cluster_on": "patient"}
    robust = model_of(data).fit(cov_type="robust", **fit).fit_cluster_baselines()
    assert not np.allclose(robust.bse, model_of(data).fit(**fit).fit_cluster_baselines().bse)
    with pytest.warns(HazClustWarning, match="robust"):
        robust.test_common_baseline()


def test_refusals_name_their_cause(cohort, result, separate):
    def refit(model, n_clusters=3):
        return model.fit(n_clusters, cluster_on="patient").fit_cluster_baselines()

    with pytest.raises(HazClustError, match=r'outcomes.*cluster_on="patient"'):
        result.fit_cluster_baselines()
    with pytest.raises(HazClustError, match="strata"):
        refit(model_of(cohort, "Surv(time, status) ~ age", strata="gender"))
    with pytest.raises(HazClustError, match="only one cluster"):
        refit(model_of(cohort), 1)
    with pytest.raises(DataError, match="collinear with cluster membership"):
        refit(model_of(cohort, "Surv(time, status) ~ gender"), 2)
    with pytest.raises(DataError, match="Cluster 1 has no events"):
        refit(paper_model(datasets.simulate_paper(0, centres=(-14, 0, 8))))
    apart = datasets.simulate_paper(0, centres=(-4, 0, 4))
    with pytest.raises(DataError, match=r"Cluster 1 has no events from 0 to .*fewer knots"):
        refit(model_of(apart, "Surv(time, status) ~ x", "group", baseline="piecewise"))
    with pytest.raises(HazClustError, match="which"):
        separate.predict(cohort, "risk")
    assert model_of(cohort, frailty="none").fit(3).fit_cluster_baselines().converged
