"""A pooled result's hazard ratios, as tables and plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hazclust._arguments import check_alpha
from hazclust.design.fitted_terms import columns_without_ratios
from hazclust.design.schema import Schema
from hazclust.imputation.rubin import PooledCoefficients
from hazclust.inference.estimable import Estimable
from hazclust.inference.settings import contrasted
from hazclust.problem import Problem
from hazclust.results._methods.effects import curve, effect_plot, ratios_of
from hazclust.results._methods.tables import forest_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PooledEffects:
    """What the pooled coefficients say."""

    _problem: Problem  # of the first imputation
    _schema: Schema
    _coefficients: PooledCoefficients
    _each: Sequence[Any]  # the results

    @property
    def _estimable(self) -> Estimable:
        return Estimable(self._coefficients, [each._infinite for each in self._each])

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the summary's table of coefficients.

        Parameters
        ----------
        alpha : float
            0.05 gives 95 % intervals.

        Returns
        -------
        pandas.DataFrame
            The columns of `HazClustResults.hazard_ratios`, with ``t`` in place of ``z``, and then
            ``df`` and ``fmi``. The coefficients of a curve have NaN for a ratio: see `contrast`.
        """
        names = list(self._schema.names)
        table = self._coefficients.ratios(np.eye(len(names)), 0, check_alpha(alpha))
        table.loc[columns_without_ratios(self._schema), "hazard_ratio":"upper"] = np.nan
        return self._estimable.withhold(table).set_axis(names)

    def contrast(
        self,
        values: Mapping[str, Any],
        reference: Mapping[str, Any],
        at: Mapping[str, Any] | None = None,
        times: Any = None,
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the pooled hazard ratio between two patients of one group.

        Parameters
        ----------
        values, reference, at, times, alpha
            As for `HazClustResults.contrast`.

        Returns
        -------
        pandas.DataFrame
            The columns of `hazard_ratios`. Each row has its own degrees of freedom.
        """
        comparison, rows = contrasted(self._problem, values, reference, at, times)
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
        """Return a pooled `contrast` for each value of a variable, against one reference value.

        The arguments are those of `HazClustResults.hazard_ratio_curve`. The default values come
        from the first imputation, and ``p_interaction`` is from the F test called D1.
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
        """Draw the pooled curve, with the arguments of `HazClustResults.plot_effect`."""
        asked = variable, values, reference, by, at, times, alpha
        return effect_plot(self._problem, self._estimable, asked, labels, ax)

    def plot_hazard_ratios(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        labels: Mapping[Any, str] | None = None,
        models: Mapping[str, Any] | None = None,
    ) -> Figure:
        """Draw a forest plot, with the arguments of `HazClustResults.plot_hazard_ratios`."""
        return forest_of(self, models, ax, alpha, labels)
