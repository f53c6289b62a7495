import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.helpers import ALL_CROSSINGS, model_of
from tests.real_data import REFERENCE, load, r_figure

pytestmark = pytest.mark.filterwarnings("ignore:TD is 0 in 55 rows")
FITS = json.loads((REFERENCE / "fits.json").read_text())
IST = "Surv(TD, DIED) ~ AGE + SEX + RCONSC"


@pytest.mark.parametrize("row", FITS, ids=lambda r: f"{r['data']}-{r['baseline']}-{r['frailty']}")
def test_reference_fit_from_default_starts(row):
    options = {key: row[key] for key in ("baseline", "frailty", "left_truncation") if key in row}
    result = model_of(load(row["data"]), row["formula"], row["groups"], **options).fit(penalty=0)
    assert result.converged
    assert list(result.params.index) == list(row["params"])
    assert result.llf == pytest.approx(row["llf"], abs=1e-4)
    assert result.model.loglike(result.params) == pytest.approx(row["llf"], abs=1e-4)
    shift = (result.params - pd.Series(row["params"])).abs()
    if row.get("theta_on_boundary"):
        assert result.theta == 0
        assert (shift / result.bse).iloc[:-1].lt(0.01).all()
    else:
        assert (shift / pd.Series(row["bse"])).lt(0.01).all()
        assert_allclose(result.bse, list(row["bse"].values()), rtol=0.01)


def test_kendall_tau_and_frailties_match_parfm():
    result = model_of(load("kidney"), "Surv(years, status) ~ age + female", "id").fit(penalty=0)
    assert result.kendall_tau == pytest.approx(0.2032475, abs=1e-4)
    expected = [1.514285, 1.381904, 1.104916, 0.462771, 1.273738]
    assert_allclose(result.frailties["estimate"].iloc[:5], expected, rtol=1e-3)


def test_stata_log_frailties_are_the_posterior_means_of_log_u():
    data = load("copd")
    formula = "Surv(months, status) ~ age + fev1pp + C(mmrc)"
    result = model_of(data, formula, "cohort", frailty="lognormal").fit(penalty=0)
    stata = data.groupby("cohort")[["b_wei", "bse_wei"]].first()
    table = result.frailties
    exposure = result.residuals("cox_snell").groupby(data["cohort"]).sum() / table["estimate"]

    b = np.linspace(-4, 4, 4001)[:, None]
    log_p = (
        table["events"].to_numpy() * b - exposure.to_numpy() * np.exp(b) - b**2 / (2 * result.theta)
    )
    weights = np.exp(log_p - log_p.max(0))
    weights /= weights.sum(0)
    mean = (weights * b).sum(0)
    assert_allclose(mean, stata["b_wei"], atol=1e-4)
    assert_allclose(np.sqrt((weights * (b - mean) ** 2).sum(0)), stata["bse_wei"], atol=1e-4)
    # Ours is log E[U], which is larger by about half the variance.
    assert_allclose(
        np.log(table["estimate"]), stata["b_wei"] + stata["bse_wei"] ** 2 / 2, atol=3e-3
    )


def test_spline_is_close_to_coxph_with_a_frailty():
    result = model_of(load("ist"), IST, "HOSPNUM", baseline="spline").fit(penalty=0)
    table = result.hazard_ratios()
    assert_allclose(table["hazard_ratio"], np.exp(r_figure("ist_coef")), rtol=1e-3)
    assert_allclose(table["se"], r_figure("ist_se"), rtol=0.02)


DIALYSIS_JOB = ("dialysis", "Surv(time, event) ~ age + disease", "center", 6805, 67)
IST_JOB = ("ist", IST, "HOSPNUM", 19433, 466)
JOBS = [(*DIALYSIS_JOB, "partition"), (*DIALYSIS_JOB, "spectral"), (*IST_JOB, "partition")]
JOBS += [(*IST_JOB, "spectral")] * ALL_CROSSINGS


@pytest.mark.parametrize(("name", "formula", "groups", "n_rows", "n_groups", "solver"), JOBS)
@pytest.mark.filterwarnings("ignore:The spectral clusters are poorly separated")
def test_main_job_on_real_data(name, formula, groups, n_rows, n_groups, solver):
    result = model_of(load(name), formula, groups).fit(n_clusters=3, solver=solver)
    assert result.converged
    assert (result.nobs, result.n_groups, result.n_clusters) == (n_rows, n_groups, 3)
    assert result.summary().tables["clusters"]["event_share"].is_monotonic_increasing
