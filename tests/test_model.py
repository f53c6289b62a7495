import inspect

import numpy as np
import patsy
import pytest
from numpy.testing import assert_allclose
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults
from threadpoolctl import threadpool_info, threadpool_limits

import hazclust
from hazclust import HazClustModel, HazClustResults, datasets
from hazclust.exceptions import DataError, HazClustError, LimitError
from tests.helpers import model_of


def public(cls):
    return {name for name in dir(cls) if not name.startswith("_")}


def test_labels_and_order(result):
    assert isinstance(result.model, GenericLikelihoodModel)
    assert isinstance(result, GenericLikelihoodModelResults)
    names = [
        "age",
        "gender[T.male]",
        "modmcs",
        "resp",
        "baseline.rho",
        "baseline.lambda",
        "frailty.theta",
    ]
    for labelled in (
        result.params,
        result.bse,
        result.pvalues,
        result.conf_int(),
        result.cov_params(),
    ):
        assert labelled.index.tolist() == names
    assert result.model.exog_names == names
    assert result.baseline_params.index.tolist() == ["rho", "lambda"]
    assert result.frailties.columns.tolist() == ["estimate", "lower", "upper", "n", "events"]
    assert result.bic == pytest.approx(7 * np.log(600) - 2 * result.llf)


def test_arrays_and_patsy_designs_give_the_same_fit(cohort, result):
    design = patsy.dmatrix("age + gender + modmcs + resp", cohort.astype({"gender": object}))
    named = HazClustModel(cohort[["time", "status"]], design, cohort["hospital"]).fit(3)
    assert_allclose(named.params[result.params.index], result.params, rtol=1e-7)
    plain = HazClustModel(result.endog, result.exog, cohort["hospital"].tolist()).fit(3)
    assert_allclose(
        plain.predict(result.exog, groups=cohort["hospital"].tolist()), result.risk_score
    )


@pytest.fixture
def two_threads():
    with threadpool_limits(2, "blas"):
        yield


def test_fitting_changes_neither_the_model_nor_the_threads(cohort, two_threads):
    model, threads = model_of(cohort), [pool["num_threads"] for pool in threadpool_info()]
    first = model.fit(3)
    model.fit(2, penalty=0.1)
    edited = first.params
    edited.iloc[0] = 99
    assert model.fit(3).params.equals(first.params)
    assert [pool["num_threads"] for pool in threadpool_info()] == threads


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n_clusters": 2.5}, "n_clusters must be a whole number"),
        ({"n_clusters": "best"}, 'or "auto"'),
        ({"n_neighbors": 0}, "n_neighbors must be"),
        ({"penalty": float("nan")}, "penalty must be"),
        ({"solver": "kmeans"}, '"partition", "spectral"'),
        ({"cov_type": "HC0"}, '"nonrobust", "robust"'),
        ({"tol_loglike": 0}, "tol_loglike must be one positive"),
    ],
)
def test_bad_options(result, options, words):
    with pytest.raises(HazClustError, match=words):
        result.model.fit(**options)


def test_bad_models(cohort):
    with pytest.raises(DataError, match="at least two groups"):
        model_of(cohort, groups=None)
    with pytest.raises(HazClustError, match="needs entry times"):
        model_of(cohort, left_truncation=True)
    many = datasets.simulate_heart_failure(0, n_patients=20_000, n_hospitals=100)
    with pytest.raises(LimitError, match="past the limit of 3,000"):
        model_of(many, baseline="piecewise", knots=30, strata=np.arange(20_000) % 100)
    with pytest.raises(TypeError, match="Did you mean 'data'"):
        model_of(cohort).fit(penalty=0).predict(exog=cohort)
    with pytest.raises(TypeError, match="baseline"):
        model_of(cohort, dist="weibull")
    with pytest.raises(TypeError, match="penalty"):
        model_of(cohort).fit(gammapar=0.1)


