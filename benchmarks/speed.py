"""Time and memory, as the tables of docs/benchmarks.md. Name sections to run only those."""

import argparse
import sys
import time

from benchmarks import (
    million,
    speed_clusters,
    speed_matched_sets,
    speed_models,
    speed_peers,
    speed_two_levels,
)
from benchmarks.common import describe_machine

# In the order of the page.
SECTIONS = {
    "surpyval": speed_peers.beside_surpyval,
    "coxph": speed_peers.beside_coxph,
    "clusters": speed_clusters.cost_of_clusters,
    "spectral": speed_clusters.spectral_solver,
    "grid": speed_clusters.grid,
    "workflow": speed_clusters.papers_workflow,
    "models": speed_models.other_models,
    "levels": speed_two_levels.two_levels,
    "sets": speed_matched_sets.matched_sets,
    "scaling": speed_models.scaling,
    "millions": million.millions,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="section", help=", ".join(SECTIONS))
    names = parser.parse_args().sections or SECTIONS
    if unknown := [name for name in names if name not in SECTIONS]:
        parser.error(f"no section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    describe_machine("pandas", "surpyval")
    for name in names:
        start = time.perf_counter()
        SECTIONS[name]()
        print(f"\n({name} took {time.perf_counter() - start:.0f} s)", file=sys.stderr)


if __name__ == "__main__":
    main()
