"""The registry of baselines and frailties."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import TypeVar

from hazclust.exceptions import HazClustError
from hazclust.families.baselines import cox, flexible, log_time, proportional
from hazclust.families.baselines.base import Baseline, Curve, FollowUp, Knots
from hazclust.families.frailties.base import Frailty, FrailtyMoments, LogPrior, NoFrailty
from hazclust.families.frailties.gamma import Gamma
from hazclust.families.frailties.inverse_gaussian import InverseGaussian
from hazclust.families.frailties.lognormal import Lognormal
from hazclust.families.frailties.positive_stable import PositiveStable

__all__ = [
    "BASELINES",
    "FRAILTIES",
    "Baseline",
    "Curve",
    "FollowUp",
    "Frailty",
    "FrailtyMoments",
    "Knots",
    "LogPrior",
    "NoFrailty",
    "baseline_named",
    "frailty_named",
]

_BASELINE_CLASSES: list[type[Baseline]] = [
    proportional.Exponential,
    proportional.Weibull,
    log_time.InverseWeibull,
    proportional.Gompertz,
    log_time.Lognormal,
    log_time.Loglogistic,
    log_time.LogSkewNormal,
    flexible.Piecewise,
    flexible.Spline,
]
# The parametric ones.
BASELINES = {family.name: family for family in _BASELINE_CLASSES}
FRAILTIES: dict[str, Frailty] = {
    family.name: family
    for family in (Gamma(), InverseGaussian(), Lognormal(), PositiveStable(), NoFrailty())
}
_PARFM_SPELLINGS = {
    "frechet": "inverse_weibull",
    "ingau": "inverse_gaussian",
    "inweibull": "inverse_weibull",
    "possta": "positive_stable",
}

Family = TypeVar("Family")


def baseline_named(name: str) -> type[Baseline]:
    """Return the baseline family with this name, ours or parfm's."""
    return _look_up("baseline", name, BASELINES | {"cox": cox.Cox})


def frailty_named(name: str | None) -> Frailty:
    """Return the frailty family with this name, ours or parfm's."""
    return _look_up("frailty", "none" if name is None else name, FRAILTIES)


def _look_up(kind: str, name: object, families: Mapping[str, Family]) -> Family:
    spelling = str(name).lower()
    spelling = _PARFM_SPELLINGS.get(spelling, spelling)
    if spelling in families:
        return families[spelling]
    if isinstance(name, list | tuple):
        hint = " To compare several, use hazclust.select."
    elif kind == "frailty" and spelling in ("gaussian", "gauss", "normal", "norm"):
        hint = ' A normal random effect on the log hazard, as in coxph and coxme, is "lognormal".'
    else:
        hint = "".join(f' Did you mean "{c}"?' for c in get_close_matches(spelling, families, 1))
    raise HazClustError(f"Unknown {kind} {name!r}. Choose one of {', '.join(families)}.{hint}")
