"""The standard error of a quantile under the Cox baseline, against a closed form."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazclust import HazClustModel


@pytest.mark.parametrize("shape", [0.6, 2.0])
def test_it_is_that_of_a_sample_quantile(shape):
    """Uncensored, the error is sqrt(p (1 - p) / n) / f(q), with f the Weibull density.

    The times are the law's own quantiles, so that no noise hides a wrong factor.
    """
    size, shares = 4000, np.array([0.1, 0.25, 0.5, 0.75])
    times = 30 * (-np.log1p(-(np.arange(size) + 0.5) / size)) ** (1 / shape)
    data = pd.DataFrame({"time": times, "status": 1})
    model = HazClustModel.from_formula(
        "Surv(time, status) ~ 1", data, baseline="cox", frailty="none"
    )
    found = model.fit(penalty=0).get_prediction(data[:1], "quantile", shares).summary_frame()
    hazard = -np.log1p(-shares)
    quantiles = 30 * hazard ** (1 / shape)
    errors = np.sqrt(shares * (1 - shares) / size) * quantiles / (shape * hazard * (1 - shares))
    assert_allclose(found["predicted"], quantiles, rtol=0.005)
    assert_allclose(found["se"], errors, rtol=0.025)
    assert_allclose(found["upper"] - found["lower"], 2 * 1.96 * errors, rtol=0.03)
