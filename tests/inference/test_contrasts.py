import copy
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

from hazclust import HazClustModel, regression_table, split_follow_up
from hazclust.exceptions import DataError, DataWarning, HazClustError
from tests.helpers import ALL_BASELINES, model_of

R = pd.read_csv(Path(__file__).parent / "reference" / "contrasts.csv", index_col="name")
AGES = {"age": 75}, {"age": 55}
SPLINE, SUBGROUPS = "ns(age, 3) * factor(sex) + ecog", "factor(sex) * factor(ecog) + age"
CASES = {
    "spline": (SPLINE, *AGES, {"sex": [1, 2]}),
    "modified by a spline": (SPLINE, {"sex": 2}, {"sex": 1}, {"age": [50, 70]}),
    "transforms": (
        "log(age) + I(age^2) + poly(ecog, 2)",
        {"age": 75, "ecog": 2},
        {"ecog": 0, "age": 55},
    ),
    "subgroups": (SUBGROUPS, {"sex": 2}, {"sex": 1}, {"ecog": [0, 1, 2]}),
    "strata": ("age * strata(sex) + ecog", *AGES, {"sex": [1, 2]}),
    "offset": ("age + ecog + offset(age / 100)", *AGES),
    "context": ("cut(age, breaks) + sex", {"age": 75}, {"age": 65}),
    "robust": ("bs(age, 4) + sex", *AGES),
    "cuts": ("tvc(age, cuts=200) + sex", *AGES),
    "log time": ('tvc(age, "log") + sex', *AGES, None, [30, 365]),
}


@pytest.fixture(scope="module")
def cox(lung):
    def fit(terms, **options):
        data = lung.assign(ecog=lung["ph.ecog"].clip(upper=2))
        keywords = {"baseline": "cox", "frailty": "none", "context": {"breaks": [0, 60, 70, 100]}}
        model = model_of(data, f"Surv(time, status) ~ {terms}", "inst", **keywords)
        return model.fit(penalty=0, **options)

    return fit


def without_data(result):
    result = copy.copy(result)
    result.remove_data()
    return result


@pytest.mark.filterwarnings("ignore:Robust standard errors from")
@pytest.mark.parametrize("name", CASES)
def test_contrasts_equal_those_of_coxph_also_without_the_data(cox, name):
    terms, *arguments = CASES[name]
    result = cox(terms, cov_type="robust" if name == "robust" else "nonrobust")
    table, theirs = result.contrast(*arguments), R.loc[[name]]
    assert_allclose(table["coef"], theirs["coef"], rtol=1e-6)
    # Our sandwich has the factor G / (G - 1), and coxph's has none.
    factor = np.sqrt(result.n_groups / (result.n_groups - 1)) if name == "robust" else 1
    assert_allclose(table["se"], factor * theirs["se"], rtol=1e-6)
    assert table.equals(without_data(result).contrast(*arguments))


def test_subgroups_and_their_test_equal_those_of_coxph(cox):
    result = cox(SUBGROUPS)
    table = result.hazard_ratio_curve("sex", by="ecog")
    assert_allclose(table.xs(2, level="sex")[["coef", "se"]], R.loc["subgroups"], rtol=1e-6)
    assert (table.xs(1, level="sex")[["hazard_ratio", "lower", "upper"]] == 1).all(axis=None)
    assert_allclose(table["p_interaction"], R.loc["subgroups interaction", "coef"], rtol=1e-6)
    assert_allclose(without_data(result).hazard_ratio_curve("sex", by="ecog"), table)
    curves = cox(SPLINE).hazard_ratio_curve("age", by="sex")
    assert_allclose(curves["p_interaction"], R.loc["spline interaction", "coef"], rtol=1e-6)


def test_each_period_has_its_own_test_of_interaction(cox):
    result = cox("tvc(age, cuts=200) * factor(sex) - factor(sex) + tvc(factor(sex), cuts=200)")
    table = result.hazard_ratio_curve("age", [55, 75], by="sex")
    assert table.index.names == ["sex", "age", "period"]
    products = result.pvalues[result.pvalues.index.str.contains("age.*sex")]
    assert_allclose(table["p_interaction"], np.tile(products, 4))


@pytest.mark.filterwarnings("ignore:.*baseline.alpha")  # the skewness runs to its edge
@pytest.mark.parametrize("baseline", [name for name in ALL_BASELINES if name != "cox"])
def test_a_contrast_is_the_ratio_of_predicted_hazards(cohort, baseline):
    formula = "Surv(time, status) ~ tvc(ns(age, 2), cuts=30) + gender + gender:I(age > 80)"
    result = model_of(cohort, formula, baseline=baseline, frailty="none").fit(penalty=0)
    two = pd.DataFrame({"age": [88, 70], "gender": "male"})
    hazards = result.predict(two, "hazard", times=[10, 30, 31], marginal=True)
    table = result.contrast({"age": 88}, {"age": 70}, {"gender": "male"}, [10, 30, 31])
    assert_allclose(table["hazard_ratio"], hazards.iloc[0] / hazards.iloc[1])


