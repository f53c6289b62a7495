"""The registry of baselines and frailties."""

import re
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
# The parametric baselines; `baseline_named` also knows Cox's.
BASELINES = {family.name: family for family in _BASELINE_CLASSES}
FRAILTIES: dict[str, Frailty] = {
    family.name: family
    for family in (Gamma(), InverseGaussian(), Lognormal(), PositiveStable(), NoFrailty())
}
# The names in parfm, flexsurv, survreg, eha and Stata's streg, without case or punctuation.
_OTHER_SPELLINGS = {
    spelling: name
    for name, spellings in {
        "exponential": "exp",
        "weibull": "weib weibullph",
        "inverse_weibull": "frechet inweibull invweibull",
        "gompertz": "gom gomp",
        "lognormal": "lnorm lnormal logn loggaussian",
        "loglogistic": "llogis llogistic logl",
        "piecewise": "pch",
        "inverse_gaussian": "ingau invgauss invgaussian",
        "positive_stable": "possta",
    }.items()
    for spelling in spellings.split()
}

Family = TypeVar("Family")


def baseline_named(name: str) -> type[Baseline]:
    """Return the baseline family with this name, ours or another program's."""
    return _look_up("baseline", name, BASELINES | {"cox": cox.Cox})


def frailty_named(name: str | None) -> Frailty:
    """Return the frailty family with this name, ours or another program's."""
    return _look_up("frailty", "none" if name is None else name, FRAILTIES)


def _look_up(kind: str, name: object, families: Mapping[str, Family]) -> Family:
    spelling = str(name).lower()
    bare = re.sub("[-_. ]", "", spelling)
    for own, family in families.items():
        if own == _OTHER_SPELLINGS.get(bare) or own.replace("_", "") == bare:
            return family
    if isinstance(name, list | tuple):
        hint = " To compare several, use hazclust.select."
    elif kind == "frailty" and spelling in ("gaussian", "gauss", "normal", "norm"):
        hint = ' A normal random effect on the log hazard, as in coxph and coxme, is "lognormal".'
    else:
        hint = "".join(f' Did you mean "{c}"?' for c in get_close_matches(spelling, families, 1))
    raise HazClustError(f"Unknown {kind} {name!r}. Choose one of {', '.join(families)}.{hint}")
