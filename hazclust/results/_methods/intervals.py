"""A result's covariance and intervals."""

from typing import Any

import numpy as np
import pandas as pd

from hazclust._arguments import check_alpha, check_choice
from hazclust._limits import check_limit
from hazclust._messages import listing
from hazclust.design.fitted_terms import columns_without_ratios
from hazclust.estimation.fitting import model_based
from hazclust.exceptions import HazClustError, HazClustWarning, _warn
from hazclust.inference import wald
from hazclust.inference.estimates import Estimates
from hazclust.inference.profile import coefficient_interval, theta_interval
from hazclust.results._methods.core import Core

MAX_PROFILE_WORK = 2_000_000_000  # rows times the square of the number of coefficients


class Intervals(Core):
    """The covariance, and intervals for the parameters."""

    def conf_int(self, alpha: float = 0.05, *, method: str = "auto") -> pd.DataFrame:
        r"""Return confidence intervals, with the bounds in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            0.05 gives 95 % intervals.
        method : {"auto", "wald", "profile"}
            ``"auto"`` profiles the likelihood for θ only, as the summary does, and ``"profile"``
            also for the coefficients. Other intervals are Wald's, on the log scale for positive
            parameters. Profile intervals ignore the penalty. They cannot be robust, so for a robust
            fit ``"auto"`` is ``"wald"``, and ``"profile"`` warns.

        Returns
        -------
        pandas.DataFrame

        Notes
        -----
        A profile interval holds the values b for which
        :math:`2 (\hat\ell - \ell_p(b)) \le \chi^2_{1, 1 - \alpha}`, where :math:`\ell_p(b)` is the
        highest log-likelihood with that parameter fixed at b. That of θ may start at 0.

        References
        ----------
        Venzon, D. J. and Moolgavkar, S. H. (1988). A method for computing profile-likelihood-based
        confidence intervals. Applied Statistics.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> result.conf_int().loc[["age", "frailty.theta"]].round(3)
                           0      1
        age            0.044  0.073
        frailty.theta  0.047  0.381
        """
        check_choice("method", method, ("auto", "wald", "profile"))
        if method == "auto" and self.cov_type == "robust":
            method = "wald"
        bounds = self._estimates.wald_intervals(check_alpha(alpha))
        if method == "profile":
            bounds[: self.df_model] = self._profile_intervals(alpha)
        for variance in self._fit.variances:
            if method != "wald" or variance.theta == 0:
                bounds[variance.position] = self._theta_interval(alpha, variance.level)
        return pd.DataFrame(bounds, self._estimates.names)

    def hazard_ratios(self, alpha: float = 0.05, *, method: str = "wald") -> pd.DataFrame:
        r"""Return the summary's table of coefficients.

        Parameters
        ----------
        alpha : float
            0.05 gives 95 % intervals.
        method : {"wald", "profile"}
            The kind of interval. A profile interval cannot be robust, so for a robust fit it comes
            with a warning, and with the ``se``, ``z`` and ``p`` of ``cov_type="nonrobust"``.

        Returns
        -------
        pandas.DataFrame
            ``coef``, ``se``, ``z``, ``p``, and the ``hazard_ratio`` between patients of one group,
            with its ``lower`` and ``upper`` bound. The coefficients of a curve, and of what
            interacts with one, compare no patients, so they draw a warning: see `contrast`. An
            infinite coefficient has no Wald test or ratio; ``"profile"`` gives its finite limit.

        Notes
        -----
        The hazard ratio is :math:`\exp(\beta)`, and its Wald interval
        :math:`\exp(\beta \pm z_{1 - \alpha/2} \, se)`. It is conditional on the frailty: the ratio
        in the whole population of groups is usually nearer to 1.

        References
        ----------
        Balan, T. A. and Putter, H. (2020). A tutorial on frailty models. Statistical Methods in
        Medical Research.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> result.hazard_ratios()[["hazard_ratio", "lower", "upper"]].round(2)
                        hazard_ratio  lower  upper
        age                     1.06   1.04   1.08
        gender[T.male]          1.27   1.00   1.60
        """
        check_choice("method", method, ("wald", "profile"))
        estimates = self._estimates
        if method == "profile" and self.cov_type == "robust":
            estimates = Estimates(model_based(self._fit, self._problem.likelihood))
        table = estimates.coefficients().ratios(np.eye(self.df_model), 0, check_alpha(alpha))
        table.index = estimates.names[: self.df_model]
        if method == "wald":
            self._estimable.withhold(table)
        else:
            with np.errstate(over="ignore"):
                table[["lower", "upper"]] = np.exp(self._profile_intervals(alpha))
        if curved := columns_without_ratios(self._schema):
            _warn(
                f"The rows {listing(table.index[curved], 3)} belong to a curve, and exp(coef) is "
                "no hazard ratio there. Report contrast() or hazard_ratio_curve() instead.",
                HazClustWarning,
            )
        return table

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of the parameters, as a labelled frame.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Return ``r_matrix @ cov @ other.T`` instead; `other` defaults to `r_matrix`.
        column : str, int or list of them, optional
            Return only these rows and columns.
        scale : float, optional
            A factor for the whole matrix.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        """
        names = self._estimates.names
        covariance = self._estimates.covariance() * (1 if scale is None else scale)
        if cov_p is not None:
            covariance = pd.DataFrame(cov_p, names, names)
        if (other is not None and r_matrix is None) or not (column is None or r_matrix is None):
            raise HazClustError("Give column alone, or r_matrix with or without other.")
        if column is not None:
            by_name = np.asarray(column).dtype.kind in "UO"
            return (covariance.loc if by_name else covariance.iloc)[column, column]
        if r_matrix is None:
            return covariance
        left, right = np.asarray(r_matrix), np.asarray(r_matrix if other is None else other)
        return wald.covariance_of(left, covariance.to_numpy(), right)

    def _profile_intervals(self, alpha: float) -> np.ndarray:
        """Return the profile-likelihood limits of the coefficients, a row for each."""
        work, advice = self.nobs * self.df_model**2, 'Use method="wald".'
        self._fit.require("likelihood", "A profile interval", advice)
        check_limit(work, MAX_PROFILE_WORK, "rows times squared coefficients to profile", advice)
        self._warn_if_robust("A profile interval, with all else in its row,", 'method="wald"')
        bounds = np.empty((self.df_model, 2))
        for j in range(self.df_model):
            bounds[j] = coefficient_interval(self._problem.likelihood, self._fit, j, alpha)
        return bounds

    def _theta_interval(self, alpha: float, level: int = 0) -> tuple[float, float]:
        if self._fit.lacks("likelihood"):  # asked only at θ = 0, where Wald's has no upper end
            return 0.0, np.nan
        alpha, known = round(alpha, 12), self._theta_intervals[level]
        if alpha not in known:
            if self._assignment is None:
                raise HazClustError(
                    "After remove_data(), theta's profile interval is known only for alpha in "
                    f'{sorted(known)}. Use one of those, or method="wald".'
                )
            known[alpha] = theta_interval(self._problem.likelihood, self._fit, alpha, level)
        return known[alpha]
