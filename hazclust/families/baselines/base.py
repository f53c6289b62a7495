"""What a baseline hazard must supply.

Baselines work on *link* parameters: those of the summary, with the positive ones in logs.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hazclust._typing import BoolArray, FloatArray
from hazclust.exceptions import HazClustError
from hazclust.families.jet import Jet

Knots = int | Sequence[float] | None


class Curve(NamedTuple):
    """A function of the link parameters at many times."""

    value: FloatArray
    gradient: FloatArray  # parameters by times
    hessian: Callable[[FloatArray], FloatArray]  # weights -> weighted sum of the Hessians


@dataclass(frozen=True)
class FollowUp:
    """Times from which start values are guessed, in units that put the events near 1."""

    entry: FloatArray | None
    exit: FloatArray
    event: BoolArray
    relative_risk: FloatArray

    def weibull_scale(self, shape: float = 1.0) -> float:
        """Return the best λ of H = λ t^shape: the crude rate, at shape 1."""
        time_at_risk = self.exit**shape
        if self.entry is not None:
            time_at_risk = time_at_risk - self.entry**shape
        return self.event.sum() / (self.relative_risk @ time_at_risk)

    def rough_weibull(self) -> tuple[float, float]:
        """Return the cumulative hazard and the hazard at time 1 of a roughly fitted Weibull."""
        shapes = np.geomspace(0.1, 50, 19)
        scales = np.array([self.weibull_scale(shape) for shape in shapes])
        profile = np.log(shapes * scales) + shapes * np.log(self.exit[self.event]).mean()
        best = np.argmax(np.where(np.isfinite(profile), profile, -np.inf))
        return scales[best], scales[best] * shapes[best]


class Baseline(ABC):
    """A family of baseline hazards."""

    name: ClassVar[str]
    is_parametric: ClassVar[bool] = True
    has_knots: ClassVar[bool] = False
    # Whether log h0 already has a slope in log t, so that a second one would not be identified.
    has_log_time_term: ClassVar[bool] = False
    parameter_names: tuple[str, ...]
    positive: tuple[bool, ...]
    # Adding c to these link parameters multiplies the hazard by e^c. Without any, centring a
    # covariate would change the model.
    multipliers: tuple[int, ...] = ()

    def __init__(self, knots: Sequence[float] = ()):
        self.knots = tuple(knots)

    @classmethod
    def for_events(cls, event_times: FloatArray, knots: Knots) -> Baseline:
        """Return the baseline for a stratum with these event times."""
        if knots is not None:
            raise HazClustError(
                f"The {cls.name} baseline has no knots. Leave out knots=, or use "
                'baseline="piecewise" or baseline="spline".'
            )
        return cls()

    @property
    def steps(self) -> tuple[float, ...]:
        """The times at which the hazard is free to jump."""
        return ()

    def in_units_of(self, unit: float) -> Baseline:
        """Return the same baseline for times divided by `unit`."""
        return type(self)([knot / unit for knot in self.knots])

    @abstractmethod
    def prepare(self, times: FloatArray) -> Any:
        """Return what the two hazards need of these positive times, whatever the parameters."""

    @abstractmethod
    def log_hazard(self, link: FloatArray, prepared: Any) -> Curve:
        """Return log h0."""

    @abstractmethod
    def cumulative_hazard(self, link: FloatArray, prepared: Any) -> Curve:
        """Return H0."""

    @abstractmethod
    def starts(self, follow_up: FollowUp) -> list[list[float]]:
        """Return one or more start values for the link parameters."""

    @abstractmethod
    def rescale_time(self, link: list[Jet], log_factor: float) -> list[Jet]:
        """Return the same distribution's link parameters, with times multiplied by a factor."""


class ClosedFormBaseline(Baseline):
    """A baseline written as two formulas in jets, of the log time unless it says otherwise."""

    @abstractmethod
    def log_hazard_jet(self, link: list[Jet], prepared: FloatArray) -> Jet:
        """Return log h0."""

    @abstractmethod
    def cumulative_hazard_jet(self, link: list[Jet], prepared: FloatArray) -> Jet:
        """Return H0."""

    def prepare(self, times: FloatArray) -> FloatArray:
        return np.log(times)

    def log_hazard(self, link: FloatArray, prepared: FloatArray) -> Curve:
        return _as_curve(self.log_hazard_jet, link, prepared)

    def cumulative_hazard(self, link: FloatArray, prepared: FloatArray) -> Curve:
        return _as_curve(self.cumulative_hazard_jet, link, prepared)


def _as_curve(formula: Callable[..., Jet], link: FloatArray, prepared: FloatArray) -> Curve:
    jet, n_parameters, n_times = formula(Jet.variables(link), prepared), len(link), len(prepared)
    gradient = np.empty((n_parameters, n_times))
    for i in range(n_parameters):
        gradient[i] = jet.first.get(i, 0.0)
    second = jet.second

    def hessian(weights: FloatArray) -> FloatArray:
        total = np.zeros((n_parameters, n_parameters))
        for (i, j), part in second.items():
            total[i, j] = total[j, i] = weights @ part if np.ndim(part) else weights.sum() * part
        return total

    value = jet.value if np.ndim(jet.value) else np.full(n_times, jet.value)
    return Curve(value, gradient, hessian)
