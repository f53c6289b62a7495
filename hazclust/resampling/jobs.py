"""Long work through joblib, with a progress bar. A worker that dies costs only time."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from functools import partial
from typing import Any, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import MultiprocessingBackend, SequentialBackend, get_active_backend
from tqdm import tqdm

from hazclust._numerics.threads import one_thread
from hazclust.resampling.dask_jobs import WORKERS_KEEP_DYING, on_dask

Result = TypeVar("Result")

_ATTEMPTS = 3  # in a row, without one job finished


def run_jobs(
    function: Callable[..., Result],
    arguments: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    description: str,
    progress: bool,
) -> list[Result]:
    """Call `function` with each tuple, on whatever backend joblib is set to, and keep the order."""
    job = partial(_on_one_thread, function)
    backend, configured_jobs = get_active_backend()
    if type(backend).__name__ == "DaskDistributedBackend":  # importing it would import Dask
        finished = on_dask(job, arguments, backend)
    else:
        n_jobs = configured_jobs if n_jobs is None else n_jobs
        finished = _on_joblib(job, arguments, backend, n_jobs)
    with closing(finished):
        results = dict(tqdm(finished, description, len(arguments), disable=not progress))
    return [results[i] for i in range(len(arguments))]


def _on_joblib(
    job: Callable[..., Result],
    arguments: Sequence[tuple[Any, ...]],
    backend: Any,
    n_jobs: int | None,
) -> Generator[tuple[int, Result], None, None]:
    """Yield each job's number and result, starting new processes if one is killed."""
    settings = {"return_as": "generator"}
    if isinstance(backend, MultiprocessingBackend):
        # That pool waits for ever on a killed process, and reports no progress.
        settings["backend"] = "loky"
    elif not backend.supports_return_generator and not isinstance(backend, SequentialBackend):
        settings = {}
    done, failures = 0, 0
    while done < len(arguments):
        try:
            for result in Parallel(n_jobs, **settings)(delayed(job)(*a) for a in arguments[done:]):
                yield done, result
                done, failures = done + 1, 0
        except BrokenProcessPool as error:
            failures += 1
            if failures == _ATTEMPTS:
                raise RuntimeError(WORKERS_KEEP_DYING) from error


@one_thread()
def _on_one_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    return function(*arguments)
