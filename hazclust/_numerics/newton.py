"""Newton's method inside a trust region."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from hazclust._typing import FloatArray

# The decrement g' H⁻¹ g is the squared distance to the maximum, in standard errors.
_CLOSE = 1e-8
_EXACT = 1e-13
_FIRST_RADIUS = 3.0


@dataclass(frozen=True)
class Point:
    """An objective and its derivatives at some working parameters."""

    working: FloatArray
    value: float
    gradient: FloatArray
    hessian: FloatArray

    @property
    def is_finite(self) -> bool:
        with np.errstate(all="ignore"):
            return bool(np.isfinite(self.value + self.gradient.sum() + self.hessian.sum()))


P = TypeVar("P", bound=Point)


@dataclass(frozen=True)
class NewtonResult(Generic[P]):
    """Where Newton's method stopped."""

    at: P
    is_stationary: bool
    next_step: FloatArray  # stays long at a stationary point when a parameter runs to infinity
    iterations: int


def maximise(
    objective: Callable[[FloatArray], P],
    start: P,
    directions: FloatArray,
    maxiter: int,
    give_up: Callable[[P], bool] | None = None,
) -> NewtonResult[P]:
    """Maximise from `start`, along the columns of `directions` only."""
    if not start.is_finite:
        return NewtonResult(start, False, np.zeros(len(start.working)), 0)
    at, radius, was_close, iterations = start, _FIRST_RADIUS, False, 0
    while True:
        curvatures, axes = np.linalg.eigh(-directions.T @ at.hessian @ directions)
        # Where the surface curves upward, go uphill rather than to the saddle.
        curvatures = np.abs(curvatures)
        curvatures = np.maximum(curvatures, 1e-15 * curvatures.max(initial=1.0))
        axes = directions @ axes
        slopes = axes.T @ at.gradient
        decrement = slopes @ (slopes / curvatures)
        is_close = bool(decrement < _CLOSE)
        here = NewtonResult(at, is_close, axes @ (slopes / curvatures), iterations)
        if decrement < _EXACT or (is_close and was_close) or iterations >= maxiter:
            return here
        if give_up is not None and give_up(at):
            return here

        rounding = 1e-13 * max(abs(at.value), 1.0)
        while True:
            step = _step_within(radius, slopes, curvatures)
            length = float(np.linalg.norm(step))
            expected = step @ (slopes - curvatures * step / 2)
            trial = objective(at.working + axes @ step)
            gain = trial.value - at.value + rounding if trial.is_finite else -np.inf
            if gain > 1e-4 * expected:
                break
            radius = length / 4
            if is_close or expected < rounding:
                return here
        if gain > 0.6 * expected:
            radius = max(radius, 2 * length)
        elif gain < 0.2 * expected:
            radius = length / 2
        at, was_close, iterations = trial, is_close, iterations + 1


def _step_within(radius: float, slopes: FloatArray, curvatures: FloatArray) -> FloatArray:
    """Return the Newton step, damped in its flattest directions until it fits the radius."""
    damping = 0.0
    for _ in range(50):
        step = slopes / (curvatures + damping)
        length = np.linalg.norm(step)
        if length <= 1.05 * radius:
            break
        # Newton's method on 1/length, which is nearly linear in the damping.
        unit = step / length
        damping += (length / radius - 1) / (unit @ (unit / (curvatures + damping)))
    return step
