"""A baseline for each cluster: the refit, and its result."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hazclust._likelihood_model import model_for
from hazclust._messages import listing
from hazclust.clusters.baselines import stratified_by_cluster
from hazclust.diagnostics.proportional_hazards import proportional_hazards_test
from hazclust.estimation.fitting import fit_model
from hazclust.estimation.maximum import find_maximum
from hazclust.estimation.notes import Note
from hazclust.exceptions import DataWarning, HazClustError, _warn
from hazclust.problem import Problem
from hazclust.report.numbers import p_is
from hazclust.results._methods.core import Core
from hazclust.results.cluster_baselines import ClusterBaselineResults

_LEVEL = 0.01  # of the test of proportional hazards, over all terms together
_EMPTY_VALLEY = 0.995  # a depth at which about one patient in 5,000 lies on the wrong side


class ClusterBaselines(Core):
    """The refit."""

    def fit_cluster_baselines(self) -> ClusterBaselineResults:
        """Refit with a baseline for each cluster, keeping the coefficients and θ in common.

        It needs ``cluster_on="patient"``, or no frailty, and a model without strata.

        Returns
        -------
        ClusterBaselineResults

        Notes
        -----
        The clusters become strata, each with this fit's family of baseline and its knots. The refit
        has no penalty. The clusters stay as they are, and new patients are placed by this fit's
        coefficients and boundaries. Clusters that hold the groups' frailties are refused: they hold
        the outcomes, and would bias every estimate.

        A patient in the wrong cluster gets the wrong baseline, which biases the coefficients. So
        there is a warning if `test_proportional_hazards` flags a term, unless the clusters are
        subgroups with no one between them and their baselines remove the flag.

        References
        ----------
        Ragni, A., Cavinato, L. and Ieva, F. Penalized likelihood optimization for adaptive
        neighborhood clustering in time-to-event data with group-level heterogeneity.

        Examples
        --------
        With ``model`` from the example of `HazClustModel.fit`:

        >>> separate = model.fit(n_clusters=3, cluster_on="patient").fit_cluster_baselines()
        >>> test = separate.test_common_baseline()
        >>> test.df, test.pvalue > 0.05
        (4, True)
        """
        cohort, specification = stratified_by_cluster(self._fit, self._rows, self._labels)
        labels = tuple(f"cluster {i + 1}" for i in range(len(specification.baselines)))
        schema = replace(self._schema, strata_name="cluster", stratum_labels=labels)
        problem = Problem(cohort, schema, specification)
        options = replace(self._fit.options, penalty=0)
        maximum = find_maximum(problem.likelihood, None, options.maxiter_inner)
        fit, assignment = fit_model(problem.likelihood, maximum, problem.names, options)
        for text, category in fit.notes:
            if category is not None:
                _warn(f"With the clusters as strata: {text}", category)
        separate = type(self)(model_for(type(self.model), problem), fit, assignment)
        if warning := self._doubt_about_proportional_hazards(separate):
            _warn(warning, DataWarning)
            fit = replace(fit, notes=(*fit.notes, Note(warning, DataWarning)))
        return ClusterBaselineResults(self._fit, type(self)(separate.model, fit, assignment))

    def _doubt_about_proportional_hazards(self, separate: ClusterBaselines) -> str:
        """Name the terms whose change with time the clusters' baselines may not account for."""
        if self._fit.weighting is not None:  # the test does not hold
            return ""
        found, clusters = self._subgroups, self._cluster_summary
        are_apart = (
            found is not None
            and found.count == len(clusters.sizes)
            and found.are_separated_by(clusters.boundaries)
            and found.depths.min() > _EMPTY_VALLEY
        )
        # The test within clusters has too little power to find a few misplaced patients.
        tested = separate if are_apart else self
        try:
            table = proportional_hazards_test(tested._cox("breslow"), self._schema.terms, "km")
        except HazClustError:  # no terms to test, or no Cox fit to test them in
            return ""
        pvalues = table["pvalue"].iloc[:-1].sort_values()
        flagged = pvalues[pvalues < _LEVEL / max(len(pvalues), 1)]
        if flagged.empty:
            return ""
        terms = listing((f"{term} ({p_is(p)})" for term, p in flagged.items()), quote=False)
        name = flagged.index[0] if flagged.index[0].isidentifier() else "x"
        middle = np.median(self._rows.exit[self._rows.event])
        return (
            f"The test of proportional hazards flags {terms}. A baseline for each cluster mends "
            "that only if the clusters are exactly the subgroups whose baselines differ; otherwise "
            "the coefficients are biased and their intervals can miss by far. Let the effect "
            f"change with time instead, as in tvc({name}, cuts=c({middle:.3g}))."
        )
