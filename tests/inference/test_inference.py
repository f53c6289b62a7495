import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.iolib.summary2 import summary_col

from hazclust.exceptions import DataWarning, HazClustError
from tests.helpers import TRUE_FRAILTIES, model_of
from tests.real_data import load, r_figure

CRITICAL = stats.chi2.ppf(0.95, 1)


def fit(data, right="age + gender + modmcs + resp", **options):
    return model_of(data, f"Surv(time, status) ~ {right}", **options).fit(penalty=0)


def deviance_at(result, name, value):
    """Profile with a general optimiser over the public likelihood."""
    params, position = result.params.to_numpy(), result.params.index.get_loc(name)
    logged = np.array([n.startswith(("baseline", "frailty")) for n in result.params.index])
    start = np.delete(np.where(logged, np.log(np.abs(params) + 1e-3), params), position)

    def loss(free):
        full = np.insert(free, position, 0)
        full = np.where(logged, np.exp(full), full)
        full[position] = value
        return -result.model.loglike(full)

    return 2 * (result.llf + optimize.minimize(loss, start, jac="3-point").fun)


@pytest.mark.parametrize("frailty", TRUE_FRAILTIES)
def test_profile_intervals_end_where_the_test_rejects(cohort, frailty):
    result = fit(cohort, "resp", frailty=frailty)
    intervals = result.conf_int(method="profile")
    for name in ("resp", "frailty.theta"):
        for bound in intervals.loc[name]:
            assert deviance_at(result, name, bound) == pytest.approx(CRITICAL, abs=1e-4)
    assert intervals.iloc[-1].equals(result.conf_int().iloc[-1])
    assert_allclose(
        result.hazard_ratios(method="profile")[["lower", "upper"]], np.exp(intervals[:1])
    )


def test_theta_interval_starts_at_zero_when_zero_is_not_rejected():
    model = model_of(load("kidney"), "Surv(years, status) ~ female", "id", baseline="loglogistic")
    result = model.fit(penalty=0)
    lower, upper = result.conf_int().iloc[-1]
    assert result.test_frailty().statistic < CRITICAL
    assert lower == 0 <= result.theta < upper


def test_theta_interval_does_not_need_the_fit_without_frailty(cohort):
    model = model_of(cohort)
    full = model.fit(penalty=0)
    # One step is enough from the maximum, but not for the fit without frailty.
    hurried = model.fit(penalty=0, start_params=full.params, maxiter_inner=1)
    with pytest.raises(HazClustError, match="was not found"):
        hurried.test_frailty()
    assert_allclose(hurried.conf_int().iloc[-1], full.conf_int().iloc[-1], rtol=1e-5)


def test_wald_intervals_stay_in_range():
    model = model_of(load("kidney"), "Surv(years, status) ~ age + female", "id", frailty="possta")
    result = model.fit(penalty=0)
    bounds = result.conf_int(method="wald")
    assert (bounds.iloc[2:] > 0).all(axis=None)
    assert bounds.iloc[-1, 1] < 1
    assert_allclose(bounds[1][:2], (result.params + 1.959963985 * result.bse)[:2])
    assert result.pvalues.notna().tolist() == [True, True, False, False, False]


def test_frailty_test_from_reference_likelihoods():
    model = model_of(load("kidney"), "Surv(years, status) ~ age + female", "id")
    test = model.fit(2, 5, penalty=0.05).test_frailty()
    assert test.statistic == pytest.approx(2 * (10.006229 - 5.63989), abs=1e-5)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    with pytest.raises(HazClustError, match="no theta to test"):
        fit(load("kidney"), "age", groups="id", frailty="none").test_frailty()


def test_string_constraints(result):
    params, cov = result.params, result.cov_params()
    test = result.t_test("10 * age = gender[T.male], baseline.rho = 1")
    row = np.array([10, -1, 0, 0, 0, 0, 0])
    assert_allclose(test.effect, [row @ params, params["baseline.rho"]])
    assert_allclose(test.sd, [np.sqrt(row @ cov @ row), result.bse["baseline.rho"]])
    assert test.tvalue[1] == pytest.approx(
        (params["baseline.rho"] - 1) / result.bse["baseline.rho"]
    )
    assert "c1" in str(test)

    both = ["age", "resp"]
    joint = result.wald_test("age = 0, resp = 0")
    assert joint.statistic == pytest.approx(
        params[both] @ np.linalg.solve(cov.loc[both, both], params[both])
    )
    assert joint.pvalue == pytest.approx(stats.chi2.sf(joint.statistic, 2))
    assert result.wald_test("age = 0, resp = 0, age + resp = 0").df_denom == 2
    assert_allclose(result.t_test(np.eye(7)).pvalue[:4], result.pvalues[:4])


@pytest.mark.parametrize(
    ("hypothesis", "words"),
    [
        ("frailty.theta = 0", "use test_frailty"),
        ("sex = 0", "names in params"),
        ("age = 0, age = 1", "contradict"),
    ],
)
def test_hypotheses_that_are_refused(result, hypothesis, words):
    with pytest.raises(HazClustError, match=words):
        result.wald_test(hypothesis)


