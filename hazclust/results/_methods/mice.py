"""What statsmodels' MICE reads of a result.

MICE builds a model for each imputation, and shows the fits to no one. But it adds up their
covariances and divides by their number, so the sum collects the fits and then checks them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hazclust._typing import FloatArray
from hazclust.exceptions import ConvergenceWarning, HazClustError, HazClustWarning, _warn
from hazclust.imputation.checks import check_one_model, different_centres
from hazclust.imputation.pooled_theta import ThetaScale
from hazclust.results._methods.core import Core

_USE_POOL = "Use hazclust.pool(mice.results_list)."


class ForMice:
    """A result's estimates and covariance, as arrays."""

    def __init__(self, result: Core):
        self._result = result
        self.params = result.params.to_numpy()

    def cov_params(self) -> "_Summand":
        result = self._result
        matrix = result.cov_params().to_numpy(copy=True)
        for variance in result._fit.variances:
            if variance.theta == 0:
                # One NaN would leave θ without a standard error, whatever the other fits say.
                scale, at = ThetaScale.of([result._fit], variance.level), variance.position
                error = scale.error(result._imputation, variance.level)
                matrix[at] = matrix[:, at] = 0
                matrix[at, at] = (error / scale.slope(0.0)) ** 2
        summand = matrix.view(_Summand)
        summand.results = (result,)
        return summand


class _Summand(np.ndarray):
    """A covariance, or a sum of them, that knows its fits."""

    results: tuple[Core, ...] = ()

    def __add__(self, other: Any) -> Any:
        total = (np.asarray(self) + np.asarray(other)).view(_Summand)
        total.results = (*self.results, *getattr(other, "results", ()))
        return total

    __radd__ = __iadd__ = __add__

    def __truediv__(self, other: Any) -> Any:
        mean = np.asarray(self) / other
        if len(self.results) > 1:
            _check(self.results, mean)
        return mean

    __itruediv__ = __truediv__


def _check(results: Sequence[Core], within: FloatArray) -> None:
    imputations = [result._imputation for result in results]
    specification, mismatch = results[0]._fit.specification, different_centres(imputations)
    try:
        check_one_model(imputations)
        if mismatch and not specification.has_multiplier:
            raise HazClustError(mismatch)
    except HazClustError as error:
        raise HazClustError(f"MICE cannot pool these fits. {error}") from None
    if mismatch:
        _warn(f"MICE's rows for the baseline are not valid. {mismatch}", HazClustWarning)
    if failed := sum(not result.converged for result in results):
        _warn(f"MICE pools {failed} fit(s) that did not converge.", ConvergenceWarning)
    for variance in results[0]._fit.variances:
        thetas, at = np.array([r._fit.thetas[variance.level] for r in results]), variance.position
        se = np.sqrt(within[at, at] + (1 + 1 / len(thetas)) * thetas.var(ddof=1))
        if not thetas.all() or thetas.mean() < results[0]._fit.critical(0.05) * se:
            _warn(
                f"{variance.name} is at or near 0, where MICE's symmetric interval and p-value for "
                f"it do not hold; its rows for the coefficients do. {_USE_POOL}",
                HazClustWarning,
            )
