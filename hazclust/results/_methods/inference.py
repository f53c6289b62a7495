"""A result's hypothesis tests."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats import contrast

from hazclust._arguments import check_choice
from hazclust.exceptions import DataWarning, HazClustError, _warn
from hazclust.inference import wald
from hazclust.inference.likelihood_ratio import LikelihoodRatioTest, frailty_test, nested_test
from hazclust.results._methods.caveats import warn_if_recurrent
from hazclust.results._methods.core import Core
from hazclust.results._methods.statsmodels_interface import refuse_small_sample


class Inference(Core):
    """Likelihood-ratio and Wald tests."""

    def test_frailty(self, *, level: str = "inner") -> LikelihoodRatioTest:
        r"""Test θ = 0 by the likelihood ratio of the unpenalised fits, against the 50:50 mixture.

        Parameters
        ----------
        level : {"inner", "outer"}
            With ``within=``, whose variance to test. That of the other level stays free.

        Returns
        -------
        LikelihoodRatioTest
            With ``statistic`` and ``pvalue``.

        Notes
        -----
        The statistic is :math:`2 (\hat\ell - \hat\ell_{\theta = 0})`. Since θ cannot be negative,
        its null distribution is an equal mixture of 0 and :math:`\chi^2_1`, which halves the usual
        p-value.

        References
        ----------
        Self, S. G. and Liang, K.-Y. (1987). Asymptotic properties of maximum likelihood estimators
        and likelihood ratio tests under nonstandard conditions. Journal of the American Statistical
        Association.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> test = result.test_frailty()
        >>> print(f"{test.statistic:.1f}, p = {test.pvalue:.2g}")
        23.4, p = 6.5e-07
        """
        self._fit.require(
            "likelihood",
            "The likelihood-ratio test of theta = 0",
            "Weights distort theta, so test it in a fit without them.",
        )
        test = frailty_test(self._fit, self._level(level))
        self._warn_if_robust("The test of theta = 0")
        warn_if_recurrent(self._fit, self._problem, "The test of theta = 0")
        return test

    def compare_lr_test(self, restricted: Core) -> LikelihoodRatioTest:
        r"""Test a smaller model against this one by the likelihood ratio of the unpenalised fits.

        Parameters
        ----------
        restricted : HazClustResults
            A fit to the same rows with fewer terms or strata, a simpler baseline, or no frailty.
            Fits to other rows, and models that are not nested, are refused.

        Returns
        -------
        LikelihoodRatioTest
            It unpacks as ``statistic, pvalue, df``.

        Notes
        -----
        The statistic is :math:`2 (\hat\ell - \hat\ell_{restricted})`, against χ² with a degree of
        freedom for each extra parameter. If θ is one of those, the reference is the equal mixture
        of that χ² and the one with a degree fewer.

        References
        ----------
        Self, S. G. and Liang, K.-Y. (1987). Asymptotic properties of maximum likelihood estimators
        and likelihood ratio tests under nonstandard conditions. Journal of the American Statistical
        Association.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> smaller = hazclust.HazClustModel.from_formula(
        ...     "Surv(time, status) ~ gender", data, groups="hospital"
        ... ).fit(penalty=0)
        >>> statistic, pvalue, df = result.compare_lr_test(smaller)
        >>> print(f"{statistic:.1f} on {df} df")
        62.4 on 1 df
        """
        if not isinstance(restricted, Core):
            raise TypeError("compare_lr_test needs another result of HazClustModel.fit().")
        for fit in (self._fit, restricted._fit):
            fit.require(
                "likelihood", "A likelihood-ratio test", "Use wald_test() or wald_test_terms()."
            )
        test = nested_test(self._fit, self._rows, restricted._fit, restricted._rows)
        source = restricted if restricted.cov_type == "robust" else self
        source._warn_if_dependent("A likelihood-ratio test", "wald_test() or wald_test_terms()")
        return test

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> contrast.ContrastResults:
        """Test each linear hypothesis by its z statistic.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Such as ``"10 * age = 0, baseline.rho = 1"``, a matrix R, or a pair (R, q).
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        use_t : bool, optional
            Only False or None.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        refuse_small_sample(use_t)
        return wald.z_test(*self._hypothesis(r_matrix, cov_p))

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, *, use_f: bool | None = None, scalar: bool = True
    ) -> contrast.ContrastResults:
        """Test linear hypotheses together, by χ².

        Parameters
        ----------
        r_matrix, cov_p
            As for `t_test`.
        use_f, scalar : bool, optional
            For statsmodels' callers. There is no F test, and the statistic is always a scalar.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        refuse_small_sample(use_f)
        return wald.chi_square_test(*self._hypothesis(r_matrix, cov_p))

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> contrast.WaldTestResults:
        """Test each term of the formula, all its columns together.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms of one column.
        extra_constraints : list of (str, hypothesis), optional
            More rows, each a name and what `wald_test` takes.
        combine_terms : list of str, optional
            For each, a row that tests all terms whose name contains it.
        scalar : bool
            For statsmodels' callers; the statistics are always scalars.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` is a frame.
        """
        hypotheses = wald.term_constraints(
            self._schema.terms, self.df_modelwc, skip_single, combine_terms or ()
        )
        hypotheses += extra_constraints or ()
        tests = [self.wald_test(hypothesis) for _, hypothesis in hypotheses]
        table = pd.DataFrame(
            [(test.statistic, float(test.pvalue), test.df_denom) for test in tests],
            [name for name, _ in hypotheses],
            ["statistic", "pvalue", "df_constraint"],
        )
        return contrast.WaldTestResults(None, "chi2", None, table=table)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> contrast.MultiCompResult:
        """Compare every pair of a factor's levels, adjusting for multiplicity.

        Parameters
        ----------
        term_name : str
            A factor that is a term of the formula.
        method : str
            A method of `statsmodels.stats.multitest.multipletests`.
        alpha : float
            The level of the adjusted tests.
        factor_labels : list of str, optional
            Other names for the levels.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
            Its ``result_frame`` has the differences in log hazard.
        """
        terms, levels = self._schema.terms, self._schema.factor_levels
        factors = [n for n in levels if len(terms.get(n, ())) == len(levels[n]) - 1]
        check_choice("term_name", term_name, factors)
        labels = levels[term_name] if factor_labels is None else list(factor_labels)
        if len(labels) != len(levels[term_name]):
            raise HazClustError(f"factor_labels must name the levels {levels[term_name]}.")
        matrix, names = wald.pairwise_contrasts(terms[term_name], labels, self.df_modelwc)
        frame = contrast.t_test_multi(self, matrix, method, alpha, contrast_names=names)
        return contrast.MultiCompResult(
            result_frame=frame,
            contrasts=matrix,
            term=term_name,
            contrast_labels=names,
            term_encoding_matrix=np.eye(len(labels))[:, 1:],
        )

    def _hypothesis(self, r_matrix: Any, cov_p: Any) -> tuple[Any, ...]:
        constraints = wald.Constraints.read(r_matrix, self._fit.names)
        if self._infinite.affects(constraints.matrix[:, : self.df_model]).any():
            _warn(
                "This Wald test rests on an infinite coefficient, so its p-value means nothing. "
                "Use compare_lr_test(), or merge levels.",
                DataWarning,
            )
        return (
            constraints,
            self._estimates.values,
            self.cov_params(cov_p=cov_p).to_numpy(),
            self._fit.specification.positive,
        )
