"""What the benchmarks share: arguments, seeds in parallel, and Markdown tables."""

import argparse
import os
import platform
import warnings
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

from hazclust.exceptions import HazClustWarning

HEART_FAILURE = "Surv(time, status) ~ age + gender + modmcs + resp"
REFERENCE = Path(__file__).parents[1] / "tests" / "reference"


def replications(description, default):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replications", type=int, default=default)
    return parser.parse_args().replications


def over_seeds(function, count):
    """Collect the rows that `function(seed)` yields. Fits record their own failures."""

    def quietly(seed):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HazClustWarning)
            return list(function(seed))

    batches = Parallel(-1)(delayed(quietly)(seed) for seed in range(count))
    return pd.DataFrame([row for batch in batches for row in batch])


def show(title, table, digits=3):
    def cell(value):
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{value:.{digits}f}"
        return str(value)

    rows = [[*table.columns], ["---"] * table.shape[1], *table.astype(object).to_numpy()]
    print(f"\n### {title}\n")
    print("\n".join("| " + " | ".join(map(cell, row)) + " |" for row in rows), flush=True)


def describe_machine(*packages):
    processor = platform.processor() or platform.machine()
    if Path("/proc/cpuinfo").exists():
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next((x.split(": ")[1] for x in lines if "model name" in x), processor)
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", *packages))
    print(f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}")
