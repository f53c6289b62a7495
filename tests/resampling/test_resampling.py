import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.calibration_checks import on_noise
from benchmarks.calibration_groups import false_positives, stability
from hazclust import datasets, select
from hazclust.clusters.stability import agreement
from hazclust.exceptions import ConvergenceWarning, DataError, HazClustError, LimitError
from tests.helpers import FORMULA, model_of, paper_model


def assert_same_bootstrap(first, second):
    for name in ("replicates", "stability", "membership"):
        assert getattr(first, name).equals(getattr(second, name))


def test_a_replicate_is_a_fit_to_resampled_groups(cohort, result):
    drawn = np.random.default_rng(5).spawn(2)[1].integers(12, size=12)
    groups = [rows for _, rows in cohort.groupby("hospital")]
    resample = pd.concat(
        [groups[g].assign(hospital=i) for i, g in enumerate(drawn)], ignore_index=True
    )
    replicates = result.bootstrap(2, seed=5, progress=False).replicates
    assert_allclose(replicates.loc[1], model_of(resample).fit(3).params, rtol=1e-6)


def test_bootstrap_errors_are_near_the_hessians():
    result = model_of(datasets.simulate_heart_failure(0, n_patients=1500, n_hospitals=60)).fit(
        penalty=0
    )
    bootstrap = result.bootstrap(200, seed=0, progress=False)
    assert_allclose(bootstrap.bse[:5], result.bse[:5], rtol=0.25)
    bounds = bootstrap.conf_int()
    assert ((bounds[0] < result.params) & (result.params < bounds[1])).all()
    assert bootstrap.membership is None


def test_separate_clusters_are_stable_and_bands_less_so(result):
    separate = paper_model(datasets.simulate_paper(0)).fit(3).bootstrap(20, seed=0, progress=False)
    bands = result.bootstrap(20, seed=0, progress=False)
    assert separate.stability.min() > 0.99 > bands.stability.max()
    assert_allclose(bands.membership.sum(axis=1), 1)
    assert (bands.membership.idxmax(axis=1) == result.clusters).mean() > 0.9
    assert "stability" in repr(bands)


def test_a_seed_gives_the_same_result_for_any_workers(result, capsys):
    alone = result.bootstrap(6, seed=3)
    assert "6/6" in capsys.readouterr().err
    assert_same_bootstrap(alone, result.bootstrap(6, seed=3, n_jobs=2, progress=False))
    assert not alone.replicates.equals(result.bootstrap(6, seed=4, progress=False).replicates)


def test_failed_resamples_are_counted(cohort):
    result = model_of(cohort, "Surv(time, status) ~ age + I(hospital == 'H01')").fit(penalty=0)
    with pytest.warns(ConvergenceWarning, match="resamples could not be fitted.*H01"):
        bootstrap = result.bootstrap(20, seed=0, progress=False)
    assert bootstrap.failures.sum() == 20 - len(bootstrap.replicates) > 0
    with pytest.raises(DataError, match="only one"):
        model_of(cohort, groups=None, frailty="none").fit(penalty=0).bootstrap()


@pytest.mark.parametrize("by", ["patient", "group"])
def test_cross_validation_finds_real_separation(result, by):
    validation = result.cross_validate(by=by, seed=0, progress=False)
    assert validation.table["observed_over_expected"].is_monotonic_increasing
    assert validation.table["expected"].sum() == pytest.approx(result.n_events)
    assert validation.clusters.index.equals(result.clusters.index)
    assert 0.55 < validation.concordance < result.concordance()
    assert validation.pvalue < 0.05


def test_cross_validation_is_not_fooled_by_noise():
    means = pd.DataFrame([row for seed in range(25) for row in on_noise(seed)]).mean()
    assert means["concordance in the sample"] > 0.55
    assert means["concordance held out"] == pytest.approx(0.5, abs=0.015)
    assert means["rejects"] <= 0.08


def test_leaving_groups_out_takes_groups_as_the_units():
    rows = [row for seed in range(20) for row in false_positives(seed, [(20, 30)])]
    assert pd.DataFrame(rows)["rejects"].mean() <= 0.075


