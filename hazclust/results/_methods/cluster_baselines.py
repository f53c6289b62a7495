"""The refit with a baseline for each cluster."""

from dataclasses import replace

import numpy as np

from hazclust._likelihood_model import LikelihoodModel, model_for
from hazclust._messages import listing
from hazclust.clusters.baselines import stratified_by_cluster
from hazclust.diagnostics.cox_refit import cox_refit
from hazclust.diagnostics.proportional_hazards import proportional_hazards_test
from hazclust.estimation.fit import Assignment, Fit
from hazclust.estimation.notes import Note
from hazclust.estimation.refit import refit
from hazclust.exceptions import DataWarning, HazClustError, _warn
from hazclust.problem import Problem
from hazclust.report.numbers import p_is
from hazclust.results._methods.core import Core

_ALPHA = 0.01  # of the test of proportional hazards, over all terms together
_EMPTY_VALLEY = 0.995  # a depth at which about one patient in 5,000 lies on the wrong side


def refit_by_cluster(result: Core) -> tuple[LikelihoodModel, Fit, Assignment]:
    """Fit the model without the penalty and with the clusters as strata, and give its warnings."""
    cohort, specification = stratified_by_cluster(result._fit, result._rows, result._labels)
    labels = tuple(f"cluster {i + 1}" for i in range(len(specification.baselines)))
    schema = replace(result._schema, strata_name="cluster", stratum_labels=labels)
    problem = Problem(cohort, schema, specification)
    fit, assignment = refit(result._fit, problem.likelihood, problem.names, penalty=0)
    for text, category in fit.notes:
        if category is not None:
            _warn(f"With the clusters as strata: {text}", category)
    if warning := _non_proportional_terms(result, fit, problem):
        _warn(warning, DataWarning)
        fit = replace(fit, notes=(*fit.notes, Note(warning, DataWarning)))
    return model_for(type(result.model), problem), fit, assignment


def _non_proportional_terms(result: Core, fit: Fit, problem: Problem) -> str:
    """Name the terms whose change with time the clusters' baselines may not account for."""
    if fit.lacks("likelihood"):  # the test does not hold
        return ""
    found, clusters = result._subgroups, result._fit.cluster_summary
    are_separated = (
        found is not None
        and found.count == len(clusters.sizes)
        and found.are_separated_by(clusters.boundaries)
        and found.depths.min() > _EMPTY_VALLEY
    )
    # The test within clusters has too little power to find a few misplaced patients.
    if not are_separated:
        fit, problem = result._fit, result._problem
    try:
        cox = cox_refit(fit, problem.likelihood, "breslow")
        table = proportional_hazards_test(cox, problem.schema.terms, "km")
    except HazClustError:  # no terms to test, or no Cox fit to test them in
        return ""
    pvalues = table["pvalue"].iloc[:-1].sort_values()
    flagged = pvalues[pvalues < _ALPHA / max(len(pvalues), 1)]
    if flagged.empty:
        return ""
    terms = listing((f"{term} ({p_is(p)})" for term, p in flagged.items()), quote=False)
    name = flagged.index[0] if flagged.index[0].isidentifier() else "x"
    middle = np.median(result._rows.exit[result._rows.event])
    return (
        f"The test of proportional hazards flags {terms}. A baseline for each cluster mends "
        "that only if the clusters are exactly the subgroups whose baselines differ; otherwise "
        "the coefficients are biased and their intervals can miss by far. Let the effect "
        f"change with time instead, as in tvc({name}, cuts=c({middle:.3g}))."
    )
