"""Rubin's rules, for single estimates and for several together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from hazclust._numerics.intervals import critical
from hazclust._typing import FloatArray
from hazclust.inference import wald
from hazclust.inference.contrasts import Coefficients, ratio_table

_MIN_SHARE = 1e-4  # as in R's mice; it keeps the degrees of freedom finite


class Pooled(NamedTuple):
    """Estimates over the imputations, each with its own t distribution."""

    estimate: FloatArray
    error: FloatArray
    df: FloatArray
    fmi: FloatArray

    def bounds(self, alpha: float) -> FloatArray:
        """Return the lower bounds, and then the upper."""
        half_width = critical(alpha, self.df) * self.error
        return np.array([self.estimate - half_width, self.estimate + half_width])


def combine(estimates: FloatArray, variances: FloatArray, df_complete: float) -> Pooled:
    """Pool arrays that have a row for each imputation."""
    m = len(estimates)
    added = (1 + 1 / m) * estimates.var(0, ddof=1)
    total = variances.mean(0) + added
    share = added / np.where(total == 0, 1.0, total)
    df = barnard_rubin(share, m, df_complete)
    return Pooled(estimates.mean(0), np.sqrt(total), df, share + (1 - share) * 2 / (df + 3))


def barnard_rubin(share: FloatArray, m: int, df_complete: float) -> FloatArray:
    """Return the degrees of freedom, given the share of the variance that imputation adds."""
    share = np.maximum(share, _MIN_SHARE)
    with np.errstate(divide="ignore"):
        return 1 / (share**2 / (m - 1) + 1 / ((1 - share) * _adjusted(df_complete)))


def _adjusted(df_complete: float) -> float:
    return df_complete * (1 - 2 / (df_complete + 3))


def d1_denominator(increase: float, k: int, m: int, df_complete: float) -> float:
    """Return the second degrees of freedom of D1, for k constraints.

    They are Reiter's (2007) where his expansion exists. Elsewhere they are (k + 1)/2 times Barnard
    and Rubin's, so that the test of one coefficient is its t test.
    """
    t, v = k * (m - 1), _adjusted(df_complete)
    if k > 1 and t > 4:
        a = increase * t / (t - 2)
        b = 1 + a
        near, far = v - 2 * b, v - 4 * b
        if far > 0:
            series = near / b**2 + 4 / b + 4 / near + (8 * near / b + 8) / far + 16 * near / far**2
            return 4 + far / (1 + a**2 * series / (t - 4))
    df = barnard_rubin(np.array(increase / (1 + increase)), m, df_complete)
    return min((k + 1) / 2 * float(df), v)


class PooledCoefficients(NamedTuple):
    """The coefficients of each imputation, to be pooled in any linear combination."""

    each: Sequence[Coefficients]
    df_complete: float

    def ratios(self, matrix: FloatArray, offset: FloatArray | float, alpha: float) -> pd.DataFrame:
        """Return exp(matrix β + offset), in the columns of the pooled `hazard_ratios`."""
        estimates = np.array([matrix @ own.values + offset for own in self.each])
        variances = np.array([wald.variances(matrix, own.covariance) for own in self.each])
        found = combine(estimates, np.maximum(variances, 0), self.df_complete)
        table = ratio_table(found.estimate, found.error, found.df, alpha)
        return table.rename(columns={"z": "t"}).assign(df=found.df, fmi=found.fmi)

    def test(self, matrix: FloatArray) -> tuple[float, int, float, float]:
        """Return D1, its two degrees of freedom and p, for matrix β = 0."""
        matrix = _independent_rows(matrix, np.sqrt(np.diag(self.each[0].covariance)))
        if not len(matrix):
            return np.nan, 0, np.nan, np.nan
        m, k = len(self.each), len(matrix)
        estimates = np.array([matrix @ own.values for own in self.each])
        within = np.mean(
            [wald.covariance_of(matrix, own.covariance, matrix) for own in self.each], axis=0
        )
        mean = estimates.mean(0)
        chi_square = Coefficients(mean, within).test(np.eye(k))[0]
        # A mean of singular covariances can have full rank, yet be far too small in a direction.
        if np.isnan([chi_square, *(own.test(matrix)[0] for own in self.each)]).any():
            return np.nan, k, np.nan, np.nan
        errors = np.sqrt(np.diag(within))
        deviations, correlation = ((estimates - mean) / errors).T, within / np.outer(errors, errors)
        between = (deviations * np.linalg.solve(correlation, deviations)).sum() / (m - 1)
        increase = float((1 + 1 / m) * between / k)
        statistic = chi_square / (k * (1 + increase))
        df = d1_denominator(increase, k, m, self.df_complete)
        return statistic, k, df, float(special.fdtrc(k, df, statistic))


def _independent_rows(matrix: FloatArray, errors: FloatArray) -> FloatArray:
    """Drop linearly dependent rows, as most points of a curve are."""
    if ((matrix != 0).sum(0) <= 1).all():
        return matrix[matrix.any(1)]
    triangle, order = linalg.qr(
        (matrix * np.nan_to_num(errors, nan=1.0)).T, mode="r", pivoting=True
    )
    sizes = np.abs(np.diag(triangle))
    return matrix[order[: (sizes > 1e-9 * sizes[0]).sum()]]
