"""The simulation design of Ragni, Cavinato and Ieva, section 3.1."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hazclust._arguments import Seed, check_choice, check_count, check_seed
from hazclust.datasets._hospitals import gamma_frailties
from hazclust.exceptions import HazClustError

_BETA, _RHO, _XI = np.log(2), 2.5, 0.01


def simulate_paper(
    seed: Seed = None,
    censoring: str = "administrative",
    centres: Sequence[float] = (-8.0, 0.0, 8.0),
    shares: Sequence[float] | None = None,
    theta: float = 0.5,
    n_groups: int = 10,
    group_size: int = 50,
    *,
    spreads: float | Sequence[float] = 1.0,
) -> pd.DataFrame:
    """Simulate a cohort with known risk clusters, as in the method's paper.

    A patient's log relative hazard is normal around the centre of their cluster. The covariate is
    set so that ``x * log(2) + log(frailty)`` equals it. Times are Weibull with cumulative hazard
    ``(0.01 t) ** 2.5``.

    Parameters
    ----------
    seed : int, numpy.random.Generator or numpy.random.RandomState, optional
        The same seed gives the same cohort.
    censoring : {"administrative", "normal"}
        At time 100, or at a normal time with mean 130 and standard deviation 15.
    centres : sequence of float
        The mean log relative hazard of each cluster.
    shares : sequence of float, optional
        The probability of each cluster. Equal by default.
    theta : float
        The variance of the gamma frailty.
    n_groups, group_size : int
        The number of groups, and of patients in each.
    spreads : float or sequence of float
        The standard deviation within all clusters, or within each.

    Returns
    -------
    pandas.DataFrame
        Columns ``time``, ``status``, ``x``, ``group`` and the true ``cluster``, numbered from 1
        in the order of `centres`.
    """
    check_choice("censoring", censoring, ("administrative", "normal"))
    n = check_count("n_groups", n_groups) * check_count("group_size", group_size)
    means = np.atleast_1d(np.asarray(centres, float))
    weights = np.full(len(means), 1 / len(means)) if shares is None else np.asarray(shares, float)
    if weights.shape != means.shape or weights.min() < 0 or abs(weights.sum() - 1) > 1e-6:
        raise HazClustError(
            f"shares must be {len(means)} probabilities, one for each centre, that sum to 1; "
            f"got {shares!r}."
        )
    if np.shape(spreads) not in ((), means.shape) or np.min(spreads) < 0:
        raise HazClustError(
            f"spreads must be one standard deviation, or one for each centre; got {spreads!r}."
        )

    rng = check_seed(seed)
    group = np.repeat(np.arange(n_groups), group_size)
    frailty = gamma_frailties(rng, theta, n_groups)[group]
    cluster = rng.choice(len(means), n, p=weights / weights.sum())
    log_risk = rng.normal(means[cluster], np.broadcast_to(spreads, means.shape)[cluster])
    event_time = (rng.exponential(size=n) * np.exp(-log_risk)) ** (1 / _RHO) / _XI
    end = 100.0 if censoring == "administrative" else rng.normal(130, 15, n)
    return pd.DataFrame(
        {
            "time": np.minimum(event_time, end),
            "status": (event_time <= end).astype(int),
            "x": (log_risk - np.log(frailty)) / _BETA,
            "group": group + 1,
            "cluster": cluster + 1,
        }
    )
