"""A result's checks of the model and of the clusters."""

from typing import Any

import numpy as np
import pandas as pd

from hazclust.diagnostics import cluster_tables
from hazclust.diagnostics.concordance import concordance
from hazclust.diagnostics.cox_counterpart import Counterpart, cox_counterpart
from hazclust.diagnostics.proportional_hazards import proportional_hazards_test
from hazclust.diagnostics.residuals import residuals
from hazclust.frames.table import aligned_frame
from hazclust.report.table_one import format_profile
from hazclust.resampling.bootstrap import BootstrapResults, bootstrap
from hazclust.resampling.cross_validation import CrossValidationResults, cross_validate
from hazclust.results._core import Core


class Diagnostics(Core):
    """Residuals, tests of the assumptions, and descriptions of the clusters."""

    def residuals(self, kind: str = "martingale") -> pd.Series:
        r"""Return the residuals of the rows used, given each group's predicted frailty.

        Parameters
        ----------
        kind : {"martingale", "deviance", "cox_snell"}
            The Cox-Snell residual is a row's expected number of events while at risk, and the
            martingale residual the observed number less that.

        Returns
        -------
        pandas.Series

        Notes
        -----
        The Cox-Snell residual is :math:`r = \hat u_g H_0(y; \psi) \exp(x'\beta)`, with :math:`H_0`
        taken from entry to exit. The martingale residual is :math:`m = \delta - r`, and the
        deviance residual :math:`\mathrm{sign}(m) \sqrt{-2 (m + \delta \log r)}`.

        References
        ----------
        Therneau, T. M., Grambsch, P. M. and Fleming, T. R. (1990). Martingale-based residuals for
        survival models. Biometrika.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> result.residuals("deviance").head(3).round(2).tolist()
        [-1.34, -0.88, -1.21]
        """
        return self._by_row(residuals(self._fit, self._rows, kind), kind)

    def test_proportional_hazards(self, transform: str = "km") -> pd.DataFrame:
        r"""Test whether each term's hazard ratio changes with time, as R's ``cox.zph`` does.

        Parameters
        ----------
        transform : {"km", "rank", "log", "identity"}
            The function of time along which a change is sought.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``pvalue`` for each term, and a ``GLOBAL`` row.

        Notes
        -----
        It is the score test of ξ = 0 in :math:`\beta(t) = \beta + \xi g(t)`, where g is the
        transform. It uses Cox's partial likelihood with :math:`\log \hat u_g` as an offset, so a
        baseline of the wrong shape is not mistaken for a changing effect.

        References
        ----------
        Grambsch, P. M. and Therneau, T. M. (1994). Proportional hazards tests and diagnostics based
        on weighted residuals. Biometrika.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> result.test_proportional_hazards().round(2)
                statistic  df  pvalue
        term
        age          0.32   1    0.57
        gender       0.45   1    0.50
        GLOBAL       0.75   2    0.69
        """
        self._warn_if_robust("The test of proportional hazards")
        return proportional_hazards_test(self._cox("breslow"), self._schema.terms, transform)

    def concordance(self, marginal: bool = False) -> float:
        """Return Harrell's concordance of the risk score in the rows used, within any strata.

        Parameters
        ----------
        marginal : bool
            Leave out the frailties. They were fitted to these outcomes, and flatter the figure
            when groups are small.

        Returns
        -------
        float

        Notes
        -----
        Each event is paired with the rows then at risk that outlast it. The concordance is the
        share of those pairs in which the event has the higher risk score, with equal scores
        counting a half. Chance gives 0.5.

        References
        ----------
        Harrell, F. E., Califf, R. M., Pryor, D. B., Lee, K. L. and Rosati, R. A. (1982). Evaluating
        the yield of medical tests. JAMA.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> print(f"{result.concordance():.2f} {result.concordance(marginal=True):.2f}")
        0.67 0.63
        """
        frailty = self._fit.posterior.log_frailty[self._rows.patients.group]
        return concordance(self._rows, self._rows.to_rows(self._risks - frailty * bool(marginal)))

    def cluster_profile(self, data: Any = None, *, formatted: bool = False) -> pd.DataFrame:
        """Return a Table 1 by cluster. It has no p-values: the covariates made the clusters.

        Parameters
        ----------
        data : pandas.DataFrame, optional
            More columns to describe, on the index of the frame that was fitted. Durations are
            shown in days and dates in years.
        formatted : bool
            Give text such as ``81.4 (8.27)`` in place of numbers.

        Returns
        -------
        pandas.DataFrame
            A column for each cluster and one for ``"all"``. The numbers are indexed by variable,
            level and statistic.
        """
        rows, categorical = self._rows, set(self._schema.categorical_variables)
        variables = rows.variables.drop(columns="(offset)", errors="ignore").reset_index(drop=True)
        if data is not None:
            extra = aligned_frame(data, rows.index).drop(columns=variables.columns, errors="ignore")
            measured = extra.select_dtypes(["number", "datetime", "datetimetz"]).columns
            categorical |= set(extra.columns) - set(measured)
            variables = pd.concat([variables, extra], axis=1)
        table = cluster_tables.profile(rows, self._labels, variables, categorical)
        return format_profile(table) if formatted else table

    def cluster_by_group(self) -> pd.DataFrame:
        """Return each group's mix of clusters.

        Returns
        -------
        pandas.DataFrame
            ``n``, then ``share_1`` to ``share_C``, the ``dominant`` cluster (the lowest, if
            several are level) and its ``dominant_share``.
        """
        return cluster_tables.mix_by_group(
            self._rows.patients.group, self._labels, self._group_labels
        )

    def silhouette_table(self) -> pd.DataFrame:
        """Return the silhouette of each number of clusters tried, beside that of one bell curve.

        Returns
        -------
        pandas.DataFrame
            ``silhouette`` (NaN where the fit did not converge) and ``bell_curve``.
        """
        return cluster_tables.silhouettes(self._cluster_summary)

    def cross_validate(
        self,
        n_folds: int = 5,
        *,
        by: str | None = None,
        seed: int | np.random.Generator | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> CrossValidationResults:
        """Measure how the clusters separate the survival of patients left out of the fit.

        The clusters were fitted to the outcomes, so a log-rank test on the same rows means
        nothing. This refits everything without each fold, at the same number of clusters.

        Parameters
        ----------
        n_folds : int
            The number of folds.
        by : {"patient", "group"}, optional
            Leave out patients of every group, or whole groups, whose frailty is then unknown.
            By default patients, but groups if there are entry times and no ``id``.
        seed, n_jobs, progress
            As for `bootstrap`.

        Returns
        -------
        CrossValidationResults

        Notes
        -----
        Each patient left out gets a risk score from the fit to the other folds, and the cluster
        whose range holds that score. Their own outcome plays no part in it.

        References
        ----------
        Simon, R. M., Subramanian, J., Li, M.-C. and Menezes, S. (2011). Using cross-validation to
        evaluate predictive accuracy of survival risk classifiers based on high-dimensional data.
        Briefings in Bioinformatics.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> held_out = result.cross_validate(3, seed=1, progress=False)
        >>> held_out.table[["n", "events", "observed_over_expected"]].round(1)
                   n  events  observed_over_expected
        cluster
        1        167      49                     0.5
        2        279     130                     0.9
        3        154     111                     1.9
        """
        return cross_validate(
            self._fit, self._rows, self._labels, n_folds, by, seed, n_jobs, progress
        )

    def bootstrap(
        self,
        nrep: int = 200,
        *,
        seed: int | np.random.Generator | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> BootstrapResults:
        """Resample whole groups and refit everything, with the same knots, k and C.

        Parameters
        ----------
        nrep : int
            The number of resamples.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same result for any number of workers.
        n_jobs : int, optional
            The number of joblib workers; -1 is all cores. By default one, or what
            `joblib.parallel_config` says.
        progress : bool
            Show a progress bar.

        Returns
        -------
        BootstrapResults

        Notes
        -----
        Each resample draws M groups with replacement from the M of the fit, and a group that is
        drawn twice counts as two. The intervals are percentiles of the estimates, and tend to be
        too narrow when groups are few.

        References
        ----------
        Field, C. A. and Welsh, A. H. (2007). Bootstrapping clustered data. Journal of the Royal
        Statistical Society, Series B.

        Hennig, C. (2007). Cluster-wise assessment of cluster stability. Computational Statistics &
        Data Analysis.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> resampled = result.bootstrap(10, seed=1, progress=False)  # use 200 or more
        >>> resampled.summary_frame().loc[["age"]].round(3)
             estimate     se  lower  upper
        age     0.058  0.006  0.054  0.072
        """
        likelihood = self._problem.likelihood
        return bootstrap(self._fit, likelihood, self._assigned, nrep, seed, n_jobs, progress)

    def _cox(self, ties: str) -> Counterpart:
        return cox_counterpart(self._fit, self._problem.likelihood, ties)
