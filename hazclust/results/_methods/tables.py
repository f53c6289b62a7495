"""A result's tables for a manuscript."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hazclust.descriptive.description import describe
from hazclust.exceptions import HazClustError
from hazclust.groups.frailty import Heterogeneity, heterogeneity
from hazclust.report.facts import facts_of
from hazclust.report.table_one import table_one
from hazclust.report.tables.labels import Labels
from hazclust.report.tables.models import Tabulated
from hazclust.results._methods.core import Core
from hazclust.results._methods.effects import NO_COVARIATES
from hazclust.results.crude import CrudeResults
from hazclust.results.table import Table


class Tables(Core):
    """Tables for a manuscript."""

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

    def _tabulated(self, alpha: float) -> Tabulated:
        estimable = self._estimable

        def thetas() -> list[Heterogeneity]:
            bounds, frailty = self.conf_int(alpha).to_numpy(), self._fit.specification.frailty
            return [
                heterogeneity(frailty, v.theta, bounds[v.position]) for v in self._fit.variances
            ]

        return Tabulated(
            self._schema,
            estimable.table(self._schema, alpha),
            estimable.joint_p,
            facts_of(self._fit, self._schema),
            [] if self._problem.cohort is None else [self._problem.cohort],
            thetas,
        )
