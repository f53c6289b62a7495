"""The limits on the size of a stored graph, and our own error if memory runs out within them."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from hazclust.exceptions import LimitError

# Patients times neighbours: of any stored graph, and of the spectral solver's.
MAX_GRAPH_ENTRIES = 60_000_000
MAX_SPECTRAL_ENTRIES = 30_000_000


def check_graph_size(n_rows: int, n_neighbors: int, is_spectral: bool = False) -> None:
    """Refuse to store a graph that would take more than about 4 GB."""
    limit = MAX_SPECTRAL_ENTRIES if is_spectral else MAX_GRAPH_ENTRIES
    if n_rows * (n_neighbors + 1) > limit:
        other = 'the default solver="partition"' if is_spectral else "penalty=0 for no clusters"
        raise LimitError(
            f"{n_rows:,} patients with {n_neighbors:,} neighbours each are past the limit of "
            f"{limit:,} entries in a stored graph. Use n_neighbors of at most "
            f"{max(limit // n_rows - 1, 1):,}, or {other}."
        )


def storing_graph(n_rows: int, n_neighbors: int) -> AbstractContextManager[None]:
    """Guard a step that stores the entries of a graph, so that its memory grows with k."""
    check_graph_size(n_rows, n_neighbors)
    return explaining_memory_error(f"Lower n_neighbors from {n_neighbors:,}")


@contextmanager
def explaining_memory_error(remedy: str = "Free some memory") -> Iterator[None]:
    """Turn a MemoryError into a LimitError that says what to do."""
    try:
        yield
    except MemoryError:
        raise LimitError(
            f"The memory ran out while building the graph of neighbours. {remedy}, or use "
            "penalty=0 for no clusters."
        ) from None
