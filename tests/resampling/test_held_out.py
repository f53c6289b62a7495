import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import survdiff

from hazclust.exceptions import HazClustError
from tests.helpers import model_of, split_follow_up

FORMULA = "Surv(time, status) ~ age + modmcs"


def expected_events(rows):
    """Share each death among the clusters by their numbers at risk."""
    time, members = rows["time"].to_numpy(), np.eye(3)[rows["cluster"] - 1]
    return sum(members[time >= t].mean(0) for t in time[rows["status"] == 1])


def concordance(rows):
    time, died, cluster = (rows[name].to_numpy() for name in ("time", "status", "cluster"))
    comparable = (died[:, None] == 1) & (time[:, None] < time)
    return ((np.sign(cluster[:, None] - cluster) + 1) / 2)[comparable].mean()


def test_the_pvalue_is_bonferronis_over_the_folds(cohort):
    # Patients are dealt out group by group, so groups of one fix the folds.
    data = cohort.assign(patient=cohort.index)
    result = model_of(data, FORMULA, "patient", frailty="none").fit(3)
    validation = result.cross_validate(4, by="patient", seed=0, progress=False)
    folds = data.assign(cluster=validation.clusters).groupby(data.index % 4)
    pvalues = [survdiff(rows["time"], rows["status"], rows["cluster"])[1] for _, rows in folds]
    assert validation.pvalue == pytest.approx(4 * min(pvalues), rel=1e-6)


def test_leaving_out_each_group_equals_refitting_by_hand(cohort):
    formula = "Surv(entry, time, status) ~ age + offset(modmcs / 20)"
    data = cohort.assign(region=cohort.index % 6, entry=cohort["time"] * (cohort.index % 5) / 6)
    data["age"] += np.random.default_rng(0).random(600)  # keeps scores off the boundaries

    def fit(rows):
        return model_of(rows, formula, "region", frailty="none").fit(3, 20)

    result = fit(data)
    validation = result.cross_validate(6, seed=0, progress=False)
    by_hand = pd.concat(
        fit(data.drop(rows.index)).predict(rows, "cluster", marginal=True)
        for _, rows in data.groupby("region")
    ).sort_index()
    assert validation.clusters.tolist() == by_hand.tolist()
    assert validation.agreement == pytest.approx((by_hand == result.clusters).mean())


def test_the_table_and_the_concordance_come_from_within_the_folds(cohort):
    data = cohort.assign(region=cohort.index % 6)
    result = model_of(data, FORMULA, "region", frailty="none").fit(3)
    validation = result.cross_validate(6, by="group", seed=0, progress=False)
    data["cluster"] = validation.clusters
    folds = [rows for _, rows in data.groupby("region")]
    events, expected = data.groupby("cluster")["status"].sum(), sum(map(expected_events, folds))
    assert validation.table["n"].to_dict() == data["cluster"].value_counts().to_dict()
    assert_allclose(validation.table["events"], events)
    assert_allclose(validation.table["expected"], expected)
    assert_allclose(validation.table["observed_over_expected"], events / expected)
    assert validation.concordance == pytest.approx(np.mean([concordance(f) for f in folds]))


@pytest.mark.filterwarnings("ignore:.*id=")
def test_a_patients_rows_are_held_out_together(cohort):
    split = split_follow_up(cohort.reset_index(names="patient"), [10, 40])
    result = model_of(split, FORMULA.replace("time,", "entry, exit,")).fit(3)
    clusters = result.cross_validate(3, seed=0, progress=False).clusters
    # Rows in different folds would meet different fits, and some would change cluster.
    assert clusters.groupby(split["patient"]).nunique().max() == 1


def test_a_held_out_patient_keeps_the_frailty_of_their_hospital(result):
    clusters = result.cross_validate(seed=0, progress=False).clusters
    without_frailty = result.predict(which="cluster", marginal=True)
    assert (clusters == result.clusters).mean() > 0.8 > (clusters == without_frailty).mean()


@pytest.mark.parametrize(("n_folds", "words"), [(1, "n_folds"), (13, "12 groups")])
def test_impossible_numbers_of_folds(result, n_folds, words):
    with pytest.raises(HazClustError, match=words):
        result.cross_validate(n_folds, by="group", progress=False)
