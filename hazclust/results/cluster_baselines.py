"""The refit with a baseline for each cluster, and its public result."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hazclust._arguments import check_choice
from hazclust._likelihood_model import LikelihoodModel, model_for
from hazclust._messages import listing
from hazclust._storage import states
from hazclust._storage.versions import State, stamped, upgraded
from hazclust.clusters.baselines import (
    common_baseline_test,
    curves_by_cluster,
    stratified_by_cluster,
    why_no_test,
)
from hazclust.clusters.tables import overview
from hazclust.cohort import NewRows
from hazclust.design.new_rows.new_data import NewData
from hazclust.design.new_rows.same_patients import mark_rows
from hazclust.diagnostics.cox_refit import cox_refit
from hazclust.diagnostics.proportional_hazards import proportional_hazards_test
from hazclust.estimation.fit import Assignment, Fit
from hazclust.estimation.notes import Note
from hazclust.estimation.refit import refit
from hazclust.exceptions import DataWarning, HazClustError, _warn
from hazclust.inference.estimable import Estimable
from hazclust.inference.likelihood_ratio import LikelihoodRatioTest
from hazclust.prediction.predictions import predict_clusters
from hazclust.prediction.predictor import hazards_of
from hazclust.prediction.rows import rows_to_predict
from hazclust.problem import Problem
from hazclust.report.facts import Tabulated
from hazclust.report.numbers import p_is
from hazclust.report.summarise import with_clusters
from hazclust.report.summary import Summary
from hazclust.results._methods.core import Core
from hazclust.results._methods.effects import Effects
from hazclust.results._methods.prediction import Prediction
from hazclust.results._methods.saving import Saving
from hazclust.results.predictions import PredictionResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ALPHA = 0.01  # of the test of proportional hazards, over all terms together
_EMPTY_VALLEY = 0.995  # a depth at which about one patient in 5,000 lies on the wrong side
_CURVES = ("survival", "hazard", "cumulative_hazard", "rmst", "quantile")


class ClusterBaselineResults(Effects, Saving):
    """The outcome of `HazClustResults.fit_cluster_baselines`.

    Its intervals take the clusters as given. Its hazard ratios and contrasts compare two patients
    of one cluster and one group, even where their covariates would place them in different
    clusters: for that, see `predict`. It also goes into `regression_table`.

    Attributes
    ----------
    params : pandas.Series
        The estimates, with names such as ``baseline.rho[cluster 1]``.
    bse : pandas.Series
        Their standard errors.
    theta : float
        The frailty parameter.
    llf : float
        The log-likelihood.
    converged : bool
        Whether its maximum was found.
    """

    _description = "cluster baselines"

    def __init__(self, common: Fit, separate: Prediction):
        self._common, self._separate = common, separate
        self.params, self.bse, self.theta = separate.params, separate.bse, separate.theta
        self.llf, self.converged = separate.llf, separate.converged

    @property
    def theta_outer(self) -> float:
        """The frailty parameter of the outer groups; 0 without them."""
        return self._separate.theta_outer

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every baseline's parameters."""
        return self._separate.aic

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals for ``params``, as `HazClustResults.conf_int` does."""
        return self._separate.conf_int(alpha)

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """Return the summary, with the clusters and the test of a common baseline."""
        fits = self._common, self._separate._fit
        test = None if why_no_test(*fits) else common_baseline_test(*fits)
        clusters = overview(self._common.cluster_summary)
        return with_clusters(self._separate.summary(alpha=alpha), fits[1], clusters, test)

    def test_common_baseline(self) -> LikelihoodRatioTest:
        """Test one baseline for all clusters, by the likelihood ratio of the unpenalised fits.

        The baselines may differ in level as well as in shape, so an effect that is not linear can
        also make it reject.

        Returns
        -------
        LikelihoodRatioTest
        """
        test = common_baseline_test(self._common, self._separate._fit)
        self._separate._warn_if_dependent("A likelihood-ratio test")
        return test

    def predict(
        self,
        data: Any = None,
        which: str = "survival",
        times: Any = None,
        marginal: bool = False,
        *,
        groups: Any = None,
        within: Any = None,
        offset: Any = None,
        entry: Any = None,
        given: Any = None,
        frailty: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Place each patient in a cluster, and predict from that cluster's baseline.

        The arguments are those of `HazClustResults.predict`. `which` is ``"cluster"`` or one of
        those that take times: a risk score cannot compare patients whose baselines differ.

        Returns
        -------
        pandas.Series or pandas.DataFrame
        """
        check_choice("which", which, ("cluster", *_CURVES))
        conditions = {"marginal": marginal, "entry": entry, "given": given, "frailty": frailty}
        new = NewData(data, groups=groups, within=within, offset=offset, **conditions)
        rows = self._rows_in_clusters(new, which)
        if which == "cluster":
            found = predict_clusters(self._common, rows)
        else:
            found = self._separate._predicted(rows, data, which, times, False).predicted
        return mark_rows(found, self._problem.schema, data, self._problem.cohort)

    def get_prediction(
        self,
        data: Any = None,
        which: str = "survival",
        times: Any = None,
        marginal: bool = False,
        *,
        groups: Any = None,
        within: Any = None,
        offset: Any = None,
        entry: Any = None,
        given: Any = None,
        frailty: Any = None,
    ) -> PredictionResults:
        """Predict with standard errors and intervals. The arguments are those of `predict`.

        Returns
        -------
        PredictionResults
        """
        check_choice("which", which, _CURVES)
        conditions = {"marginal": marginal, "entry": entry, "given": given, "frailty": frailty}
        new = NewData(data, groups=groups, within=within, offset=offset, **conditions)
        rows = self._rows_in_clusters(new, which)
        return self._separate._predicted(rows, data, which, times, True)

    def plot(self, ax: Axes | None = None, *, which: str | None = None) -> Figure:
        """Draw each cluster's hazard and survival, for its average patient at a frailty of 1.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            It takes one panel: the first, if none is named. By default a new figure has both.
        which : {"hazard", "cumulative_hazard", "survival"}, optional
            The one panel to draw. The Cox baseline has a cumulative hazard in place of the hazard.

        Returns
        -------
        matplotlib.figure.Figure
            The bands are pointwise 95 % intervals. Each curve ends with its cluster's follow-up.
        """
        from hazclust.report.plots.clusters import cluster_curves

        fit = self._separate._fit
        is_step = hazards_of(fit).is_step
        panels = ["cumulative_hazard" if is_step else "hazard", "survival"]
        if which is not None:
            check_choice("which", which, _CURVES[:3])
            panels = [which]
        shown = panels if ax is None else panels[:1]
        curves = {name: curves_by_cluster(fit, self._separate._rows, name) for name in shown}
        return cluster_curves(curves, is_step, ax)

    def __getstate__(self) -> State:
        return stamped(**states.fit_state(self._common), separate=self._separate)

    def __setstate__(self, state: State) -> None:
        state = upgraded("cluster baselines", state)
        ClusterBaselineResults.__init__(self, states.fit_from(state), state["separate"])

    def __repr__(self) -> str:
        count, model = self._n_clusters, self._separate.model
        failed = ", NOT converged" * (not self.converged)
        return f"<ClusterBaselineResults: {count} {model.baseline} baselines{failed}>"

    @property
    def _problem(self) -> Problem:
        return self._separate._problem

    @property
    def _estimable(self) -> Estimable:
        return self._separate._estimable

    @property
    def _n_clusters(self) -> int:
        return len(self._common.cluster_summary.sizes)

    def _tabulated(self, alpha: float) -> Tabulated:
        note = "the intervals take the clusters as given, and HRs compare patients of one cluster."
        return self._separate._tabulated(alpha)._replace(notes=[note])

    def _without_data(self) -> ClusterBaselineResults:
        return ClusterBaselineResults(self._common, self._separate._without_data())

    def _rows_in_clusters(self, new: NewData, which: str) -> NewRows:
        rows = rows_to_predict(self._separate._fit, self._problem, new, which)
        if new.data is None:
            return rows
        no_frailty = 0 * self._common.log_frailties[0]
        return replace(rows, stratum=self._common.clusters_of(rows, no_frailty))


