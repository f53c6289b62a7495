"""The objective of the parameter step: the likelihood less the penalty, for a fixed S.

With the distance (6) of the paper, the part of its objective (8) that holds the parameters is

    ℓ − γ Σ_ij s_ij (η_i − η_j)²  =  ℓ − 2γ η'Lη,

by the identity (7), where L = D − (S + S')/2 is the Laplacian and D is diagonal with the row sums
of (S + S')/2. With J the Jacobian of η, whose row is x plus the gradient of the group's log û,
the penalty 2η'Lη has the gradient 4 J'Lη. With ``cluster_on="patient"``, η and J leave û out.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hazclust._numerics.newton import Point
from hazclust._typing import FloatArray
from hazclust.graph.bands import row_parts
from hazclust.graph.similarity import Similarity
from hazclust.likelihood.base import Evaluation, Likelihood

_STALE = 0.02  # a move of the risk scores, in their standard deviations, that outdates J' L J


class _Origin(NamedTuple):
    """What the penalty needs of its start, whatever S is."""

    risks: FloatArray
    squares: float  # of the risks, about their mean
    columns: FloatArray


class LaplacianPenalty:
    """2 η'Lη as a function of the parameters, near a start.

    The gradient is exact and passes through û. The curvature is Gauss-Newton's, 4 J' L J with J
    the Jacobian of η; it only steers the steps and is never used for inference. `like` is a
    penalty with the same start and another S, whose η and J are then used again.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        similarity: Similarity,
        start: Evaluation,
        with_frailty: bool = True,
        like: LaplacianPenalty | None = None,
    ):
        self.likelihood, self.start = likelihood, start
        self.similarity, self._with_frailty = similarity, with_frailty
        self._origin: _Origin = self._origin_at(start) if like is None else like._origin
        self._latest = start, self._origin.risks

    def risks_at(self, at: Evaluation) -> FloatArray:
        """Return η. That of the last evaluation is kept, since the loop asks for it next."""
        if at is not self._latest[0]:
            self._latest = at, self.likelihood.risk_scores(at, self._with_frailty)
        return self._latest[1]

    @cached_property
    def at_start(self) -> Point:
        return self._from_form(self.start, self._first_form)

    @cached_property
    def _first_form(self) -> FloatArray:
        return self.similarity.laplacian_form(self._origin.columns)

    def __call__(self, at: Evaluation) -> Point:
        risks = self.risks_at(at)
        centred = risks - self._origin.risks
        centred -= centred.mean()
        if centred @ centred > _STALE**2 * self._origin.squares:
            return self._from_form(at, self.similarity.laplacian_form(self._columns(at, risks)))
        cohort, specification = self.likelihood.cohort.patients, self.likelihood.specification
        np.subtract(risks, risks.mean(), out=centred)
        product = self.similarity.laplacian_times(centred)
        form = self._first_form.copy()
        gradient = self._frailty_slopes(at) @ np.bincount(cohort.group, product)
        gradient[specification.coefficients] += product @ cohort.design * specification.at_risk_time
        form[-1] = np.append(gradient, centred @ product)
        return self._from_form(at, form)

    def _origin_at(self, start: Evaluation) -> _Origin:
        risks = self.likelihood.risk_scores(start, self._with_frailty)
        return _Origin(risks, len(risks) * float(risks.var()), self._columns(start, risks))

    def _from_form(self, at: Evaluation, form: FloatArray) -> Point:
        """Read the penalty off V'LV, where V is J with η as a last column."""
        specification = self.likelihood.specification
        gradient, hessian = 4 * form[-1, :-1], 4 * form[:-1, :-1]
        for theta in specification.theta_positions:
            # Near zero η is linear in θ, so its curvature in log θ equals its slope.
            hessian[theta, theta] += gradient[theta]
        return Point(at.working, 2 * float(form[-1, -1]), gradient, hessian)

    def _frailty_slopes(self, at: Evaluation) -> FloatArray:
        slopes = at.groups.log_frailty_gradient
        return slopes if self._with_frailty else np.zeros_like(slopes)

    def _columns(self, at: Evaluation, risks: FloatArray) -> FloatArray:
        """Return J, with η as a last column."""
        cohort, specification = self.likelihood.cohort.patients, self.likelihood.specification
        by_group = np.pad(self._frailty_slopes(at).T, ((0, 0), (0, 1)))
        columns = np.ascontiguousarray(by_group).take(cohort.group, axis=0)
        for rows in row_parts(*columns.shape):
            centred = cohort.design[rows] - specification.centre
            columns[rows, specification.coefficients] += centred * specification.at_risk_time
        columns[:, -1] = risks - risks.mean()
        return columns


@dataclass(frozen=True)
class Penalised(Point):
    """The objective of the parameter step, with the likelihood that it came from."""

    unpenalised: Evaluation


def penalised(
    laplacian: LaplacianPenalty, weight: float, working: FloatArray | None = None
) -> Penalised:
    """Return the likelihood less γ times the penalty, at `working` or else at the start."""
    at = laplacian.start if working is None else laplacian.likelihood(working)
    if not at.is_finite:
        return Penalised(at.working, -np.inf, at.gradient, at.hessian, at)
    term = laplacian.at_start if working is None else laplacian(at)
    return Penalised(
        at.working,
        at.value - weight * term.value,
        at.gradient - weight * term.gradient,
        at.hessian - weight * term.hessian,
        at,
    )
