"""The likelihood less the penalty 2γ η'Lη, for a fixed similarity matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hazclust._typing import FloatArray
from hazclust.estimation.likelihood import Evaluation, Likelihood
from hazclust.estimation.newton import Point
from hazclust.graph.similarity import Similarity

_STALE = 0.02  # a move of the risk scores, in their standard deviations, that outdates J' L J


class Roughness:
    """2 η'Lη as a function of the parameters, near a start.

    The gradient is exact and passes through û. The curvature is Gauss-Newton's, 4 J' L J with J
    the Jacobian of η; it only steers the steps and is never used for inference.
    """

    def __init__(self, likelihood: Likelihood, similarity: Similarity, start: Evaluation):
        self.likelihood, self.start = likelihood, start
        self._similarity = similarity
        self._start_scores = likelihood.risk_scores(start)

    @cached_property
    def at_start(self) -> Point:
        return self._point(self.start, self._start_scores, self._first_curvature)

    @cached_property
    def _first_curvature(self) -> FloatArray:
        return self._curvature(self.start)

    def __call__(self, at: Evaluation) -> Point:
        scores = self.likelihood.risk_scores(at)
        is_stale = np.std(scores - self._start_scores) > _STALE * np.std(self._start_scores)
        return self._point(at, scores, self._curvature(at) if is_stale else self._first_curvature)

    def _point(self, at: Evaluation, scores: FloatArray, curvature: FloatArray) -> Point:
        cohort, centred = self.likelihood.cohort, scores - scores.mean()
        pull = self._similarity.laplacian_times(centred)
        gradient = at.posterior.log_frailty_gradient @ np.bincount(cohort.group, pull)
        gradient[: cohort.design.shape[1]] += pull @ cohort.design
        hessian = curvature.copy()
        if self.likelihood.specification.has_frailty:
            # Near zero η is linear in θ, so its curvature in log θ equals its slope.
            hessian[-1, -1] += 4 * gradient[-1]
        return Point(at.working, 2 * float(centred @ pull), 4 * gradient, hessian)

    def _curvature(self, at: Evaluation) -> FloatArray:
        cohort, centre = self.likelihood.cohort, self.likelihood.specification.centre
        jacobian = np.take(at.posterior.log_frailty_gradient.T, cohort.group, axis=0)
        jacobian[:, : len(centre)] += cohort.design - centre
        return 4 * self._similarity.laplacian_form(jacobian)


@dataclass(frozen=True)
class Penalised(Point):
    """The objective of the parameter step, with the likelihood that it came from."""

    plain: Evaluation


def penalised(roughness: Roughness, weight: float, working: FloatArray | None = None) -> Penalised:
    """Return the likelihood less γ times the roughness, at `working` or else at the start."""
    plain = roughness.start if working is None else roughness.likelihood(working)
    if not plain.is_finite:
        return Penalised(plain.working, -np.inf, plain.gradient, plain.hessian, plain)
    rough = roughness.at_start if working is None else roughness(plain)
    return Penalised(
        plain.working,
        plain.value - weight * rough.value,
        plain.gradient - weight * rough.gradient,
        plain.hessian - weight * rough.hessian,
        plain,
    )
