"""Competing risks, from one result for each cause. Saved files name the class by this module."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hazclust._keywords import reject_beyond_signature
from hazclust._messages import listing, show
from hazclust._storage.versions import State, stamped, upgraded
from hazclust._typing import IntArray
from hazclust.competing.causes import Cause, check_causes, in_one_order
from hazclust.competing.curves import incidence_by_label
from hazclust.competing.new_rows import new_data_by_cause
from hazclust.competing.predictions import CompetingRequest, standardize_incidence
from hazclust.design.new_rows.by import labels_by
from hazclust.design.new_rows.new_data import NewData
from hazclust.design.new_rows.same_patients import mark_rows
from hazclust.design.rows.matching import matching_rows
from hazclust.exceptions import ConvergenceWarning, HazClustError, HazClustWarning, _warn
from hazclust.nonparametric.curves import of_any_cause
from hazclust.nonparametric.small_risk_sets import warn_of_small_risk_sets
from hazclust.prediction.extrapolation import warn_of_zero_hazard
from hazclust.prediction.limits import check_prediction_size
from hazclust.prediction.population import Population
from hazclust.prediction.predictor import hazards_of
from hazclust.prediction.rows import having_variable, rows_to_predict, warn_of_span
from hazclust.problem import Problem
from hazclust.results import HazClustResults
from hazclust.results._methods.caveats import warn_of_distorted_frailties
from hazclust.results._methods.saving import Saving
from hazclust.results.predictions import PredictionResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CompetingRisks(Saving):
    r"""The cumulative incidence of causes that compete, from one fit for each cause.

    Parameters
    ----------
    results : dict
        A `HazClustResults` under each cause's name. Each is fitted to the same rows and groups,
        with the other causes as censored. Terms, baselines and frailties may differ. Results for
        the rows used follow the order of the first fit.

    Notes
    -----
    A group has an independent frailty for each cause. So the event-free survival is
    :math:`S = \prod_k S_k`, where :math:`S_k = e^{-\Lambda_k}` is what the fit of cause k predicts,
    and that cause's cumulative incidence is :math:`F_k(t) = \int_0^t S \, d\Lambda_k`. At a jump of
    a Cox baseline, S is multiplied by one less the causes' chances, so that without covariates the
    estimate is Aalen-Johansen's. Intervals take the fits' estimates as independent.

    References
    ----------
    Putter, H., Fiocco, M. and Geskus, R. B. (2007). Tutorial in biostatistics: competing risks and
    multi-state models. Statistics in Medicine.

    Examples
    --------
    >>> import hazclust
    >>> data = hazclust.datasets.simulate_heart_failure(seed=0, readmission=True)
    >>> def fit(code):
    ...     formula = f"Surv(time, status == {code}) ~ age + gender"
    ...     return hazclust.HazClustModel.from_formula(formula, data, "hospital").fit(penalty=0)
    >>> risks = hazclust.CompetingRisks({"death": fit(1), "readmission": fit(2)})
    >>> risks.predict({"age": [80], "gender": ["male"]}, times=[30, 90]).round(2)
    cause death       readmission
    time   30.0  90.0        30.0  90.0
    0      0.26  0.41        0.08   0.2
    """

    _description = "competing risks"
    # Without it, a reader could take the ratios for Fine and Gray's.
    _table_note = "HRs are cause-specific: events of the other causes count as censored."

    def __init__(self, results: Mapping[Any, HazClustResults]):
        self._results = _by_cause(results)
        check_causes({cause: result._problem for cause, result in self._results.items()})
        for cause, result in self._results.items():
            if not result.converged:
                _warn(
                    f"The fit of {show(cause)} has not converged, and the incidence of every cause "
                    f"rests on it. {result._fit.failure}",
                    ConvergenceWarning,
                )

    def predict(
        self,
        data: Any = None,
        times: Any = None,
        *,
        which: str = "incidence",
        marginal: bool = False,
        groups: Any = None,
        within: Any = None,
        strata: Any = None,
        offset: Any = None,
        entry: Any = None,
        given: Any = None,
        **unknown: Any,
    ) -> pd.DataFrame:
        """Predict the chance that each cause has come first, by each time.

        In a group of the fits, it averages over that group's posterior frailties. In a new group,
        or with no group given, it averages over the population of groups.

        Parameters
        ----------
        data : DataFrame, dict or array_like, optional
            The new rows, by default those used. One that lacks a covariate of any fit gets a
            missing result.
        times : float or sequence of float
            The times to predict at.
        which : str
            ``"incidence"``, or ``"survival"`` for the chance of no event of any cause.
        marginal, groups, within, strata, offset, entry, given : optional
            As for `HazClustResults.predict`. At `given` the patient is free of every cause.
            `strata` and `offset` go to the fits that have them.

        Returns
        -------
        pandas.DataFrame
            A row for each input row, and a column for each cause and time; for survival, a column
            for each time.
        """
        reject_beyond_signature(unknown, "predict", CompetingRisks.predict)
        columns = {"groups": groups, "within": within, "strata": strata, "offset": offset}
        new = NewData(data, marginal=marginal, entry=entry, given=given, **columns)
        found = self._predicted(new, which, times, False).predicted
        return mark_rows(found, self._first._schema, data, self._first._problem.cohort)

    def get_prediction(
        self,
        data: Any = None,
        times: Any = None,
        *,
        which: str = "incidence",
        marginal: bool = False,
        groups: Any = None,
        within: Any = None,
        strata: Any = None,
        offset: Any = None,
        entry: Any = None,
        given: Any = None,
        **unknown: Any,
    ) -> PredictionResults:
        """Predict with standard errors and intervals.

        The arguments are those of `predict`. Intervals are made on the scale of log(−log(1 − F)).
        In a group of the fits they also allow for the uncertainty in each of its frailties.

        Returns
        -------
        PredictionResults
        """
        reject_beyond_signature(unknown, "get_prediction", CompetingRisks.get_prediction)
        columns = {"groups": groups, "within": within, "strata": strata, "offset": offset}
        new = NewData(data, marginal=marginal, entry=entry, given=given, **columns)
        prediction = self._predicted(new, which, times, True)
        self._warn_if_robust()
        return prediction

    def standardized_incidence(
        self,
        exposure: str,
        times: Any,
        values: Sequence[Any] | None = None,
        alpha: float = 0.05,
        *,
        entry: Any = None,
        given: Any = None,
    ) -> pd.DataFrame:
        """Return each cause's incidence in the cohort if everyone had each value of an exposure.

        The arguments are as in `HazClustResults.standardized_survival`. The exposure need be in
        only one of the fits: through that cause it changes the incidence of all. The frailties are
        the population's, unless the exposure is the groups' column.

        Returns
        -------
        pandas.DataFrame
            By cause, value and time, with the columns of `HazClustResults.standardized_survival`.
            The ``difference`` and the ``risk_ratio`` are those of the incidences.
        """
        conditions, problems = NewData(None, entry=entry, given=given), self._problems()
        populations = {
            cause: Population(result._fit, problem, exposure, conditions, *problems)
            for (cause, result), problem in zip(self._results.items(), problems, strict=True)
        }
        table = standardize_incidence(populations, values, times, alpha)
        for cause, result in self._results.items():
            if populations[cause].compares_frailties:
                warn_of_distorted_frailties(result._fit, result._problem)
        self._warn_if_robust()
        return table

    def plot(
        self,
        ax: Axes | None = None,
        *,
        by: Any = None,
        cause: Any = None,
        until: float | None = None,
        start: float | None = None,
    ) -> Figure:
        """Draw the Aalen-Johansen and fitted incidences, in a panel for each cause.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            It holds one panel, so it needs `cause`.
        by : str or array_like, optional
            A variable of any fit, the groups' column, a value for each row, or a cause's name for
            the clusters of its fit. By default the clusters of the first fit that has any, and
            otherwise one curve for all.
        cause : str, optional
            Draw this cause alone.
        until : float, optional
            The last time shown. By default the end of follow-up.
        start : float, optional
            Begin at this time, among those who have had no event by then.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from hazclust.report.plots.survival import incidence

        shown = {k: _in_words(c) for k, c in enumerate(self._results) if cause in (None, c)}
        if not shown or (ax is not None and cause is None):
            opening = "One ax holds one cause" if shown else f"{show(cause)} is not a cause"
            raise HazClustError(f"{opening}. Give cause= one of {listing(self._results)}.")
        problems = self._problems()
        labels, names, title = self._curve_labels(by, problems)
        fits, cohorts = [r._fit for r in self._results.values()], [p.rows for p in problems]
        curves = incidence_by_label(fits, cohorts, labels, until, start)[: len(names)]
        rows = of_any_cause(cohorts)
        warn_of_small_risk_sets(rows, rows.to_rows(labels), names, start, until, "plot")
        are_steps = all(hazards_of(fit).is_step for fit in fits)
        return incidence(curves, shown, names, title, ax, are_steps)

    def __getstate__(self) -> State:
        return stamped(causes=list(self._results), results=list(self._results.values()))

    def __setstate__(self, state: State) -> None:
        state = upgraded("competing risks", state)
        self._results = dict(zip(state["causes"], state["results"], strict=True))

    def __repr__(self) -> str:
        return f"<CompetingRisks: {listing(self._results)}; {self._first.nobs:,} rows>"

    @property
    def _named_results(self) -> dict[str, HazClustResults]:
        """The results under the headings of their columns in `regression_table`."""
        return {_in_words(cause): result for cause, result in self._results.items()}

    @property
    def _first(self) -> HazClustResults:
        return next(iter(self._results.values()))

    def _without_data(self) -> CompetingRisks:
        stripped = copy.copy(self)
        stripped._results = {cause: r._without_data() for cause, r in self._results.items()}
        return stripped

    def _problems(self) -> list[Problem]:
        """Return them with rows in one order. They are not kept, so that remove_data() works."""
        return list(in_one_order({c: r._problem for c, r in self._results.items()}).values())

    def _predicted(
        self, new: NewData, which: str, times: Any, with_errors: bool
    ) -> PredictionResults:
        fits, problems = {c: r._fit for c, r in self._results.items()}, self._problems()
        by_cause = zip(fits.values(), problems, new_data_by_cause(new, problems), strict=True)
        rows = [rows_to_predict(fit, p, own, "survival", problems) for fit, p, own in by_cause]
        request = CompetingRequest.read(fits, rows, which, times)
        n_rows, n_times = len(rows[0].group), len(request.points)
        check_prediction_size(n_rows, n_times, which, with_errors, len(fits))
        for fit, problem, own in zip(request.fits, problems, request.rows, strict=True):
            warn_of_span(fit, problem, own, new.data, request.points[None])
            warn_of_zero_hazard(fit, own, of_mean=not with_errors)
        return PredictionResults(request, with_errors)

    def _curve_labels(self, by: Any, problems: list[Problem]) -> tuple[IntArray, list[str], str]:
        holder, first = having_variable(problems, by), problems[0]
        if by is None or (holder is None and isinstance(by, str) and by == "cluster"):
            clustered = [cause for cause, r in self._results.items() if r.n_clusters]
            if by is None and not clustered:
                return np.zeros(self._first.n_patients, int), ["All patients"], ""
            by = (clustered or list(self._results))[0]
        if holder is None and isinstance(by, str | int) and by in self._results:
            own = self._results[by]
            rows = matching_rows(first.rows, own._rows, events_may_differ=True).rows
            labels = own._rows.to_rows(own._labels)[rows][first.rows.first_rows]
            names = [f"Cluster {i + 1}" for i in range(labels.max() + 1)]
            return labels, names, f"Risk of {_in_words(by)}"
        holder = holder or first
        return labels_by(by, holder.rows, holder.schema)

    def _warn_if_robust(self) -> None:
        if robust := [cause for cause, r in self._results.items() if r.cov_type == "robust"]:
            _warn(
                f"The errors of {listing(robust)} are robust, but these intervals take the causes' "
                "estimates as independent. They can be too narrow or too wide if groups with more "
                "of one cause have more or less of another.",
                HazClustWarning,
            )


def _in_words(cause: Cause) -> str:
    return cause if isinstance(cause, str) else f"cause {cause}"


def _by_cause(results: Any) -> dict[Cause, HazClustResults]:
    example = 'as in CompetingRisks({"relapse": one_result, "death": another})'
    if not isinstance(results, Mapping) or len(results) < 2:
        raise HazClustError(f"Give a dict with the results of at least two causes, {example}.")
    named = {c.item() if isinstance(c, np.generic) else c: r for c, r in results.items()}
    for cause, result in named.items():
        if not isinstance(cause, str | int):
            raise HazClustError(f"{show(cause)} cannot name a cause. Use text, {example}.")
        if not isinstance(result, HazClustResults):
            raise HazClustError(
                f"{show(cause)} is a {type(result).__name__}. Give what fit() returns, {example}."
            )
        if result._problem.cohort is None:
            raise HazClustError(
                f"remove_data() removed the rows of {show(cause)}, so they cannot be checked "
                "against those of the other causes. Join the fits first, and remove them after."
            )
    return named
