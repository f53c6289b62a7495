"""The base of the mixins that make up `HazClustResults`. None inherits from another."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from hazclust._arguments import check_choice
from hazclust._likelihood_model import LikelihoodModel, problem_of
from hazclust._numerics.intervals import two_sided_p
from hazclust.clusters.subgroup_causes import explained_subgroups
from hazclust.cohort import Cohort
from hazclust.design.new_rows.same_patients import mark_rows
from hazclust.design.schema import Schema
from hazclust.diagnostics.cox_refit import CoxRefit, cox_refit
from hazclust.estimation.fit import Assignment, Fit
from hazclust.estimation.handed_out import remember
from hazclust.exceptions import HazClustError, HazClustWarning, _warn
from hazclust.graph.clustering import Clustering
from hazclust.graph.cuts.subgroups import Subgroups
from hazclust.imputation.checks import Imputation
from hazclust.inference.estimable import Estimable, Infinite, infinite_in
from hazclust.inference.estimates import Estimates
from hazclust.problem import DATA_REMOVED, Problem
from hazclust.report.facts import Tabulated
from hazclust.report.summary import Summary
from hazclust.results._methods.caveats import warn_if_recurrent

_Result = TypeVar("_Result", bound="Core")
_COMPARE_BY_WALD = "Compare nested models by wald_test() or wald_test_terms()."


class Core(ABC):
    """The estimates, and all that a mixin may ask of the result.

    Each attribute is built afresh from the fit, so that editing one cannot alter another.
    """

    def __init__(self, model: LikelihoodModel, fit: Fit, assignment: Assignment | None):
        # statsmodels' constructor only copies from its optimisers' results, so it is not called.
        self.model = model
        self._fit = fit
        self._assignment = assignment
        self._estimates = Estimates(fit)
        self._theta_intervals: tuple[dict[float, Any], ...] = ({}, {})  # by level, then by alpha
        self.scale, self.k_constant = 1.0, 0

    # One mixin provides each of these, and others call it.

    @abstractmethod
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame: ...

    @abstractmethod
    def cov_params(self, *, cov_p: Any = None) -> Any: ...

    @abstractmethod
    def summary(self, *, alpha: float = 0.05, title: str | None = None) -> Summary: ...

    @abstractmethod
    def _tabulated(self, alpha: float) -> Tabulated: ...

    @abstractmethod
    def _theta_interval(self, alpha: float, level: int = 0) -> tuple[float, float]: ...

    @abstractmethod
    def _without_data(self: _Result) -> _Result: ...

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
        return self._by_parameter(two_sided_p(self._estimates.z_values(), self._fit.df))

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
        baseline = self.params.iloc[self._fit.specification.baseline_block]
        return baseline.rename(lambda name: name.split(".", 1)[1])

    @property
    def llf(self) -> float:
        """The marginal log-likelihood at the estimate, without the penalty.

        With ``weights=`` it is the weighted sum that was maximised, and no basis for a test.
        """
        return self._fit.loglike

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every parameter."""
        self._fit.require("likelihood", "AIC", _COMPARE_BY_WALD)
        return self._fit.aic

    @property
    def bic(self) -> float:
        """The Bayesian criterion, counting every parameter and the patients."""
        self._fit.require("likelihood", "BIC", _COMPARE_BY_WALD)
        return self._fit.bic

    @property
    def nobs(self) -> int:
        """The number of rows used, counting the repeats under ``freq_weights``."""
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
    def df_model(self) -> int:
        """The number of coefficients."""
        return self._fit.specification.n_coefficients

    @property
    def df_modelwc(self) -> int:
        """The number of parameters."""
        return len(self._fit.names)

    @property
    def cov_type(self) -> str:
        """``"nonrobust"`` or ``"robust"``."""
        return self._fit.options.cov_type

    @property
    def converged(self) -> bool:
        """Whether the maximum was found and all stopping rules were met."""
        return self._fit.converged

    @property
    def n_clusters(self) -> int | None:
        """The number of clusters; None at ``penalty=0``."""
        return len(self._fit.clusters.sizes) if self._fit.clusters else None

    @property
    def _problem(self) -> Problem:
        return problem_of(self.model)

    @property
    def _schema(self) -> Schema:
        return self._problem.schema

    @property
    def _imputation(self) -> Imputation:
        return Imputation(self._fit, self._problem, self._theta_interval)

    @property
    def _infinite(self) -> Infinite:
        has_rows = self._problem.cohort is not None
        return infinite_in(self._fit, self._problem.likelihood if has_rows else None)

    @property
    def _estimable(self) -> Estimable:
        return Estimable(self._estimates.coefficients(), [self._infinite])

    @property
    def _n_clusters(self) -> int:
        return self.n_clusters or 0

    @property
    def _rows(self) -> Cohort:
        return self._problem.rows

    @property
    def _group_labels(self) -> pd.Index:
        return self._schema.grouping.labels(0).rename(self._schema.group_name or "group")

    @property
    def _assigned(self) -> Assignment:
        if self._assignment is None:
            raise HazClustError(DATA_REMOVED)
        return self._assignment

    @property
    def _clustered_scores(self) -> np.ndarray:
        if self._fit.options.with_frailty:
            return self._assigned.risks
        return self._fit.clustered_scores(self._rows.patients, self._fit.groups.log_frailty)

    @cached_property
    def _subgroups(self) -> Subgroups | None:
        """None if the rows were removed first, or if a failed fit left no scores."""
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
    def _labels(self) -> np.ndarray:
        self._fit.require("clusters")
        return cast(Clustering, self._assigned.clustering).labels

    def _cox(self, ties: str) -> CoxRefit:
        return cox_refit(self._fit, self._problem.likelihood, ties)

    def _level(self, level: str) -> int:
        check_choice("level", level, ("inner", "outer"))
        if level == "outer":
            self._fit.require("second level", 'level="outer"')
        return int(level == "outer")

    def _warn_if_robust(self, what: str, instead: str = "") -> None:
        if self.cov_type == "robust":
            _warn(
                f'{what} takes the model as right and ignores cov_type="robust", so it can be far '
                "too hopeful." + f" For robust inference, use {instead}." * bool(instead),
                HazClustWarning,
            )

    def _warn_if_dependent(self, what: str, instead: str = "") -> None:
        """Warn once that a model-based test ignores a robust covariance, or recurrent events."""
        if self.cov_type == "robust":
            self._warn_if_robust(what, instead)
        else:
            warn_if_recurrent(self._fit, self._problem, what)

    def _by_parameter(self, values: Any) -> pd.Series:
        return pd.Series(values, self._estimates.names, copy=True)

    def _by_row(self, values: Any, name: str) -> pd.Series:
        rows = self._rows
        column = pd.Series(values[rows.given_rows], rows.given_index, name=name, copy=True)
        return mark_rows(column, self._schema, cohort=rows)
