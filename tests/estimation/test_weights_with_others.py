"""Weights beside entry times, subsets and validation, and when they draw a warning."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazclust.exceptions import DataError, DataWarning, HazClustError, HazClustWarning
from tests.estimation.test_weights import DATA, FORMULA, model

pytestmark = pytest.mark.filterwarnings("ignore:Weights distort theta")


@pytest.mark.parametrize("intercept", [-2.2, -3.0])
def test_the_ordinary_weights_of_a_large_cohort_draw_no_warning(intercept):
    rng, n = np.random.default_rng(0), 50_000
    chance = 1 / (1 + np.exp(-intercept - 0.5 * rng.normal(size=n)))
    treated = rng.random(n) < chance
    weights = 1 / np.where(treated, chance, 1 - chance)
    assert weights.max() > 20 * weights.mean()
    data = pd.DataFrame({"time": rng.exponential(size=n), "status": 1, "treated": treated})
    arguments = data, "Surv(time, status) ~ treated", None
    assert not model(*arguments, frailty="none", weights=weights).fit(penalty=0).bse.isna().any()
    with pytest.warns(DataWarning, match="extreme weights"):
        model(*arguments, frailty="none", weights=np.r_[500, weights[1:]])


@pytest.mark.parametrize(
    ("rare", "common", "label"), [(1, 0, "kind = 1"), (0, 1, "kind = 0"), ("a", "b", "kind = a")]
)
def test_a_level_with_few_events_warns_under_weights(rare, common, label):
    events = DATA.index[DATA["status"] == 1]

    def with_events(n):
        return DATA.assign(kind=np.where(DATA.index.isin([*events[:n], *censored]), rare, common))

    censored = DATA.index[DATA["status"] == 0][:5]
    with pytest.warns(DataWarning, match=f"fewer than 5 events where .?{label}"):
        model(with_events(2), FORMULA + " + kind", weights="w")
    model(with_events(5), FORMULA + " + kind", weights="w")
    model(with_events(2), FORMULA + " + kind")


@pytest.mark.parametrize("keyword", ["weights", "freq_weights"])
@pytest.mark.parametrize("subset", ["k > 0", DATA.index > 1])
def test_a_subset_may_leave_out_a_code_for_a_missing_weight(keyword, subset):
    data = DATA.assign(k=[-9, -9, *DATA["k"][2:]])
    assert_allclose(
        model(data, subset=subset, **{keyword: "k"}).exog, model(DATA[2:], **{keyword: "k"}).exog
    )
    with pytest.raises(DataError, match="k is negative in 1 row"):
        model(data, subset=DATA.index > 0, **{keyword: "k"})


def test_the_note_on_counts_leaves_out_the_missing_ones():
    result = model(DATA.assign(k=[np.nan, *DATA["k"][1:]]), freq_weights="k").fit(penalty=0)
    assert f"599 rows stand for {result.nobs:,}" in " ".join(result.summary().notes)


def test_validation_says_that_it_ignores_counts(tmp_path):
    result = model(freq_weights="k").fit(penalty=0)
    result.save(tmp_path / "fit", remove_data=True)
    with pytest.warns(HazClustWarning, match="each row of data once, whatever k says"):
        type(result).load(tmp_path / "fit").validate(DATA, [30])
    assert result.validate(DATA.drop(columns="k"), [30])["n"].item() == len(DATA)


def test_advice_to_a_weighted_fit_can_be_followed():
    result = model(weights="w").fit(penalty=0)
    with pytest.raises(HazClustError, match="use concordance"):
        result.validate(None, [30])
    with pytest.raises(HazClustError, match="under weights= its conf_int"):
        result.wald_test("frailty.theta = 0")
