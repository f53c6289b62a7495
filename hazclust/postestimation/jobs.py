"""Long work through joblib, with a progress bar."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

Result = TypeVar("Result")


def run_jobs(
    function: Callable[..., Result],
    arguments: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    description: str,
    progress: bool,
) -> list[Result]:
    """Call `function` with each tuple, on whatever backend joblib is set to, and keep the order."""
    parallel = Parallel(n_jobs, return_as="generator")
    # Threads of one process share the limit, and would otherwise lift it for one another.
    with _linear_algebra().limit(limits=1):
        results = parallel(delayed(_on_one_thread)(function, *each) for each in arguments)
        return list(tqdm(results, description, len(arguments), disable=not progress))


def _on_one_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    # Threads change the order of sums, and so the last digits, with the number of workers.
    with _linear_algebra().limit(limits=1):
        return function(*arguments)


@cache
def _linear_algebra() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
