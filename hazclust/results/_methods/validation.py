"""A result's measures of how well it predicts."""

from typing import Any

import numpy as np

from hazclust._messages import counted
from hazclust.diagnostics.concordance import model_concordance
from hazclust.exceptions import HazClustError
from hazclust.resampling.bootstrap import BootstrapResults, bootstrap
from hazclust.resampling.cross_validation import CrossValidationResults, cross_validate
from hazclust.results._methods.accuracy import Accuracy
from hazclust.results._methods.caveats import warn_of_recurrent_risk


class Validation(Accuracy):
    """Concordance, and resampling."""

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
        counting a half. Chance gives 0.5. Covariates that change within patients, and effects in
        ``tvc()``, count at their values at the time of the event.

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
        log_frailty = self._fit.posterior.log_frailty * (not marginal)
        return model_concordance(self._fit, self._rows, log_frailty)

    def cross_validate(
        self,
        n_folds: int = 5,
        *,
        by: str | None = None,
        times: Any = None,
        seed: int | np.random.Generator | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> CrossValidationResults:
        """Measure the predictions, and any clusters, in patients left out of the fit.

        The model and its clusters were fitted to the outcomes, so the same rows flatter them. This
        refits everything without each fold, at the same number of clusters.

        Parameters
        ----------
        n_folds : int
            The number of folds.
        by : {"patient", "group"}, optional
            Leave out patients of every group, or whole groups, whose frailty is then unknown.
            By default patients, but groups if there are entry times and no ``id``. With two
            levels, whole outer groups are left out.
        times : float or sequence of float, optional
            As for `validate`. By default the quartiles of the times to an event.
        seed, n_jobs, progress
            As for `bootstrap`.

        Returns
        -------
        CrossValidationResults

        Notes
        -----
        Each patient left out gets a predicted risk and a risk score from the fit to the other
        folds, and the cluster whose range holds that score. Their own outcome plays no part in it.
        The ``measures`` are those of `validate`, on all the folds' predictions together.

        In the ``table`` of the clusters, ``observed_over_expected`` sets each cluster against all
        of them, as a log-rank test does. It shows separation, not calibration.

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
        self._fit.refuse_if_weighted(
            "Cross-validation, which counts held-out patients equally,",
            "See concordance() and bootstrap(), or validate() on an unweighted cohort.",
        )
        labels = None if self._fit.clusters is None else self._labels
        self._refuse_shared_patients("Cross-validation")
        found = cross_validate(
            self._fit, self._problem, labels, n_folds, by, times, seed, n_jobs, progress
        )
        if found.measures is not None:
            warn_of_recurrent_risk(self._fit, self._problem)
        return found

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
        too narrow when groups are few. With two levels, it is the outer groups that are drawn.
        A resample that cannot estimate every coefficient is left out, with a warning.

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
        self._refuse_shared_patients("The bootstrap")
        return bootstrap(self._fit, self._problem, self._assigned, nrep, seed, n_jobs, progress)

    def _refuse_shared_patients(self, what: str) -> None:
        if count := self._fit.n_shared:
            raise HazClustError(
                f"{what} takes the groups as independent, but they share "
                f"{counted(count, 'patient')}. Use the fit's robust errors, which allow for that."
            )
