import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy import stats

from hazclust import HazClustModel, HazClustResults, PooledResults, pool, regression_table
from hazclust.exceptions import ConvergenceWarning, DataWarning, HazClustError


def build(data, terms="x + z + ward", **keywords):
    keywords = {"groups": "hospital"} | keywords
    return HazClustModel.from_formula(f"Surv(time, status) ~ {terms}", data, **keywords)


def fit_each(model, frames, **options):
    return [model.with_data(frame).fit(**(options or {"penalty": 0})) for frame in frames]


@pytest.fixture(scope="module")
def fits(study):
    return fit_each(build(study[1][0]), study[1], n_clusters=3)


def rubin(values, errors):
    return np.mean(values), np.sqrt(np.mean(np.square(errors)) + 4 / 3 * np.var(values, ddof=1))


def test_the_baseline_is_pooled_in_logs_and_theta_in_shifted_logs(fits):
    pooled = pool(iter(fits))
    for name, shift in (("baseline.lambda", 0), ("frailty.theta", 20 / fits[0].n_events)):
        values = np.array([fit.params[name] for fit in fits]) + shift
        mean, error = rubin(np.log(values), [fit.bse[name] for fit in fits] / values)
        assert pooled.params[name] == pytest.approx(np.exp(mean) - shift)
        assert pooled.bse[name] == pytest.approx(np.exp(mean) * error)
        bounds = np.exp(stats.t.interval(0.9, pooled.df[name], mean, error)) - shift
        assert_allclose(pooled.conf_int(0.1).loc[name], bounds)
    assert pooled.df["frailty.theta"] < 19


@pytest.mark.filterwarnings("ignore:The grouping of the patients")
@pytest.mark.parametrize("frailty", ["gamma", "positive_stable"])
def test_theta_at_zero_in_all_imputations_or_in_some(study, frailty):
    frames = study[1]
    dealt = np.lexsort((frames[0]["time"], frames[0]["status"])).argsort() % 10
    model = build(frames[0], "x", frailty=frailty)
    zeros = fit_each(model, [frame.assign(hospital=dealt) for frame in frames[:2]])
    pooled = pool(zeros)
    assert pooled.params["frailty.theta"] == 0 and np.isnan(pooled.bse["frailty.theta"])
    limits = np.mean([fit.conf_int().loc["frailty.theta"] for fit in zeros], axis=0)
    assert_allclose(pooled.conf_int().loc["frailty.theta"], limits, 0.1)

    positive = model.with_data(frames[2]).fit(penalty=0)
    mixed = pool([*zeros, positive])
    assert 0 < mixed.params["frailty.theta"] < positive.theta
    assert np.isfinite(np.c_[mixed.bse, mixed.df, mixed.fmi, mixed.conf_int()]).all()
    assert "at 0 in 2 of the 3" in " ".join(str(mixed.summary()).split())


def test_a_contrast_pools_those_of_the_fits(study):
    model = build(study[1][0], "ns(x, 2) + tvc(z, cuts=0.5)", baseline="cox")
    fits = fit_each(model, study[1])
    pooled = pool(fits)
    for arguments in (({"x": 1}, {"x": -1}), ({"z": 2}, {"z": 0})):
        each, found = [fit.contrast(*arguments) for fit in fits], pooled.contrast(*arguments)
        assert found.index.equals(each[0].index)
        expected = rubin([t["coef"].iloc[-1] for t in each], [t["se"].iloc[-1] for t in each])
        assert_allclose(found[["coef", "se"]].iloc[-1], expected)
    summary, tests = pooled.summary(), pooled.wald_test_terms().table
    assert summary.tables["curves"]["pvalue"].iloc[0] == pytest.approx(tests["pvalue"].iloc[0])
    assert "is constant: F" in str(summary)
    assert list(pooled.hazard_ratios()["upper"].isna()) == [True, True, False, False]


def test_membership_follows_the_patients_whatever_their_labels_or_order(study, fits):
    expected = sum(pd.get_dummies(fit.clusters) for fit in fits) / 3
    found = pool(fits).membership
    assert_allclose(found, expected)
    assert found.index.equals(study[0].index) and list(found) == [1, 2, 3]
    assert (found.max(axis=1) < 1).any()
    second, third = study[1][1:]
    others = [second.iloc[::-1], third.set_axis(third.index + 1000)]
    assert_allclose(
        pool([fits[0], *fit_each(fits[0].model, others, n_clusters=3)]).membership, found
    )


