"""A result's predictions, for patients and standardised over the cohort."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from hazclust._keywords import reject_beyond_signature
from hazclust._typing import FloatArray
from hazclust.clusters.membership import memberships
from hazclust.cohort import NewRows
from hazclust.design.new_rows.new_data import NewData
from hazclust.design.new_rows.same_patients import mark_rows
from hazclust.estimation.small_strata import warn_of_low_risks
from hazclust.exceptions import HazClustError
from hazclust.prediction.population import Population
from hazclust.prediction.predictions import PredictionRequest, predict_clusters
from hazclust.prediction.rows import rows_to_predict, warn_of_span
from hazclust.prediction.standardization import mean_of_one_fit, standardize
from hazclust.results._methods.caveats import warn_of_distorted_frailties, warn_of_recurrent_risk
from hazclust.results._methods.core import Core
from hazclust.results.predictions import PredictionResults


class Prediction(Core):
    """Predictions, and their averages over the cohort."""

    def predict(
        self,
        data: Any = None,
        which: str = "risk",
        times: Any = None,
        marginal: bool = False,
        *,
        groups: Any = None,
        within: Any = None,
        strata: Any = None,
        offset: Any = None,
        entry: Any = None,
        given: Any = None,
        frailty: Any = None,
        **unknown: Any,
    ) -> pd.Series | pd.DataFrame:
        r"""Predict for new patients, or for the rows used.

        In a group of the fit, predictions average over that group's posterior frailty. In a new
        group, or with no group given, they average over the population of groups, and the risk
        score takes the frailty as 1. Times are on the model's own scale. Each row keeps its
        covariates throughout, while the effects of tvc() change as fitted. Results are by row, so
        those of a patient's rows differ if the covariates do.

        With two levels, a new group in an outer group of the fit keeps what is known of the outer
        frailty, and averages over its own.

        Parameters
        ----------
        data : DataFrame, dict or array_like, optional
            The new rows. One with a missing covariate gets a missing result.
        which : str
            ``"risk"``, ``"cluster"``, ``"membership"`` (the chance that the true risk lies between
            each cluster's cuts), ``"survival"``, ``"hazard"``, ``"cumulative_hazard"``, ``"rmst"``
            (restricted mean survival time) or ``"quantile"``.
        times : float or sequence of float, optional
            The times to predict at. For ``"quantile"`` they are instead the shares of patients who
            have had the event, by default 0.5 for the median.
        marginal : bool
            Treat every row as from a new group.
        groups, within, strata, offset : str, scalar or array_like, optional
            For the new rows, where they are not in `data` under the names of the fit.
        entry : float, str or array_like, optional
            When the time at risk starts: a number, a column's name, or a value for each row.
        given : float, str or array_like, optional
            A time at which the patient is known to be alive. The survival is S(t)/S(given), which
            also allows for what having survived says of the frailty.
        frailty : float, str or array_like, optional
            Fix the frailty at this value, in place of averaging over it.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            A row for each input row, and a column for each time, or for each cluster.

        Notes
        -----
        The risk score is :math:`x'\beta + \log \hat u_g`, plus any offset. With
        :math:`H = H_0(t; \psi) \exp(x'\beta)`, survival is :math:`\mathcal{L}(H)` in a new group
        and :math:`\mathcal{L}^{(d_g)}(s_g + H) / \mathcal{L}^{(d_g)}(s_g)` in group g of the fit,
        in the symbols of `HazClustModel`.

        References
        ----------
        Duchateau, L. and Janssen, P. (2008). The Frailty Model. Springer.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> result.predict(data.head(2), "survival", times=[30, 90]).round(2)
        time  30.0  90.0
        0     0.64  0.41
        1     0.83  0.68
        """
        reject_beyond_signature(unknown, "predict", Prediction.predict)
        columns = {"groups": groups, "within": within, "strata": strata, "offset": offset}
        new = NewData(data, marginal=marginal, entry=entry, given=given, frailty=frailty, **columns)
        rows = rows_to_predict(self._fit, self._problem, new, which)
        if which == "cluster":
            self._remember_clusters()
            found = predict_clusters(self._fit, rows)
        elif which == "membership":
            if times is not None:
                raise HazClustError("Memberships do not depend on times. Leave them out.")
            found = memberships(self._fit, rows, self._mean_design)
        else:
            found = self._predicted(rows, data, which, times, False).predicted
        return mark_rows(found, self._schema, data, self._problem.cohort)

    def get_prediction(
        self,
        data: Any = None,
        which: str = "risk",
        times: Any = None,
        marginal: bool = False,
        *,
        groups: Any = None,
        within: Any = None,
        strata: Any = None,
        offset: Any = None,
        entry: Any = None,
        given: Any = None,
        frailty: Any = None,
        **unknown: Any,
    ) -> PredictionResults:
        """Predict with standard errors and intervals.

        The arguments are those of `predict`. In a group of the fit, the intervals also allow for
        the uncertainty in that group's frailty, and take the shape of its posterior. In a new group
        they are for the population's average, not for any one group.

        Returns
        -------
        PredictionResults

        Notes
        -----
        Standard errors come from the delta method. Intervals are made on a scale without bounds and
        carried back: log(−log S) for survival, and the log for hazards and quantiles.

        References
        ----------
        Klein, J. P. and Moeschberger, M. L. (2003). Survival Analysis: Techniques for Censored and
        Truncated Data, 2nd edition. Springer.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> prediction = result.get_prediction(data.head(2), "survival", times=90)
        >>> prediction.summary_frame().round(2)
                predicted    se  lower  upper
          time
        0 90.0       0.41  0.06   0.29   0.53
        1 90.0       0.68  0.06   0.54   0.79
        """
        reject_beyond_signature(unknown, "get_prediction", Prediction.get_prediction)
        columns = {"groups": groups, "within": within, "strata": strata, "offset": offset}
        new = NewData(data, marginal=marginal, entry=entry, given=given, frailty=frailty, **columns)
        rows = rows_to_predict(self._fit, self._problem, new, which)
        return self._predicted(rows, data, which, times, True)

    def standardized_survival(
        self,
        exposure: str,
        times: Any,
        values: Sequence[Any] | None = None,
        alpha: float = 0.05,
        *,
        entry: Any = None,
        given: Any = None,
        frailty: Any = None,
        group: Any = None,
    ) -> pd.DataFrame:
        r"""Return the survival of the cohort if everyone had each value of an exposure.

        It averages over the patients' other covariates, and over the population of groups.
        The intervals take those covariates as fixed. It is refused if a variable other than the
        exposure changes within patients before the last of the times.

        Parameters
        ----------
        exposure : str
            A column that the model uses. With that of the groups, the whole cohort is placed in
            each group that `values` names; with that of the outer groups, in a new group of each.
            A group brings its traits, which are the variables that are constant within groups.
        times : float or sequence of float
            The times to predict at.
        values : sequence, optional
            The values to compare, the reference first. By default all the groups, all the levels
            of a factor, or the values of a number that has few.
        alpha : float
            0.05 gives 95 % intervals.
        entry, given, frailty : float, str or array_like, optional
            As for `predict`. The result is the mean of the patients' own predictions, so no
            patient's start may lie past any of the times.
        group : optional
            A group of the fit, with its traits, in place of the population of groups. The
            intervals allow for the uncertainty of its frailty.

        Returns
        -------
        pandas.DataFrame
            By value and time: ``estimate``, ``se``, ``lower``, ``upper``, and the ``difference``
            from the reference with ``difference_se``, ``difference_lower``, ``difference_upper``.
            Then the ``risk_ratio``, of 1 − survival against the reference's, with
            ``risk_ratio_lower`` and ``risk_ratio_upper``.

        Notes
        -----
        With :math:`x_i(a)` the covariates of patient i when the exposure is set to a, the estimate
        is :math:`N^{-1} \sum_i \mathcal{L}\big(H_0(t; \psi) \exp(x_i(a)'\beta)\big)`, where
        :math:`\mathcal{L}` is the frailty's Laplace transform. A difference is causal only if the
        model holds all the confounders.

        References
        ----------
        Sjölander, A. (2016). Regression standardization with the R package stdReg. European Journal
        of Epidemiology.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> table = result.standardized_survival("age", times=90, values=[70, 85])
        >>> table[["estimate", "difference"]].round(2)
                  estimate  difference
        age time
        70  90.0      0.71        0.00
        85  90.0      0.46       -0.26
        """
        conditions = NewData(None, entry=entry, given=given, frailty=frailty)
        return self._standardized("survival", exposure, times, values, alpha, conditions, group)

    def standardized_rmst(
        self,
        exposure: str,
        times: Any,
        values: Sequence[Any] | None = None,
        alpha: float = 0.05,
        *,
        entry: Any = None,
        given: Any = None,
        frailty: Any = None,
        group: Any = None,
    ) -> pd.DataFrame:
        r"""Return the area under `standardized_survival` up to each time.

        It takes the same arguments, and has the same columns but for the risk ratio.

        Notes
        -----
        The restricted mean survival time to t is :math:`\int_0^t S(v) \, dv`: the time that a
        patient can expect to live without the event, out of the first t.

        References
        ----------
        Royston, P. and Parmar, M. K. B. (2013). Restricted mean survival time: an alternative to
        the hazard ratio for the design and analysis of randomized trials with a time-to-event
        outcome. BMC Medical Research Methodology.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> table = result.standardized_rmst("age", times=90, values=[70, 85])
        >>> table[["estimate", "difference"]].round(1)
                  estimate  difference
        age time
        70  90.0      73.5         0.0
        85  90.0      56.7       -16.8
        """
        conditions = NewData(None, entry=entry, given=given, frailty=frailty)
        return self._standardized("rmst", exposure, times, values, alpha, conditions, group)

    def _standardized(
        self,
        which: str,
        exposure: str,
        times: Any,
        values: Any,
        alpha: float,
        conditions: NewData,
        group: Any,
    ) -> pd.DataFrame:
        population = Population(self._fit, self._problem, exposure, conditions)
        mean_of = partial(mean_of_one_fit, self._fit, which)
        tables = standardize([population], mean_of, which, values, times, alpha, group)
        warn_of_recurrent_risk(self._fit, self._problem)
        warn_of_low_risks(self._rows, self._schema, self._fit.specification)
        if group is not None or population.compares_frailties:
            warn_of_distorted_frailties(self._fit, self._problem)
        return pd.concat(tables, names=[exposure])

    def _predicted(
        self, rows: NewRows, data: Any, which: str, times: Any, with_errors: bool
    ) -> PredictionResults:
        request = PredictionRequest.read(self._fit, rows, which, times, with_errors)
        prediction = PredictionResults(request, with_errors)
        if request.points is not None:
            ends = prediction.predicted.to_numpy() if which == "quantile" else request.points[None]
            warn_of_span(self._fit, self._problem, rows, data, ends, is_instant=which == "hazard")
        if which in ("survival", "rmst", "quantile"):
            warn_of_recurrent_risk(self._fit, self._problem)
        return prediction

    @property
    def _mean_design(self) -> FloatArray:
        kept, specification = self._fit.cluster_summary.mean_design, self._fit.specification
        if kept is not None:
            return kept
        # Format 1 did not keep it, but there it is the centre of any baseline with a multiplier.
        return specification.centre if specification.has_multiplier else self._rows.design.mean(0)
