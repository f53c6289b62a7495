import numpy as np
import pytest
from numpy.testing import assert_allclose

from hazclust import datasets
from hazclust.exceptions import LimitError
from hazclust.graph import memory, neighbors, solvers
from hazclust.inference import wald
from tests.helpers import model_of, paper_model


@pytest.mark.parametrize("count", [200.0, np.float64(51), np.int8(51)])
def test_too_many_clusters_in_any_type(result, count):
    with pytest.raises(LimitError, match="past the limit of 50"):
        result.model.fit(n_clusters=count)


def test_too_many_baseline_parameters():
    data = datasets.simulate_heart_failure(0, n_patients=20_000)
    with pytest.raises(LimitError, match="500 strata have 1,500 parameters, past the limit"):
        model_of(data, baseline="spline", knots=1, strata=np.arange(20_000) % 500)


def test_pairs_of_many_levels():
    data = datasets.simulate_heart_failure(0, n_patients=5000).assign(ward=np.arange(5000) % 200)
    result = model_of(data, "Surv(time, status) ~ factor(ward)", frailty="none").fit(penalty=0)
    frame = result.t_test_pairwise("factor(ward)").result_frame
    covariance = result.cov_params().to_numpy()[197:199, 197:199]
    assert len(frame) == 19_900
    assert_allclose(frame.loc["199-198", "std err"] ** 2, [1, -1] @ covariance @ [1, -1])
    with pytest.raises(LimitError, match="499,500 pairs"):
        wald.pairwise_contrasts(range(999), list(map(str, range(1000))), 1002)


@pytest.mark.parametrize(
    ("solver", "module", "step", "remedy"),
    [
        ("partition", solvers, "graph_within_intervals", "Free some memory"),
        ("spectral", neighbors, "weigh", "Lower n_neighbors from 20"),
    ],
)
def test_memory_that_runs_out(result, solver, module, step, remedy, monkeypatch):
    def fail(*arguments):
        raise MemoryError

    monkeypatch.setattr(module, step, fail)
    with pytest.raises(LimitError, match=f"memory ran out .* {remedy}"):
        result.model.fit(2, 20, solver=solver)


def test_only_a_stored_graph_has_a_limit(result, monkeypatch):
    monkeypatch.setattr(memory, "MAX_GRAPH_ENTRIES", 1000)
    monkeypatch.setattr(memory, "MAX_SPECTRAL_ENTRIES", 500)
    with pytest.raises(LimitError, match="past the limit of 500 entries"):
        result.model.fit(2, 20, solver="spectral")
    with pytest.raises(LimitError, match="past the limit of 1,000 entries"):
        result.model.fit(2, 20)

    model = paper_model(datasets.simulate_paper(0, group_size=2100))
    large = model.fit(3, 20)
    with pytest.raises(LimitError, match="past the limit of 1,000 entries"):
        _ = large.similarity
