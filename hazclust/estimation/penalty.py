"""The likelihood less the penalty 2γ η'Lη, for a fixed similarity matrix."""

import numpy as np

from hazclust._typing import FloatArray
from hazclust.estimation.likelihood import Evaluation, Likelihood
from hazclust.graph.similarity import Similarity

_STALE = 0.02  # a move of the risk scores, in their standard deviations, that outdates J' L J


class PenalisedLikelihood:
    """The objective of the parameter step.

    The gradient is exact and passes through û. The penalty's curvature is Gauss-Newton's,
    4γ J' L J with J the Jacobian of η; it only steers the steps and is never used for inference.
    """

    def __init__(self, likelihood: Likelihood, similarity: Similarity, weight: float):
        self._likelihood = likelihood
        self._similarity = similarity
        self._weight = weight
        self._curvature: FloatArray = np.zeros(0)
        self._scores_at_curvature: FloatArray | None = None
        self._latest: Evaluation | None = None

    def __call__(self, working: FloatArray) -> Evaluation:
        return self.penalise(self._likelihood(working))

    def penalise(self, plain: Evaluation) -> Evaluation:
        """Subtract the penalty from an evaluation of the likelihood."""
        self._latest = plain
        if not plain.is_finite:
            return plain
        cohort, through_frailty = self._likelihood.cohort, plain.posterior.log_frailty_gradient
        n_coefficients = cohort.design.shape[1]
        scores = self._likelihood.risk_scores(plain)
        scores -= scores.mean()
        pull = self._similarity.laplacian_times(scores)
        gradient = through_frailty @ np.bincount(cohort.group, pull)
        gradient[:n_coefficients] += pull @ cohort.design

        before = self._scores_at_curvature
        if before is None or np.std(scores - before) > _STALE * np.std(before):
            jacobian = np.take(through_frailty.T, cohort.group, axis=0)
            jacobian[:, :n_coefficients] += cohort.design - self._likelihood.specification.centre
            self._curvature = self._similarity.laplacian_form(jacobian)
            self._scores_at_curvature = scores
        return Evaluation(
            plain.working,
            plain.value - 2 * self._weight * float(scores @ pull),
            plain.gradient - 4 * self._weight * gradient,
            plain.hessian - 4 * self._weight * self._curvature,
            plain.posterior,
        )

    def without_penalty(self, penalised: Evaluation) -> Evaluation:
        """Return the likelihood alone at the same parameters."""
        if self._latest is not None and self._latest.working is penalised.working:
            return self._latest
        return self._likelihood(penalised.working)
