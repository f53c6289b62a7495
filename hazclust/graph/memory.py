"""Refusing a graph that the free memory cannot hold, before the system ends the process for it."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from hazclust.exceptions import LimitError

# Patients times neighbours: of any graph that is written out, and of the spectral solver's.
MAX_GRAPH_ENTRIES = 60_000_000
MAX_SPECTRAL_ENTRIES = 30_000_000
# Measured peaks for each distinct score, in a graph that is not: its windows, and its running sums.
_WINDOW_BYTES, _SUM_BYTES = 50, 70
_ALWAYS_FITS = 50e6  # bytes; asking the system would cost a small fit more than its graph does
_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
# By the controller's name: the limit, the use, and the part of the use that is spare file cache.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def check_graph_size(n_rows: int, n_neighbors: int, is_spectral: bool = False) -> None:
    """Refuse to write out a graph that would take more than about 4 GB."""
    limit = MAX_SPECTRAL_ENTRIES if is_spectral else MAX_GRAPH_ENTRIES
    if n_rows * (n_neighbors + 1) > limit:
        other = 'the default solver="partition"' if is_spectral else "penalty=0 for no clusters"
        raise LimitError(
            f"{n_rows:,} patients with {n_neighbors:,} neighbours each are past the limit of "
            f"{limit:,} entries in a stored graph. Use n_neighbors of at most "
            f"{max(limit // n_rows - 1, 1):,}, or {other}."
        )


def room_for_graph(
    n_rows: int, n_neighbors: int, bytes_per_entry: int
) -> AbstractContextManager[None]:
    """Run a step that takes this many bytes for each entry of a graph, or refuse it."""
    check_graph_size(n_rows, n_neighbors)

    def remedy(free: float | None) -> str:
        if free is None:
            return "Lower n_neighbors, or use penalty=0 for no clusters."
        # Comparing one graph with the next holds two at once.
        fitting = int(0.45 * free / (n_rows * bytes_per_entry)) - 2
        fewer = f"n_neighbors of {fitting:,} or fewer, or " if fitting > 0 else ""
        return f"Use {fewer}penalty=0 for no clusters."

    needed = n_rows * (n_neighbors + 2) * bytes_per_entry
    return _room(needed, f"With n_neighbors={n_neighbors:,} the graph", remedy)


def room_for_windows(n_ties: int) -> AbstractContextManager[None]:
    """Find the windows of this many ties, or refuse to. Their size does not depend on k."""
    return _room(n_ties * _WINDOW_BYTES, "The graph", _without_clusters)


def room_for_sums(n_ties: int) -> AbstractContextManager[None]:
    """Prepare the running sums for this many ties, or refuse to."""
    return _room(n_ties * _SUM_BYTES, "The graph", _without_clusters)


def _without_clusters(free: float | None) -> str:
    return "Free some memory, or use penalty=0 for no clusters."


@contextmanager
def _room(needed: int, what: str, remedy: Callable[[float | None], str]) -> Iterator[None]:
    cause = f"{what} needs about {needed / 1e9:.2g} GB"
    free = free_memory() if needed > _ALWAYS_FITS else float("inf")
    if needed > free:
        raise LimitError(
            f"{cause}, past the limit of {free / 1e9:.2g} GB of memory that is free. {remedy(free)}"
        )
    try:
        yield
    except MemoryError:
        raise LimitError(f"{cause}, and the memory ran out. {remedy(None)}") from None


def free_memory() -> float:
    """Return the bytes that this process can still take; infinity if the system does not say."""
    bounds = [float("inf")]
    for source in (_in_machine, _in_process, _in_container):
        with suppress(OSError, ValueError, KeyError):
            bounds.extend(source())
    return max(min(bounds), 0)


def _in_machine() -> Iterator[int]:
    if sys.platform != "win32":
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") + _swap()
        yield _numbers(_PROC / "meminfo")["MemAvailable"] * 1024 + _swap()


def _swap() -> int:
    return _numbers(_PROC / "meminfo")["SwapFree"] * 1024 if (_PROC / "meminfo").exists() else 0


def _in_process() -> Iterator[int]:
    """Yield what is left under ``ulimit``."""
    if sys.platform != "win32":
        import resource

        used = _numbers(_PROC / "self/status")
        for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                yield limit - used[name] * 1024


def _in_container() -> Iterator[int]:
    """Yield what is left in each control group that holds us: Docker's or Slurm's, say."""
    for line in (_PROC / "self/cgroup").read_text().splitlines():
        _, controller, name = line.split(":", 2)
        if controller not in _CGROUP_FILES:
            continue
        limit, use, cache = _CGROUP_FILES[controller]
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents):
            folder = _CGROUPS / controller / group
            with suppress(OSError, ValueError):  # no such group here, or a limit of "max"
                left = int((folder / limit).read_text()) - int((folder / use).read_text())
                yield left + _numbers(folder / "memory.stat").get(cache, 0)


def _numbers(path: Path) -> dict[str, int]:
    """Read lines of a name and a number."""
    lines = (line.replace(":", " ").split() for line in path.read_text().splitlines())
    return {words[0]: int(words[1]) for words in lines if len(words) > 1 and words[1].isdigit()}
