"""Checks of plain arguments, with one wording for the whole package."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from hazclust.exceptions import HazClustError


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
