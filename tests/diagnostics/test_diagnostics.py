import numpy as np
import pandas as pd
import polars
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

from benchmarks.calibration_checks import under_a_wrong_baseline
from benchmarks.calibration_cox import fit, simulate
from hazclust.diagnostics.concordance import concordance
from hazclust.diagnostics.curves import cox_snell_curve, survival_by_cluster
from hazclust.exceptions import DataError
from hazclust.nonparametric.risk_sets import log_rank
from tests import real_data
from tests.helpers import FORMULA, model_of, split_follow_up
from tests.real_data import r_figure


def without_frailty(lung, formula="Surv(time, status) ~ age + sex + ph.ecog", **options):
    return model_of(lung, formula, "inst", frailty="none", **options).fit(penalty=0)


@pytest.mark.parametrize(
    ("baseline", "kind"),
    [("weibull", "cox_snell"), ("exponential", "martingale"), ("exponential", "deviance")],
)
def test_residuals_match_r(lung, baseline, kind):
    residuals = without_frailty(lung, baseline=baseline).residuals(kind)
    assert residuals.index.equals(lung.index)
    assert_allclose(
        [*residuals.iloc[:8], residuals @ residuals], r_figure(f"{baseline}_{kind}"), rtol=1e-5
    )


@pytest.mark.filterwarnings("ignore:.*id=")
def test_martingale_residuals_add_up_over_split_rows_and_groups(cohort):
    whole = model_of(cohort).fit(penalty=0)
    split = split_follow_up(cohort.reset_index(), [5, 40])
    parts = model_of(split, FORMULA.replace("time,", "entry, exit,")).fit(penalty=0).residuals()
    assert_allclose(parts.groupby(split["index"]).sum(), whole.residuals(), atol=1e-6)
    by_group = whole.residuals().groupby(cohort["hospital"]).sum()
    assert_allclose(by_group, (whole.frailties["estimate"] - 1) / whole.theta, atol=1e-8)


def test_concordance_matches_r(lung):
    assert without_frailty(lung).concordance() == pytest.approx(r_figure("weibull_concordance")[0])
    late = without_frailty(lung, "Surv(entry, time, status) ~ age + strata(sex)")
    assert late.concordance() == pytest.approx(r_figure("late_entry_concordance")[0])


def test_concordance_equals_counting_pairs(cohort):
    data = cohort.assign(time=np.ceil(cohort["time"] / 5))
    result = model_of(data).fit(penalty=0)
    time, event = data["time"].to_numpy(), data["status"].to_numpy() == 1
    comparable = event[:, None] & ((time[:, None] < time) | ((time[:, None] == time) & ~event))
    for marginal in (False, True):
        scores = result.predict(marginal=marginal).to_numpy()
        agreement = (np.sign(scores[:, None] - scores) + 1) / 2
        assert result.concordance(marginal) == pytest.approx(agreement[comparable].mean())
    assert concordance(result._rows, np.zeros(600)) == 0.5


@pytest.mark.parametrize("transform", ["km", "rank", "log", "identity"])
def test_proportional_hazards_matches_cox_zph(lung, transform):
    result = without_frailty(lung, "Surv(time, status) ~ age + sex + factor(pmin(ph.ecog, 2))")
    table = result.test_proportional_hazards(transform)
    assert table["df"].tolist() == [1, 1, 2, 4]
    assert_allclose(table["statistic"], r_figure(f"zph_{transform}"), rtol=1e-5)


def test_proportional_hazards_with_strata_and_late_entry_matches_cox_zph(lung):
    result = without_frailty(lung, "Surv(entry, time, status) ~ age + ph.ecog + strata(sex)")
    assert_allclose(
        result.test_proportional_hazards("identity")["statistic"],
        r_figure("zph_late_entry"),
        rtol=1e-5,
    )


def test_proportional_hazards_holds_its_size_under_a_wrong_baseline():
    count = 40
    pvalues = pd.DataFrame([row for seed in range(count) for row in under_a_wrong_baseline(seed)])
    assert_allclose((pvalues < 0.05).mean(), 0.05, atol=3 * np.sqrt(0.05 * 0.95 / count))
    assert_allclose(pvalues.mean(), 0.5, atol=3 * np.sqrt(1 / 12 / count))  # as if uniform


