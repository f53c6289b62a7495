"""The time and peak memory of a whole process that simulates millions of patients and fits them."""

import resource
import subprocess
import sys
from pathlib import Path

import pandas as pd

from benchmarks.common import show
from benchmarks.timing import cohort_of, ours, timed

SIZES = ((1_000_000, 1_000), (10_000_000, 5_000))


def millions():
    rows = []
    for size in SIZES:
        # A process of its own, so that its peak is the fit's alone.
        command = [sys.executable, "-m", "benchmarks.million", *map(str, size)]
        elapsed, peak = map(float, subprocess.check_output(command).split())
        first = rows[0]["`fit()`, s"] if rows else elapsed
        rows.append(
            {
                "patients": f"{size[0]:,}",
                "hospitals": f"{size[1]:,}",
                "`fit()`, s": elapsed,
                "over a million's time": elapsed / first,
                "peak of the process, GB": f"{peak / 1e9:.2f}",
            }
        )
    show("Millions of patients", pd.DataFrame(rows), 1)


def peak_of_process():
    # Linux's ru_maxrss would start from the peak of the process that started this one.
    if sys.platform == "linux":
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # in bytes, on macOS


def main(n_patients, n_hospitals):
    """Print the seconds of `fit()` as it comes, and the bytes of the process at its peak."""
    cohort = cohort_of(n_patients, n_hospitals)
    elapsed, _ = timed(lambda: ours(cohort))
    print(elapsed, peak_of_process())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
