"""The public model class."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from hazclust._keywords import THE_MODEL, keywords_belong_to, packed, reject_beyond_signature
from hazclust._likelihood_model import LikelihoodModel, model_for
from hazclust._statsmodels_keywords import (
    DEFAULT_COV_TYPE,
    own_cov_type,
    without_statsmodels_keywords,
)
from hazclust.design.readers import DEFAULT_FRAILTY, read_arrays, read_with_frailties
from hazclust.design.request import DataOptions
from hazclust.estimation.covariance import check_sandwich_size
from hazclust.estimation.fitting import fit_model
from hazclust.estimation.maximum import find_maximum
from hazclust.estimation.options import Options, check_similarity
from hazclust.families import frailty_named
from hazclust.likelihood.natural import read_start
from hazclust.problem import Problem
from hazclust.results import HazClustResults, new_result

__all__ = ["HazClustModel"]


class HazClustModel(LikelihoodModel):
    r"""A shared-frailty model, fitted together with risk clusters.

    The hazard of patient i in group g is ``h0(t) * u_g * exp(x_i' beta + offset_i)``. Most users
    build the model with `from_formula`.

    Parameters
    ----------
    endog : array_like
        Columns (time, status) or (entry, exit, status).
    exog : array_like, pandas.DataFrame or patsy.DesignMatrix, optional
        The covariates, without a constant; the intercept of a patsy design is dropped.
    groups : array_like
        Each row's group, such as the hospital. Optional with ``frailty="none"``.
    baseline : str
        ``"weibull"``, ``"exponential"``, ``"inverse_weibull"``, ``"gompertz"``, ``"lognormal"``,
        ``"loglogistic"``, ``"logskewnormal"``, ``"piecewise"``, ``"spline"``, or ``"cox"`` for a
        step function with a jump at each event time.
    frailty : str
        ``"gamma"``, ``"inverse_gaussian"``, ``"lognormal"``, ``"positive_stable"`` or ``"none"``.
        parfm's spellings work for both families.
    strata : array_like, optional
        Each stratum gets a baseline of its own.
    offset : array_like, optional
        Added to the log hazard with coefficient 1.
    left_truncation : bool
        With entry times, also condition on the whole group having survived to entry, as parfm
        does. By default entry times only mark the time at risk.
    zero_times : {"half", "drop", "raise"} or float
        What to do with times of zero. ``"half"`` moves them to half the smallest positive time.
    missing : {"drop", "raise"}
        What to do with rows that have a missing value. The summary counts those dropped.
    knots : int or sequence of float, optional
        The interior knots of the piecewise and spline baselines, or how many to put at quantiles
        of the event times. By default 7 and 3, and fewer with under 20 events for each.
    context : mapping, optional
        Named numbers, text and lists for a formula or any other expression, such as
        ``{"breaks": [0, 65, 80, 120]}``. Those in use are kept with the fit.
    id : array_like, optional
        The patient to whom each row belongs, where patients have several rows. Counts, clusters,
        standardisation and folds are then of patients. With ``frailty="none"`` a patient may be in
        several groups, as a control is in several matched pairs, and then counts once in each.
    weights : array_like, optional
        Sampling or inverse-probability weights, on any scale. Standard errors are then robust, and
        there are no likelihood-ratio tests, profile intervals, AIC or BIC.
    freq_weights : array_like, optional
        How many times each row is repeated, in whole numbers. All results are those of the
        repeated rows. Where each group is one patient, each copy is a group of its own.
    ties : {"efron", "breslow"}, optional
        The Cox baseline's rule for tied event times; by default Efron's, as in R.
    within : array_like, optional
        Each row's outer group, such as the hospital's country. It gets a frailty too, of the same
        distribution, gamma or lognormal. A label of ``groups`` under two outer groups makes two
        groups. Robust errors, the bootstrap and folds by group are then over the outer groups.

    Attributes
    ----------
    baseline, frailty : str
        The names of the families.
    knots : tuple of float, or dict of them by stratum
        The knots in use. A spline's begin and end with the first and last event time.
    formula : str or None
        The formula, if the model was built from one.

    Notes
    -----
    With the frailties integrated out, the log-likelihood is

    .. math::

        \ell(\psi, \beta, \theta) = \sum_g \Big[ \sum_i \delta_{gi}
        \big(\log h_0(y_{gi}; \psi) + x_{gi}'\beta\big)
        + \log \big((-1)^{d_g} \mathcal{L}^{(d_g)}(s_g)\big) \Big],

    where y is the time, δ the status, :math:`d_g` the group's number of events, :math:`\mathcal{L}`
    the frailty's Laplace transform, and :math:`s_g = \sum_i H_0(y_{gi}; \psi) \exp(x_{gi}'\beta)`.
    With entry times, each :math:`H_0` is taken from entry to exit. With ``within``, the terms
    of each outer group are integrated once more, over its own frailty.

    References
    ----------
    Duchateau, L. and Janssen, P. (2008). The Frailty Model. Springer.

    Munda, M., Rotolo, F. and Legrand, C. (2012). parfm: parametric frailty models in R. Journal of
    Statistical Software.

    Examples
    --------
    >>> import hazclust
    >>> from hazclust.datasets import simulate_heart_failure
    >>> data = simulate_heart_failure(seed=1, n_patients=600, n_hospitals=12)
    >>> model = hazclust.HazClustModel(data[["time", "status"]], data[["age"]], data["hospital"])
    >>> model.exog_names
    ['age', 'baseline.rho', 'baseline.lambda', 'frailty.theta']
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        groups: Any = None,
        *,
        baseline: str = "weibull",
        frailty: str | None = DEFAULT_FRAILTY,
        strata: Any = None,
        offset: Any = None,
        left_truncation: bool = False,
        zero_times: str | float = DataOptions.zero_times,
        missing: str = DataOptions.missing,
        knots: int | Sequence[float] | None = None,
        context: Mapping[str, Any] | None = None,
        id: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        ties: str | None = None,
        within: Any = None,
        **unknown: Any,
    ):
        reject_beyond_signature(unknown, "HazClustModel", HazClustModel.__init__)
        distribution = frailty_named(frailty).name
        options = packed(DataOptions, locals())
        cohort, schema = read_arrays(endog, exog, options, distribution != "none")
        problem = Problem.of(cohort, schema, baseline, distribution, knots, left_truncation, ties)
        super().__init__(problem.emit_warnings())

    @classmethod
    @keywords_belong_to(THE_MODEL)
    def from_formula(
        cls,
        formula: str,
        data: Any,
        groups: Any = None,
        subset: Any = None,
        *,
        baseline: str = "weibull",
        frailty: str | None = DEFAULT_FRAILTY,
        strata: Any = None,
        offset: Any = None,
        left_truncation: bool = False,
        zero_times: str | float = DataOptions.zero_times,
        missing: str = DataOptions.missing,
        knots: int | Sequence[float] | None = None,
        context: Mapping[str, Any] | None = None,
        id: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        ties: str | None = None,
        within: Any = None,
        **unknown: Any,
    ) -> HazClustModel:
        """Build the model from a formula, written as in R.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, status) ~ age + factor(stage) + strata(sex)"``. It may name the
            groups, as ``(1 | hospital)`` or, for two levels, ``(1 | country/hospital)``.
        data : pandas.DataFrame or polars.DataFrame
            It is never changed.
        groups, within, strata, offset, id, weights, freq_weights : str or array_like, optional
            A column's name, or a value for each row. A Series is aligned by its index.
        subset : array_like or str, optional
            The rows to use: a mask, index labels, or a condition such as ``"age >= 65"``.
        frailty : str
            As for `HazClustModel`. By default the distribution that the formula names, as in
            ``frailty(hospital, distribution="gaussian")``, or else the gamma.
        baseline, left_truncation, zero_times, missing, knots, context, ties
            As for `HazClustModel`.

        Returns
        -------
        HazClustModel

        Notes
        -----
        The terms make the columns of x. There is no intercept, because the baseline sets the level
        of the hazard, so a factor's first level is its reference. What a term learns from the data,
        such as a spline's knots, is kept and used again for new patients.

        References
        ----------
        Wilkinson, G. N. and Rogers, C. E. (1973). Symbolic description of factorial models for
        analysis of variance. Applied Statistics.

        Examples
        --------
        >>> import hazclust
        >>> from hazclust.datasets import simulate_heart_failure
        >>> data = simulate_heart_failure(seed=1, n_patients=600, n_hospitals=12)
        >>> formula = "Surv(time, status) ~ age + gender"
        >>> model = hazclust.HazClustModel.from_formula(formula, data, groups="hospital")
        >>> model.exog_names[:2]
        ['age', 'gender[T.male]']
        """
        reject_beyond_signature(unknown, "from_formula", cls.from_formula)
        options = packed(DataOptions, locals())
        cohort, schema, (distribution,) = read_with_frailties(formula, data, [frailty], options)
        problem = Problem.of(cohort, schema, baseline, distribution, knots, left_truncation, ties)
        return model_for(cls, problem.emit_warnings())

    def with_data(self, frame: Any) -> HazClustModel:
        """Return the same model, with the same coding and knots, on other rows.

        Parameters
        ----------
        frame : pandas.DataFrame or polars.DataFrame
            It has the columns that the model uses. For a model from arrays, those are the columns
            of ``endog`` and ``exog``, with values on the same scale, and the names of Series given
            as groups, within, id or strata. Its rows and groups may be any, but its levels, and its
            strata with events, must be the model's.

        Returns
        -------
        HazClustModel

        Notes
        -----
        Each parameter means what it does in this model, as `pool` requires: the levels, what the
        terms learnt from the data, the baseline's knots and the centres of ``tvc()`` are kept. The
        rules in ``subset``, ``zero_times`` and ``missing`` are applied to the new rows. A mask for
        the subset, or unnamed values for the groups, cannot carry over, and is refused.

        Examples
        --------
        >>> import hazclust
        >>> from hazclust.datasets import simulate_heart_failure
        >>> data = simulate_heart_failure(seed=1, n_patients=600, n_hospitals=12)
        >>> model = hazclust.HazClustModel.from_formula(
        ...     "Surv(time, status) ~ ns(age, 3)", data, groups="hospital", baseline="spline"
        ... )
        >>> model.with_data(data[data["gender"] == "male"]).knots == model.knots
        True
        """
        return model_for(type(self), self._problem.with_data(frame).emit_warnings())

    @keywords_belong_to("fit()")
    def fit(
        self,
        n_clusters: int | str = Options.n_clusters,
        n_neighbors: int | None = Options.n_neighbors,
        penalty: float = Options.penalty,
        solver: str = Options.solver,
        *,
        start_params: ArrayLike | Mapping[str, float] | None = None,
        similarity0: Any = None,
        lambda0: float = Options.lambda0,
        tol_similarity: float = Options.tol_similarity,
        tol_loglike: float = Options.tol_loglike,
        maxiter: int = Options.maxiter,
        maxiter_inner: int = Options.maxiter_inner,
        cov_type: str = DEFAULT_COV_TYPE,
        disp: bool = False,
        cluster_on: str = Options.cluster_on,
        **unknown: Any,
    ) -> HazClustResults:
        r"""Fit the parameters and the clusters. The model itself is not changed.

        Parameters
        ----------
        n_clusters : int or "auto"
            The paper's C. ``"auto"`` takes the best silhouette of 2 to 5; under the mixture solver,
            of those that are at least the number of `HazClustResults.subgroups`.
        n_neighbors : int, optional
            The paper's k. By default 50, or a tenth of the patients if that is fewer. Each cluster
            has at least k + 2 patients under the default solver.
        penalty : float
            The paper's γ. Zero fits the frailty model alone, without clusters.
        solver : {"partition", "spectral", "mixture"}
            ``"spectral"`` is the paper's algorithm. ``"partition"`` is ours: it takes the clusters
            as the best split of the sorted risk scores into intervals. ``"mixture"``, also ours,
            takes the intervals from a normal mixture, and finds rare or unequally wide subgroups.
        start_params : array_like or mapping, optional
            A start in the order and scale of ``params``, tried beside the built-in ones.
        similarity0 : array_like or sparse array, optional
            The first similarity matrix, for the patients, with rows that sum to 1.
        lambda0 : float
            The spectral solver's first λ.
        tol_similarity, tol_loglike : float
            The fit stops when the mean absolute change in the similarity matrix and the change in
            the log-likelihood are below these, and the graph has the clusters asked for.
        maxiter, maxiter_inner : int
            The most iterations of the loop, and the most Newton steps in each.
        cov_type : {"nonrobust", "robust"}
            The inverse Hessian of the unpenalised likelihood, or the sandwich: over the groups, or
            over the patients if there are none, or over both if patients are in several groups.
            With ``weights=`` it is always the sandwich. Without a frailty, that is also the default
            where a patient has several events or groups, or the formula has ``cluster()``.
            statsmodels' ``"cluster"`` means ``"robust"``; any groups in its ``cov_kwds`` must be
            the model's own.
        disp : bool
            Print a line for each iteration.
        cluster_on : {"risk", "patient"}
            ``"risk"``, the paper's, clusters the risk score, which holds the group's frailty.
            ``"patient"`` clusters ``x' beta + offset``, so that like patients share a cluster in
            every group. The clusters' ranges, silhouettes, similarity and subgroups are then of
            that score, while ``risk_score`` keeps the frailty.

        Returns
        -------
        HazClustResults
            If the fit fails, ``converged`` is False, and a warning and the summary say why.

        Notes
        -----
        With the risk score :math:`\eta_i = x_i'\beta + \log \hat u_{g(i)}`, the fit minimises

        .. math::

            -\ell(\psi, \beta, \theta)
            + \gamma \sum_{i,j} \big[ (\eta_i - \eta_j)^2 s_{ij} + \mu s_{ij}^2 \big]

        over the parameters and the similarity matrix S, in turn. Each row of S is non-negative and
        sums to 1, μ is set by k, and the graph of S must have C connected components, which are the
        clusters. :math:`\hat u_g` is the mean of the group's frailty given its data.

        For each of the paper's steps and the function that does it, see ``docs/architecture.md``.

        References
        ----------
        Ragni, A., Cavinato, L. and Ieva, F. Penalized likelihood optimization for adaptive
        neighborhood clustering in time-to-event data with group-level heterogeneity.

        Nie, F., Wang, X. and Huang, H. (2014). Clustering and projected clustering with adaptive
        neighbors. Proceedings of ACM SIGKDD.

        Examples
        --------
        >>> import hazclust
        >>> from hazclust.datasets import simulate_heart_failure
        >>> data = simulate_heart_failure(seed=1, n_patients=600, n_hospitals=12)
        >>> formula = "Surv(time, status) ~ age + gender"
        >>> model = hazclust.HazClustModel.from_formula(formula, data, groups="hospital")
        >>> result = model.fit(n_clusters=3)
        >>> result.converged, result.n_clusters, round(float(result.theta), 2)
        (True, 3, 0.13)
        """
        reject_beyond_signature(without_statsmodels_keywords(unknown), "fit", HazClustModel.fit)
        problem = self._problem
        cov_kwds, has_frailty = unknown.get("cov_kwds"), problem.specification.has_frailty
        cov_type = own_cov_type(cov_type, cov_kwds, problem.rows, problem.schema, has_frailty)
        options = packed(Options, locals())
        options.warn_of_ignored(similarity0 is not None)
        if options.cov_type == "robust":
            check_sandwich_size(problem.rows, problem.specification)
        n_patients = len(problem.rows.patients.exit)
        if options.penalty and options.n_neighbors and options.n_neighbors < n_patients:
            options.check_graph_size(n_patients, options.n_neighbors)
        if similarity0 is not None:
            similarity0 = check_similarity(similarity0, n_patients)
        start = None
        if start_params is not None:
            start = read_start(start_params, self.exog_names, problem.specification)
        maximum = find_maximum(problem.likelihood, start, options.maxiter_inner)
        fitted = fit_model(problem.likelihood, maximum, self.exog_names, options, similarity0, disp)
        return new_result(self, *fitted)