def test_every_inherited_name_is_overridden_or_known_to_be_right(result):
    def untouched(cls, base):
        return {
            n
            for n in public(base)
            if inspect.getattr_static(cls, n) is inspect.getattr_static(base, n)
        }

    assert untouched(HazClustModel, GenericLikelihoodModel) == {
        "endog_names",
        "exog_names",
        "nloglike",
    }
    assert untouched(HazClustResults, GenericLikelihoodModelResults) == set()
    model = result.model
    assert model.nloglike(result.params) == pytest.approx(-result.llf)
    assert model.endog_names == "Surv(time, status)"
    assert_allclose(model.information(result.params), -result.hessv)
    assert result.score_obsv.shape == (12, 7)
    assert result.normalized_cov_params.equals(result.cov_params())
    assert_allclose(result.bsejac**2, np.diag(result.covjac))
    assert (result.df_model, result.df_modelwc, result.df_resid) == (4, 7, 593)
    assert (
        result.cov_params(column="age")
        == result.cov_params(column=0)
        == pytest.approx(result.bse["age"] ** 2)
    )


def test_what_does_not_apply_says_why(result):
    model, params = result.model, result.params
    for call, remedy in (
        (lambda: model.predict(params), r"result\.predict"),
        (lambda: model.hessian_factor(params), "hessian"),
        (lambda: model.expandparams(params), "offset"),
        (lambda: model.reduceparams(params), "offset"),
        (lambda: result.f_test("age = 0"), "wald_test"),
        (lambda: result.t_test("age = 0", use_t=True), "wald_test"),
        (lambda: result.get_nlfun(np.exp), "bootstrap"),
        (lambda: result.initialize(model, params), "fit"),
    ):
        with pytest.raises(NotImplementedError, match=remedy):
            call()


def test_the_public_surface_is_deliberate():
    """Later releases must keep every one of these."""
    assert set(hazclust.__all__) == {
        "BootstrapResults",
        "CompetingRisks",
        "CrossValidationResults",
        "HazClustModel",
        "HazClustResults",
        "LikelihoodRatioTest",
        "PredictionResults",
        "SelectionResults",
        "Summary",
        "Table",
        "SubgroupResults",
        "ClusterBaselineResults",
        "regression_table",
        "pool",
        "PooledResults",
        "datasets",
        "exceptions",
        "select",
        "split_follow_up",
    }
    assert public(HazClustModel) == public(GenericLikelihoodModel) | {"with_data"}
    assert public(HazClustResults) - public(GenericLikelihoodModelResults) == {
        "baseline_params",
        "outer_frailties",
        "theta_outer",
        "cluster_by_group",
        "cluster_profile",
        "clusters",
        "compare_lr_test",
        "concordance",
        "contrast",
        "crude",
        "hazard_ratio_curve",
        "plot_effect",
        "table_one",
        "compare_groups",
        "plot_funnel",
        "validate",
        "plot_calibration",
        "subgroups",
        "fit_cluster_baselines",
        "converged",
        "cov_type",
        "cross_validate",
        "df_model",
        "df_resid",
        "endog",
        "exog",
        "frailties",
        "hazard_ratios",
        "history",
        "kendall_tau",
        "median_hazard_ratio",
        "mle_retvals",
        "mle_settings",
        "n_clusters",
        "n_components",
        "n_events",
        "n_groups",
        "n_neighbors",
        "n_patients",
        "nobs",
        "params",
        "plot_baseline",
        "plot_schoenfeld",
        "plot_cluster_by_group",
        "plot_convergence",
        "plot_cox_snell",
        "plot_frailties",
        "plot_hazard_ratios",
        "plot_risk_scores",
        "plot_silhouettes",
        "plot_survival",
        "residuals",
        "risk_score",
        "silhouette",
        "silhouette_reference",
        "silhouette_samples",
        "silhouette_table",
        "similarity",
        "standardized_rmst",
        "standardized_survival",
        "summary2",
        "test_frailty",
        "test_proportional_hazards",
        "theta",
    }
