"""The paper's simulation design (its section 3.1), and a stand-in for its private cohort."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hazclust._arguments import Seed, check_choice, check_count, check_seed
from hazclust._typing import FloatArray
from hazclust.exceptions import HazClustError

_PAPER_BETA, _PAPER_RHO, _PAPER_XI = np.log(2), 2.5, 0.01
_COEFFICIENTS = {"age": 0.045, "male": 0.30, "modmcs": 0.02, "resp": 0.10}
_RHO, _LAMBDA = 0.65, 5.1e-4  # about 45 % die by day 90
_OF_READMISSION = {"age": 0.01, "male": -0.10, "modmcs": 0.03, "resp": 0.15}
_READMISSION_RHO, _READMISSION_LAMBDA = 1.1, 7e-4
_FOLLOW_UP = 90.0


def simulate_heart_failure(
    seed: Seed = None,
    *,
    n_patients: int = 3086,
    n_hospitals: int = 32,
    theta: float = 0.15,
    readmission: bool = False,
) -> pd.DataFrame:
    """Simulate heart-failure patients followed for 90 days after admission.

    The paper's real cohort is private. This one is simulated: its size and covariates resemble
    the paper's Table 3, and its effects are our own choice, not findings. The log hazard ratios
    are 0.045 per year of age, 0.30 for men, 0.02 per point of ``modmcs`` and 0.10 per respiratory
    disease. The baseline is Weibull with ρ = 0.65 and λ = 0.00051, and the frailty is gamma.
    There are no hidden subgroups, so its clusters are risk bands.

    Parameters
    ----------
    seed : int, numpy.random.Generator or numpy.random.RandomState, optional
        The same seed gives the same cohort.
    n_patients, n_hospitals : int
        The size of the cohort. Hospitals differ in size, and each has at least half the average.
    theta : float
        The variance of the hospital frailty.
    readmission : bool
        Add readmission as a competing cause, to the same patients. Follow-up then ends at the first
        event, and ``status`` is 2 for a readmission. Its log hazard ratios are 0.01, −0.10, 0.03
        and 0.15, with ρ = 1.1, λ = 0.0007 and an independent frailty of the same variance.

    Returns
    -------
    pandas.DataFrame
        Columns ``time`` (days), ``status`` (1 is death), ``age``, ``gender``, ``modmcs`` (a
        comorbidity score), ``resp`` (0 to 4 respiratory diseases) and ``hospital``.
    """
    n_hospitals = check_count("n_hospitals", n_hospitals)
    n = check_count("n_patients", n_patients, minimum=n_hospitals)
    rng = check_seed(seed)
    smallest = max(int(0.52 * n / n_hospitals), 1)
    shares = rng.dirichlet(np.full(n_hospitals, 1.5))
    sizes = smallest + rng.multinomial(n - smallest * n_hospitals, shares)
    hospital = rng.permutation(np.repeat(np.arange(n_hospitals), sizes))

    covariates = {
        "age": np.rint(60 + 46 * rng.beta(3.1, 3.6, n)).astype(int),
        "male": rng.random(n) < 0.5583,
        "modmcs": np.minimum(rng.negative_binomial(2.69, 0.19, n), 57),
        "resp": rng.choice(5, n, p=[0.48, 0.25, 0.14, 0.08, 0.05]),
    }

    def event_times(coefficients: dict[str, float], rho: float, scale: float) -> FloatArray:
        log_risk = sum(coefficients[name] * values for name, values in covariates.items())
        hazard = scale * _gamma_frailties(rng, theta, n_hospitals)[hospital] * np.exp(log_risk)
        return (rng.exponential(size=n) / hazard) ** (1 / rho)

    time, cause = event_times(_COEFFICIENTS, _RHO, _LAMBDA), np.ones(n, int)
    if readmission:  # drawn last, so that a seed gives the same patients and deaths without it
        back = event_times(_OF_READMISSION, _READMISSION_RHO, _READMISSION_LAMBDA)
        time, cause = np.minimum(time, back), np.where(back < time, 2, 1)
    labels = np.array([f"H{i + 1:0{len(str(n_hospitals))}d}" for i in range(n_hospitals)], object)
    return pd.DataFrame(
        {
            "time": np.minimum(time, _FOLLOW_UP),
            "status": cause * (time <= _FOLLOW_UP),
            "age": covariates["age"],
            "gender": np.array(["female", "male"], object)[covariates["male"].astype(int)],
            "modmcs": covariates["modmcs"],
            "resp": covariates["resp"],
            "hospital": labels[hospital],
        }
    )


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
    frailty = _gamma_frailties(rng, theta, n_groups)[group]
    cluster = rng.choice(len(means), n, p=weights / weights.sum())
    log_risk = rng.normal(means[cluster], np.broadcast_to(spreads, means.shape)[cluster])
    event_time = (rng.exponential(size=n) * np.exp(-log_risk)) ** (1 / _PAPER_RHO) / _PAPER_XI
    end = 100.0 if censoring == "administrative" else rng.normal(130, 15, n)
    return pd.DataFrame(
        {
            "time": np.minimum(event_time, end),
            "status": (event_time <= end).astype(int),
            "x": (log_risk - np.log(frailty)) / _PAPER_BETA,
            "group": group + 1,
            "cluster": cluster + 1,
        }
    )


def _gamma_frailties(rng: np.random.Generator, theta: float, n_groups: int) -> FloatArray:
    """Draw frailties with mean 1 and variance θ."""
    if not 0 <= theta < np.inf:
        raise HazClustError(f"theta is a variance and must be zero or positive; got {theta!r}.")
    return rng.gamma(1 / theta, theta, n_groups) if theta else np.ones(n_groups)
