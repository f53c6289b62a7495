"""A result's measures of how well it predicts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hazclust._messages import counted
from hazclust.design.new_rows.new_data import NewData
from hazclust.design.new_rows.outcomes import read_validation_sample
from hazclust.diagnostics import validation
from hazclust.diagnostics.concordance import model_concordance
from hazclust.diagnostics.fixed_at_entry import warn_of_time_varying
from hazclust.exceptions import HazClustError, HazClustWarning, _warn
from hazclust.prediction.extrapolation import warn_of_extrapolation, warn_of_gaps
from hazclust.resampling.bootstrap import BootstrapResults, bootstrap
from hazclust.resampling.cross_validation import CrossValidationResults, cross_validate
from hazclust.results._methods.caveats import warn_of_recurrent_risk
from hazclust.results._methods.core import Core

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Validation(Core):
    """Concordance, accuracy in new patients, and resampling."""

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
        log_frailty = self._fit.groups.log_frailty * (not marginal)
        return model_concordance(self._fit, self._rows, log_frailty)

    def validate(
        self,
        data: Any,
        times: Any,
        *,
        marginal: bool = False,
        groups: Any = None,
        within: Any = None,
        strata: Any = None,
        offset: Any = None,
        id: Any = None,
        endog: Any = None,
    ) -> pd.DataFrame:
        """Measure how well the model predicts the outcomes of new or held-out patients.

        Parameters
        ----------
        data : DataFrame, dict or array_like
            The new rows, with the columns of the fit's ``Surv(...)``, coded as in the fit.
            Patients with a missing value are left out, with a warning.
        times : float or sequence of float
            The times by which the risk is predicted. With entry times they count from each
            patient's entry, so that 5 is the five-year risk also when age is the time scale.
        marginal, groups, within, strata, offset
            As for `predict`.
        id : str or array_like, optional
            The patient of each row, where it is not in `data` under the name of the fit. A patient
            is predicted for from their earliest row, and followed to their first event or gap.
            Covariates that change before then are held at their first values, with a warning.
        endog : array_like, optional
            The outcome, as (time, status) or (entry, exit, status), where it is not in `data`.

        Returns
        -------
        pandas.DataFrame
            By time: the ``n`` patients and their ``events``; ``brier``, the mean squared error of
            the risk, and ``brier_null``, that of giving everyone these patients' Kaplan-Meier
            risk; ``auc`` and ``uno_c``, which are 0.5 by chance; ``observed_over_expected`` and
            ``calibration_slope``, which are 1 if the risks are right. Each has 95 % limits, as in
            ``auc_lower`` and ``auc_upper``. The slope is NaN if the risks do not vary, or if they
            separate those with an event from the others completely.

        Notes
        -----
        Known outcomes are weighted by the inverse of the Kaplan-Meier chance of not being censored,
        so censoring must not depend on the covariates. The intervals take the model as given, and
        allow for the weights. Where the patients come from several new groups, the groups are the
        units of the intervals.

        References
        ----------
        Gerds, T. A. and Schumacher, M. (2006). Consistent estimation of the expected Brier score in
        general survival models with right-censored event times. Biometrical Journal.

        Uno, H., Cai, T., Pencina, M. J., D'Agostino, R. B. and Wei, L. J. (2011). On the
        C-statistics for evaluating overall adequacy of risk prediction procedures with censored
        survival data. Statistics in Medicine.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`. Patients of the fit
        flatter it, so use others:

        >>> result.validate(data, [30, 90])[["brier", "brier_null", "auc"]].round(2)
              brier  brier_null   auc
        time
        30.0   0.18        0.21  0.71
        90.0   0.21        0.25  0.72
        """
        new = NewData(
            data, groups=groups, within=within, strata=strata, offset=offset, marginal=marginal
        )
        return validation.measures(self._predicted_risks(new, times, id, endog))

    def plot_calibration(
        self,
        data: Any,
        times: Any,
        ax: Axes | None = None,
        *,
        marginal: bool = False,
        groups: Any = None,
        within: Any = None,
        strata: Any = None,
        offset: Any = None,
        id: Any = None,
        endog: Any = None,
    ) -> Figure:
        """Draw the observed risk of new patients against their predicted risk.

        The points are Kaplan-Meier risks with 95 % intervals, in up to ten bins of equal size. The
        curve is a spline, and for a single time the bars show where the predictions lie. The
        arguments are those of `validate`, and `ax` is where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from hazclust.report.plots.checks import calibration

        new = NewData(
            data, groups=groups, within=within, strata=strata, offset=offset, marginal=marginal
        )
        risks = self._predicted_risks(new, times, id, endog)
        return calibration(validation.calibrations(risks), risks.patients.enters_late, ax)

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
        self._fit.require(
            "counts",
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

    def _predicted_risks(
        self, new: NewData, times: Any, id: Any, endog: Any
    ) -> validation.PredictedRisks:
        fit, schema = self._fit, self._schema
        if new.data is None:
            other = "concordance()" if fit.lacks("counts") else "cross_validate()"
            raise HazClustError(f"Give the new patients as data. Without any, use {other}.")
        if fit.lacks("counts"):
            _warn(
                "The fit has weights=, but validation counts the patients in data equally. Its "
                "measures describe them, and not a population that weights would stand for.",
                HazClustWarning,
            )
        if (count := schema.count_name) and count in getattr(new.data, "columns", ()):
            _warn(
                f"Validation counts each row of data once, whatever {count} says. If those are "
                f'counts, repeat the rows, as in data.loc[data.index.repeat(data["{count}"])], '
                "and drop that column.",
                HazClustWarning,
            )
        rows = schema.encode(new, ignores_groups=fit.lacks("frailty"))
        rows = rows.in_new_groups() if new.marginal else rows
        has_entry = fit.specification.has_entry_times
        patients, all_rows = read_validation_sample(schema, has_entry, rows, new, endog, id)
        rows, times = patients.rows, validation.checked_times(fit, patients, times)
        warn_of_time_varying(schema, self._problem.cohort, all_rows, times.max())
        warn_of_recurrent_risk(fit, self._problem)
        # Asked as for a quantile, it warns only of the start. The end has been checked above.
        warn_of_extrapolation(fit, rows, "quantile", times)
        warn_of_gaps(fit, rows, times if rows.entry is None else times[:, None] + rows.entry)
        cumulative = validation.cumulative_hazards(fit, rows, times)
        cumulative[~validation.has_prediction(fit, rows, times)] = np.nan
        unit = validation.sampling_units(patients.site, ~fit.grouping.is_fitted(rows.group))
        return validation.PredictedRisks(patients, times, cumulative, unit)

    def _refuse_shared_patients(self, what: str) -> None:
        if count := self._fit.n_shared:
            raise HazClustError(
                f"{what} takes the groups as independent, but they share "
                f"{counted(count, 'patient')}. Use the fit's robust errors, which allow for that."
            )
