import numpy as np
import pytest

from benchmarks.calibration_imputation import simulate


@pytest.fixture(scope="session")
def study():
    """A simulated cohort with gaps in x, and three completions of it."""
    whole, data = (
        frame.iloc[::2].assign(ward=list("abc" * 84)[:250])
        for frame in simulate(np.random.default_rng(4), 0.4)
    )
    rng = np.random.default_rng(0)
    return data, [
        data.assign(x=data["x"].fillna(whole["x"] + rng.normal(0, 0.8, len(data))))
        for _ in range(3)
    ]