def test_proportional_hazards_finds_a_planted_violation(cohort):
    # Men's deaths are moved later within follow-up, so that the hazards cross.
    power = np.where(cohort["gender"] == "male", 0.4, 1)
    data = cohort.assign(time=90 * (cohort["time"] / 90) ** power)
    pvalues = model_of(data).fit(penalty=0).test_proportional_hazards()["pvalue"]
    assert pvalues[pvalues < 0.001].index.tolist() == ["gender", "GLOBAL"]


def test_log_rank_matches_survdiff(lung):
    rows = without_frailty(lung, "Surv(time, status) ~ age + strata(sex)")._rows
    expected, pvalue = log_rank(rows, np.minimum(lung["ph.ecog"], 2).to_numpy(int), 3)
    assert_allclose([*expected, pvalue], r_figure("log_rank"))


def test_curves_by_cluster(cohort, result):
    curves = survival_by_cluster(result._fit, result._rows, result._labels, None)
    for curve, (_, rows) in zip(curves, cohort.groupby(result.clusters), strict=True):
        assert_allclose(
            curve.observed.y[1:-1], SurvfuncRight(rows["time"], rows["status"]).surv_prob
        )
        assert curve.at_risk(np.array([0, 30, 90])).tolist() == [
            (rows["time"] >= t).sum() for t in (0, 30, 90)
        ]


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
@pytest.mark.parametrize("size", [1, 2, 10])
def test_the_curve_of_a_true_model_follows_kaplan_meier_in_small_groups(baseline, size):
    rng, group = np.random.default_rng(0), np.arange(2000) // size
    x = rng.normal(size=2000)
    time = rng.exponential(1 / (rng.gamma(1, 1, 2000)[group] * np.exp(x)))
    data = pd.DataFrame({"time": np.minimum(time, 2), "status": time < 2, "x": x, "g": group})
    result = model_of(data, "Surv(time, status) ~ x", "g", baseline=baseline).fit(1)
    (curve,) = survival_by_cluster(result._fit, result._rows, result._labels, None)
    assert curve.fitted.y[-1] == pytest.approx((time >= 2).mean(), abs=0.01)


def test_the_fitted_curve_misses_no_short_follow_up():
    rng = np.random.default_rng(0)
    age, days = rng.integers(60, 90, 4000), rng.exponential(3 * 365.25, 4000)
    data = pd.DataFrame({"age": age, "exit": age + np.minimum(days, 30) / 365.25})
    data = data.assign(status=days < 30, x=rng.normal(size=4000))
    formula, options = "Surv(age, exit, status) ~ x", {"baseline": "exponential", "frailty": "none"}
    result = model_of(data, formula, None, **options).fit(1)
    rate = result.predict(data, "hazard", 70)[70].to_numpy()
    edges = np.unique(data[["age", "exit"]])
    at_risk = (age <= edges[:-1, None]) & (data["exit"].to_numpy() >= edges[1:, None])
    area = np.diff(edges) @ (at_risk @ rate / np.maximum(at_risk.sum(1), 1))
    (curve,) = survival_by_cluster(result._fit, result._rows, result._labels, None)
    assert curve.fitted.y[-1] == pytest.approx(np.exp(-area), rel=1e-9)


def test_curves_of_a_true_model_fit_on_an_age_scale_with_a_frailty():
    rng, group = np.random.default_rng(0), np.arange(3200) % 32
    x, age = rng.normal(size=3200), rng.integers(60, 63, 3200)
    years = rng.exponential(size=3200) / (
        4 * rng.gamma(1 / 0.15, 0.15, 32)[group] * np.exp(0.4 * x)
    )
    columns = {"age": age, "exit": age + np.minimum(years, 0.08), "status": years < 0.08}
    data = pd.DataFrame(columns).assign(x=x, hospital=group)
    result = model_of(data, "Surv(age, exit, status) ~ x", baseline="exponential").fit(3)
    for curve in survival_by_cluster(result._fit, result._rows, result._labels, None):
        assert curve.fitted.y[-1] == pytest.approx(curve.observed.y[-1], abs=0.05)
    line, _ = cox_snell_curve(result._fit, result._rows)
    assert np.interp(0.3, *line) == pytest.approx(0.3, rel=0.1)


