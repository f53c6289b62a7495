"""A result's plots. Each imports matplotlib only when it is called."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hazclust._arguments import check_choice
from hazclust.diagnostics.cox_counterpart import baseline_curves
from hazclust.diagnostics.curves import cox_snell_curve, survival_by_cluster
from hazclust.diagnostics.proportional_hazards import scaled_schoenfeld, smoothed
from hazclust.exceptions import HazClustError
from hazclust.graph.silhouette import bell_curve_silhouette, silhouette_samples
from hazclust.results._diagnostics import Diagnostics
from hazclust.results._inference import Inference

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 24


class Plots(Inference, Diagnostics):
    """Each plot draws on `ax`, or on a new figure, and returns the figure."""

    def plot_hazard_ratios(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Draw a forest plot of the hazard ratios on `ax` or a new figure, and return it."""
        from hazclust.report.plots.estimates import forest

        if not self.df_model:
            raise HazClustError("The model has no covariates, and so no hazard ratios to plot.")
        return forest(self.hazard_ratios(alpha), alpha, ax)

    def plot_frailties(self, ax: Axes | None = None) -> Figure:
        """Draw each group's frailty with its 95 % interval, by rank, and return the figure."""
        from hazclust.report.plots.estimates import caterpillar

        return caterpillar(self.frailties, str(self._group_labels.name), ax)

    def plot_survival(self, ax: Axes | None = None, *, until: float | None = None) -> Figure:
        """Draw Kaplan-Meier and fitted curves by cluster, with the numbers at risk.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The numbers stand below it, so give its figure ``layout="constrained"``.
        until : float, optional
            The last time shown. By default the end of follow-up.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from hazclust.report.plots.clusters import survival

        return survival(survival_by_cluster(self._fit, self._rows, self._labels, until), ax)

    def plot_risk_scores(self, ax: Axes | None = None) -> Figure:
        """Draw the histogram of risk scores with the cluster boundaries, and return the figure."""
        from hazclust.report.plots.clusters import risk_scores

        return risk_scores(self._risks, self._labels, self._cluster_summary.boundaries, ax)

    def plot_cluster_by_group(self, ax: Axes | None = None) -> Figure:
        """Draw each group's mix of clusters, and return the figure."""
        from hazclust.report.plots.clusters import mix_by_group

        return mix_by_group(self.cluster_by_group(), str(self._group_labels.name), ax)

    def plot_silhouettes(self, ax: Axes | None = None) -> Figure:
        """Draw each patient's silhouette beside the bell-curve reference, and return the figure."""
        from hazclust.report.plots.clusters import silhouettes

        reference = bell_curve_silhouette(len(self._cluster_summary.sizes))
        if self.n_clusters == 1:
            raise HazClustError("One cluster has no silhouettes. Fit at least two.")
        return silhouettes(
            silhouette_samples(self._risks, self._labels), self._labels, reference, ax
        )

    def plot_cox_snell(self, ax: Axes | None = None) -> Figure:
        """Draw the cumulative hazard of the Cox-Snell residuals: a good fit is on the diagonal."""
        from hazclust.report.plots.checks import cox_snell

        return cox_snell(*cox_snell_curve(self._fit, self._rows), ax)

    def plot_schoenfeld(
        self, ax: Axes | None = None, *, coefficient: str | None = None, transform: str = "km"
    ) -> Figure:
        """Draw how each coefficient changes with time, from the scaled Schoenfeld residuals.

        Under proportional hazards the smooth curve is level. Like `test_proportional_hazards`, it
        rests on the fit with the Cox baseline. Terms in ``tvc()`` change already, and are left out.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            For one coefficient. By default a new figure has a panel for each.
        coefficient : str, optional
            The one to draw, by its name in ``params``.
        transform : {"km", "rank", "log", "identity"}
            The scale of the time axis.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from hazclust.report.plots.time import schoenfeld

        steady = np.flatnonzero(~self._fit.specification.is_changing)
        columns = {self._fit.names[j]: int(j) for j in steady}
        if not columns:
            raise HazClustError(
                "The model has no covariates outside tvc() whose effect could be drawn."
            )
        if coefficient is not None:
            check_choice("coefficient", coefficient, columns)
            columns = {coefficient: columns[coefficient]}
        if len(columns) > (_MOST_PANELS if ax is None else 1):
            raise HazClustError(
                f"There is no room for {len(columns)} panels. Name one, as in "
                f'coefficient="{next(iter(columns))}".'
            )
        residuals = scaled_schoenfeld(self._cox("breslow"), transform)
        return schoenfeld(
            residuals, {name: smoothed(residuals, j) for name, j in columns.items()}, ax
        )

    def plot_baseline(self, ax: Axes | None = None, *, until: float | None = None) -> Figure:
        """Draw the cumulative baseline hazard over that of the same model with the Cox baseline.

        Both are for a patient with the average covariates and a frailty of 1. A parametric
        baseline of the right shape follows the steps. A Cox fit draws its steps alone. The band
        takes the coefficients and frailties as known, since their errors move both curves alike.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure.
        until : float, optional
            The last time shown. By default the end of follow-up.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from hazclust.report.plots.time import baselines

        curves = baseline_curves(self._fit, self._cox("efron").fit, self._rows, until)
        return baselines(
            curves, self._fit.specification.baseline_name, self._schema.stratum_labels, ax
        )

    def plot_convergence(self, ax: Axes | None = None) -> Figure:
        """Draw the changes that the stopping rules watch, by iteration, and return the figure."""
        from hazclust.report.plots.checks import convergence

        self._fit.require_clusters()
        options = self._fit.options
        return convergence(self.history, (options.tol_loglike, options.tol_similarity), ax)
