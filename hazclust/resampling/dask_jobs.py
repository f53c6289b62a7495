"""Jobs on a Dask cluster whose workers may die.

joblib's own backend scatters the data, which then die with their worker, and it waits for ever on
a task that failed that way. Here the data are part of the tasks, so the scheduler can send them
again.
"""

import pickle
import queue
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from hazclust.exceptions import HazClustWarning, _warn

WORKERS_KEEP_DYING = (
    "The workers died again and again on this job, most likely for lack of memory. Use fewer "
    "workers, or give each more memory."
)

_Finished = Generator[tuple[int, Any], None, None]

_SECONDS_BETWEEN_CHECKS = 0.5
_DEFAULT_PATIENCE = 10.0  # seconds, as in joblib
_TASKS_AT_ONCE = 2_000
_ATTEMPTS = 2  # Dask itself tries each several times


def on_dask(
    job: Callable[..., Any], arguments: Sequence[tuple[Any, ...]], backend: Any
) -> _Finished:
    """Yield each job's number and result. What the cluster cannot finish is run here."""
    left = dict(enumerate(arguments))
    tasks = _Tasks(job, arguments, backend)
    try:
        with backend.retrieval_context():
            for number, result in tasks.results():
                del left[number]
                yield number, result
    finally:
        tasks.cancel()
    if left:
        _warn(
            f"The Dask cluster has no workers that can run jobs, so the remaining {len(left):,} of "
            f"{len(arguments):,} jobs run in this process. The result is the same. To wait longer "
            f"than {tasks.patience:g} s for workers, use "
            'joblib.parallel_config(backend="dask", wait_for_workers_timeout=...).',
            HazClustWarning,
        )
    for number, each in left.items():
        yield number, job(*each)


class _Tasks:
    """The jobs of one call, as futures of the backend's client."""

    def __init__(self, job: Callable[..., Any], arguments: Sequence[tuple[Any, ...]], backend: Any):
        self._client, self._settings = backend.client, {"pure": False} | backend.submit_kwargs
        self.patience = backend.wait_for_workers_timeout or _DEFAULT_PATIENCE
        self._jobs = [(job, *each) for each in arguments]
        self._uses = Counter(id(part) for parts in self._jobs for part in parts)
        self._shared: dict[int, Any] = {}  # by id, the future of a part that many jobs use
        self._running: dict[Any, int] = {}
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def results(self) -> _Finished:
        """Yield results as they come, until all have or no worker is left."""
        from distributed import KilledWorker

        waiting, attempts = list(reversed(range(len(self._jobs)))), Counter[int]()
        last_seen, time_to_fetch = time.monotonic(), self.patience
        while (waiting or self._running) and self._client.status == "running":
            while waiting and len(self._running) < _TASKS_AT_ONCE:
                self._submit(waiting.pop())
            try:
                future = self._ended.get(timeout=_SECONDS_BETWEEN_CHECKS)
            except queue.Empty:
                if self._has_workers():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > self.patience:
                    return
                continue
            number = self._running[future]
            try:
                # A result that died with its worker is computed again, if any worker is left.
                result = future.result(None if future.status == "error" else time_to_fetch)
            except (KilledWorker, CancelledError) as error:
                attempts[number] += 1
                if attempts[number] == _ATTEMPTS:
                    if isinstance(error, CancelledError):
                        return
                    raise RuntimeError(WORKERS_KEEP_DYING) from error
                waiting.append(number)
            except OSError:  # a timeout or a broken connection, unless the job itself raised it
                if future.status == "error":
                    raise
                if not self._has_workers():
                    return
                time_to_fetch *= 2  # the result may simply be large
                self._ended.put(future)
                continue
            else:
                last_seen = time.monotonic()
                yield number, result
            del self._running[future]

    def cancel(self) -> None:
        """Leave nothing on the cluster."""
        for future in (*self._running, *self._shared.values()):
            future.release()

    def _submit(self, number: int) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # it advises scattering
            parts = [self._packed(part) for part in self._jobs[number]]
            # Each key is a group of its own, which keeps it out of the scheduler's queue: Dask
            # 2024.1 fails on queued tasks whose data are lost.
            key = (f"hazclust-{uuid.uuid4().hex}", number)
            future = self._client.submit(_run_packed, *parts, key=key, **self._settings)
        self._running[future] = number
        future.add_done_callback(self._ended.put)

    def _packed(self, part: Any) -> Any:
        """Return a pickle or its future: a job that is run again must start from fresh copies."""
        from distributed.protocol.pickle import dumps

        if self._uses[id(part)] == 1:
            return dumps(part)
        if id(part) not in self._shared or self._shared[id(part)].status in ("error", "cancelled"):
            self._shared[id(part)] = self._client.submit(bytes, dumps(part), **self._settings)
        return self._shared[id(part)]

    def _has_workers(self) -> bool:
        """Say whether the scheduler answers, and has a worker that is not paused for memory."""
        client = self._client
        with suppress(OSError, RuntimeError, AttributeError):  # the last, once the client closes
            found = client.sync(client.scheduler.identity, callback_timeout=self.patience)
            return any(worker.get("status") != "paused" for worker in found["workers"].values())
        return False


def _run_packed(*parts: bytes) -> Any:
    job, *arguments = map(pickle.loads, parts)
    return job(*arguments)