def test_tests_work_with_theta_on_the_boundary(boundary_result):
    result = boundary_result
    assert result.t_test("age = 0").pvalue == pytest.approx(result.pvalues["age"])
    assert_allclose(result.wald_test_terms().table["pvalue"], result.pvalues[:4])
    assert np.isfinite(result.cov_params(np.eye(7)[:6])).all()


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_terms_under_either_statsmodels_engine(cohort, engine, monkeypatch):
    import statsmodels.formula

    if hasattr(statsmodels.formula, "options"):
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", engine)
    result = fit(cohort, "I(age^2) + factor(resp) + gender * modmcs")
    table = result.wald_test_terms(combine_terms=["gender"]).table
    assert table.index.tolist() == [
        "I(age^2)",
        "factor(resp)",
        "gender",
        "modmcs",
        "gender:modmcs",
        "gender",
    ]
    assert table["df_constraint"].tolist() == [1, 4, 1, 1, 1, 2]
    levels = ", ".join(f"factor(resp)[T.{i}] = 0" for i in range(1, 5))
    assert table["statistic"].iloc[1] == pytest.approx(result.wald_test(levels).statistic)
    assert result.t_test("I(age^2) = 0").pvalue == pytest.approx(table["pvalue"].iloc[0])
    assert result.wald_test_terms(skip_single=True).table.index.tolist() == ["factor(resp)"]


def test_pairwise_comparisons(cohort):
    result = fit(cohort, "age + factor(resp)")
    frame = result.t_test_pairwise("factor(resp)").result_frame
    params = result.params
    assert len(frame) == 10
    assert frame.loc["3-1", "coef"] == pytest.approx(
        params["factor(resp)[T.3]"] - params["factor(resp)[T.1]"]
    )
    assert frame.loc["2-0", "std err"] == pytest.approx(result.bse["factor(resp)[T.2]"])


def test_likelihood_ratio_counts_degrees_of_freedom(cohort):
    full = fit(cohort, "ns(age, 3) + factor(resp)")
    for smaller, df in (
        (fit(cohort.sample(frac=1, random_state=0), "age + resp"), 5),
        (fit(cohort, "ns(age, 3) + factor(resp)", baseline="exponential"), 1),
        (fit(cohort, "1"), 7),
    ):
        statistic = 2 * (full.llf - smaller.llf)
        assert full.compare_lr_test(smaller) == pytest.approx(
            (statistic, stats.chi2.sf(statistic, df), df)
        )
    assert fit(cohort, "age + strata(gender)").compare_lr_test(fit(cohort, "age + gender")).df == 1

    test = full.compare_lr_test(fit(cohort, "ns(age, 3)", frailty="none"))
    assert test.pvalue == pytest.approx(
        stats.chi2.sf(test.statistic, [4, 5]).mean(), rel=1e-9, abs=0
    )


def test_likelihood_ratio_refuses_what_it_cannot_compare(cohort):
    full = fit(cohort, "age + resp + gender")
    for smaller, words in (
        (fit(cohort.iloc[1:], "age"), r"different rows or outcomes \(600 and 599"),
        (fit(cohort.assign(time=cohort["time"] * 7), "age"), "different rows or outcomes"),
        (fit(cohort, "modmcs"), "a term or an offset"),
        (fit(cohort, "age", baseline="gompertz"), "gompertz baseline is no case"),
        (fit(cohort, "age", frailty="lognormal"), "frailties are gamma and lognormal"),
        (fit(cohort, "age", groups=np.arange(600) % 9), "groups differ"),
        (full, "same number of parameters"),
        (fit(cohort), "on the larger model"),
    ):
        with pytest.raises(HazClustError, match=words):
            full.compare_lr_test(smaller)


def test_robust_errors_match_survreg(lung):
    model = model_of(
        lung,
        "Surv(time, status) ~ age + sex + ph.ecog",
        "inst",
        baseline="exponential",
        frailty="none",
    )
    with pytest.warns(DataWarning, match="from 18 groups"):
        result = model.fit(penalty=0, cov_type="robust")
    assert_allclose(result.bse[:3], r_figure("exponential_robust_se") * np.sqrt(18 / 17), rtol=1e-5)


def test_robust_covariance_is_the_sandwich_over_groups():
    model = model_of(load("kidney"), "Surv(years, status) ~ age + female", "id")
    result = model.fit(penalty=0, cov_type="robust")
    scores, bread = model.score_obs(result.params), np.linalg.inv(model.hessian(result.params))
    assert_allclose(result.cov_params(), bread @ scores.T @ scores @ bread * 38 / 37, rtol=1e-5)
    assert_allclose(model.fit(penalty=0).bsejhj, result.bse)
    assert_allclose(result.covjac, np.linalg.inv(scores.T @ scores), rtol=1e-6)


def test_summary_col(cohort, result):
    table = summary_col(
        [result, fit(cohort, "age")], stars=True, model_names=["all", "age"]
    ).tables[0]
    assert table.loc["age", "all"] == f"{result.params['age']:.4f}***"
    assert table.loc["frailty.theta", "all"] == f"{result.theta:.4f}"
    assert table.loc["resp", "age"] == ""