def refit_by_cluster(result: Core) -> tuple[LikelihoodModel, Fit, Assignment]:
    """Fit the model without the penalty and with the clusters as strata, and give its warnings."""
    cohort, specification = stratified_by_cluster(result._fit, result._rows, result._labels)
    labels = tuple(f"cluster {i + 1}" for i in range(len(specification.baselines)))
    schema = replace(result._schema, strata_name="cluster", stratum_labels=labels)
    problem = Problem(cohort, schema, specification)
    fit, assignment = refit(result._fit, problem.likelihood, problem.names, penalty=0)
    for text, category in fit.notes:
        if category is not None:
            _warn(f"With the clusters as strata: {text}", category)
    if warning := _non_proportional_terms(result, fit, problem):
        _warn(warning, DataWarning)
        fit = replace(fit, notes=(*fit.notes, Note(warning, DataWarning)))
    return model_for(type(result.model), problem), fit, assignment


def _non_proportional_terms(result: Core, fit: Fit, problem: Problem) -> str:
    """Name the terms whose change with time the clusters' baselines may not account for."""
    if fit.lacks("likelihood"):  # the test does not hold
        return ""
    found, clusters = result._subgroups, result._fit.cluster_summary
    are_separated = (
        found is not None
        and found.count == len(clusters.sizes)
        and found.are_separated_by(clusters.boundaries)
        and found.depths.min() > _EMPTY_VALLEY
    )
    # The test within clusters has too little power to find a few misplaced patients.
    if not are_separated:
        fit, problem = result._fit, result._problem
    try:
        cox = cox_refit(fit, problem.likelihood, "breslow")
        table = proportional_hazards_test(cox, problem.schema.terms, "km")
    except HazClustError:  # no terms to test, or no Cox fit to test them in
        return ""
    pvalues = table["pvalue"].iloc[:-1].sort_values()
    flagged = pvalues[pvalues < _ALPHA / max(len(pvalues), 1)]
    if flagged.empty:
        return ""
    terms = listing((f"{term} ({p_is(p)})" for term, p in flagged.items()), quote=False)
    name = flagged.index[0] if flagged.index[0].isidentifier() else "x"
    middle = np.median(result._rows.exit[result._rows.event])
    return (
        f"The test of proportional hazards flags {terms}. A baseline for each cluster mends "
        "that only if the clusters are exactly the subgroups whose baselines differ; otherwise "
        "the coefficients are biased and their intervals can miss by far. Let the effect "
        f"change with time instead, as in tvc({name}, cuts=c({middle:.3g}))."
    )
