"""The covariance of the working parameters, from the likelihood without the penalty."""

import numpy as np

from hazclust._typing import FloatArray
from hazclust.estimation.likelihood import Evaluation, Likelihood


def inverse_information(likelihood: Likelihood, at: Evaluation) -> FloatArray | None:
    """Return (−H)⁻¹, with zeros for a θ on the boundary; None if −H is not positive definite."""
    information = -at.hessian
    for theta in likelihood.specification.theta_positions:
        # Off the maximum, the curvature in log θ includes the slope, which swamps it at small θ.
        information[theta, theta] += at.gradient[theta]
    return _inverse(information, likelihood.free_directions(at.working))


def inverse_outer_product(likelihood: Likelihood, working: FloatArray) -> FloatArray | None:
    """Return the inverse of the outer product of the groups' scores; None if it is singular."""
    scores = likelihood.by_group(working).scores
    directions = likelihood.free_directions(working)
    return _inverse(scores.T @ scores, directions) if len(scores) > directions.shape[1] else None


def sandwich(likelihood: Likelihood, at: Evaluation, bread: FloatArray) -> FloatArray:
    """Return the sandwich over the G top groups, with Stata's factor G/(G − 1)."""
    scores = likelihood.by_group(at.working).scores
    # At a penalised estimate the scores do not sum to zero.
    influence = (scores - scores.mean(0)) @ bread
    return influence.T @ influence * (len(scores) / (len(scores) - 1))


def flattest(likelihood: Likelihood, at: Evaluation) -> int:
    """Return the parameter that moves most along the direction of least information."""
    directions = likelihood.free_directions(at.working)
    axis = directions @ np.linalg.eigh(-directions.T @ at.hessian @ directions)[1][:, 0]
    return int(np.argmax(np.abs(axis) / np.maximum(np.abs(directions).max(1), 1e-300)))


def _inverse(information: FloatArray, directions: FloatArray) -> FloatArray | None:
    curvatures, axes = np.linalg.eigh(directions.T @ information @ directions)
    if len(curvatures) and curvatures[0] <= 1e-15 * curvatures[-1]:
        return None
    root = directions @ axes / np.sqrt(curvatures)
    return root @ root.T
