"""Hazard ratios and their plots, for single, pooled and cluster-baseline results."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from hazclust._arguments import check_alpha, read_times
from hazclust._messages import counted
from hazclust.design.new_rows.settings import MOST_DEFAULT_VALUES
from hazclust.exceptions import DataWarning, HazClustError, _warn
from hazclust.inference.contrasts import Comparison, interaction_p
from hazclust.inference.estimable import Estimable
from hazclust.inference.settings import (
    compare_settings,
    contrast_settings,
    curve_settings,
    refined_grid,
    times_with_cuts,
)
from hazclust.problem import Problem
from hazclust.report.facts import Tabulated
from hazclust.report.tables.labels import Labels
from hazclust.report.tables.rows import effect_rows, labels_for
from hazclust.results.table import named_models

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NO_COVARIATES = "The model has no covariates, and so no hazard ratios."


class Effects(ABC):
    """What the coefficients say. The class supplies the members that come first."""

    @property
    @abstractmethod
    def _problem(self) -> Problem:
        """The coding of the covariates, and any rows from which to take their default values."""

    @property
    @abstractmethod
    def _estimable(self) -> Estimable:
        """The coefficients and their covariance."""

    @property
    def _n_clusters(self) -> int:
        """The number of clusters that ``labels`` may name."""
        return 0

    @abstractmethod
    def _tabulated(self, alpha: float) -> Tabulated:
        """Return the model as `regression_table` and the forest plot read it."""

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the summary's table of coefficients.

        Parameters
        ----------
        alpha : float
            0.05 gives 95 % intervals.

        Returns
        -------
        pandas.DataFrame
            The columns of `HazClustResults.hazard_ratios`. A pooled result has ``t`` in place of
            ``z``, and then ``df`` and ``fmi``. An infinite coefficient has NaN for a ratio, and so
            have those of a curve: see `contrast`.
        """
        return self._estimable.table(self._problem.schema, alpha)

    def contrast(
        self,
        values: Mapping[str, Any],
        reference: Mapping[str, Any],
        at: Mapping[str, Any] | None = None,
        times: Any = None,
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        r"""Return the hazard ratio between two patients of one group, who are otherwise alike.

        Parameters
        ----------
        values, reference : mapping
            The two patients' values of the same columns, as in the data: ``{"age": 90}``.
        at : mapping, optional
            A value, or a list of them, for each column that those interact with. None is assumed.
        times : float or sequence of float, optional
            When to take an effect in ``tvc()``. One with cuts has by default a row for each period.
        alpha : float
            0.05 gives 95 % intervals.

        Returns
        -------
        pandas.DataFrame
            The columns of `hazard_ratios`, with a row for each value in `at` and each time.

        Notes
        -----
        With d the difference between the two rows of the design, and V the coefficients'
        covariance, the log hazard ratio is :math:`d'\beta` plus any difference in the offset, and
        its variance is :math:`d'Vd`.

        References
        ----------
        Harrell, F. E. (2015). Regression Modeling Strategies. Springer.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> table = result.contrast({"age": 90}, {"age": 70})
        >>> table[["hazard_ratio", "lower", "upper"]].round(1)
                        hazard_ratio  lower  upper
        contrast
        age = 90 vs 70           3.2    2.4    4.3
        """
        settings, label = contrast_settings(self._problem.schema, values, reference, at)
        comparison = compare_settings(self._problem, settings, reference, times)
        rows = comparison.row_labels(list(at or ()), label)
        return _ratios(self._estimable, comparison, alpha).set_axis(rows)

    def hazard_ratio_curve(
        self,
        variable: str,
        values: Sequence[Any] | None = None,
        reference: Any = None,
        by: str | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        times: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the hazard ratio of each value of a variable, against one reference value.

        Parameters
        ----------
        variable : str
            A column that the model uses, in whatever terms.
        values : sequence, optional
            By default all that occur, if few, or a grid from the 1st to the 99th percentile.
        reference : optional
            By default a factor's reference level, the first of `values`, or the grid's median.
        by : str, optional
            A column that the variable interacts with. Each of its values is a subgroup; for a
            measurement, list them in `at`.
        at, times, alpha
            As for `contrast`.

        Returns
        -------
        pandas.DataFrame
            The columns of `hazard_ratios`. The reference has the ratio 1, and no ``z`` or ``p``.
            With `by` there is also ``p_interaction``. A ratio or a test that rests on an infinite
            coefficient is NaN, with a warning.

        Notes
        -----
        Each row is a `contrast`, so the intervals are pointwise. ``p_interaction`` is Wald's test
        that the ratios returned are the same in all subgroups, at that row's time and `at`.

        References
        ----------
        Harrell, F. E. (2015). Regression Modeling Strategies. Springer.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> result.hazard_ratio_curve("age", [70, 80, 90])["hazard_ratio"].round(1).tolist()
        [1.0, 1.8, 3.2]
        """
        problem, estimable = self._problem, self._estimable
        settings, reference = curve_settings(problem, variable, values, reference, by, at)
        comparison = compare_settings(problem, settings, {variable: reference}, times)
        table = _ratios(estimable, comparison, alpha)
        if by is not None:
            table["p_interaction"] = interaction_p(estimable.test, comparison, variable, by)
        return table.set_axis(comparison.row_labels(list(settings)))

    def plot_effect(
        self,
        variable: str,
        values: Sequence[Any] | None = None,
        reference: Any = None,
        by: str | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        times: Any = None,
        alpha: float = 0.05,
        labels: Mapping[Any, str] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw `hazard_ratio_curve`: curves with bands, or for a factor a forest plot.

        Parameters
        ----------
        variable, values, reference, by, at, times, alpha
            As for `hazard_ratio_curve`. One value at five or more times is drawn against time.
        labels : mapping, optional
            As for `regression_table`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from hazclust.report.plots.effects import FEWEST_POINTS, effect

        problem, schema = self._problem, self._problem.schema
        settings, against = curve_settings(problem, variable, values, reference, by, at)
        is_factor = variable in schema.categorical_variables
        if not is_factor and len(settings[variable]) >= FEWEST_POINTS:
            if values is None and len(settings[variable]) > MOST_DEFAULT_VALUES:
                estimable, reference = self._estimable, against
                values = refined_grid(problem, estimable, settings, variable, against, times)
        elif times is not None:
            time_values = read_times(times, "a hazard ratio")
            if len(time_values) >= FEWEST_POINTS:
                times = times_with_cuts(schema, variable, time_values)
        table = self.hazard_ratio_curve(
            variable, values, reference, by, at=at, times=times, alpha=alpha
        )
        with Labels(labels, [(schema, problem.cohort)], self._n_clusters) as words:
            return effect(table, variable, against, is_factor, by, words, alpha, ax)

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
        from hazclust.report.plots.forest import forest

        named = named_models(self if models is None else models)
        if not any(model is self for model in named.values()):
            named["This model"] = self
        tabulated = [model._tabulated(alpha) for model in named.values()]
        if not any(model.schema.names for model in tabulated):
            raise HazClustError(NO_COVARIATES)
        unit = " or ".join(sorted({model.facts.unit.lower() for model in tabulated}))
        with labels_for(labels, tabulated) as words:
            rows = effect_rows(tabulated, words)
        events = "All events" if any(model.events_recur for model in tabulated) else "Events"
        return forest(rows, list(named), alpha, ax, f"{events}/{unit}")


def _ratios(estimable: Estimable, comparison: Comparison, alpha: float) -> pd.DataFrame:
    """Return the hazard ratios, and say why any are missing."""
    table = estimable.ratios(comparison.matrix, comparison.offset, check_alpha(alpha))
    if count := int(estimable.is_not_estimable(comparison.matrix).sum()):
        _warn(
            f"Not estimable: {counted(count, 'hazard ratio')}, and any Wald test for interaction "
            "that involves one. A coefficient is infinite, as when one arm of a subgroup has no "
            "events. Report the counts, and test an interaction against the model without it by "
            "compare_lr_test(), or merge levels.",
            DataWarning,
        )
    return table