def test_only_membership_needs_the_same_clusters(fits):
    for options, words in (
        ({"n_clusters": 2}, "number of clusters"),
        ({"n_clusters": 3, "cluster_on": "patient"}, "cluster_on"),
    ):
        pooled = pool([fits[0], fits[1].model.fit(**options)])
        assert np.isfinite(pooled.bse).all()
        with pytest.raises(HazClustError, match=words):
            _ = pooled.membership
    with pytest.raises(HazClustError, match="penalty"):
        _ = pool([fit.model.fit(penalty=0) for fit in fits[:2]]).membership


def test_the_table_has_pooled_ratios_and_mean_counts(study):
    frames = study[1]
    pooled = pool(fit_each(build(frames[0], "I(x > 0) + ward"), frames))
    table = regression_table(pooled)
    cells, ratio = table.frame.iloc[2], pooled.hazard_ratios().iloc[0]
    assert cells["Patients"] == str(round(np.mean([(f["x"] > 0).sum() for f in frames])))
    assert cells["HR (95% CI)"] == "{hazard_ratio:.2f} ({lower:.2f} to {upper:.2f})".format(**ratio)
    assert table.frame.loc[("ward", ""), "p"] == f"{pooled.wald_test_terms().table.pvalue.ward:.3f}"
    assert "pooled over 3 imputations" in " ".join(str(table).split())


def test_it_pickles_with_or_without_the_rows(fits):
    pooled, bare = pool(fits), [copy.copy(fit) for fit in fits]
    assert pickle.loads(pickle.dumps(pooled)).membership.equals(pooled.membership)
    for fit in bare:
        fit.remove_data()
    again = pickle.loads(pickle.dumps(pool(bare)))
    assert str(again.summary()) == str(pooled.summary())
    with pytest.raises(HazClustError, match="remove_data"):
        _ = again.membership


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"terms": "x + z"}, "in formula"),
        ({"baseline": "gompertz"}, "in baseline"),
        ({"frailty": "none"}, "in frailty"),
        ({"offset": "I(z^2)"}, "in offset"),
        ({"subset": "z < 2"}, "in rows"),
    ],
)
def test_another_model_is_refused(study, fits, keywords, words):
    with pytest.raises(HazClustError, match=words):
        pool([fits[0], build(study[1][1], **keywords).fit(n_clusters=3)])


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ("ns(x, 2)", r"knots, centre or coding of ns\(x, 2\)"),
        ("tvc(x, cuts=0.5)", "centres of tvc"),
    ],
)
def test_what_moves_with_the_imputation_is_refused_unless_it_is_kept(study, terms, words):
    models = [build(frame, terms) for frame in study[1][:2]]
    first = models[0].fit(penalty=0)
    with pytest.raises(HazClustError, match=f"{words}.*with_data"):
        pool([first, models[1].fit(penalty=0)])
    assert (pool([first, *fit_each(models[0], study[1][1:2])]).fmi > 0).all()


def test_other_levels_knots_and_patients_are_refused(study, fits):
    frame = study[1][1]
    relevelled = frame.assign(ward=pd.Categorical(frame["ward"], list("cba")))
    with pytest.raises(HazClustError, match="levels of ward"):
        pool([fits[0], build(relevelled).fit(n_clusters=3)])
    with pytest.raises(HazClustError, match="baseline's knots"):
        pool([build(frame, baseline="piecewise", knots=[k]).fit(penalty=0) for k in (0.4, 0.5)])
    with pytest.raises(HazClustError, match="in rows: the outcome"):
        pool([fits[0], build(frame.assign(time=2 * frame["time"])).fit(n_clusters=3)])


def test_one_result_and_what_is_no_result_are_refused(fits):
    for given in (fits[0], fits[:1], []):
        with pytest.raises(HazClustError, match="at least two"):
            pool(given)
    with pytest.raises(HazClustError, match="got HazClustModel"):
        pool([fit.model for fit in fits])


