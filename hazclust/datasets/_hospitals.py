"""The hospital effects of the simulated cohorts."""

import numpy as np

from hazclust._typing import FloatArray
from hazclust.exceptions import HazClustError


def gamma_frailties(rng: np.random.Generator, theta: float, n_groups: int) -> FloatArray:
    """Draw frailties with mean 1 and variance θ."""
    if not 0 <= theta < np.inf:
        raise HazClustError(f"theta is a variance and must be zero or positive; got {theta!r}.")
    return rng.gamma(1 / theta, theta, n_groups) if theta else np.ones(n_groups)
