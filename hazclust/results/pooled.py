"""`pool` and its result. Saved files name the class, so it must stay importable here."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import WaldTestResults

from hazclust._arguments import check_alpha
from hazclust._limits import check_limit
from hazclust._messages import listing
from hazclust._storage.versions import State, stamped, upgraded
from hazclust.exceptions import HazClustError, _warn
from hazclust.groups.frailty import frailty_measures
from hazclust.imputation.checks import check_one_model, different_centres
from hazclust.imputation.notes import notes_of_fits, pooling_notes
from hazclust.imputation.pooled_fit import PooledFit
from hazclust.inference import wald
from hazclust.inference.contrasts import summary_tests
from hazclust.inference.estimable import Estimable
from hazclust.problem import Problem
from hazclust.report.facts import Facts, Tabulated, facts_of
from hazclust.report.summarise import summarise
from hazclust.report.summary import Summary
from hazclust.results import HazClustResults
from hazclust.results._methods.effects import Effects
from hazclust.results._methods.saving import Saving

MAX_IMPUTATIONS = 5_000
MAX_POOLED_CELLS = 100_000_000  # imputations times the square of the number of parameters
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
        "t_test wald_test f_test compare_lr_test": "Use contrast() or wald_test_terms().",
        "llf aic bic": "Likelihoods are not pooled; test terms with wald_test_terms().",
    }.items()
    for name in names.split()
}


class PooledResults(Effects, Saving):
    """One model's estimates and tests, pooled over imputations. It comes from `pool`.

    Each hazard ratio has its own degrees of freedom, and ``p_interaction`` is from the F test
    called D1. The default values of a curve come from the first imputation. A file saved with
    ``remove_data=True`` has no `membership`.
    """

    _description = "a pooled result"

    def __init__(self, results: Sequence[HazClustResults], notes: Sequence[str]):
        self._each, self._notes, self._schema = tuple(results), tuple(notes), results[0]._schema
        self._pooled = PooledFit([result._imputation for result in results])

    @property
    def params(self) -> pd.Series:
        """The coefficients, the baseline's parameters and θ, on their natural scale."""
        return self._pooled.estimates["estimate"].rename(None).copy()

    @property
    def bse(self) -> pd.Series:
        """The standard errors. θ has none (NaN) if it is zero in every imputation."""
        return self._pooled.estimates["se"].rename(None).copy()

    @property
    def df(self) -> pd.Series:
        """Barnard and Rubin's degrees of freedom of each parameter."""
        return self._pooled.estimates["df"].rename(None).copy()

    @property
    def fmi(self) -> pd.Series:
        """The fraction of missing information of each parameter, as R's mice defines it."""
        return self._pooled.estimates["fmi"].rename(None).copy()

    @property
    def membership(self) -> pd.DataFrame:
        """For each row of the first fit, the share of imputations that put it in each cluster.

        Clusters are numbered by rising risk, and every fit must have as many, on the same score.
        If the subset differs between imputations, the share is of those that include the row.
        """
        return self._pooled.cluster_shares(each._labels for each in self._each)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return t intervals, made on the scale of pooling, with the bounds in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            0.05 gives 95 % intervals.
        """
        return pd.DataFrame(self._pooled.bounds(check_alpha(alpha)), self._pooled.names)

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
            [self._pooled.coefficients.test(matrix) for _, matrix in hypotheses],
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
        facts, specification = self._facts, self._pooled.specification
        estimates = self._with_limits(alpha)
        model = {
            "nobs": round(np.mean([result.nobs for result in self._each])),
            **{name: getattr(facts, name) for name in _FACTS},
            "cov_type": self._each[0].cov_type,
            "converged": not facts.failure,
            "df_complete": self._pooled.df_complete,
        }
        columns = ("statistic", "df", "df_denom", "pvalue")
        tables = {
            "model": pd.Series(model, dtype=object, name="value").to_frame(),
            "coefficients": self.hazard_ratios(alpha),
            **summary_tests(self._schema, self._estimable.test, columns),
            "baseline": estimates.iloc[specification.baseline_block],
        }
        if specification.has_frailty:
            tables["frailty"] = frailty_measures(specification, estimates)
        fits, notes = self._pooled.fits, self._notes
        return summarise(fits, self._schema, facts, tables, alpha, title, pooling_notes=notes)

    @property
    def _problem(self) -> Problem:
        return self._pooled.imputations[0].problem

    @property
    def _estimable(self) -> Estimable:
        return Estimable(self._pooled.coefficients, [result._infinite for result in self._each])

    @property
    def _facts(self) -> Facts:
        has_failed = not all(result.converged for result in self._each)
        each = [facts_of(result._fit, result._schema) for result in self._each]
        means: dict[str, Any] = {
            name: round(np.mean([getattr(own, name) for own in each])) for name in _COUNTS
        }
        return replace(
            each[0],
            **means,
            failure="NOT EVERY FIT CONVERGED; see the pooled summary." * has_failed,
            n_imputations=len(self._each),
        )

    def _with_limits(self, alpha: float) -> pd.DataFrame:
        """Return the estimates with their limits, and without the prefixes of their names."""
        table = self._pooled.estimates.copy()
        table[["lower", "upper"]] = self.conf_int(alpha)
        table.index = pd.Index([name.partition(".")[2] for name in table.index])
        return table[["estimate", "se", "lower", "upper", "df", "fmi"]]

    def _tabulated(self, alpha: float) -> Tabulated:
        cohorts = [each._problem.cohort for each in self._each if each._problem.cohort]
        return Tabulated(
            self._schema,
            self.hazard_ratios(alpha),
            self._estimable.joint_p,
            self._facts,
            cohorts if len(cohorts) == len(self._each) else (),
            cache(lambda: frailty_measures(self._pooled.specification, self._with_limits(alpha))),
        )

    def _without_data(self) -> "PooledResults":
        return PooledResults([result._without_data() for result in self._each], self._notes)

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


def pool(results: Iterable[HazClustResults]) -> PooledResults:
    r"""Pool the fits of one model to several imputations, by Rubin's rules.

    Parameters
    ----------
    results : iterable of HazClustResults
        One for each completed data set, best from `HazClustModel.with_data`. Fits that differ in
        their model, penalty, coding, knots or rows are refused. The rows may differ where the fits
        share a ``subset`` that depends on an imputed column; the counts are then means.

    Returns
    -------
    PooledResults
        It also goes into `regression_table`.

    Notes
    -----
    Over m imputations, the estimate is the mean, and its variance is :math:`W + (1 + 1/m) B`,
    where W is the mean of the variances and B the variance of the estimates. Intervals and tests
    take Barnard and Rubin's degrees of freedom; those of complete data are the events less the
    parameters, and for θ the groups less one. A baseline's positive parameters are pooled in
    logs, and θ as :math:`\log(\theta + 1/d)`, where d is the mean number of events in a group.

    References
    ----------
    Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.

    Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple imputation.
    Biometrika.

    Reiter, J. P. (2007). Small-sample degrees of freedom for multi-component significance tests
    with multiple imputation for missing data. Biometrika.

    Examples
    --------
    With ``model`` built on the incomplete data, and a list of ``completed`` frames::

        pooled = hazclust.pool(model.with_data(frame).fit() for frame in completed)
    """
    fits = _listed(results)
    imputations = [fit._imputation for fit in fits]
    check_one_model(imputations)
    if mismatch := different_centres(imputations):
        raise HazClustError(mismatch)
    notes = notes_of_fits(imputations)
    for text, category in pooling_notes(imputations):
        if category:
            _warn(text, category)
        notes.insert(0, text)
    return PooledResults(fits, notes)


def _listed(results: Any) -> list[HazClustResults]:
    given = results.values() if isinstance(results, Mapping) else results
    fits = list(islice(given, MAX_IMPUTATIONS + 1)) if isinstance(given, Iterable) else [given]
    advice = "About as many as the percentage of incomplete rows are enough."
    check_limit(len(fits), MAX_IMPUTATIONS, "imputations", advice)
    if wrong := {type(fit).__name__ for fit in fits if not isinstance(fit, HazClustResults)}:
        raise HazClustError(
            "pool() takes a list of fitted results, one for each imputation; got "
            f"{listing(sorted(wrong), quote=False)}. Use model.with_data(frame).fit() for each."
        )
    if len(fits) < 2:
        raise HazClustError(
            f"pool() needs at least two results, and got {len(fits)}: one imputation cannot show "
            "how uncertain the missing values are. Fit several completed data sets."
        )
    cells = len(fits) * len(fits[0]._fit.names) ** 2
    check_limit(cells, MAX_POOLED_CELLS, "covariances (imputations times parameters^2)", advice)
    return fits
