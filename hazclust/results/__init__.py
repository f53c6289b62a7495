"""The public results class. Its methods live in this package's modules, a topic each."""

import copy
from dataclasses import replace

from statsmodels.base.model import GenericLikelihoodModelResults

from hazclust._likelihood_model import LikelihoodModel, model_for, problem_of
from hazclust._storage.layouts import ASSIGNMENT, FIT, SUBGROUPS
from hazclust._storage.versions import State, stamped, upgraded
from hazclust.clusters.strata import strata_notes
from hazclust.design.advice.period_variables import keeping_periods
from hazclust.estimation.fit import Assignment, Fit
from hazclust.exceptions import _warn
from hazclust.results._methods.clusters import Clusters
from hazclust.results._methods.diagnostics import Diagnostics
from hazclust.results._methods.effects import Effects
from hazclust.results._methods.groups import Groups
from hazclust.results._methods.inference import Inference
from hazclust.results._methods.intervals import Intervals
from hazclust.results._methods.mice import ForMice
from hazclust.results._methods.prediction import Prediction
from hazclust.results._methods.saving import Saving
from hazclust.results._methods.statsmodels_interface import StatsmodelsInterface
from hazclust.results._methods.tables import Tables
from hazclust.results._methods.validation import Validation
from hazclust.results.cluster_baselines import ClusterBaselineResults, refit_by_cluster

__all__ = ["HazClustResults"]

_USUAL_ALPHAS = (0.01, 0.05, 0.1)


# Saved files name this class as hazclust.results.HazClustResults, so it must stay importable here.
# The mixins of Core come first, in any order, since Core supplies what Effects and Saving need.
class HazClustResults(
    Intervals,
    Inference,
    Tables,
    Prediction,
    Validation,
    Diagnostics,
    Groups,
    Clusters,
    StatsmodelsInterface,
    Effects,
    Saving,
    GenericLikelihoodModelResults,
):
    """A fitted `HazClustModel`: estimates, clusters, tests, predictions, tables and plots.

    It comes from `HazClustModel.fit`, `select` or `load`, and is not built directly.
    """

    _description = "a hazclust result"

    def fit_cluster_baselines(self) -> ClusterBaselineResults:
        """Refit with a baseline for each cluster, keeping the coefficients and θ in common.

        It needs ``cluster_on="patient"``, or no frailty, and a model without strata.

        Returns
        -------
        ClusterBaselineResults

        Notes
        -----
        The clusters become strata, each with this fit's family of baseline and its knots. The refit
        has no penalty. The clusters stay as they are, and new patients are placed by this fit's
        coefficients and boundaries. Clusters that hold the groups' frailties are refused: they hold
        the outcomes, and would bias every estimate.

        A patient in the wrong cluster gets the wrong baseline, which biases the coefficients. So
        there is a warning if `test_proportional_hazards` flags a term, unless the clusters are
        subgroups with no one between them and their baselines remove the flag.

        References
        ----------
        Ragni, A., Cavinato, L. and Ieva, F. Penalized likelihood optimization for adaptive
        neighborhood clustering in time-to-event data with group-level heterogeneity.

        Examples
        --------
        With ``model`` from the example of `HazClustModel.fit`:

        >>> separate = model.fit(n_clusters=3, cluster_on="patient").fit_cluster_baselines()
        >>> test = separate.test_common_baseline()
        >>> test.df, test.pvalue > 0.05
        (4, True)
        """
        return ClusterBaselineResults(self._fit, type(self)(*refit_by_cluster(self)))

    def remove_data(self) -> None:
        """Drop every patient-level value from this result.

        The summary, Wald tests, subgroups and predictions for new data still work. The totals and
        frailties of the groups remain, however small a group is. The model that was fitted keeps
        its data, and ``result.model`` becomes a copy without them.
        """
        for variance in self._fit.variances:
            for alpha in _USUAL_ALPHAS:
                self._theta_interval(alpha, variance.level)
        self._subgroups = self._subgroups  # counted while the scores are here
        self._fit = replace(self._fit, peers=self._peers, infinite=tuple(self._infinite.columns))
        schema = keeping_periods(self._problem.cohort, self._schema)
        self.model = model_for(type(self.model), replace(self._problem, cohort=None, schema=schema))
        self._assignment = None
        self.__dict__.pop("similarity", None)

    @property
    def _results(self) -> ForMice:
        """What statsmodels' MICE reads, as the result inside a wrapper."""
        return ForMice(self)

    def _without_data(self) -> "HazClustResults":
        stripped = copy.copy(self)
        stripped.remove_data()
        return stripped

    def __getstate__(self) -> State:
        subgroups = None if self._assignment else self._subgroups
        return stamped(
            model=self.model,  # pickled by itself, with the fit's specification
            fit=FIT.write(self._fit),
            assignment=self._assignment and ASSIGNMENT.write(self._assignment),
            theta_intervals=self._theta_intervals[0],
            outer_theta_intervals=self._theta_intervals[1],
            subgroups=subgroups and SUBGROUPS.write(subgroups),
        )

    def __setstate__(self, state: State) -> None:
        state = upgraded("results", state)
        model, assignment = state["model"], state["assignment"]
        fit = FIT.read(state["fit"], specification=problem_of(model).specification)
        super().__init__(model, fit, assignment and ASSIGNMENT.read(assignment))
        self._theta_intervals = state["theta_intervals"], state["outer_theta_intervals"]
        if state["subgroups"]:
            self._subgroups = SUBGROUPS.read(state["subgroups"])

    def __repr__(self) -> str:
        clusters = f", C = {self.n_clusters}" if self.n_clusters else ""
        return (
            f"<HazClustResults: {self.model.baseline} baseline, {self.model.frailty} frailty, "
            f"{self.nobs:,} rows{clusters}{', NOT converged' * (not self.converged)}>"
        )


def new_result(model: LikelihoodModel, fit: Fit, assignment: Assignment) -> HazClustResults:
    """Emit a new fit's warnings, and return its result."""
    if assignment.clustering is not None:
        strata = strata_notes(fit, problem_of(model), assignment.clustering.labels)
        fit = replace(fit, notes=(*fit.notes, *strata))
    for text, category in fit.notes:
        if category is not None:
            _warn(text, category)
    return HazClustResults(model, fit, assignment)
