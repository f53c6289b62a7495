"""The rest of statsmodels' results interface: right for this model, or refused with a reason."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from hazclust._typing import FloatArray
from hazclust.estimation.covariance import (
    count_units,
    independent_units,
    inverse_information,
    inverse_outer_product,
    sandwich,
)
from hazclust.exceptions import HazClustError
from hazclust.results._methods.core import Core


class Inherited(Core):
    """Names that come with `GenericLikelihoodModelResults`."""

    @property
    def endog(self) -> FloatArray | None:
        """The outcome of the rows used; None after `remove_data`."""
        return self.model.endog

    @property
    def exog(self) -> FloatArray | None:
        """The design of the rows used; None after `remove_data`."""
        return self.model.exog

    @property
    def df_model(self) -> int:
        """The number of coefficients."""
        return self._fit.specification.n_coefficients

    @property
    def df_modelwc(self) -> int:
        """The number of parameters."""
        return len(self._fit.names)

    @property
    def df_resid(self) -> int:
        """The patients less the parameters. No test uses it."""
        return self.n_patients - self.df_modelwc

    @property
    def use_t(self) -> bool:
        """Always False: inference is from the normal and χ² distributions."""
        return False

    @use_t.setter
    def use_t(self, value: bool) -> None:
        _refuse_small_sample(value)

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The same as ``cov_params()``."""
        return self._estimates.covariance()

    @property
    def score_obsv(self) -> FloatArray:
        """Each group's score at the estimate."""
        return self.model.score_obs(self.params)

    @property
    def hessv(self) -> FloatArray:
        """The Hessian of the unpenalised log-likelihood at the estimate."""
        return self.model.hessian(self.params)

    @property
    def covjac(self) -> pd.DataFrame:
        """The covariance from the outer product of the groups' scores."""
        self._fit.refuse_if_weighted("The outer product of the scores", "Use cov_params().")
        likelihood = self._problem.likelihood
        return self._covariance(inverse_outer_product(likelihood, self._fit.working))

    @property
    def covjhj(self) -> pd.DataFrame:
        """The sandwich covariance, as ``cov_type="robust"`` gives it."""
        likelihood, working = self._problem.likelihood, self._fit.working
        units = independent_units(likelihood)
        bread = inverse_information(likelihood, likelihood(working))
        if bread is None or count_units(units) < 2:
            return self._covariance(None)
        return self._covariance(sandwich(units, working, bread))

    @property
    def bsejac(self) -> pd.Series:
        """The standard errors from `covjac`."""
        return self._by_parameter(np.sqrt(np.diag(self.covjac)))

    @property
    def bsejhj(self) -> pd.Series:
        """The standard errors from `covjhj`."""
        return self._by_parameter(np.sqrt(np.diag(self.covjhj)))

    def f_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: use `wald_test`."""
        raise NotImplementedError(_NO_SMALL_SAMPLE)

    def get_nlfun(self, fun: Any) -> NoReturn:
        """Not available: use `bootstrap`."""
        raise NotImplementedError(
            "For a function of the parameters, apply it to bootstrap().replicates."
        )

    def initialize(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: a result cannot be given other parameters."""
        raise NotImplementedError("A result cannot be given other parameters. Call model.fit().")

    def _covariance(self, of_working: FloatArray | None) -> pd.DataFrame:
        if of_working is None:
            raise HazClustError(
                f"This covariance is singular for {self._fit.n_independent_units} groups and "
                f"{self.df_modelwc} parameters. Use cov_params()."
            )
        return self._estimates.covariance(of_working)


_NO_SMALL_SAMPLE = (
    "A frailty model has no residual degrees of freedom for t and F tests. Use t_test() and "
    "wald_test() as they are: they give z and chi-square tests."
)


def _refuse_small_sample(wanted: bool | None) -> None:
    if wanted:
        raise NotImplementedError(_NO_SMALL_SAMPLE)
