"""Both kinds of weights, against coxph, survreg and repeated rows."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from hazclust import HazClustModel, select
from hazclust._numerics.weighted_statistics import mean_and_sd, quantiles
from hazclust.datasets import simulate_heart_failure
from hazclust.exceptions import DataError, DataWarning, FormulaError, HazClustError, LimitError
from hazclust.families import frailty_named
from hazclust.nonparametric.curves import jackknife_variance
from hazclust.nonparametric.risk_sets import RiskSets
from tests import real_data

pytestmark = pytest.mark.filterwarnings("ignore:Weights distort theta")

RECORDS = {r["id"]: r for r in json.loads((real_data.REFERENCE / "weights.json").read_text())}
FORMULA = "Surv(time, status) ~ age + gender"
DATA = simulate_heart_failure(seed=3, n_patients=600, n_hospitals=24)
DATA = DATA.assign(w=np.where(DATA["gender"] == "male", 3.0, 1.0), k=np.arange(600) % 3 + 1)


def model(data=DATA, formula=FORMULA, groups="hospital", **keywords):
    return HazClustModel.from_formula(formula, data, groups, **keywords)


def lung():
    data = real_data.load("lung").dropna(subset=["inst", "ph.ecog"])
    data = data.assign(dead=data.status - 1, female=data.sex - 1, ecog=data["ph.ecog"])
    return data.assign(w=0.5 + data.age % 7 / 4, wg=0.6 + 0.35 * (data.inst % 5))


@pytest.mark.filterwarnings("ignore:Robust standard errors from 18 groups")
@pytest.mark.parametrize("groups", ["inst", None])
@pytest.mark.parametrize("name", [name for name in RECORDS if "/lung/" in name])
def test_weighted_fits_equal_coxph_and_survreg(name, groups):
    record, data, weights = RECORDS[name], lung(), name.split("/")[3]
    is_cox, figures = "coxph" in name, record.get("ph", record)
    baseline = {"baseline": "cox", "ties": name.split("/")[-1]} if is_cox else {}
    formula = "Surv(time, dead) ~ age + female + ecog"
    result = model(data, formula, groups, frailty="none", weights=weights, **baseline).fit(
        penalty=0
    )

    errors = pd.Series(figures["se_robust_by_group" if groups else "se_robust_by_row"])
    units = data["inst"].nunique() if groups else len(data)
    assert_allclose(result.params, pd.Series(figures["coef"])[result.params.index], 1e-6)
    assert_allclose(result.bse, errors[result.params.index] * np.sqrt(units / (units - 1)), 1e-6)
    events = data[weights] * data["dead"]
    scale = events.sum() / (events**2).sum()
    shift = is_cox * events.sum() * np.log(scale)  # a partial likelihood has weights in its sums
    assert result.llf / scale + shift == pytest.approx(record["loglik"], abs=1e-5)
    if is_cox:
        new = pd.DataFrame([record["new_patient"]])
        assert_allclose(
            result.predict(new, "survival", record["times"]).iloc[0], record["survival"], 1e-6
        )


def test_counts_equal_the_repeated_rows_of_coxph():
    data = real_data.load("kidney").assign(count=lambda d: 1 + d.age % 3)
    keywords = {"baseline": "cox", "ties": "breslow", "freq_weights": "count"}
    result = model(data, "Surv(time, status) ~ age + female", "id", **keywords).fit(penalty=0)
    figures = RECORDS["weights/kidney/coxph/gamma/replication"]["rows_repeated"]
    assert result.llf == pytest.approx(figures["loglik"], abs=1e-4)
    assert_allclose(result.params, [*figures["coef"].values(), figures["theta"]], 1e-3)


@pytest.mark.parametrize("theta", [1e-4, 0.03, 1 / 15, 0.07, 0.8, 6.0])
def test_the_gamma_moment_of_fractional_events(theta):
    gamma, s = frailty_named("gamma"), np.array([0.4, 2.0, 9.0, 700.0])
    whole = np.array([0, 1, 7, 650])
    assert_allclose(
        gamma.log_moment(1.0 * whole, s, theta), gamma.log_moment(whole, s, theta), 1e-9, 1e-10
    )
    law = stats.gamma(1 / theta, scale=theta)
    expected = integrate.quad(
        lambda u: u**2.6 * np.exp(-2 * u) * law.pdf(u), *law.ppf([1e-13, 1 - 1e-13]), points=[1]
    )[0]
    assert gamma.log_moment(np.array([2.6]), s[1:2], theta)[0] == pytest.approx(np.log(expected))


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
def test_equal_weights_give_the_robust_fit(baseline):
    weighted = model(weights=np.full(600, 0.01), baseline=baseline).fit()
    plain = model(baseline=baseline).fit(cov_type="robust")
    for part in (
        lambda r: r.cov_params(),
        lambda r: r.frailties,
        lambda r: r.cluster_profile(),
        lambda r: r.standardized_survival("gender", [30]),
    ):
        assert_allclose(part(weighted), part(plain), 1e-6, 1e-12)


def test_tables_and_curves_are_those_of_the_population():
    weighted = model(weights="w").fit(n_clusters=2)
    population = DATA.assign(cluster=weighted.clusters).loc[DATA.index.repeat(DATA["w"])]
    profile, by_cluster = weighted.cluster_profile(), population.groupby("cluster")
    assert_allclose(profile.loc[("age", "", "mean"), [1, 2]], by_cluster["age"].mean())
    assert_allclose(
        profile.loc[("events", "", "percent"), [1, 2]], 100 * by_cluster["status"].mean()
    )
    assert profile.loc[("patients", "", "n"), "all"] == 600
    mix = pd.crosstab(population["hospital"], population["cluster"], normalize="index")
    with pytest.warns(UserWarning, match="not case mix"):
        assert_allclose(weighted.cluster_by_group()[["share_1", "share_2"]], mix)
    assert "all other figures are weighted" in " ".join(str(weighted.table_one("gender")).split())

    time, survival = weighted.plot_survival().axes[0].lines[0].get_data()
    own = population[population["cluster"] == 1]
    sample = stats.CensoredData.right_censored(own["time"], own["status"] == 0)
    assert_allclose(survival, stats.ecdf(sample).sf.evaluate(time))


def test_weighted_summaries_approach_those_of_repeated_values():
    rng = np.random.default_rng(0)
    values = rng.normal(size=20_000)
    counts = np.where(values > 0, 4, 1)
    repeated, levels = np.repeat(values, counts), [0.25, 0.5, 0.75]
    assert_allclose(mean_and_sd(values, counts), [repeated.mean(), repeated.std()], 1e-4)
    assert_allclose(quantiles(values, counts, levels), np.quantile(repeated, levels), atol=1e-3)
    nearly_equal = 1 + 1e-10 * np.arange(9)
    assert_allclose(
        quantiles(values[:9], nearly_equal, levels), np.quantile(values[:9], levels), 1e-6
    )


def test_the_jackknife_sums_the_slopes_in_each_patients_weight():
    rng = np.random.default_rng(1)
    ends = np.cumsum(rng.integers(1, 6, (30, 4)), axis=1)
    entry, exit = np.r_[ends[:, 0] - 1, ends[:, 2]] * 1.0, np.r_[ends[:, 1], ends[:, 3]] * 1.0
    event, weights, patient = rng.random(60) < 0.5, rng.uniform(0.2, 3, 60), np.arange(60) % 30

    def curve(step):
        return RiskSets(entry, exit, event, weights * (1 + step)).nelson_aalen()

    steps = 1e-6 * (patient == np.arange(30)[:, None])
    slopes = np.array([curve(step) - curve(-step) for step in steps]) / 2e-6
    sets = RiskSets(entry, exit, event, weights)
    assert_allclose(jackknife_variance(sets, patient, 1 / sets.total()), (slopes**2).sum(0), 1e-6)


def test_the_summary_says_what_is_weighted_and_offers_no_likelihood_test():
    result = model(weights="w").fit()
    text = " ".join(str(result.summary()).split())
    assert result.cov_type == "robust" and result.n_events == DATA["status"].sum()
    assert "Weights bias theta" in text and "robust over the groups" in text
    assert f"Effective size {DATA['w'].sum() ** 2 / (DATA['w'] ** 2).sum():.0f}" in text.replace(
        ":", ""
    )
    assert "AIC" not in text and "likelihood ratio" not in text


@pytest.mark.parametrize("keyword", ["weights", "freq_weights"])
@pytest.mark.parametrize(
    ("value", "message"), [(-1, "negative in 1 row"), (np.inf, "infinite"), ("heavy", "heavy")]
)
def test_impossible_weights_are_refused(keyword, value, message):
    with pytest.raises(HazClustError, match=message):
        model(**{keyword: [value, *DATA["k"][1:]]})


@pytest.mark.parametrize("keyword", ["weights", "freq_weights"])
def test_rows_with_a_missing_or_zero_weight_are_dropped_and_told_of(keyword):
    data = DATA.assign(k=[np.nan, 0, 0, *DATA["k"][3:]])
    result = model(data, **{keyword: "k"}).fit()
    assert_allclose(result.params, model(DATA[3:], **{keyword: "k"}).fit().params)
    assert result.clusters.index.equals(DATA.index[3:])
    notes = " ".join(result.summary().notes)
    assert "(k: 1)" in notes and "Dropped 2 rows where k is 0" in notes
    with pytest.raises(DataError, match="k: 1"):
        model(data, missing="raise", **{keyword: "k"})
    with pytest.raises(DataError, match="0 in every row"):
        model(**{keyword: np.zeros(600)})


def test_extreme_weights_warn():
    with pytest.warns(DataWarning, match="w has extreme weights"):
        model(DATA.assign(w=[100, *DATA["w"][1:]]), weights="w")


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: model(weights="w", frailty="inverse_gaussian"), HazClustError, "fractions"),
        (lambda: model(weights="w", frailty="positive_stable"), HazClustError, "fractions"),
        (lambda: model(weights="w").fit(cov_type="nonrobust"), HazClustError, "freq_weights="),
        (lambda: model(weights=2.0), FormulaError, "a value for each row"),
        (lambda: model(weights="wt"), FormulaError, "no column"),
        (lambda: model(freq_weights=DATA["w"] / 2), DataError, "use weights="),
        (lambda: model(freq_weights=DATA["k"] * 1e9), LimitError, "freq_weights"),
        (
            lambda: select(FORMULA, DATA, "hospital", weights="w", criterion="aic"),
            HazClustError,
            "no AIC",
        ),
    ],
)
def test_what_weights_cannot_do_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_patients_count_may_not_change():
    rows = pd.concat([DATA.assign(entry=0, time=0.001, status=0, k=1), DATA.assign(entry=0.001)])
    with pytest.raises(DataError, match="k differs between the rows of 400 patients"):
        model(rows, "Surv(entry, time, status) ~ age", id=rows.index, freq_weights="k")


@pytest.mark.parametrize("subset", ["age > 70", DATA["age"] > 70, DATA.index[DATA["age"] > 70]])
def test_counts_act_before_subsets_knots_and_centres(subset):
    formula, repeated = "Surv(time, status) ~ ns(age, 3)", DATA.loc[DATA.index.repeat(DATA["k"])]
    counted = model(DATA, formula, subset=subset, freq_weights="k", baseline="spline")
    plain = model(repeated, formula, subset="age > 70", baseline="spline")
    assert counted.knots == plain.knots
    assert_allclose(counted.exog, plain.exog)


@pytest.mark.parametrize("keyword", ["weights", "freq_weights"])
def test_the_weights_are_no_covariate(keyword):
    columns = DATA[["time", "status", "age", "hospital", "k"]]
    from_dot = model(columns, "Surv(time, status) ~ .", **{keyword: "k"})
    endog, exog = DATA[["time", "status"]], DATA[["age", "k"]]
    from_arrays = HazClustModel(endog, exog, DATA["hospital"], **{keyword: DATA["k"]})
    assert from_dot.exog_names[:2] == from_arrays.exog_names[:2] == ["age", "baseline.rho"]
    assert_allclose(from_dot.fit().params, from_arrays.fit().params)
