"""Fitting again with a fit's own options: to other rows, terms, strata or baseline."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

from hazclust.cohort import Cohort
from hazclust.estimation.fit import Assignment, Fit
from hazclust.estimation.fitting import fit_model
from hazclust.estimation.maximum import find_maximum
from hazclust.exceptions import DataError
from hazclust.likelihood.base import Likelihood
from hazclust.likelihood.build import build_likelihood


def refit(
    fit: Fit, likelihood: Likelihood, names: Sequence[str], **changes: Any
) -> tuple[Fit, Assignment]:
    """Fit another likelihood with the options of `fit`, apart from the `changes` to them."""
    options = replace(fit.options, **changes)
    maximum = find_maximum(likelihood, None, options.maxiter_inner)
    return fit_model(likelihood, maximum, names, options)


def refit_to_sample(fit: Fit, cohort: Cohort) -> tuple[Fit, Likelihood]:
    """Fit the same model to a resample or fold, with the same knots, k and number of clusters."""
    if not cohort.event.any():
        raise DataError("These rows have no events.")
    specification, kept = fit.specification.for_resample(cohort)
    changes: dict[str, Any] = {"cov_type": "nonrobust"}
    if fit.clusters is not None:
        changes |= {"n_clusters": len(fit.clusters.sizes), "n_neighbors": fit.clusters.n_neighbors}
    likelihood = build_likelihood(cohort, specification)
    return refit(fit, likelihood, list(compress(fit.names, kept)), **changes)[0], likelihood
