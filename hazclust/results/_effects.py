"""A result's effects, as tables and plots."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hazclust.exceptions import HazClustError
from hazclust.inference.wald import constancy_constraints
from hazclust.results._inference import Inference

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Effects(Inference):
    """What the coefficients say."""

    def plot_hazard_ratios(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Draw a forest plot of the hazard ratios on `ax` or a new figure, and return it."""
        from hazclust.report.plots.estimates import forest

        if not self.df_model:
            raise HazClustError("The model has no covariates, and so no hazard ratios to plot.")
        return forest(self.hazard_ratios(alpha), alpha, ax)

    def _coefficient_tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        tables = {"coefficients": self.hazard_ratios(alpha)}
        return tables | {"constancy": self._constancy()} if self._schema.timing else tables

    def _constancy(self) -> pd.DataFrame:
        """Return Wald's test that the effect is constant, for each tvc term."""
        schema, rows = self._schema, {}
        for term, matrix in constancy_constraints(
            schema.terms, schema.timing, self.df_modelwc
        ).items():
            try:
                test = self.wald_test(matrix)
                rows[term] = test.statistic, len(matrix), float(test.pvalue)
            except HazClustError:  # a fit without standard errors still has a summary
                rows[term] = np.nan, len(matrix), np.nan
        return pd.DataFrame(rows.values(), list(rows), ["statistic", "df", "pvalue"])
