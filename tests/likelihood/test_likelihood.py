import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, stats

from hazclust.estimation.penalty import LaplacianPenalty, penalised
from hazclust.graph.ranking import Ranking
from hazclust.graph.similarity import Uniform
from hazclust.graph.windows import graph_within_intervals
from tests.helpers import (
    ALL_BASELINES,
    ALL_CROSSINGS,
    ALL_FRAILTIES,
    FORMULA,
    TRUE_FRAILTIES,
    model_of,
    numerical_gradient,
    split_follow_up,
)

SPLIT_FORMULA = FORMULA.replace("time,", "entry, exit,")


@pytest.fixture(scope="module")
def rich(cohort):
    """Entry times, some zero, in all but one hospital; and an offset."""
    late = (cohort["age"] % 3 > 0) & (cohort["hospital"] != "H01")
    return cohort.assign(entry=late * cohort["time"] / 3, shift=cohort["modmcs"] / 50).iloc[:300]


def some_params(model):
    typical = {"rho": 0.8, "gamma": -0.01, "mu": 4, "xi": 5, "alpha": -2, "theta": 0.3}
    typical |= {"sigma": 2, "omega": 2, "kappa": 0.7}
    stems = [name.split(".")[-1].split("[")[0] for name in model.exog_names]
    return np.array([typical.get(stem, 0.02) for stem in stems]) * np.linspace(0.9, 1.1, len(stems))


# A frailty sees a baseline only through the groups' sums, so by default not every pair is tried.
PAIRS = [
    (baseline, frailty)
    for baseline in ALL_BASELINES
    for frailty in ALL_FRAILTIES
    if ALL_CROSSINGS or baseline == "weibull" or frailty == "gamma"
]


