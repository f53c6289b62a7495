"""A result's standardised survival."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from hazclust.design.new_rows.new_data import NewData
from hazclust.estimation.small_strata import warn_of_low_risks
from hazclust.prediction.population import Population
from hazclust.prediction.standardization import mean_of_one_fit, standardize
from hazclust.results._methods.caveats import warn_of_distorted_frailties, warn_of_recurrent_risk
from hazclust.results._methods.core import Core


class Standardized(Core):
    """Averages of predictions over the cohort."""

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
