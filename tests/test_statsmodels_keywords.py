"""The keywords that statsmodels users pass to fit()."""

import numpy as np
import pytest

from hazclust import HazClustModel
from hazclust.exceptions import HazClustError, HazClustWarning
from tests.input_helpers import simulated_frame

FRAME = simulated_frame(400).assign(hospital=np.arange(400) % 50)
MODEL = HazClustModel.from_formula(
    "Surv(time, status) ~ age", FRAME, "hospital", "bmi > 20", frailty="none"
)


@pytest.mark.parametrize(
    "groups", [None, "hospital", FRAME.hospital[::-1], -FRAME.hospital[FRAME.bmi > 20].to_numpy()]
)
def test_cluster_over_the_own_groups_is_robust(groups):
    result = MODEL.fit(penalty=0, cov_type="cluster", cov_kwds={"groups": groups})
    assert result.cov_type == "robust"
    np.testing.assert_array_equal(result.bse, MODEL.fit(penalty=0, cov_type="robust").bse)


def test_keywords_that_change_nothing():
    expected = MODEL.fit(penalty=0).params
    result = MODEL.fit(penalty=0, method="newton", use_t=False, full_output=1, cov_kwds=None)
    np.testing.assert_array_equal(result.params, expected)
    with pytest.warns(HazClustWarning, match='method="bfgs" has no effect'):
        np.testing.assert_array_equal(MODEL.fit(penalty=0, method="bfgs").params, expected)


@pytest.mark.parametrize("groups", ["sex", FRAME.hospital // 2, FRAME.index.to_series()])
def test_cluster_over_other_groups_is_refused(groups):
    with pytest.raises(HazClustError, match=r"own groups \(hospital\)"):
        MODEL.fit(cov_type="cluster", cov_kwds={"groups": groups})


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"use_t": True}, TypeError, 'normal distribution.*method="profile"'),
        ({"retall": True}, TypeError, "result.history"),
        ({"gtol": 1e-8}, TypeError, "tol_loglike"),
        ({"method": "spectral"}, TypeError, "'solver'"),
        ({"cov_type": "HC0"}, HazClustError, "identifier as groups="),
        ({"cov_kwds": {"groups": "hospital"}}, HazClustError, 'only with cov_type="cluster"'),
        ({"cov_type": "cluster", "cov_kwds": {"use_correction": False}}, HazClustError, "G − 1"),
    ],
)
def test_other_keywords_name_what_to_use(keywords, error, message):
    with pytest.raises(error, match=message):
        MODEL.fit(**keywords)
