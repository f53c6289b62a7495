"""Hazard ratios and Wald tests, withheld where they rest on an infinite coefficient."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hazclust._arguments import check_alpha
from hazclust._typing import BoolArray, FloatArray
from hazclust.design.fitted_terms import columns_without_ratios
from hazclust.design.schema import Schema
from hazclust.estimation.fit import Fit
from hazclust.estimation.fitting import infinite_coefficients, model_based
from hazclust.estimation.notes import named_as_infinite
from hazclust.inference import wald
from hazclust.inference.estimates import Estimates
from hazclust.likelihood.base import Likelihood

_CANCELLED = 1e-4  # a finite contrast has less than this share of its infinite terms' variance


class Infinite(NamedTuple):
    """A fit's infinite coefficients. The covariance is not robust, so their variances are vast."""

    columns: list[int]
    covariance: FloatArray

    def affects(self, matrix: FloatArray) -> BoolArray:
        """Mark the contrasts in which they do not cancel out. They can, in another subgroup."""
        own = matrix[:, self.columns]
        if not own.any():
            return np.zeros(len(matrix), bool)
        if_independent = own**2 @ np.diag(self.covariance)[self.columns]
        return own.any(1) & ~(wald.variances(matrix, self.covariance) < _CANCELLED * if_independent)


def infinite_in(fit: Fit, likelihood: Likelihood | None) -> Infinite:
    """Find them from the likelihood or, once the rows are gone, from what the fit has kept."""
    if likelihood is not None:
        columns = list(infinite_coefficients(fit, likelihood))
        if columns and fit.options.cov_type == "robust":
            fit = model_based(fit, likelihood)
    elif fit.infinite is not None:
        columns = list(fit.infinite)
    else:  # an older file, whose only record of them is its warning
        columns = named_as_infinite(fit.notes, fit.names[: fit.specification.n_coefficients])
    return Infinite(columns, Estimates(fit).coefficients().covariance)


class Estimable(NamedTuple):
    """Single or pooled coefficients, with the infinite ones of each fit behind them."""

    coefficients: Any
    infinite: Sequence[Infinite]

    def is_not_estimable(self, matrix: FloatArray) -> BoolArray:
        """Mark the rows of matrix β that have no estimate."""
        return np.any([each.affects(matrix) for each in self.infinite], axis=0)

    def ratios(self, matrix: FloatArray, offset: FloatArray | float, alpha: float) -> pd.DataFrame:
        table = self.coefficients.ratios(matrix, offset, alpha)
        table.loc[self.is_not_estimable(matrix)] = np.nan
        return table

    def test(self, matrix: FloatArray) -> tuple[float, ...]:
        """Return the statistic, its degrees of freedom and p."""
        found: tuple[float, ...] = self.coefficients.test(matrix)
        return (np.nan, *found[1:-1], np.nan) if self.is_not_estimable(matrix).any() else found

    def joint_p(self, columns: Sequence[int]) -> float:
        """Test that these coefficients are all zero."""
        return self.test(np.eye(len(self.infinite[0].covariance))[list(columns)])[-1]

    def table(self, schema: Schema, alpha: float, is_crude: bool = False) -> pd.DataFrame:
        """Return a row for each coefficient. Those of a curve have no hazard ratio."""
        table = self.coefficients.ratios(np.eye(len(schema.names)), 0, check_alpha(alpha))
        curves = columns_without_ratios(schema, is_crude=is_crude)
        table.loc[curves, "hazard_ratio":"upper"] = np.nan
        return self.withhold(table).set_axis(list(schema.names))

    def withhold(self, table: pd.DataFrame) -> pd.DataFrame:
        """Blank a table of the coefficients. `coef` and `se` stay, to show what went wrong."""
        table.iloc[sorted({j for each in self.infinite for j in each.columns}), 2:] = np.nan
        return table
