"""The result of `pool`. Saved files name its class, so it must stay importable here."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import WaldTestResults

from hazclust._arguments import check_alpha
from hazclust._storage.versions import State, stamped, upgraded
from hazclust.exceptions import HazClustError
from hazclust.imputation.checks import matching_rows, subset_may_differ
from hazclust.imputation.pooled_theta import PooledTheta, ThetaScale
from hazclust.imputation.rubin import Pooled, PooledCoefficients, combine
from hazclust.inference import wald
from hazclust.inference.contrasts import summary_tests
from hazclust.inference.estimable import Estimable
from hazclust.problem import Problem
from hazclust.report.pooled import summarise_pooled
from hazclust.report.summary import Summary
from hazclust.report.tables.models import Facts, Tabulated, facts_of
from hazclust.results import HazClustResults
from hazclust.results._methods.effects import Effects
from hazclust.results._methods.summary import frailty_measures

_FACTS = ("baseline", "frailty", "n_events", "n_groups", "n_dropped", "n_imputations")
_COUNTS = ("n_patients", "n_events", "n_groups", "n_outer_groups", "n_dropped")
_UNPOOLED = "Take it from each imputation's own fit, whose intervals do not allow for the imputing."
_INSTEAD = {
    name: advice
    for names, advice in {
        "pvalues tvalues": "See the columns t and p of hazard_ratios().",
        "theta": 'Use params["frailty.theta"].',
        "theta_outer": 'Use params["frailty.theta_outer"].',
        "clusters": "Use membership.",
        "save load": "Use pickle, or save each fit and pool them again.",
        "t_test wald_test f_test compare_lr_test": "Use contrast() or wald_test_terms().",
        "llf aic bic": "Likelihoods are not pooled; test terms with wald_test_terms().",
    }.items()
    for name in names.split()
}


class PooledResults(Effects):
    """One model's estimates and tests, pooled over imputations. It comes from `pool`."""

    def __init__(self, results: Sequence[HazClustResults], notes: Sequence[str]):
        self._each, self._notes, self._first = tuple(results), tuple(notes), results[0]
        self._fits = [result._fit for result in results]
        self._specification, self._schema = self._fits[0].specification, self._first._schema
        self._n_events = round(np.mean([result.n_events for result in results]))
        self._df_complete = max(self._n_events - self._specification.n_parameters, 1)
        each = [result._estimates.coefficients() for result in results]
        self._coefficients = PooledCoefficients(each, self._df_complete)

    @property
    def params(self) -> pd.Series:
        """The coefficients, the baseline's parameters and θ, on their natural scale."""
        return self._estimates["estimate"].rename(None).copy()

    @property
    def bse(self) -> pd.Series:
        """The standard errors. θ has none (NaN) if it is zero in every imputation."""
        return self._estimates["se"].rename(None).copy()

    @property
    def df(self) -> pd.Series:
        """Barnard and Rubin's degrees of freedom of each parameter."""
        return self._estimates["df"].rename(None).copy()

    @property
    def fmi(self) -> pd.Series:
        """The fraction of missing information of each parameter, as R's mice defines it."""
        return self._estimates["fmi"].rename(None).copy()

    @property
    def membership(self) -> pd.DataFrame:
        """For each row of the first fit, the share of imputations that put it in each cluster.

        Clusters are numbered by rising risk, and every fit must have as many, on the same score.
        If the subset differs between imputations, the share is of those that include the row.
        """
        counts = sorted({len(fit.require_clusters().sizes) for fit in self._fits})
        if len(counts) > 1:
            raise HazClustError(
                f"The fits differ in their number of clusters, from {counts[0]} to {counts[-1]}, "
                "so a cluster's number does not mean the same. Fit all with one n_clusters."
            )
        if len({fit.options.cluster_on for fit in self._fits}) > 1:
            raise HazClustError("The fits differ in cluster_on. Fit all with the same.")
        first, may_differ = (
            self._first._rows,
            subset_may_differ([each._imputation for each in self._each]),
        )
        times = np.zeros((len(first.exit), counts[0]))
        for place, result in enumerate(self._each, 1):
            labels = result._rows.to_rows(result._labels)
            rows = matching_rows(first, result._rows, (1, place), may_differ)
            if rows.max() < 0:
                raise HazClustError("The index does not pair the rows. Give every frame the same.")
            times[rows >= 0, labels[rows[rows >= 0]]] += 1
        clusters = pd.RangeIndex(1, counts[0] + 1, name="cluster")
        shares = times / times.sum(axis=1, keepdims=True)
        return pd.DataFrame(shares[first.given_rows], first.given_index.copy(), clusters)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return t intervals, made on the scale of pooling, with the bounds in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            0.05 gives 95 % intervals.
        """
        bounds = self._specification.natural(self._link.bounds(check_alpha(alpha))).T
        for position, theta in self._thetas.items():
            bounds[position] = theta.bounds(alpha)
        return pd.DataFrame(bounds, list(self._fits[0].names))

    def wald_test_terms(
        self, skip_single: bool = False, *, combine_terms: Sequence[str] | None = None
    ) -> WaldTestResults:
        """Test each term of the formula, all its columns together, by the F test called D1.

        Parameters
        ----------
        skip_single, combine_terms
            As for `HazClustResults.wald_test_terms`.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has ``statistic``, ``pvalue``, ``df_constraint`` and ``df_denom``.
        """
        terms, size = self._schema.terms, len(self._schema.names)
        hypotheses = wald.term_constraints(terms, size, skip_single, combine_terms or ())
        table = pd.DataFrame(
            [self._coefficients.test(matrix) for _, matrix in hypotheses],
            [name for name, _ in hypotheses],
            ["statistic", "df_constraint", "df_denom", "pvalue"],
        )
        if len(untested := table.index[table["pvalue"].isna()]):
            raise HazClustError(
                f"{untested[0]} cannot be tested: a fit has no standard errors, or their robust "
                "covariance is singular, as it is with too few groups."
            )
        table = table[["statistic", "pvalue", "df_constraint", "df_denom"]]
        return WaldTestResults(None, "F", None, table=table)

    def summary(self, *, alpha: float = 0.05, title: str | None = None) -> Summary:
        """Return the summary, which prints as text and also comes as HTML, LaTeX and frames.

        Parameters
        ----------
        alpha : float
            0.05 gives 95 % intervals.
        title : str, optional
            In place of the usual first line.
        """
        facts, estimates = self._facts, self._estimates.copy()
        estimates[["lower", "upper"]] = self.conf_int(alpha)
        estimates = estimates[["estimate", "se", "lower", "upper", "df", "fmi"]]
        estimates.index = pd.Index([name.partition(".")[2] for name in estimates.index])
        model = {
            "nobs": round(np.mean([result.nobs for result in self._each])),
            **{name: getattr(facts, name) for name in _FACTS},
            "cov_type": self._first.cov_type,
            "converged": not facts.failure,
            "df_complete": self._df_complete,
        }
        columns = ("statistic", "df", "df_denom", "pvalue")
        tables = {
            "model": pd.Series(model, dtype=object, name="value").to_frame(),
            "coefficients": self.hazard_ratios(alpha),
            **summary_tests(self._schema, self._estimable.test, columns),
            "baseline": estimates.iloc[self._specification.baseline_block],
        }
        if self._specification.has_frailty:
            tables["frailty"] = frailty_measures(self._specification, estimates)
        return summarise_pooled(self._fits, self._schema, tables, facts, self._notes, alpha, title)

    @property
    def _problem(self) -> Problem:
        return self._first._problem

    @property
    def _estimable(self) -> Estimable:
        return Estimable(self._coefficients, [result._infinite for result in self._each])

    @cached_property
    def _link(self) -> Pooled:
        """Pool on the link scale. The place of each θ is kept, but `_thetas` fills it."""
        values, variances = [], []
        for fit in self._fits:
            link, jacobian = fit.specification.to_link(fit.working)
            link[list(fit.specification.theta_positions)] = 0
            values.append(link)
            variances.append(wald.variances(jacobian, fit.covariance))
        return combine(np.array(values), np.array(variances), self._df_complete)

    @cached_property
    def _thetas(self) -> dict[int, PooledTheta]:
        """By position among the parameters."""
        pooled = {}
        for level, position in enumerate(self._specification.theta_positions):
            scale = ThetaScale.of(self._fits, level)
            errors = [scale.error(result._imputation, level) for result in self._each]
            pooled[position] = PooledTheta(scale, [fit.thetas[level] for fit in self._fits], errors)
        return pooled

    @cached_property
    def _estimates(self) -> pd.DataFrame:
        link, specification = self._link, self._specification
        values = specification.natural(link.estimate)
        errors = link.error * np.where(specification.positive, values, 1.0)
        table = np.c_[values, errors, link.df, link.fmi]
        for position, theta in self._thetas.items():
            table[position] = theta.estimate, theta.error, theta.df, theta.fmi
        return pd.DataFrame(table, list(self._fits[0].names), ["estimate", "se", "df", "fmi"])

    @property
    def _facts(self) -> Facts:
        has_failed = not all(fit.converged for fit in self._fits)
        each = [facts_of(result._fit, result._schema) for result in self._each]
        means: dict[str, Any] = {
            name: round(np.mean([getattr(own, name) for own in each])) for name in _COUNTS
        }
        return replace(
            each[0],
            **means,
            failure="NOT EVERY FIT CONVERGED; see the pooled summary." * has_failed,
            n_imputations=len(self._fits),
        )

    def _tabulated(self, alpha: float) -> Tabulated:
        ratios, each = self.hazard_ratios(alpha), [r._tabulated(alpha) for r in self._each]
        cohorts = [cohort for own in each for cohort in own.cohorts]
        return Tabulated(
            self._schema,
            ratios,
            self._estimable.joint_p,
            self._facts,
            cohorts if len(cohorts) == len(each) else (),
            lambda: [(theta.estimate, *theta.bounds(alpha)) for theta in self._thetas.values()],
        )

    if not TYPE_CHECKING:  # or a misspelt attribute would pass the type check

        def __getattr__(self, name: str) -> Any:
            is_unpooled = hasattr(HazClustResults, name) and not hasattr(type(self), name)
            if name in _INSTEAD or (is_unpooled and not name.startswith("_")):
                advice = _INSTEAD.get(name, _UNPOOLED)
                raise AttributeError(f"A pooled result has no {name}. {advice}")
            return object.__getattribute__(self, name)

    def __getstate__(self) -> State:
        return stamped(results=self._each, notes=self._notes)

    def __setstate__(self, state: State) -> None:
        state = upgraded("pooled", state)
        PooledResults.__init__(self, state["results"], state["notes"])

    def __repr__(self) -> str:
        facts = self._facts
        return (
            f"<PooledResults: {facts.n_imputations} imputations, {facts.baseline} baseline, "
            f"{facts.frailty} frailty{', NOT converged' * bool(facts.failure)}>"
        )
