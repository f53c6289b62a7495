"""A result's checks of the model. Each plot imports matplotlib only when it is called."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hazclust._arguments import check_choice
from hazclust._limits import check_strata_count
from hazclust.design.advice.split_rows import rows_seem_split
from hazclust.design.fitted_terms import columns_without_ratios
from hazclust.design.new_rows.by import labels_by
from hazclust.diagnostics.baseline_curves import baseline_curves
from hazclust.diagnostics.curves import cox_snell_curve, survival_by_cluster, up_to_first_event
from hazclust.diagnostics.proportional_hazards import (
    proportional_hazards_test,
    scaled_schoenfeld,
    smoothed,
)
from hazclust.diagnostics.residuals import residuals
from hazclust.exceptions import DataWarning, HazClustError, _warn
from hazclust.nonparametric.small_risk_sets import warn_of_small_risk_sets
from hazclust.prediction.predictor import hazards_of
from hazclust.report.tables.labels import Labels
from hazclust.results._methods.core import Core

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 24
_USE_TVC = "Fit tvc(x, cuts=c(...)), whose summary has a robust test that x's effect is constant."


class Diagnostics(Core):
    """Residuals, tests of the assumptions, and plots of the fit."""

    def residuals(self, kind: str = "martingale") -> pd.Series:
        r"""Return the residuals of the rows used, given each group's predicted frailty.

        Parameters
        ----------
        kind : {"martingale", "deviance", "cox_snell"}
            The Cox-Snell residual is a row's expected number of events while at risk, and the
            martingale residual the observed number less that.

        Returns
        -------
        pandas.Series

        Notes
        -----
        The Cox-Snell residual is :math:`r = \hat u_g H_0(y; \psi) \exp(x'\beta)`, with :math:`H_0`
        taken from entry to exit. The martingale residual is :math:`m = \delta - r`, and the
        deviance residual :math:`\mathrm{sign}(m) \sqrt{-2 (m + \delta \log r)}`.

        References
        ----------
        Therneau, T. M., Grambsch, P. M. and Fleming, T. R. (1990). Martingale-based residuals for
        survival models. Biometrika.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> result.residuals("deviance").head(3).round(2).tolist()
        [-1.34, -0.88, -1.21]
        """
        return self._by_row(residuals(self._fit, self._rows, kind), kind)

    def test_proportional_hazards(self, transform: str = "km") -> pd.DataFrame:
        r"""Test whether each term's hazard ratio changes with time, as R's ``cox.zph`` does.

        Parameters
        ----------
        transform : {"km", "rank", "log", "identity"}
            The function of time along which a change is sought.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``pvalue`` for each term, and a ``GLOBAL`` row.

        Notes
        -----
        It is the score test of ξ = 0 in :math:`\beta(t) = \beta + \xi g(t)`, where g is the
        transform. It is made in the same model with the Cox baseline, so a baseline of the wrong
        shape is not mistaken for a changing effect. If it rejects, see ``tvc()``. The frailty's
        variance θ is held at its estimate.

        References
        ----------
        Grambsch, P. M. and Therneau, T. M. (1994). Proportional hazards tests and diagnostics based
        on weighted residuals. Biometrika.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> result.test_proportional_hazards().round(2)
                statistic  df  pvalue
        term
        age          0.32   1    0.57
        gender       0.45   1    0.50
        GLOBAL       0.75   2    0.69
        """
        self._fit.require("likelihood", "The score test of proportional hazards", _USE_TVC)
        self._warn_if_dependent("The test of proportional hazards")
        return proportional_hazards_test(self._cox("breslow"), self._schema.terms, transform)

    def plot_survival(
        self,
        ax: Axes | None = None,
        *,
        start: float | None = None,
        until: float | None = None,
        by: Any = None,
        bands: bool = False,
        cumulative_risk: bool = False,
        labels: Mapping[Any, str] | None = None,
    ) -> Figure:
        """Draw Kaplan-Meier and fitted curves by cluster or variable, with the numbers at risk.

        Where a patient has several events, the curves and the numbers end at their first.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The numbers stand below it, so give its figure ``layout="constrained"``.
        start : float, optional
            Draw survival from this time on, among those still free of the event. With delayed
            entry, that leaves out early events among very few at risk.
        until : float, optional
            The last time shown. By default the end of follow-up.
        by : str or array_like, optional
            The name of one of the model's variables or of its groups, or a value for each row, such
            as ``data["arm"]``. By default the clusters, or one curve if there are none. With
            ``id``, a patient's first row counts.
        bands : bool
            Shade pointwise 95 % intervals around the Kaplan-Meier curves. They are Greenwood's, on
            the log(−log) scale, and take the patients as independent.
        cumulative_risk : bool
            Draw the share who have had the event, which is 1 − survival.
        labels : mapping, optional
            Plain words for the variable and its levels, as for `regression_table`. The clusters
            are named as in ``{("cluster", 1): "Low"}``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from hazclust.report.plots.survival import survival

        rows, n_clusters = self._rows, self._n_clusters
        with Labels(labels, [(self._schema, rows)], n_clusters) as words:
            if by is None and not n_clusters:
                codes, names, title = np.zeros(self.n_patients, int), ["All patients"], ""
            elif by is None or (
                isinstance(by, str) and by == "cluster" and by not in rows.variables
            ):
                codes, title = self._labels, words.of_term("cluster") or ""
                names = [
                    words.level("cluster", i, f"Cluster {i}") for i in range(1, n_clusters + 1)
                ]
            else:
                codes, levels, name = labels_by(by, rows, self._schema)
                names, title = [words.level(name, level) for level in levels], words.name(name)
        curves = survival_by_cluster(self._fit, rows, codes, until, start)[: len(names)]
        counts = up_to_first_event(rows)
        by_row = np.where(counts, rows.to_rows(codes), -1)
        warn_of_small_risk_sets(rows, by_row, names, start, until, "plot_survival")
        if rows.patient is None and rows_seem_split(rows):
            _warn(
                "Rows begin where others end, but without id= each counts as a patient. If a "
                "patient can have several events, these are then no curves of the risk of a first. "
                'Name the column of the patients in the model, as in id="patient".',
                DataWarning,
            )
        are_steps, events_recur = hazards_of(self._fit).is_step, not counts.all()
        return survival(curves, names, title, bands, cumulative_risk, ax, are_steps, events_recur)

    def plot_cox_snell(self, ax: Axes | None = None) -> Figure:
        """Draw the cumulative hazard of the Cox-Snell residuals: a good fit is on the diagonal."""
        from hazclust.report.plots.checks import cox_snell

        return cox_snell(*cox_snell_curve(self._fit, self._rows), ax)

    def plot_schoenfeld(
        self, ax: Axes | None = None, *, coefficient: str | None = None, transform: str = "km"
    ) -> Figure:
        """Draw how each coefficient changes with time, from the scaled Schoenfeld residuals.

        Under proportional hazards the smooth curve is flat. Like `test_proportional_hazards`, it
        rests on the fit with the Cox baseline. Terms in ``tvc()`` change already, and are left out.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            It takes one coefficient: the first, if none is named. By default a new figure has
            a panel for each.
        coefficient : str, optional
            The one to draw, by its name in ``params``.
        transform : {"km", "rank", "log", "identity"}
            The scale of the time axis.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from hazclust.report.plots.checks import schoenfeld

        self._fit.require("likelihood", "The smooth of the Schoenfeld residuals", _USE_TVC)
        constant = np.flatnonzero(~self._fit.specification.is_time_varying)
        columns = {self._fit.names[j]: int(j) for j in constant}
        if not columns:
            raise HazClustError(
                "The model has no covariates outside tvc() whose effect could be drawn."
            )
        if coefficient is None and ax is not None:
            coefficient = next(iter(columns))
        if coefficient is not None:
            check_choice("coefficient", coefficient, columns)
            columns = {coefficient: columns[coefficient]}
        if len(columns) > _MOST_PANELS:
            raise HazClustError(
                f"There is no room for {len(columns)} panels. Name one, as in "
                f'coefficient="{next(iter(columns))}".'
            )
        residuals = scaled_schoenfeld(self._cox("breslow"), transform)
        curves = {name: smoothed(residuals, j) for name, j in columns.items()}
        return schoenfeld(residuals, curves, columns_without_ratios(self._schema), ax)

    def plot_baseline(
        self, ax: Axes | None = None, *, start: float | None = None, until: float | None = None
    ) -> Figure:
        """Draw the cumulative baseline hazard over that of the same model with the Cox baseline.

        Both are for a patient with the average covariates and a frailty of 1. A parametric
        baseline of the right shape follows the steps. A Cox fit draws its steps alone. The band
        takes the coefficients and frailties as known, since their errors move both curves alike.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure.
        start, until : float, optional
            The time from which the hazard is summed, and the last time shown. By default the start
            and the end of follow-up.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from hazclust.report.plots.checks import baselines

        rows, strata = self._rows, self._schema.stratum_labels
        check_strata_count(len(strata), "plot_baseline()")
        curves = baseline_curves(self._fit, self._cox("efron").fit, rows, until, start)
        by_row = rows.stratum_or_zero
        warn_of_small_risk_sets(rows, by_row, strata or [""], start, until, "plot_baseline")
        return baselines(curves, self._fit.specification.baseline_name, strata, ax)
