"""A robust fit never passes off a likelihood-based result as robust."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hazclust import datasets
from hazclust.exceptions import HazClustWarning
from tests.helpers import model_of


@pytest.fixture(scope="module")
def fits():
    data = datasets.simulate_heart_failure(0, n_patients=600, n_hospitals=24, theta=0.5)
    model, smaller = model_of(data), model_of(data, "Surv(time, status) ~ age").fit(penalty=0)
    return model.fit(2, cov_type="robust"), model.fit(2), smaller


def test_a_profile_row_is_wholly_model_based(fits):
    robust, plain, _ = fits
    with pytest.warns(HazClustWarning, match='ignores cov_type="robust"'):
        table = robust.hazard_ratios(method="profile")
    assert_allclose(table, plain.hazard_ratios(method="profile"), rtol=1e-6)
    assert not np.allclose(table["se"], robust.hazard_ratios()["se"], rtol=1e-3)


def test_every_likelihood_based_result_warns(fits):
    robust, plain, smaller = fits
    robust_smaller = smaller.model.fit(penalty=0, cov_type="robust")
    for call in (
        robust.test_frailty,
        robust.test_proportional_hazards,
        lambda: robust.conf_int(method="profile"),
        lambda: robust.compare_lr_test(smaller),
        lambda: plain.compare_lr_test(robust_smaller),
    ):
        with pytest.warns(HazClustWarning, match='ignores cov_type="robust"') as caught:
            call()
        assert [warning.filename for warning in caught] == [__file__]


def test_thetas_row_is_wholly_robust(fits):
    summary = fits[0].summary()
    theta, error, lower, upper = summary.tables["frailty"].loc["theta"]
    assert_allclose([lower, upper], theta * np.exp(np.array([-1.959964, 1.959964]) * error / theta))
    text = " ".join(str(summary).split())
    assert "interval is from its robust SE" in text
    assert "This test is not robust" in text