def test_identical_and_failed_fits_are_warned_of(fits):
    with pytest.warns(DataWarning, match="same estimates"):
        assert_allclose(pool([fits[0]] * 2).bse, fits[0].bse)
    with pytest.warns(ConvergenceWarning):
        failed = fits[1].model.fit(n_clusters=3, maxiter_inner=1)
    with pytest.warns(ConvergenceWarning, match=r"did not converge \(number 2\)"):
        pooled = pool([fits[0], failed])
    assert "NOT CONVERGED" in str(pooled.summary())
    assert "NOT EVERY FIT" in " ".join(str(regression_table(pooled)).split())


def test_frequency_weights_pool_as_repeated_rows(study):
    frames = [frame.assign(n=1 + (frame["z"] > 0)) for frame in study[1][:2]]
    counted = pool(fit_each(build(frames[0], freq_weights="n"), frames, n_clusters=2))
    copies = [frame.loc[frame.index.repeat(frame["n"])] for frame in frames]
    repeated = pool(fit_each(build(copies[0]), copies, n_clusters=2))
    assert_allclose(counted.conf_int(), repeated.conf_int())
    assert counted.membership.equals(repeated.membership.groupby(level=0).first())


@pytest.mark.filterwarnings("ignore:Robust standard errors from", "ignore:The grouping of")
@pytest.mark.filterwarnings("ignore:Weights distort")
def test_sampling_weights_are_kept_and_a_theta_of_zero_borrows_its_error(study, fits):
    first, second = (frame.assign(w=1 + (frame["z"] > 0)) for frame in study[1][:2])
    dealt = first.assign(hospital=np.lexsort((first["time"], first["status"])).argsort() % 20)
    zero, positive = fit_each(build(first, weights="w"), [dealt, second])
    assert zero.theta == 0
    assert_allclose(positive.params, build(second, weights="w").fit(penalty=0).params, 1e-6)
    assert np.isfinite(pool([zero, positive]).conf_int().to_numpy()).all()
    with pytest.raises(HazClustError, match="weighted"):
        pool([fits[0], positive])


def test_a_pooled_curve_is_the_pooled_contrasts_with_the_test_of_the_interaction(study):
    pooled = pool(fit_each(build(study[1][0], "ns(x, 2) * ward + z"), study[1]))
    table = pooled.hazard_ratio_curve("x", reference=0, by="ward")
    ward, x = table.index[7]
    assert_allclose(table.iloc[7, :-1], pooled.contrast({"x": x}, {"x": 0}, {"ward": ward}).iloc[0])
    assert_allclose(table["p_interaction"], pooled.wald_test_terms().table["pvalue"].iloc[-1], 1e-6)
    curves = pooled.plot_effect("x", reference=0, by="ward").axes[0].lines
    assert_allclose(curves[1].get_ydata(), table.loc[ward, "hazard_ratio"])
    assert "z" in [text.get_text() for text in pooled.plot_hazard_ratios().findobj(Text)]
    spread = pooled.summary().tables["frailty"]
    assert spread.loc["kendall_tau", "upper"] == pytest.approx(
        1 / (1 + 2 / spread.loc["theta", "upper"])
    )


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("groups", ["hospital", "arbitrary"])
def test_a_saved_result_gives_the_same_figures(study, tmp_path, groups, remove_data):
    frames = [frame.assign(arbitrary=np.arange(250) % 10) for frame in study[1]]
    each = fit_each(build(frames[0], "x + z", groups=groups), frames, n_clusters=2)
    assert any(fit.theta == 0 for fit in each) == (groups == "arbitrary")
    path = tmp_path / "pooled.pickle"
    pool(each).save(path, remove_data=remove_data)
    again, pooled = PooledResults.load(path), pool(each)
    assert str(again.summary(alpha=0.2)) == str(pooled.summary(alpha=0.2))
    found = again.contrast({"x": 1}, {"x": 0}).iloc[0][["coef", "se"]]
    assert_allclose(found, rubin([fit.params["x"] for fit in each], [fit.bse["x"] for fit in each]))
    assert (study[1][0]["time"].to_numpy()[:5].tobytes() in path.read_bytes()) != remove_data
    if remove_data:
        with pytest.raises(HazClustError, match="remove_data"):
            again.membership  # noqa: B018
    else:
        assert again.membership.equals(pooled.membership)
    with pytest.raises(HazClustError, match="holds a PooledResults, not a hazclust result"):
        HazClustResults.load(path)
    each[0].save(path)
    with pytest.raises(HazClustError, match="holds a HazClustResults, not a pooled result"):
        PooledResults.load(path)
