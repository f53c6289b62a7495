"""A result's summary, and its tables for a manuscript."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from hazclust._keywords import reject_unknown_keywords
from hazclust.clusters import tables as cluster_tables
from hazclust.descriptive.description import describe
from hazclust.design.advice.time_varying_covariates import (
    describe_time_varying,
    time_varying_covariates,
)
from hazclust.exceptions import HazClustError
from hazclust.graph.cuts.silhouette import bell_curve_silhouette
from hazclust.groups.frailty import frailty_measures
from hazclust.inference.contrasts import summary_tests
from hazclust.inference.likelihood_ratio import frailty_test
from hazclust.report.facts import Tabulated, facts_of, model_table
from hazclust.report.summarise import summarise
from hazclust.report.summary import Summary
from hazclust.report.table_one import table_one
from hazclust.report.tables.labels import Labels
from hazclust.results._methods.core import Core
from hazclust.results._methods.effects import NO_COVARIATES
from hazclust.results.crude import CrudeResults
from hazclust.results.table import Table


class Tables(Core):
    """The summary and other tables."""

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
        estimates, estimable = self._with_limits(alpha), self._estimable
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
            tables["frailty"] = frailty_measures(fit.specification, estimates)
        subgroups, time_varying = None, ""
        if fit.clusters is not None:
            tables["clusters"], subgroups = cluster_tables.overview(fit.clusters), self._subgroups
            if rows is not None:
                time_varying = describe_time_varying(time_varying_covariates(rows, schema))
        facts = facts_of(fit, schema)
        return summarise([fit], schema, facts, tables, alpha, title, subgroups, time_varying)

    def crude(self) -> CrudeResults:
        """Fit each variable alone, on the same rows and with the same groups.

        The baseline, frailty, strata, offset and kind of standard error stay as they are, and there
        is no penalty. The terms of one curve stay together, and an interaction is fitted with its
        own main effects.

        Returns
        -------
        CrudeResults
            For `regression_table` and `plot_hazard_ratios`. It prints as such a table, and has
            ``hazard_ratios()``.
        """
        if not self.df_model:
            raise HazClustError(NO_COVARIATES)
        return CrudeResults(self._fit, self._schema, self._rows)

    def table_one(
        self, by: Any = None, data: Any = None, labels: Mapping[Any, str] | None = None
    ) -> Table:
        """Describe the patients of the fit, with standardised differences between any subgroups.

        Parameters
        ----------
        by : str or array_like, optional
            ``"cluster"``, the name of a column of the model or of `data`, or a value for each row.
        data : pandas.DataFrame, optional
            More columns to describe, on the index of the frame that was fitted. Those of the groups
            and the ids are left out, and durations are shown in days. The frame is refused if the
            columns that it shares with the fit show it to hold other patients, or another order.
        labels : mapping, optional
            As for `regression_table`.

        Returns
        -------
        Table

        Notes
        -----
        With ``id=``, a patient's values are those of their first row. The standardised difference
        divides the gap between two means by the root of the mean of the two variances; for a factor
        it is the Mahalanobis distance between the shares. With more than two subgroups the table
        gives the largest over all pairs.
        """
        clusters = (
            self._labels if isinstance(by, str) and by == "cluster" and self.n_clusters else None
        )
        description = describe(self._rows, self._schema, data, by, clusters)
        with Labels(labels, [(self._schema, self._rows)], self._n_clusters) as words:
            return Table(table_one(description, facts_of(self._fit, self._schema), words))

    def _with_limits(self, alpha: float) -> pd.DataFrame:
        lower, upper = self.conf_int(alpha).to_numpy().T
        return pd.DataFrame(
            {"estimate": self.params, "se": self.bse, "lower": lower, "upper": upper}
        )

    def _tabulated(self, alpha: float) -> Tabulated:
        estimable = self._estimable
        return Tabulated(
            self._schema,
            estimable.table(self._schema, alpha),
            estimable.joint_p,
            facts_of(self._fit, self._schema),
            [] if self._problem.cohort is None else [self._problem.cohort],
            cache(lambda: frailty_measures(self._fit.specification, self._with_limits(alpha))),
        )
