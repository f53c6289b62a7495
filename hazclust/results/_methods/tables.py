"""A result's tables for a manuscript, and their forest plot."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hazclust.descriptive.description import describe
from hazclust.exceptions import HazClustError
from hazclust.inference.contrasts import Coefficients
from hazclust.inference.estimable import Estimable
from hazclust.report.table_one import table_one
from hazclust.report.tables.labels import Labels
from hazclust.report.tables.models import Tabulated, facts_of
from hazclust.report.tables.rows import effect_rows, labels_for
from hazclust.results._methods.inference import Inference
from hazclust.results.crude import CrudeResults
from hazclust.results.table import Table, named_models

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NO_COVARIATES = "The model has no covariates, and so no hazard ratios."


class Tables(Inference):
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
        self._require_covariates()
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
        with Labels(labels, [(self._schema, self._rows)], self.n_clusters or 0) as words:
            return Table(table_one(description, facts_of(self._fit, self._schema), words))

    def plot_hazard_ratios(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        labels: Mapping[Any, str] | None = None,
        models: Mapping[str, Any] | None = None,
    ) -> Figure:
        """Draw a forest plot, with the rows and counts of `regression_table`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; give its figure ``layout="constrained"``. By default a new figure.
        alpha : float
            0.05 gives 95 % intervals.
        labels : mapping, optional
            As for `regression_table`.
        models : mapping, optional
            Several models by name, as in ``{"Crude": result.crude(), "Adjusted": result}``. This
            result is drawn last if it is not among them.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return forest_of(self, models, ax, alpha, labels)

    def _require_covariates(self) -> None:
        if not self.df_model:
            raise HazClustError(_NO_COVARIATES)

    @property
    def _coefficients(self) -> Coefficients:
        own = slice(self.df_model)
        covariance = self._estimates.covariance().to_numpy()
        return Coefficients(self._estimates.values[own], covariance[own, own])

    @property
    def _estimable(self) -> Estimable:
        return Estimable(self._coefficients, [self._infinite])

    def _tabulated(self, alpha: float) -> Tabulated:
        ratios, estimable = self._shown_ratios(alpha), self._estimable

        def thetas() -> list[tuple[float, ...]]:
            bounds = self.conf_int(alpha).to_numpy()[self._baseline_part.stop :]
            return [(theta, *own) for theta, own in zip(self._fit.thetas, bounds, strict=True)]

        return Tabulated(
            self._schema,
            estimable.withhold(ratios),
            estimable.joint_p,
            facts_of(self._fit, self._schema),
            [] if self._problem.cohort is None else [self._problem.cohort],
            thetas,
        )


def forest_of(
    own: Any, models: Any, ax: Axes | None, alpha: float, labels: Mapping[Any, str] | None
) -> Figure:
    """Draw the plot of `plot_hazard_ratios`, for a single or a pooled result."""
    from hazclust.report.plots.estimates import forest

    named = named_models(own if models is None else models)
    if not any(model is own for model in named.values()):
        named["This model"] = own
    tabulated = [model._tabulated(alpha) for model in named.values()]
    if not any(model.schema.names for model in tabulated):
        raise HazClustError(_NO_COVARIATES)
    unit = " or ".join(sorted({model.facts.unit.lower() for model in tabulated}))
    with labels_for(labels, tabulated) as words:
        rows = effect_rows(tabulated, words)
    events = "All events" if any(model.events_recur for model in tabulated) else "Events"
    return forest(rows, list(named), alpha, ax, f"{events}/{unit}")
