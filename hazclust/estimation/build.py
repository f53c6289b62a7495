"""The one place that chooses the likelihood for a model."""

from hazclust.cohort import Cohort
from hazclust.estimation.cox.likelihood import CoxLikelihood
from hazclust.estimation.likelihood import Likelihood
from hazclust.estimation.parameters import Specification
from hazclust.estimation.parametric import ParametricLikelihood


def build_likelihood(cohort: Cohort, specification: Specification) -> Likelihood:
    """Return the likelihood of this model for these rows."""
    kind = CoxLikelihood if specification.is_cox else ParametricLikelihood
    return kind(cohort, specification)
