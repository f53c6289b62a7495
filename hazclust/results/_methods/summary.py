"""The numbers of a result's summary."""

from typing import Any

import numpy as np
import pandas as pd

from hazclust._keywords import reject_unknown_keywords
from hazclust.clusters import tables as cluster_tables
from hazclust.design.advice.time_varying_covariates import (
    describe_time_varying,
    time_varying_covariates,
)
from hazclust.graph.cuts.silhouette import bell_curve_silhouette
from hazclust.groups.frailty import frailty_measures
from hazclust.inference.contrasts import summary_tests
from hazclust.inference.likelihood_ratio import frailty_test
from hazclust.report.facts import facts_of, model_table
from hazclust.report.summarise import summarise
from hazclust.report.summary import Summary
from hazclust.results._methods.core import Core


class Summarising(Core):
    """The summary."""

    def summary(self, *, alpha: float = 0.05, title: str | None = None, **unknown: Any) -> Summary:
        """Return the summary, which prints as text and also comes as HTML, LaTeX and frames.

        Parameters
        ----------
        alpha : float
            0.05 gives 95 % intervals.
        title : str, optional
            In place of the usual first line.

        Returns
        -------
        Summary

        Notes
        -----
        Beside θ stand two measures of it. Kendall's τ is the rank correlation of the event times of
        two like patients in one group. The median hazard ratio is the median, over pairs of groups,
        of the higher frailty divided by the lower.

        References
        ----------
        Duchateau, L. and Janssen, P. (2008). The Frailty Model. Springer.

        Austin, P. C., Wagner, P. and Merlo, J. (2017). The median hazard ratio: a useful measure of
        variance and general contextual effects in multilevel survival analysis. Statistics in
        Medicine.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> result.summary().tables["frailty"].round(2)
                             estimate    se  lower  upper
        theta                    0.13  0.07   0.05   0.38
        kendall_tau              0.06   NaN   0.02   0.16
        median_hazard_ratio      1.43   NaN   1.23   1.86
        """
        if {"yname", "xname"} & set(unknown):
            raise TypeError(
                "summary() takes its names from the formula. For other names, use "
                "summary2(yname=, xname=)."
            )
        reject_unknown_keywords("summary", unknown, ("alpha", "title"))
        fit, schema, rows = self._fit, self._schema, self._problem.cohort
        bounds, estimable = self.conf_int(alpha), self._estimable
        columns = {"estimate": self.params, "se": self.bse, "lower": bounds[0], "upper": bounds[1]}
        estimates = pd.DataFrame(columns)
        frailty_tests = {
            variance.name: frailty_test(fit, variance.level)
            for variance in fit.variances
            if not np.isnan(fit.loglike_at_zero(variance.level))
        }
        reference = self.n_clusters and bell_curve_silhouette(self.n_clusters)
        baseline = estimates.iloc[fit.specification.baseline_block]
        tables = {
            "model": model_table(fit, schema, frailty_tests, reference),
            "coefficients": estimable.table(schema, alpha),
            **summary_tests(schema, estimable.test, ("statistic", "df", "pvalue")),
            "baseline": baseline.set_axis(self.baseline_params.index),
        }
        if fit.variances:
            thetas = estimates.iloc[list(fit.specification.theta_positions)]
            tables["frailty"] = frailty_measures(fit.specification, thetas)
        subgroups, time_varying = None, ""
        if fit.clusters is not None:
            tables["clusters"], subgroups = cluster_tables.overview(fit.clusters), self._subgroups
            if rows is not None:
                time_varying = describe_time_varying(time_varying_covariates(rows, schema))
        facts = facts_of(fit, schema)
        return summarise(
            [fit],
            schema,
            facts,
            tables,
            alpha,
            title,
            subgroups=subgroups,
            time_varying=time_varying,
        )
