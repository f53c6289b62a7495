import os
from contextlib import contextmanager

import joblib
import numpy as np
import pytest

from hazclust.exceptions import FitError, HazClustWarning
from hazclust.resampling.jobs import run_jobs


def draws(marker=None, always=False):
    """Run jobs that share an array. With a marker, the sixth ends the worker that it runs on."""
    parent = os.getpid()

    def job(number, shared, rng):
        value = shared.sum() + rng.random()
        if marker and number == 5 and os.getpid() != parent and (always or not marker.exists()):
            marker.touch()
            os._exit(1)
        return value

    shared = np.arange(5000.0)
    jobs = [(i, shared, rng) for i, rng in enumerate(np.random.default_rng(0).spawn(12))]
    return run_jobs(job, jobs, None, "jobs", False)


def alone():
    with joblib.parallel_config(backend="sequential"):
        return draws()


@contextmanager
def dask_cluster(n_workers, patience=60, **options):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    settings["scheduler_kwargs"] = {"dashboard": False}
    with (
        distributed.LocalCluster(n_workers=n_workers, **settings, **options) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask", wait_for_workers_timeout=patience),
    ):
        yield client


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_every_backend_gives_the_same_bootstrap(result, backend):
    expected = result.bootstrap(4, seed=0, progress=False).replicates
    with joblib.parallel_config(backend=backend, n_jobs=2):
        assert result.bootstrap(4, seed=0, progress=False).replicates.equals(expected)


def test_a_killed_process_changes_nothing(tmp_path):
    with joblib.parallel_config(n_jobs=2):
        assert draws(tmp_path / "killed") == alone()
    assert (tmp_path / "killed").exists()


def test_a_killed_dask_worker_changes_nothing_though_it_held_the_data(tmp_path):
    with dask_cluster(1):
        assert draws(tmp_path / "killed") == alone()
    assert (tmp_path / "killed").exists()


def test_without_dask_workers_the_user_is_told_and_the_jobs_are_finished():
    def fail():
        raise FitError("A job's own error.")

    with dask_cluster(1, patience=1, processes=False, protocol="tcp") as client:
        with pytest.raises(FitError, match="own error"):
            run_jobs(fail, [(), ()], None, "jobs", False)
        client.cluster.scale(0)
        client.sync(client.cluster._correct_state)
        with pytest.warns(HazClustWarning, match="no workers .* remaining 12 of 12"):
            assert draws() == alone()