@pytest.mark.parametrize("left_truncation", [False, True])
@pytest.mark.parametrize(("baseline", "frailty"), PAIRS)
def test_score_and_hessian_equal_numerical_derivatives(rich, baseline, frailty, left_truncation):
    formula = "Surv(entry, time, status) ~ I(age - 80) + resp + strata(gender) + offset(shift)"
    model = model_of(
        rich, formula, baseline=baseline, frailty=frailty, left_truncation=left_truncation
    )
    params = some_params(model)
    size = np.abs(params)
    score = numerical_gradient(model.loglike, params, 1e-3 * size)
    hessian = numerical_gradient(model.score, params, 1e-3 * size)
    assert_allclose(model.score(params) * size, score * size, rtol=1e-6, atol=1e-6)
    scale = np.outer(size, size)
    assert_allclose(model.hessian(params) * scale, hessian * scale, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("left_truncation", [False, True])
def test_likelihood_equals_plain_integration(rich, left_truncation):
    data = rich.iloc[:60]
    model = model_of(
        data, "Surv(entry, time, status) ~ resp + offset(shift)", left_truncation=left_truncation
    )
    beta, rho, scale, theta = 0.2, 0.7, 0.03, 0.5
    prior, expected = stats.gamma(1 / theta, scale=theta).pdf, []
    for _, rows in data.groupby("hospital"):
        risk = scale * np.exp(beta * rows["resp"] + rows["shift"])
        before, after = (risk @ rows[column] ** rho for column in ("entry", "time"))
        hazards = (risk * rho * rows["time"] ** (rho - 1))[rows["status"] == 1].to_numpy()

        def mean(hazards, exposure):
            return integrate.quad(
                lambda u: np.prod(u * hazards / 0.01) * np.exp(-u * exposure) * prior(u), 0, 40
            )[0]

        value = (
            mean(hazards, after) / mean(hazards[:0], before)
            if left_truncation
            else mean(hazards, after - before)
        )
        expected.append(np.log(value) + len(hazards) * np.log(0.01))
    assert_allclose(model.loglikeobs([beta, rho, scale, theta]), expected, atol=1e-7)


@pytest.mark.parametrize("frailty", ALL_FRAILTIES)
@pytest.mark.parametrize("is_uniform", [False, True])
def test_penalty_and_its_gradient_through_the_frailty(cohort, frailty, is_uniform):
    likelihood = model_of(cohort.iloc[:200], frailty=frailty)._problem.likelihood
    working = np.array([0.04137, 0.31719, 0.02203, 0.10871, -0.3, -1.5, -1.0])[
        : likelihood.specification.n_parameters
    ]
    start = likelihood(working)
    scores = likelihood.risk_scores(start)
    ranking = Ranking.of(scores)
    graph = graph_within_intervals(ranking, np.zeros(len(ranking.values), int), 15)[0]
    matrix = (1 - np.eye(200)) / 199 if is_uniform else graph.matrix.toarray()
    laplacian = LaplacianPenalty(likelihood, Uniform(200) if is_uniform else graph, start)

    def by_the_paper(point):
        at = likelihood(point)
        eta = likelihood.risk_scores(at)
        return at.value - 3.0 * (matrix * np.subtract.outer(eta, eta) ** 2).sum()

    ours = penalised(laplacian, 3.0, working + 0.01)
    assert ours.value == pytest.approx(by_the_paper(working + 0.01), rel=1e-12)
    assert_allclose(ours.gradient, numerical_gradient(by_the_paper, working + 0.01), rtol=1e-6)


@pytest.mark.parametrize("baseline", [b for b in ALL_BASELINES if b != "logskewnormal"])
@pytest.mark.filterwarnings("ignore:.*id=")
def test_splitting_follow_up_changes_nothing(cohort, baseline):
    whole = model_of(cohort, baseline=baseline).fit(penalty=0)
    split = model_of(split_follow_up(cohort, [2, 20, 50]), SPLIT_FORMULA, baseline=baseline).fit(
        penalty=0
    )
    assert split.llf == pytest.approx(whole.llf, abs=1e-7)
    assert_allclose(split.params, whole.params, rtol=1e-5)
    assert_allclose(split.bse, whole.bse, rtol=1e-5)


def test_special_cases_of_baselines(cohort):
    beta = [0.04, 0.3, 0.02, 0.1]

    def loglike(baseline, *params, **options):
        return model_of(cohort, baseline=baseline, **options).loglike([*beta, *params, 0.4])

    exponential = pytest.approx(loglike("exponential", 2e-4), abs=1e-8)
    assert loglike("weibull", 1, 2e-4) == exponential
    assert loglike("gompertz", 0, 2e-4) == exponential
    assert loglike("piecewise", 2e-4, 2e-4, knots=1) == exponential
    assert loglike("spline", 2e-4, 2e-4, 2e-4, knots=1) == exponential
    assert loglike("logskewnormal", 9, 2, 0) == pytest.approx(loglike("lognormal", 9, 2), abs=1e-8)


def test_stratified_exponential_equals_a_factor(cohort):
    factor = model_of(cohort, "Surv(time, status) ~ age + gender", baseline="exponential").fit(
        penalty=0
    )
    strata = model_of(
        cohort, "Surv(time, status) ~ age", baseline="exponential", strata="gender"
    ).fit(penalty=0)
    assert strata.llf == pytest.approx(factor.llf, abs=1e-8)
    ratio = strata.params["baseline.lambda[male]"] / strata.params["baseline.lambda[female]"]
    assert np.log(ratio) == pytest.approx(factor.params["gender[T.male]"], abs=1e-6)
    assert strata.bse["age"] == pytest.approx(factor.bse["age"])


def test_offset_fixes_a_coefficient(cohort):
    free = model_of(cohort).fit(penalty=0)
    fixed = model_of(
        cohort, FORMULA.replace("age + ", ""), offset=free.params["age"] * cohort["age"]
    ).fit(penalty=0)
    assert_allclose(fixed.params, free.params.drop("age"), rtol=1e-5)
    assert_allclose(fixed.risk_score, free.risk_score, atol=1e-5)


@pytest.mark.parametrize("frailty", TRUE_FRAILTIES)
def test_theta_zero_is_the_model_without_frailty(cohort, frailty):
    params = [0.04, 0.3, 0.02, 0.1, 0.7, 5e-4]
    model, plain = model_of(cohort, frailty=frailty), model_of(cohort, frailty="none")
    assert model.loglike([*params, 0]) == plain.loglike(params)
    assert model.loglike([*params, 1e-30]) == pytest.approx(plain.loglike(params), abs=1e-8)
    assert model.loglike([*params, -0.1]) == -np.inf


def test_score_in_theta_at_zero_has_its_closed_form(cohort):
    plain = model_of(cohort, frailty="none").fit(penalty=0)
    excess = plain.residuals().groupby(cohort["hospital"]).sum()
    model = model_of(cohort)
    score = model.score([*plain.params, 0])
    assert score[-1] == pytest.approx((excess @ excess - plain.n_events) / 2, rel=1e-6)
    assert_allclose(model.hessian([*plain.params, 0])[:-1, :-1], plain.hessv, rtol=1e-6)


def test_piecewise_without_frailty_is_a_poisson_glm(cohort):
    knots = [3, 10, 40]
    ours = model_of(
        cohort, "Surv(time, status) ~ age + resp", baseline="piecewise", knots=knots, frailty="none"
    ).fit(penalty=0)
    split = split_follow_up(cohort, knots)
    design = np.column_stack([split[["age", "resp"]], np.eye(4)[split["piece"]]])
    glm = sm.GLM(
        split["status"], design, sm.families.Poisson(), exposure=split["exit"] - split["entry"]
    ).fit(tol=1e-12)
    assert_allclose(ours.params, np.r_[glm.params[:2], np.exp(glm.params[2:])], rtol=1e-6)
    assert_allclose(ours.bse, glm.bse * np.r_[1, 1, np.exp(glm.params[2:])], rtol=1e-5)
