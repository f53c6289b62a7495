"""The estimates and clusters of a result, as labelled attributes."""

from __future__ import annotations

from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.base.model import GenericLikelihoodModelResults

from hazclust._arguments import check_choice
from hazclust._likelihood_model import LikelihoodModel, problem_of
from hazclust._storage.states import Intervals
from hazclust.clusters.subgroup_causes import explained_subgroups
from hazclust.cohort import Cohort
from hazclust.design.new_rows.same_patients import mark_rows
from hazclust.design.schema import Schema
from hazclust.estimation.clusters import ClusterSummary
from hazclust.estimation.fit import Assignment, Fit
from hazclust.estimation.handed_out import remember
from hazclust.estimation.loop import Iteration
from hazclust.exceptions import HazClustError, HazClustWarning, _warn
from hazclust.graph.clustering import Clustering
from hazclust.graph.cuts.silhouette import bell_curve_silhouette, silhouette_samples
from hazclust.graph.cuts.subgroups import Subgroups
from hazclust.graph.memory import check_graph_size
from hazclust.groups.frailty import (
    frailty_table,
    kendall_tau,
    median_hazard_ratio,
    outer_frailty_table,
)
from hazclust.imputation.checks import Imputation
from hazclust.inference.estimates import Estimates
from hazclust.problem import DATA_REMOVED, Problem
from hazclust.results._methods.caveats import warn_of_distorted_frailties

_COMPARE_BY_WALD = "Compare nested models by wald_test() or wald_test_terms()."


