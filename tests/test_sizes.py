import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hazclust import datasets
from hazclust.exceptions import LimitError
from hazclust.graph import memory, solvers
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


@pytest.mark.filterwarnings("ignore::hazclust.exceptions.HazClustWarning")
@pytest.mark.parametrize("solver", ["partition", "spectral"])
def test_a_graph_is_refused_when_the_memory_is_short_and_only_then(solver, monkeypatch):
    model = paper_model(datasets.simulate_paper(0, group_size=300))
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)

    def peak_within(total):
        monkeypatch.setattr(
            memory, "free_memory", lambda: total - tracemalloc.get_traced_memory()[0]
        )
        tracemalloc.start()
        try:
            model.fit(2, 200, solver=solver, maxiter=2)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    needed = peak_within(np.inf)
    assert peak_within(1.25 * needed) < 1.25 * needed
    with pytest.raises(LimitError, match=r"memory that is free\. Use n_neighbors of \d+ or fewer"):
        peak_within(0.8 * needed)


def test_memory_that_runs_out_unforeseen(result, monkeypatch):
    def fail(*arguments):
        raise MemoryError

    monkeypatch.setattr(solvers, "graph_within_intervals", fail)
    with pytest.raises(LimitError, match="memory ran out"):
        result.model.fit()


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/job/step", ("job/memory.max", "job/memory.current", "job/memory.stat")),
        (
            "4:memory:/x",
            [f"memory/memory.{n}" for n in ("limit_in_bytes", "usage_in_bytes", "stat")],
        ),
    ],
)
def test_a_containers_limit_counts(line, files, tmp_path, monkeypatch):
    contents = ("4000\n", "1500\n", "inactive_file 200\ntotal_inactive_file 200\n")
    for name, text in {"self/cgroup": line, **dict(zip(files, contents, strict=True))}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.free_memory() == 2700