def test_one_unit_is_the_row_of_hazard_ratios(result):
    table = result.contrast({"gender": "male"}, {"gender": "female"}, alpha=0.2)
    expected = result.hazard_ratios(0.2).loc[["gender[T.male]"]]
    assert table.index.tolist() == ["gender = male vs female"]
    pd.testing.assert_frame_equal(table, expected.set_axis(table.index))


def test_the_default_curve_holds_its_reference_and_ignores_splitting(cohort, result):
    curve = result.hazard_ratio_curve("age")
    assert_allclose(curve.index[[0, -1]], cohort["age"].quantile([0.01, 0.99]))
    assert curve.index[curve["se"] == 0].tolist() == [cohort["age"].median()]
    rows = split_follow_up(cohort, "time", "status", cuts=[20, 50])
    split = model_of(rows, "Surv(entry, time, status) ~ age", id="id").fit(penalty=0)
    assert split.hazard_ratio_curve("age").index.equals(curve.index)


@pytest.mark.parametrize(
    ("terms", "call", "words"),
    [
        (SPLINE, lambda r: r.contrast(*AGES), 'depends on sex.*at={"sex"'),
        (SPLINE, lambda r: r.hazard_ratio_curve("sex"), "depends on age"),
        (SPLINE, lambda r: r.hazard_ratio_curve("sex", by="age"), "which values of age"),
        (SPLINE, lambda r: r.hazard_ratio_curve("ecog", by="sex"), "no interaction"),
        ("I(age * sex)", lambda r: r.contrast(*AGES), "depends on sex"),
        ("age * strata(sex)", lambda r: r.contrast(*AGES), "depends on sex"),
        ("age + strata(sex)", lambda r: r.contrast({"sex": 2}, {"sex": 1}), "own baselines"),
        ("age + strata(age > 60)", lambda r: r.contrast(*AGES), "own baselines"),
        ('tvc(age, "log")', lambda r: r.contrast(*AGES), "times="),
        ('tvc(age, "log")', lambda r: r.contrast(*AGES, times=0), "after 0"),
        ("log(age)", lambda r: r.contrast({"age": 0}, {"age": 70}), "no value at age = 0"),
        ("age", lambda r: r.contrast({"Age": 1}, {"Age": 0}), 'Did you mean "age"'),
        ("age + sex", lambda r: r.contrast({"age": 1}, {"sex": 1}), "same columns"),
        ("age", lambda r: r.contrast({"age": [1, 2]}, {"age": 0}), "one value"),
        ("age", lambda r: r.contrast(*AGES, at={"age": 1}), "leave it out"),
        ("age", lambda r: r.hazard_ratio_curve("age", [70]), "reference="),
        ("age", lambda r: without_data(r).hazard_ratio_curve("age"), "remove_data.*values="),
    ],
)
def test_what_has_no_answer_is_refused(cox, terms, call, words):
    with pytest.raises(HazClustError, match=words):
        call(cox(terms))


def test_an_unseen_level_is_refused_and_extrapolation_warns(cox, result):
    with pytest.raises(DataError, match="never seen"):
        result.contrast({"gender": "men"}, {"gender": "female"})
    with pytest.warns(DataWarning, match="curve at 120"):
        cox("ns(age, 2)").contrast({"age": 120}, {"age": 70})
    with pytest.warns(DataWarning, match="Follow-up ends"):
        cox('tvc(age, "log")').contrast(*AGES, times=1e5)


def test_a_matrix_is_contrasted_by_its_columns_and_its_products_are_not_forgotten(cohort):
    exog = patsy.dmatrix("age * gender + bs(x, df=3)", cohort.assign(x=np.arange(600) % 17))
    result = HazClustModel(cohort[["time", "status"]], exog, cohort["hospital"]).fit(penalty=0)
    with pytest.raises(HazClustError, match="made from age"):
        result.contrast(*AGES)
    product = "age:gender[T.male]"
    table = result.contrast({"age": 75, product: 75}, {"age": 55, product: 55})
    assert_allclose(table["coef"], 20 * result.params[["age", product]].sum())
    assert regression_table(result).frame.loc[("bs(x, df=3)", ""), "HR (95% CI)"] == "See curve"


@pytest.mark.parametrize("terms", ["ns(age, 2)", "age + I(age^2)", "poly(age, 2)", "rcs(age, 3)"])
def test_a_basis_is_never_shown_as_a_hazard_ratio(cox, terms):
    result = cox(f"{terms} + sex")
    summary, p = result.summary(), result.wald_test(np.eye(3)[:2]).pvalue
    assert_allclose(summary.tables["curves"]["pvalue"], p)
    lines = {line.split("  ")[0]: line.split() for line in str(summary).splitlines()}
    assert [lines[name][-2:] == ["-", "-"] for name in result.params.index] == [True, True, False]
    assert "plot_effect()" in str(summary)
    cells = regression_table(result).frame.loc[("age", "")]
    assert cells[["HR (95% CI)", "p"]].tolist() == ["See curve", f"{p:.3f}"]
    assert result.df_model == 3