class Core(GenericLikelihoodModelResults):
    """Attributes. Each is built afresh from the fit, so that editing one cannot alter another."""

    def __init__(self, model: LikelihoodModel, fit: Fit, assignment: Assignment | None):
        # The base constructor only copies from a statsmodels optimiser's result, and we have none.
        self.model = model
        self._fit = fit
        self._assignment = assignment
        self._estimates = Estimates(fit)
        self._theta_intervals: Intervals = ({}, {})
        self.scale, self.k_constant = 1.0, 0

    @property
    def params(self) -> pd.Series:
        """The coefficients, the baseline's parameters and θ, on their natural scale."""
        return self._by_parameter(self._estimates.values)

    @property
    def bse(self) -> pd.Series:
        """The standard errors. θ has none (NaN) when it is estimated at zero."""
        return self._by_parameter(self._estimates.errors())

    @property
    def tvalues(self) -> pd.Series:
        """The z statistics of the coefficients; NaN for the baseline and θ."""
        return self._by_parameter(self._estimates.z_values())

    @property
    def pvalues(self) -> pd.Series:
        """The Wald p-values of the coefficients; NaN for the baseline and θ."""
        return self._by_parameter(self._estimates.p_values())

    @property
    def theta(self) -> float:
        """The frailty parameter θ; 0 without a frailty."""
        return self._fit.theta

    @property
    def theta_outer(self) -> float:
        """The same for the outer groups of ``within=``; 0 without them."""
        return self._fit.theta_outer

    @property
    def baseline_params(self) -> pd.Series:
        """The baseline's parameters, without the ``baseline.`` prefix."""
        return self.params.iloc[self._baseline_part].rename(lambda name: name.split(".", 1)[1])

    @property
    def kendall_tau(self) -> float:
        """Kendall's τ between the times of two like patients in one group.

        With two levels it is among the patients of one outer group, and so follows `theta` alone.
        """
        return kendall_tau(self._fit.specification.frailty, self.theta)

    @property
    def median_hazard_ratio(self) -> float:
        """The median hazard ratio between the worse and the better of two random groups.

        With two levels they are of one outer group; the summary also gives the outer level's.
        """
        return median_hazard_ratio(self._fit.specification.frailty, self.theta)

    @property
    def frailties(self) -> pd.DataFrame:
        """By group: the posterior mean ``estimate``, 95 % ``lower`` and ``upper``, and counts.

        The interval allows for the uncertainty of the parameters too. At θ = 0 every row is 1 with
        the interval [1, 1]. That restates the estimate of θ, and is no evidence that the groups
        are alike: θ's interval says how much they may differ.

        With two levels, those compare a group with its own outer group, which ``compared_with``
        names. ``overall``, ``overall_lower`` and ``overall_upper`` hold both frailties, and compare
        it with all groups; the risk score uses ``overall``.
        """
        warn_of_distorted_frailties(self._fit, self._problem)
        return self._frailties.copy()

    @property
    def outer_frailties(self) -> pd.DataFrame | None:
        """The same by outer group, with their number of ``groups``; None without ``within=``."""
        nesting = self._schema.nesting
        if nesting is None:
            return None
        warn_of_distorted_frailties(self._fit, self._problem)
        return outer_frailty_table(self._fit, nesting.labels.copy())

    @property
    def llf(self) -> float:
        """The marginal log-likelihood at the estimate, without the penalty.

        With ``weights=`` it is the weighted sum that was maximised, and no basis for a test.
        """
        return self._fit.loglike

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every parameter."""
        self._fit.refuse_if_weighted("AIC", _COMPARE_BY_WALD)
        return self._fit.aic

    @property
    def bic(self) -> float:
        """The Bayesian criterion, counting every parameter and the patients."""
        self._fit.refuse_if_weighted("BIC", _COMPARE_BY_WALD)
        return self._fit.bic

    @property
    def nobs(self) -> int:
        """The number of rows used, counting the copies under ``freq_weights``."""
        return self._fit.n_rows

    @property
    def n_patients(self) -> int:
        """The number of different ids; without ``id=``, that of the rows used."""
        return self._fit.n_patients

    @property
    def n_events(self) -> int:
        """The number of events."""
        return int(self._fit.group_events.sum())

    @property
    def n_groups(self) -> int:
        """The number of groups."""
        return len(self._fit.group_sizes)

    @property
    def cov_type(self) -> str:
        """``"nonrobust"`` or ``"robust"``."""
        return self._fit.options.cov_type

    @property
    def converged(self) -> bool:
        """Whether the maximum was found and all stopping rules were met."""
        return self._fit.converged

    @property
    def history(self) -> pd.DataFrame:
        """A row for each iteration of the loop; empty at ``penalty=0``."""
        index = pd.RangeIndex(1, len(self._fit.history) + 1, name="iteration")
        frame = pd.DataFrame(list(self._fit.history), index, list(Iteration._fields))
        return frame.rename(columns={"trace_weight": "lambda"})

    @property
    def risk_score(self) -> pd.Series | None:
        """Each row's ``x' beta + offset + log(frailty)``; None after `remove_data`.

        With ``id=``, all rows of a patient have the score of their first, and so its cluster. It
        holds the frailty also under ``cluster_on="patient"``, where the clusters' score is
        ``predict(marginal=True)``.
        """
        return self._assignment and self._by_patient(self._assignment.risks, "risk")

    @property
    def clusters(self) -> pd.Series | None:
        """Each row's cluster, from 1 by rising risk; None at ``penalty=0``.

        Unless ``cluster_on="patient"``, the clusters hold the outcomes, through the groups'
        frailties. Do not use them as strata or as a covariate; see `fit_cluster_baselines`.
        """
        self._remember_clusters()
        return self._clustering and self._by_patient(self._clustering.labels + 1, "cluster")

    @property
    def silhouette_samples(self) -> pd.Series | None:
        """Each row's silhouette; None at ``penalty=0``."""
        if self._clustering is None:
            return None
        values = silhouette_samples(self._clustered_scores, self._clustering.labels)
        return self._by_patient(values, "silhouette")

    @cached_property
    def similarity(self) -> sparse.csr_array | None:
        """The similarity matrix S, by the patients' first rows; None at ``penalty=0``."""
        if self._clustering is None:
            return None
        check_graph_size(self.n_patients, self._clustering.n_neighbors)
        matrix = self._clustering.graph(self._clustered_scores).matrix
        matrix.sort_indices()
        return matrix

    @property
    def n_clusters(self) -> int | None:
        """The number of clusters; None at ``penalty=0``."""
        return len(self._fit.clusters.sizes) if self._fit.clusters else None

    @property
    def n_neighbors(self) -> int | None:
        """The number of neighbours in the graph; None at ``penalty=0``."""
        return self._fit.clusters.n_neighbors if self._fit.clusters else None

    @property
    def n_components(self) -> int | None:
        """The number of connected components of S, of which a cluster may hold several."""
        return self._fit.clusters.n_components if self._fit.clusters else None

    @property
    def silhouette(self) -> float | None:
        """The mean silhouette; None at ``penalty=0``."""
        return self._fit.clusters.silhouette if self._fit.clusters else None

    @property
    def silhouette_reference(self) -> float | None:
        """The silhouette of one bell curve cut into as many bands: no subgroups at all."""
        return self.n_clusters and bell_curve_silhouette(self.n_clusters)

    @cached_property
    def _frailties(self) -> pd.DataFrame:
        nesting = self._schema.nesting
        return frailty_table(self._fit, self._group_labels, nesting.labels if nesting else None)

    @property
    def _problem(self) -> Problem:
        return problem_of(self.model)

    @property
    def _schema(self) -> Schema:
        return self._problem.schema

    @property
    def _imputation(self) -> Imputation:
        return Imputation(self._fit, self._schema)

    @property
    def _rows(self) -> Cohort:
        return self._problem.rows

    @property
    def _group_labels(self) -> pd.Index:
        return self._schema.group_labels.rename(self._schema.group_name or "group")

    @property
    def _baseline_part(self) -> slice:
        return self._fit.specification.baseline_block

    @property
    def _assigned(self) -> Assignment:
        if self._assignment is None:
            raise HazClustError(DATA_REMOVED)
        return self._assignment

    @property
    def _risks(self) -> np.ndarray:
        return self._assigned.risks

    @property
    def _clustered_scores(self) -> np.ndarray:
        if self._fit.options.with_frailty:
            return self._risks
        return self._fit.clustered_scores(self._rows.patients, self._fit.posterior.log_frailty)

    @cached_property
    def _subgroups(self) -> Subgroups | None:
        """None if the rows went before they were counted, or a failed fit left no scores."""
        if self._assignment is None or not np.abs(self._clustered_scores).max() < 1e6:
            return None
        return explained_subgroups(self._fit, self._problem, self._clustered_scores)

    def _remember_clusters(self) -> None:
        if self._clustering is not None:
            remember(self._fit, self._rows, self._clustering.labels)

    @property
    def _clustering(self) -> Clustering | None:
        return self._assignment.clustering if self._assignment else None

    @property
    def _cluster_summary(self) -> ClusterSummary:
        return self._fit.require_clusters()

    @property
    def _labels(self) -> np.ndarray:
        self._fit.require_clusters()
        return cast(Clustering, self._assigned.clustering).labels

    def _level(self, level: str) -> int:
        check_choice("level", level, ("inner", "outer"))
        if level == "outer" and self._fit.outer is None:
            raise HazClustError('level="outer" needs a model with two levels. Give it within=.')
        return int(level == "outer")

    def _warn_if_robust(self, what: str, instead: str = "") -> None:
        if self.cov_type == "robust":
            _warn(
                f'{what} takes the model as right and ignores cov_type="robust", so it can be far '
                "too hopeful." + f" For robust inference, use {instead}." * bool(instead),
                HazClustWarning,
            )

    def _by_parameter(self, values: Any) -> pd.Series:
        return pd.Series(values, self._estimates.names, copy=True)

    def _by_row(self, values: Any, name: str) -> pd.Series:
        rows = self._rows
        column = pd.Series(values[rows.given_rows], rows.given_index, name=name, copy=True)
        return mark_rows(column, self._schema, cohort=rows)

    def _by_patient(self, values: Any, name: str) -> pd.Series:
        return self._by_row(self._rows.to_rows(values), name)
