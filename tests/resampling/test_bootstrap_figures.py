from itertools import combinations_with_replacement

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hazclust.exceptions import ConvergenceWarning
from tests.helpers import model_of


@pytest.fixture(scope="module")
def bootstrap(cohort):
    result = model_of(cohort, "Surv(time, status) ~ age").fit(penalty=0)
    return result.bootstrap(41, seed=0, progress=False)


def test_resamples_keep_their_entry_times_and_offsets(cohort):
    data = cohort.assign(entry=cohort["time"] * (cohort.index % 4) / 5, region=cohort.index % 6)
    formula = "Surv(entry, time, status) ~ offset(resp / 2)"
    result = model_of(data, formula, "region", baseline="exponential", frailty="none").fit(
        penalty=0
    )
    # The rate is events over weighted time at risk, in whichever six regions were drawn.
    data["at_risk"] = (data["time"] - data["entry"]) * np.exp(data["resp"] / 2)
    totals = data.groupby("region")[["status", "at_risk"]].sum().to_numpy()
    events, at_risk = totals[list(combinations_with_replacement(range(6), 6))].sum(1).T
    rates = result.bootstrap(8, seed=0, progress=False).replicates["baseline.lambda"]
    assert rates.nunique() > 4
    for rate in rates:
        assert np.isclose(events / at_risk, rate, rtol=1e-7, atol=0).any()


@pytest.mark.parametrize(("alpha", "outside"), [((), 1), ((0.1,), 2), ((0.5,), 10)])
def test_intervals_are_order_statistics(bootstrap, alpha, outside):
    # Among 41 values, every multiple of 2.5 % falls on one of them.
    ends = np.sort(bootstrap.replicates, axis=0)[[outside, 40 - outside]].T
    assert_allclose(bootstrap.conf_int(*alpha)[[0, 1]], ends)
    assert_allclose(bootstrap.summary_frame(*alpha)[["lower", "upper"]], ends)


def test_the_table_has_the_original_estimate_and_the_spread(cohort, bootstrap):
    table = bootstrap.summary_frame()
    original = model_of(cohort, "Surv(time, status) ~ age").fit(penalty=0)
    assert_allclose(table["estimate"], original.params)
    assert_allclose(table["se"], np.std(bootstrap.replicates.to_numpy(), axis=0, ddof=1))
    assert "41 resamples" in repr(bootstrap)
    printed = next(line for line in repr(bootstrap).splitlines() if line.startswith("age"))
    assert printed.split()[1:] == [f"{value:.4g}" for value in table.loc["age"]]


def test_cuts_of_one_covariate_cannot_change_in_a_repeat(cohort):
    result = model_of(cohort, "Surv(time, status) ~ age", frailty="none").fit(2)
    bootstrap = result.bootstrap(4, seed=0, progress=False)
    assert bootstrap.stability.tolist() == [1, 1]
    assert_allclose(bootstrap.membership[2], result.clusters == 2)


def test_the_warning_counts_the_resamples_left_out(cohort):
    formula = "Surv(time, status) ~ age + I(hospital == 'H01')"
    with pytest.warns(ConvergenceWarning) as caught:
        bootstrap = model_of(cohort, formula).fit(penalty=0).bootstrap(9, seed=1, progress=False)
    lost = 9 - len(bootstrap.replicates)
    assert any(f"{lost} of 9 resamples" in str(warning.message) for warning in caught)
    assert f"{lost} more left out" in repr(bootstrap)
