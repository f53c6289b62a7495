import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.imputation.mice import MICE

from benchmarks.calibration_imputation import seeded_imputer
from hazclust import HazClustModel, pool
from hazclust.exceptions import HazClustError, HazClustWarning


def mice_of(data, terms, **keywords):
    imputer = seeded_imputer(data.drop(columns="ward"), 1)
    keywords = {"init_kwds": {"groups": "hospital"} | keywords, "fit_kwds": {"penalty": 0}}
    return MICE(f"Surv(time, status) ~ {terms}", HazClustModel, imputer, 0, **keywords)


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
def test_its_coefficients_are_those_of_pool(study, baseline):
    mice = mice_of(study[0], "x + ns(z, 2)", baseline=baseline, frailty="none")
    found, expected = mice.fit(0, 3), pool(mice.results_list)
    assert type(found.cov_params()) is np.ndarray
    assert_allclose(found.params[:3], expected.params[:3])
    assert_allclose(found.bse[:3], expected.bse[:3])
    assert "ns(z, 2)[1]" in str(found.summary())


def test_theta_at_zero_is_told_and_spoils_no_coefficient(study):
    data = study[0]
    mice = mice_of(data.assign(hospital=np.lexsort((data.time, data.status)).argsort() % 10), "x")
    with pytest.warns(HazClustWarning, match="theta is at or near 0"):
        found = mice.fit(0, 2)
    assert found.params[-1] == 0 and np.isfinite(found.cov_params()).all()
    assert found.bse[0] == pytest.approx(pool(mice.results_list).bse["x"])


def test_knots_and_centres_that_move_are_told(study):
    with pytest.raises(HazClustError, match=r"MICE cannot pool.*ns\(x, 3\)"):
        mice_of(study[0], "ns(x, 3)").fit(0, 2)
    with pytest.warns(HazClustWarning, match="rows for the baseline are not valid"):
        mice_of(study[0], "tvc(x, cuts=0.5)", frailty="none").fit(0, 2)