def test_cluster_profile(cohort, result):
    table, by_cluster = result.cluster_profile(), cohort.groupby(result.clusters)
    assert table.columns.tolist() == [1, 2, 3, "all"]
    for key, expected in {
        ("patients", "", "n"): by_cluster.size(),
        ("events", "", "percent"): 100 * by_cluster["status"].mean(),
        ("age", "", "sd"): by_cluster["age"].std(),
        ("modmcs", "", "q3"): by_cluster["modmcs"].quantile(0.75),
        ("gender", "male", "n"): by_cluster["gender"].agg(lambda g: (g == "male").sum()),
    }.items():
        assert_allclose(table.loc[key][:3], expected.astype(float))

    extra = pd.DataFrame(
        {"old": cohort["age"] > 85, "score": cohort["resp"].where(cohort["resp"] > 0)}
    )
    text = result.cluster_profile(extra.iloc[::-1], formatted=True)["all"]
    assert text["old = True, n (%)"] == f"{extra['old'].sum()} ({100 * extra['old'].mean():.1f})"
    assert text["score = missing, n"] == str(extra["score"].isna().sum())
    with pytest.raises(DataError, match="cannot be aligned"):
        result.cluster_profile(extra.iloc[1:])


def test_cluster_profile_of_durations_dates_and_polars(cohort, result):
    stay = pd.to_timedelta(cohort["modmcs"], "D")
    extra = polars.from_pandas(pd.DataFrame({"stay": stay, "seen": pd.Timestamp("2020-07-02")}))
    table = result.cluster_profile(extra)["all"]
    assert table["stay", "", "mean"] == pytest.approx(cohort["modmcs"].mean())
    assert table["seen", "", "median"] == 2020.5


def test_cluster_by_group(cohort, result):
    with pytest.warns(UserWarning, match="not case mix"):
        table = result.cluster_by_group()
    shares = pd.crosstab(cohort["hospital"], result.clusters, normalize="index")
    assert_allclose(table[["share_1", "share_2", "share_3"]], shares)
    assert table["dominant"].tolist() == shares.idxmax(axis=1).tolist()
    assert_allclose(table["dominant_share"], shares.max(axis=1))
    assert table["n"].equals(result.frailties["n"])


def test_the_proportional_hazards_test_is_the_same_under_any_baseline():
    data = simulate(np.random.default_rng(0), 200, 5)[0]
    first, *others = (
        fit(data, b).test_proportional_hazards() for b in ("cox", "exponential", "spline")
    )
    for other in others:
        assert_allclose(other, first, rtol=1e-5)


def test_the_score_test_is_the_cox_models_own(cohort):
    data = cohort.assign(time=np.ceil(cohort["time"]))
    plain = model_of(data, "Surv(time, status) ~ age", baseline="cox").fit(penalty=0)
    larger = model_of(data, "Surv(time, status) ~ tvc(age, 'log')", baseline="cox")
    at = [plain.params["age"], 0, plain.theta]
    score, information = larger.score(at)[:2], larger.information(at)[:2, :2]  # θ is held fixed
    statistic = score @ np.linalg.solve(information, score)
    assert_allclose(plain.test_proportional_hazards("log")["statistic"], statistic, rtol=1e-4)


def test_an_early_death_alone_at_risk_leaves_the_test_as_it_was(lung):
    later = lung.assign(entry=lung["entry"] + 2, time=lung["time"] + 2)
    alone = lung.iloc[:1].assign(entry=0, time=1, status=2)
    first, second = (
        without_frailty(rows, "Surv(entry, time, status) ~ age + sex").test_proportional_hazards()
        for rows in (later, pd.concat([later, alone], ignore_index=True))
    )
    assert_allclose(second, first, rtol=1e-5)


def test_the_test_in_pairs_holds_theta_fixed():
    model = model_of(
        real_data.load("kidney"), "Surv(time, status) ~ age + sex", "id", baseline="cox"
    )
    table = model.fit(penalty=0).test_proportional_hazards()
    assert table.loc["sex", "statistic"] == pytest.approx(5.0, abs=0.05)
