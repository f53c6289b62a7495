import numpy as np
import pytest
from numpy.testing import assert_allclose

from hazclust import datasets
from hazclust.exceptions import HazClustError
from tests.helpers import model_of, paper_model


@pytest.mark.parametrize("censoring", ["administrative", "normal"])
def test_paper_design_has_the_papers_parameters(censoring):
    data = datasets.simulate_paper(0, censoring, n_groups=300, shares=(0.5, 0.3, 0.2))
    assert data.columns.tolist() == ["time", "status", "x", "group", "cluster"]
    assert_allclose(data["cluster"].value_counts(normalize=True), [0.5, 0.3, 0.2], atol=0.015)
    censored = data["time"][(data["cluster"] == 1) & (data["status"] == 0)]
    expected = (100, 0) if censoring == "administrative" else (130, 15)
    assert (censored.mean(), censored.std()) == pytest.approx(expected, abs=0.6)
    result = paper_model(data).fit(3)
    assert (np.abs(result.params - [np.log(2), 2.5, 0.01**2.5, 0.5]) < 3 * result.bse).all()
    assert_allclose(result.risk_score.groupby(data["cluster"]).mean(), [-8, 0, 8], atol=0.3)


def test_heart_failure_resembles_the_papers_table():
    data = datasets.simulate_heart_failure(seed=0)
    assert data.columns.tolist() == [
        "time",
        "status",
        "age",
        "gender",
        "modmcs",
        "resp",
        "hospital",
    ]
    assert (len(data), data["hospital"].nunique()) == (3086, 32)
    assert data["hospital"].value_counts().min() >= 50
    assert data["status"].mean() == pytest.approx(0.45, abs=0.03)
    assert (data["gender"] == "male").mean() == pytest.approx(0.558, abs=0.03)
    moments = data[["age", "modmcs", "resp"]].agg(["mean", "std"])
    assert_allclose(moments, [[81.36, 11.47, 0.97], [8.27, 7.77, 1.18]], rtol=0.05)
    result = model_of(data).fit(penalty=0)
    assert (
        np.abs(result.params - [0.045, 0.3, 0.02, 0.1, 0.65, 5.1e-4, 0.15]) < 3 * result.bse
    ).all()


@pytest.mark.parametrize("simulate", [datasets.simulate_paper, datasets.simulate_heart_failure])
def test_seeds_and_bad_arguments(simulate):
    assert simulate(1).equals(simulate(1))
    assert not simulate(1).equals(simulate(2))
    with pytest.raises(HazClustError, match="theta is a variance"):
        simulate(theta=-1)
