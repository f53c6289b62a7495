"""Fits whose numbers look ordinary, and are not."""

import numpy as np
import pandas as pd
import pytest

from hazclust.exceptions import ConvergenceWarning, DataWarning
from tests import real_data
from tests.helpers import model_of


def test_drifting_frailties_are_found_on_copd():
    formula = "Surv(months, status) ~ age + fev1pp + factor(mmrc)"
    model = model_of(real_data.load("copd"), formula, "cohort", baseline="inverse_weibull")
    with pytest.warns(DataWarning, match=r"frailties lie around exp\(0\.5"):
        model.fit(penalty=0)


def loglogistic_cohort(seed, level):
    rng, group = np.random.default_rng(seed), np.arange(1500) % 30
    x = rng.normal(size=1500)
    risk = level * rng.gamma(5, 0.2, 30)[group] * np.exp(0.5 * x)
    time = np.sqrt(np.expm1(np.minimum(rng.exponential(size=1500) / risk, 50)))
    return pd.DataFrame(
        {"time": np.minimum(time, 9), "status": time < 9, "x": x, "hospital": group}
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_moderate_drift_warns_and_the_true_model_does_not(seed):
    def fit(level):
        data = loglogistic_cohort(seed, level)
        return model_of(data, "Surv(time, status) ~ x", baseline="loglogistic").fit(penalty=0)

    assert fit(1).converged
    with pytest.warns(DataWarning, match="frailties lie around"):
        assert abs(np.log(fit(0.4).frailties["estimate"]).mean()) < 1.2


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("baseline", ["weibull", "gompertz"])
def test_truncating_whole_hospitals_on_an_age_scale_does_not_converge(baseline, seed):
    rng, group = np.random.default_rng(seed), np.arange(1800) % 30
    x, age = rng.normal(size=1800), rng.uniform(50, 80, 1800)
    risk = 1e-4 * rng.gamma(1 / 0.3, 0.3, 30)[group] * np.exp(0.4 * x)
    death = np.log(np.exp(0.08 * age) + 0.08 * rng.exponential(size=1800) / risk) / 0.08
    columns = {"age": age, "exit": np.minimum(death, age + 10), "status": death < age + 10}
    data = pd.DataFrame(columns).assign(x=x, hospital=group)
    model = model_of(data, "Surv(age, exit, status) ~ x", baseline=baseline, left_truncation=True)
    with pytest.warns(ConvergenceWarning) as caught:
        assert not model.fit(penalty=0).converged
    assert "stays flat" in str(caught[0].message)
    assert "likely cause is left_truncation=True" in str(caught[0].message)


def test_the_summary_doubts_truncation_that_no_group_could_survive(cohort):
    data = cohort.assign(exit=cohort["age"] + cohort["time"] / 365.25)
    result = model_of(data, "Surv(age, exit, status) ~ resp", left_truncation=True).fit(penalty=0)
    assert any("hardly any group" in note for note in result.summary().notes)
