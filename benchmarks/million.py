"""The peak memory of a whole process that fits 1,000,000 patients with `fit()` as it comes."""

import resource
import sys
import time

from benchmarks.common import HEART_FAILURE
from hazclust import HazClustModel, datasets

if __name__ == "__main__":
    cohort = datasets.simulate_heart_failure(0, n_patients=1_000_000, n_hospitals=1_000)
    start = time.perf_counter()
    result = HazClustModel.from_formula(HEART_FAILURE, cohort, groups="hospital").fit()
    elapsed = time.perf_counter() - start
    assert result.converged
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(
        f"\n1,000,000 patients, 2 to 5 clusters tried: {elapsed:.1f} s, {peak:.2f} GB at the peak"
    )
