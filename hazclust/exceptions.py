"""The errors and warnings of hazclust."""

import sys
import warnings
from types import FrameType

from statsmodels.tools import sm_exceptions

__all__ = [
    "ClusterWarning",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FitError",
    "FormulaError",
    "HazClustError",
    "HazClustWarning",
    "LimitError",
    "PenaltyWarning",
]

_WRAPPERS = ("contextlib", "functools", "statsmodels")  # may stand between the user and us


class HazClustError(ValueError):
    """Base class of our errors; raised itself for an argument with an impossible value."""


class FormulaError(HazClustError):
    """The formula cannot be read, or asks for a model that hazclust does not fit."""


class DataError(HazClustError):
    """The data cannot be used as they are."""


class LimitError(HazClustError):
    """The input is past one of the documented limits."""


class FitError(HazClustError):
    """The likelihood has no maximum with standard errors for these data."""


class HazClustWarning(UserWarning):
    """Base class of our warnings."""


class DataWarning(HazClustWarning):
    """The data were changed by a stated rule, or may not support the model."""


class ConvergenceWarning(HazClustWarning, sm_exceptions.ConvergenceWarning):
    """The stopping rules were not met."""


class PenaltyWarning(HazClustWarning):
    """The penalty moved a coefficient far from its unpenalised estimate."""


class ClusterWarning(HazClustWarning):
    """The clusters are fewer than were to be tried, or may mislead."""


def _warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = user_level = 1
    # Other libraries can lie between our frames, so the whole stack is searched.
    while frame is not None:
        library = str(frame.f_globals.get("__name__")).partition(".")[0]
        if library == __package__ or (library in _WRAPPERS and level == user_level):
            user_level = level + 1
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=user_level)
