"""A result's hazard ratios between any settings of the covariates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from hazclust._arguments import check_alpha, read_times
from hazclust._messages import counted
from hazclust.design.new_rows.settings import MOST_DEFAULT_VALUES
from hazclust.exceptions import DataWarning, _warn
from hazclust.inference import settings as _settings
from hazclust.inference.contrasts import Comparison, interaction_p, summary_tests
from hazclust.inference.estimable import Estimable
from hazclust.problem import Problem
from hazclust.report.tables.labels import Labels
from hazclust.results._methods.tables import Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Effects(Tables):
    """What the coefficients say."""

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
        comparison, rows = _settings.contrasted(self._problem, values, reference, at, times)
        return ratios_of(self._estimable, comparison, alpha).set_axis(rows)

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
        return curve(
            self._problem, self._estimable, variable, values, reference, by, at, times, alpha
        )[0]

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
        asked = variable, values, reference, by, at, times, alpha
        n_clusters = self.n_clusters or 0
        return effect_plot(self._problem, self._estimable, asked, labels, ax, n_clusters)

    def _coefficient_tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        estimable = self._estimable
        tests = summary_tests(self._schema, estimable.test, ("statistic", "df", "pvalue"))
        return {"coefficients": estimable.withhold(self._shown_ratios(alpha)), **tests}


def ratios_of(estimable: Estimable, comparison: Comparison, alpha: float) -> pd.DataFrame:
    """Return the hazard ratios, and say why any are missing."""
    table = estimable.ratios(*comparison[:2], check_alpha(alpha))
    if count := int(estimable.lacks(comparison.matrix).sum()):
        _warn(
            f"Not estimable: {counted(count, 'hazard ratio')}, and any Wald test for interaction "
            "that involves one. A coefficient is infinite, as when one arm of a subgroup has no "
            "events. Report the counts, and test an interaction against the model without it by "
            "compare_lr_test(), or merge levels.",
            DataWarning,
        )
    return table


def curve(
    problem: Problem,
    estimable: Estimable,
    variable: str,
    values: Any,
    reference: Any,
    by: Any,
    at: Any,
    times: Any,
    alpha: float,
) -> tuple[pd.DataFrame, Any]:
    """Return the table of `hazard_ratio_curve`, and the reference value."""
    settings, reference = _settings.of_curve(problem, variable, values, reference, by, at)
    comparison = _settings.compared(problem, settings, {variable: reference}, times)
    table = ratios_of(estimable, comparison, alpha)
    if by is not None:
        table["p_interaction"] = interaction_p(estimable.test, comparison, variable, by)
    return table.set_axis(comparison.row_labels(list(settings))), reference


def effect_plot(
    problem: Problem,
    estimable: Estimable,
    asked: tuple[Any, ...],
    labels: Mapping[Any, str] | None,
    ax: Axes | None,
    n_clusters: int = 0,
) -> Figure:
    """Draw the plot of `plot_effect`, for a single or a pooled result."""
    from hazclust.report.plots.effects import FEWEST_POINTS, effect

    schema, (variable, values, reference, by, at, times, alpha) = problem.schema, asked
    settings, against = _settings.of_curve(problem, variable, values, reference, by, at)
    is_factor = variable in schema.categorical_variables
    if not is_factor and len(settings[variable]) >= FEWEST_POINTS:
        if values is None and len(settings[variable]) > MOST_DEFAULT_VALUES:
            values = _settings.refined(problem, estimable, settings, variable, against, times)
            reference = against
    elif times is not None and len(moments := read_times(times, "a hazard ratio")) >= FEWEST_POINTS:
        times = _settings.with_cuts(schema, variable, moments)
    table, against = curve(problem, estimable, variable, values, reference, by, at, times, alpha)
    with Labels(labels, [(schema, problem.cohort)], n_clusters) as words:
        return effect(table, variable, against, is_factor, by, words, alpha, ax)
