import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from tests.helpers import ALL_BASELINES, model_of


def test_a_profile_interval_for_theta_can_end_just_above_zero(cohort):
    result = model_of(cohort[:120], "Surv(time, status) ~ 1", baseline="exponential").fit(penalty=0)
    best = optimize.minimize_scalar(lambda x: -result.model.loglike([np.exp(x), 2e-5]), (-6, -4))
    alpha = stats.chi2.sf(2 * (result.llf + best.fun), 1)
    assert alpha > 1e-6
    assert result.conf_int(alpha).loc["frailty.theta", 0] == pytest.approx(2e-5, rel=0.01)


@pytest.mark.parametrize("baseline", [b for b in ALL_BASELINES if b != "logskewnormal"])
def test_residuals_of_rows_that_enter_at_zero_or_later(cohort, baseline):
    data = cohort.assign(entry=cohort["time"] * (cohort.index % 10 == 0) / 2)
    formula = "Surv(entry, time, status) ~ resp"
    result = model_of(data, formula, baseline=baseline, frailty="none").fit(penalty=0)
    for row in (0, 1):
        times = data.loc[row, ["entry", "time"]].tolist()
        gained = np.diff(result.predict(data.loc[[row]], "cumulative_hazard", times))
        assert_allclose(result.residuals("cox_snell")[row], gained.item())
