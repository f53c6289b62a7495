"""The estimates on the natural scale, with standard errors and Wald intervals."""

import numpy as np
import pandas as pd
from scipy import special

from hazclust._typing import FloatArray
from hazclust.estimation.fit import Fit
from hazclust.inference.contrasts import Coefficients


class Estimates:
    """The delta method, from the working scale to the natural one."""

    def __init__(self, fit: Fit):
        self._fit = fit
        self.names = pd.Index(fit.names)
        self._link, self._jacobian = fit.specification.to_link(fit.working)
        self._positive = fit.specification.positive
        self.values = fit.specification.natural(self._link)
        self._slope = np.where(self._positive, self.values, 1.0)
        # At θ = 0 the normal approximation does not hold.
        self._slope[list(fit.specification.fixed_at_zero(fit.working))] = np.nan
        self._link_errors = np.sqrt(np.diag(self._jacobian @ fit.covariance @ self._jacobian.T))

    def covariance(self, of_working: FloatArray | None = None) -> pd.DataFrame:
        of_working = self._fit.covariance if of_working is None else of_working
        of_link = self._jacobian @ of_working @ self._jacobian.T
        with np.errstate(all="ignore"):
            matrix = (of_link + of_link.T) / 2 * np.outer(self._slope, self._slope)
        return pd.DataFrame(matrix, self.names, self.names)

    def coefficients(self) -> Coefficients:
        own = slice(self._fit.specification.n_coefficients)
        return Coefficients(self.values[own], self.covariance().to_numpy()[own, own], self._fit.df)

    def errors(self) -> FloatArray:
        return self._link_errors * self._slope

    def z_values(self) -> FloatArray:
        """Return z for the coefficients, and NaN for the rest, where zero is no hypothesis."""
        z = np.full(len(self.values), np.nan)
        p = self._fit.specification.n_coefficients
        z[:p] = self.values[:p] / self._link_errors[:p]
        return z

    def wald_intervals(self, alpha: float) -> FloatArray:
        """Return intervals that are symmetric on a scale without bounds, so they stay in range."""
        specification = self._fit.specification
        half_width = self._fit.critical(alpha) * self._link_errors * np.array([[-1], [1]])
        bounds = specification.natural(self._link + half_width).T
        limit = specification.frailty.theta_limit
        for theta in specification.theta_positions:
            if self.values[theta] == 0:
                bounds[theta] = 0.0, np.nan
            elif np.isfinite(limit):
                share = self.values[theta] / limit
                logits = special.logit(share) + half_width[:, theta] / (1 - share)
                bounds[theta] = limit * special.expit(logits)
        return bounds
