"""A simulated stand-in for the private heart-failure cohort of the paper's case study."""

import numpy as np
import pandas as pd

from hazclust._arguments import Seed, check_count, check_seed
from hazclust._typing import FloatArray
from hazclust.datasets._hospitals import gamma_frailties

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
        hazard = scale * gamma_frailties(rng, theta, n_hospitals)[hospital] * np.exp(log_risk)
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
