"""Checks of plain arguments, with one wording for the whole package."""

import copy
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from hazclust._typing import FloatArray
from hazclust.exceptions import HazClustError

Seed = (
    int
    | np.random.Generator
    | np.random.RandomState
    | np.random.SeedSequence
    | np.random.BitGenerator
    | None
)


class Unstated(str):
    """A default value, which can be told from the same string given by the user."""


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the choices."""
    if not (isinstance(value, str) and value in choices):
        listed = ", ".join(f'"{choice}"' for choice in choices)
        raise HazClustError(f"{name} must be one of {listed}; got {value!r}.")


def check_count(name: str, value: Any, minimum: int = 1, also: str = "") -> int:
    """Return a whole number as an int, and refuse anything else."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or int(value) < minimum:
        alternative = f", or {also}" if also else ""
        raise HazClustError(
            f"{name} must be a whole number of at least {minimum}{alternative}; got {value!r}."
        )
    return int(value)


def check_alpha(alpha: Any) -> float:
    """Return a significance level as a float, and refuse anything else."""
    if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise HazClustError(
            f"alpha must lie between 0 and 1 (0.05 gives 95% intervals); got {alpha!r}."
        )
    return float(alpha)


def check_seed(seed: Any) -> np.random.Generator:
    """Return a generator that can spawn others, from any of NumPy's kinds of seed."""
    if isinstance(seed, np.random.RandomState):
        seed = seed._bit_generator
    elif isinstance(seed, np.random.SeedSequence):
        seed = copy.deepcopy(seed)  # spawning changes it, and the same seed must repeat a result
    elif isinstance(seed, float) and seed.is_integer():
        seed = int(seed)
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise HazClustError(
            "seed must be a whole number of at least 0, a NumPy Generator or RandomState, or "
            f"None; got {seed!r}."
        ) from None
    if isinstance(rng.bit_generator.seed_seq, np.random.SeedSequence):
        return rng
    return _SpawningByDraws(rng.bit_generator)


class _SpawningByDraws(np.random.Generator):
    """For a stream without a seed sequence, such as a RandomState's, which NumPy cannot spawn."""

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        return np.random.default_rng(self.integers(2**32, size=4)).spawn(n_children)


def read_times(times: Any, which: str) -> FloatArray:
    """Return the times asked for, or for quantiles the probabilities, as a checked array."""
    if times is None and which == "quantile":
        return np.array([0.5])
    try:
        given = np.atleast_1d(np.asarray(times))
        if given.dtype.kind in "mO" and times is not None:
            given = _in_days(given)
        points = given.astype(float) if given.dtype.kind in "iuf" else np.array([np.nan])
    except (TypeError, ValueError):
        points = np.array([np.nan])
    if which == "quantile":
        valid, wanted = (points > 0) & (points < 1), "probabilities between 0 and 1, such as 0.5"
    elif which == "rmst":
        valid, wanted = (points > 0) & np.isfinite(points), "positive times, such as [30, 90]"
    else:
        valid, wanted = (points >= 0) & np.isfinite(points), "times from 0 on, such as [30, 90]"
    if points.ndim != 1 or not len(points) or not valid.all():
        raise HazClustError(f"For {which}, times must be one or more {wanted}; got {times!r}.")
    return points


def _in_days(given: np.ndarray) -> np.ndarray:
    values = pd.Series(given).infer_objects()
    return (values / pd.Timedelta(days=1) if values.dtype.kind == "m" else values).to_numpy()
