"""The rest of statsmodels' results interface: right for this model, or refused with a reason."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from hazclust._typing import FloatArray
from hazclust.estimation.covariance import (
    count_sandwich_units,
    inverse_information,
    inverse_outer_product,
    sandwich,
    sandwich_likelihoods,
)
from hazclust.exceptions import HazClustError
from hazclust.results._methods.core import Core

_NO_SMALL_SAMPLE = (
    "A frailty model has no residual degrees of freedom for t and F tests. Use t_test() and "
    "wald_test() as they are: they give z and chi-square tests."
)
_NULL_MODEL = (
    "Fit the model with `~ 1` too, and use its llf or compare_lr_test(). "
    "With weights=, use wald_test()."
)
_INSTEAD = {
    name: advice
    for names, advice in {
        "resid resid_response resid_pearson resid_deviance resid_dev resid_generalized "
        "martingale_residuals": 'Use residuals(), which are martingale, or residuals("deviance").',
        "schoenfeld_residuals weighted_covariate_averages": "Use test_proportional_hazards().",
        "score_residuals get_influence": "score_obsv has each group's score; see also residuals().",
        "fittedvalues": "Use risk_score, or predict().",
        "get_distribution predict_prob baseline_cumulative_hazard "
        "baseline_cumulative_hazard_function": "Use predict() with times=; see baseline_params.",
        "llnull llr llr_pvalue set_null_options score_test compare_lm_test compare_f_test fvalue "
        "f_pvalue deviance null_deviance": _NULL_MODEL,
        "prsquared pseudo_rsquared rsquared rsquared_adj": "Use concordance().",
        "get_margeff": "Use standardized_survival() or standardized_rmst().",
        "get_robustcov_results cov_kwds cov_HC0 cov_HC1 HC0_se HC1_se": "See cov_type; "
        'fit(cov_type="robust") gives the sandwich over groups.',
        "standard_errors": "Use bse.",
        "info_criteria": "Use aic or bic.",
        "random_effects": "Use frailties.",
        "cov_re": "Use theta.",
        "fe_params": "Use params, or hazard_ratios().",
        "fit_history": "Use history.",
        "method": "Use mle_settings.",
    }.items()
    for name in names.split()
}


class StatsmodelsInterface(Core):
    """Names that come with `GenericLikelihoodModelResults`, or that most results have."""

    @property
    def endog(self) -> FloatArray | None:
        """The outcome of the rows used; None after `remove_data`."""
        return self.model.endog

    @property
    def exog(self) -> FloatArray | None:
        """The design of the rows used; None after `remove_data`."""
        return self.model.exog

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
        refuse_small_sample(value)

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
        self._fit.require("likelihood", "The outer product of the scores", "Use cov_params().")
        likelihood = self._problem.likelihood
        return self._covariance(inverse_outer_product(likelihood, self._fit.working))

    @property
    def covjhj(self) -> pd.DataFrame:
        """The sandwich covariance, as ``cov_type="robust"`` gives it."""
        likelihood, working = self._problem.likelihood, self._fit.working
        units = sandwich_likelihoods(likelihood)
        bread = inverse_information(likelihood, likelihood(working))
        if bread is None or count_sandwich_units(units) < 2:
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

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """How the fit ended.

        It holds ``converged``, ``warnflag`` (0 if converged), ``fopt`` (``-llf / n_patients``) and
        the ``iterations`` of the clustering loop, of which there are none at ``penalty=0``.
        """
        return {
            "converged": self.converged,
            "warnflag": int(not self.converged),
            "fopt": -self.llf / self.n_patients,
            "iterations": len(self._fit.history),
        }

    @property
    def mle_settings(self) -> dict[str, Any]:
        """The ``optimizer``, always ``"newton"``, and the plain-valued arguments of `fit`."""
        return {"optimizer": "newton", **asdict(self._fit.options)}

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4g",
    ) -> summary2.Summary:
        """Return the estimates in statsmodels' second layout; `summary` says more.

        Parameters
        ----------
        yname, xname : str and list of str, optional
            Other names for the outcome, and for all of ``params``.
        title : str, optional
            In place of the usual first line.
        alpha : float
            0.05 gives 95 % intervals.
        float_format : str
            How the estimates print.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            ``tables[1]`` is a frame of the estimates. Coefficients are log hazard ratios.
        """
        if xname is not None and len(xname) != self.df_modelwc:
            raise HazClustError(f"xname must name all of {', '.join(self._fit.names)}.")
        own = self.summary(alpha=alpha, title=title)
        columns = [self.params, self.bse, self.tvalues, self.pvalues, self.conf_int(alpha)]
        headings = ["Coef.", "Std.Err.", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        estimates = pd.concat(columns, axis=1).set_axis(headings, axis=1)
        facts = [("Outcome", yname or self._schema.outcome, "", ""), *own._report.facts]
        table = summary2.Summary()
        table.add_title(own._report.title)
        table.add_df(pd.DataFrame(facts), index=False, header=False, align="l")
        table.add_df(
            estimates if xname is None else estimates.set_axis(list(xname)),
            float_format=float_format,
        )
        for note in own.notes:
            table.add_text(note)
        return table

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
                f"This covariance is singular for {self._fit.grouping.n_independent_units} groups "
                f"and {self.df_modelwc} parameters. Use cov_params()."
            )
        return self._estimates.covariance(of_working)

    if not TYPE_CHECKING:  # or a misspelt attribute would pass the type check

        def __getattr__(self, name: str) -> Any:
            if name in _INSTEAD:
                raise AttributeError(f"A hazclust result has no {name}. {_INSTEAD[name]}")
            return object.__getattribute__(self, name)


def refuse_small_sample(wanted: bool | None) -> None:
    if wanted:
        raise NotImplementedError(_NO_SMALL_SAMPLE)
