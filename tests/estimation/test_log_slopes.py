"""The warning for a slope in log t that a parametric baseline distorts."""

import re

import numpy as np
import pandas as pd
import pytest

from hazclust import HazClustModel
from hazclust.exceptions import DataWarning
from tests.real_data import load


def test_the_weibull_halves_the_slope_of_age_on_ist_and_says_so():
    formula = 'Surv(TD, DIED) ~ tvc(I(AGE / 10), "log") + SEX + RCONSC'
    model = HazClustModel.from_formula(formula, load("ist").query("TD > 0"), "HOSPNUM")
    with pytest.warns(DataWarning, match="distorts the effect in log t") as caught:
        model.fit(penalty=0)
    told = float(re.search(r"about (\S+)", str(caught[0].message))[1])
    assert told == pytest.approx(0.147, abs=0.011)  # the Cox baseline's slope, and its error


@pytest.mark.parametrize("seed", range(3))
def test_the_right_baseline_draws_no_warning(seed):
    rng = np.random.default_rng(seed)
    group, x = np.repeat(np.arange(100), 20), rng.uniform(-1, 1, 2000)
    shape, rate = 1.2 + 0.5 * x, rng.gamma(2, 0.5, 100)[group] * np.exp(0.4 * x)
    time = (rng.exponential(size=2000) * shape / rate) ** (1 / shape)
    data = pd.DataFrame({"t": np.minimum(time, 2), "d": time < 2, "x": x, "g": group})
    result = HazClustModel.from_formula('Surv(t, d) ~ tvc(x, "log")', data, "g").fit(penalty=0)
    assert "distorts" not in str(result.summary())
