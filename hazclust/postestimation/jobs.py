"""Long work through joblib, with a progress bar."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

from hazclust.estimation.threads import one_thread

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
    results = parallel(delayed(_on_one_thread)(function, *each) for each in arguments)
    return list(tqdm(results, description, len(arguments), disable=not progress))


@one_thread()
def _on_one_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    return function(*arguments)
