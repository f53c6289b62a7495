"""pool, compare_lr_test and CompetingRisks agree on which fits are to the same rows."""

import numpy as np
import pandas as pd
import pytest

from hazclust import CompetingRisks, HazClustModel, datasets, pool
from hazclust.exceptions import HazClustError

DATA = datasets.simulate_heart_failure(seed=0, n_patients=400, n_hospitals=8, readmission=True)
SAME = {
    "shuffled": DATA.sample(frac=1, random_state=0),
    "relabelled": DATA.set_axis([f"p{i}" for i in range(len(DATA))]),
    "rounded": DATA.assign(time=DATA["time"] * (1 + 1e-12)),
}
OTHER = {
    "fewer": DATA.iloc[1:],
    "rescaled": DATA.assign(time=DATA["time"] * 7),
    "shuffled and relabelled": SAME["shuffled"].reset_index(drop=True),
}


def fit(data, right="age + gender", cause=1, baseline="weibull"):
    formula = f"Surv(time, status == {cause}) ~ {right}"
    return HazClustModel.from_formula(formula, data, "hospital", baseline=baseline).fit(penalty=0)


def pooled(data):
    imputed = data.assign(age=data["age"] + (data["age"] > 85))
    return pool([fit(DATA), fit(imputed)]).params


def lr_test(data):
    return fit(DATA).compare_lr_test(fit(data, "age"))[:2]


def incidence(data, baseline="weibull"):
    fits = {1: fit(DATA, baseline=baseline), 2: fit(data, cause=2, baseline=baseline)}
    return CompetingRisks(fits).predict(times=[30.5, 60.5])


@pytest.mark.parametrize("caller", [pooled, lr_test, incidence])
@pytest.mark.parametrize("change", SAME)
def test_the_same_rows_give_the_same_figures(caller, change):
    np.testing.assert_allclose(caller(SAME[change]), caller(DATA), rtol=1e-5)


@pytest.mark.parametrize("change", SAME)
def test_cox_incidences_keep_their_ties_and_the_first_fits_labels(change):
    pd.testing.assert_frame_equal(incidence(SAME[change], "cox"), incidence(DATA, "cox"), rtol=1e-5)


@pytest.mark.parametrize("caller", [pooled, lr_test, incidence])
@pytest.mark.parametrize("change", OTHER)
def test_other_rows_are_refused(caller, change):
    with pytest.raises(HazClustError, match=r"different rows|differ in rows"):
        caller(OTHER[change])