def test_the_trend_test_from_a_plain_loop(cohort, result):
    validation = result.cross_validate(by="group", seed=0, progress=False)
    z, time, scores = validation.clusters, cohort["time"], 0
    for row in cohort.index[cohort["status"] == 1]:
        at_risk = time >= time[row]
        scores += at_risk * (z - z[at_risk].mean()) * ((cohort.index == row) - 1 / at_risk.sum())
    t = stats.ttest_1samp(scores.groupby(cohort["hospital"]).sum(), 0).statistic
    assert validation.pvalue == pytest.approx(stats.t.sf(t / np.sqrt(2), 11))
    assert "The groups are its units" in repr(validation)
    assert "groups alone make p small" in repr(result.cross_validate(2, seed=0, progress=False))


def test_entry_times_without_groups_point_to_patients(cohort):
    data = cohort.assign(entry=(cohort["time"] > 5) * (cohort.index % 5))
    result = model_of(data, "Surv(entry, time, status) ~ age", None, frailty="none").fit(2)
    with pytest.raises(HazClustError, match='by="patient"'):
        result.cross_validate(progress=False)


def test_stability_is_near_that_of_fresh_outcomes():
    table = pd.DataFrame(
        [row for seed in range(2) for row in stability(seed, [(100, 20, 0.5)], 12)]
    )
    means = table.groupby("cluster")[["bootstrap", "fresh outcomes"]].mean()
    assert_allclose(means["bootstrap"], means["fresh outcomes"], atol=0.1)


def test_stability_is_the_mean_jaccard_overlap(result):
    labels, again = np.array([0, 0, 0, 1, 1, 2]), np.array([0, 0, 1, 1, 2, 2])
    overlap, membership = agreement(labels, [again, labels], result._rows.take(np.arange(6)))
    assert_allclose(overlap, (np.array([2 / 3, 1 / 3, 1 / 2]) + 1) / 2)
    assert membership.loc[2].tolist() == [0.5, 0.5, 0]


def test_infinite_resamples_are_counted_and_reach_the_interval(cohort):
    death = cohort.index[cohort["status"] == 1][0]
    rare = (cohort.index == death) | ((cohort["status"] == 0) & (cohort.index % 20 == 0))
    result = model_of(cohort.assign(rare=rare * 1), "Surv(time, status) ~ age + rare").fit(
        penalty=0
    )
    with pytest.warns(ConvergenceWarning, match=r"infinite \(rare in \d+\)"):
        bootstrap = result.bootstrap(30, seed=0, progress=False)
    own = sorted(set(cohort["hospital"])).index(cohort["hospital"][death])
    missed = sum(own not in rng.integers(12, size=12) for rng in np.random.default_rng(0).spawn(30))
    assert bootstrap.failures.to_dict() == {"The coefficient of rare is infinite.": missed}
    assert bootstrap.replicates["rare"].min() > -10
    assert bootstrap.conf_int().loc["rare", 0] == -np.inf


def test_seeds_of_any_kind_and_too_many_resamples(result):
    first, second = (
        result.bootstrap(2, seed=np.random.RandomState(1), progress=False) for _ in range(2)
    )
    assert_same_bootstrap(first, second)
    with pytest.raises(LimitError, match="limit is 100,000"):
        result.bootstrap(10**8)


def test_the_same_calls_run_on_a_dask_cluster(cohort, result):
    distributed = pytest.importorskip("distributed")

    def work():
        return (
            result.bootstrap(4, seed=0, progress=False),
            result.cross_validate(3, seed=0, progress=False).clusters,
            select(
                FORMULA, cohort, "hospital", baseline=["weibull", "spline"], progress=False
            ).table,
        )

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": True}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            remote = work()
        loaded = client.run(lambda: "hazclust" in __import__("sys").modules)
    local = work()
    assert any(loaded.values())
    assert_same_bootstrap(local[0], remote[0])
    assert local[1].equals(remote[1])
    assert local[2].equals(remote[2])
