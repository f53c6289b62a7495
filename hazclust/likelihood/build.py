"""The one place that chooses the likelihood for a model."""

from hazclust.cohort import Cohort
from hazclust.likelihood.base import Likelihood
from hazclust.likelihood.cox.likelihood import CoxLikelihood
from hazclust.likelihood.parameters import Specification
from hazclust.likelihood.parametric import ParametricLikelihood


def build_likelihood(cohort: Cohort, specification: Specification) -> Likelihood:
    """Return the likelihood of this model for these rows."""
    kind = CoxLikelihood if specification.is_cox else ParametricLikelihood
    return kind(cohort, specification)
