"""The numbers of a result's summary."""

from typing import Any

import numpy as np
import pandas as pd

from hazclust._keywords import reject_unknown_keywords
from hazclust.clusters import tables as cluster_tables
from hazclust.design.advice.time_varying_covariates import (
    describe_time_varying,
    time_varying_covariates,
)
from hazclust.groups.frailty import kendall_tau, median_hazard_ratio
from hazclust.inference.contrasts import summary_tests
from hazclust.inference.likelihood_ratio import frailty_test
from hazclust.likelihood.parameters import Specification
from hazclust.report.summary import Summary, summarise
from hazclust.results._methods.core import Core


class Summarising(Core):
    """The summary."""

    def summary(self, *, alpha: float = 0.05, title: str | None = None, **unknown: Any) -> Summary:
        """Return the summary, which prints as text and also comes as HTML, LaTeX and frames.

        Parameters
        ----------
        alpha : float
            0.05 gives 95 % intervals.
        title : str, optional
            In place of the usual first line.

        Returns
        -------
        Summary

        Notes
        -----
        Beside θ stand two measures of it. Kendall's τ is the rank correlation of the event times of
        two like patients in one group. The median hazard ratio is the median, over pairs of groups,
        of the higher frailty divided by the lower.

        References
        ----------
        Duchateau, L. and Janssen, P. (2008). The Frailty Model. Springer.

        Austin, P. C., Wagner, P. and Merlo, J. (2017). The median hazard ratio: a useful measure of
        variance and general contextual effects in multilevel survival analysis. Statistics in
        Medicine.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> result.summary().tables["frailty"].round(2)
                             estimate    se  lower  upper
        theta                    0.13  0.07   0.05   0.38
        kendall_tau              0.06   NaN   0.02   0.16
        median_hazard_ratio      1.43   NaN   1.23   1.86
        """
        if {"yname", "xname"} & set(unknown):
            raise TypeError(
                "summary() takes its names from the formula. For other names, use "
                "summary2(yname=, xname=)."
            )
        reject_unknown_keywords("summary", unknown, ("alpha", "title"))
        bounds = self.conf_int(alpha)
        columns = {"estimate": self.params, "se": self.bse, "lower": bounds[0], "upper": bounds[1]}
        estimates, estimable = pd.DataFrame(columns), self._estimable
        tables = {
            "coefficients": estimable.table(self._schema, alpha),
            **summary_tests(self._schema, estimable.test, ("statistic", "df", "pvalue")),
            "baseline": estimates.iloc[self._baseline_part].set_axis(self.baseline_params.index),
        }
        if self._fit.specification.has_frailty:
            tables["frailty"] = frailty_measures(self._fit.specification, estimates)
        if self._fit.clusters is not None:
            tables["clusters"] = cluster_tables.overview(self._fit.clusters)
        fit, schema, rows = self._fit, self._schema, self._problem.cohort
        subgroups, time_varying = self._subgroups if fit.clusters else None, ""
        if fit.clusters and rows is not None:
            time_varying = describe_time_varying(time_varying_covariates(rows, schema))
        return summarise(fit, schema, tables, self._facts(), alpha, title, subgroups, time_varying)

    def _facts(self) -> dict[str, Any]:
        fit = self._fit
        names = ["nobs", "n_events", "n_groups", "llf", "aic", "bic", "cov_type", "converged"]
        facts: dict[str, Any] = {"baseline": self.model.baseline, "frailty": self.model.frailty}
        facts |= {name: getattr(fit if name in ("aic", "bic") else self, name) for name in names}
        facts |= {
            "n_dropped": self._schema.n_dropped,
            "has_entry_times": fit.specification.has_entry_times,
            "penalty": fit.options.penalty,
        }
        if self._schema.id_name is not None:
            facts["n_patients"] = self.n_patients
        if fit.weighting is not None:
            facts["effective_patients"] = fit.weighting.effective_patients
        if fit.clusters is not None:
            names = ["n_clusters", "n_neighbors", "silhouette", "silhouette_reference"]
            facts |= {"solver": fit.options.solver} | {name: getattr(self, name) for name in names}
            facts["cluster_on"] = fit.options.cluster_on
        if fit.outer is not None:
            facts["n_outer_groups"] = fit.n_independent_units
        for level, name in enumerate(fit.specification.theta_names):
            if not np.isnan(fit.loglike_at_zero(level)):
                suffix, test = name.removeprefix("theta"), frailty_test(fit, level)
                facts[f"frailty_statistic{suffix}"], facts[f"frailty_pvalue{suffix}"], _ = test
        return facts


def frailty_measures(specification: Specification, estimates: pd.DataFrame) -> pd.DataFrame:
    """Return each θ's row, and the measures that increase with θ and so inherit its interval."""
    thetas = estimates.iloc[list(specification.theta_positions)]
    measures, rows = [kendall_tau] * (not specification.is_nested) + [median_hazard_ratio], {}
    for name, (_, theta) in zip(specification.theta_names, thetas.iterrows(), strict=True):
        rows[name], values = theta, theta[["estimate", "lower", "upper"]]
        for measure in measures:
            found = [measure(specification.frailty, value) for value in values]
            rows[name.replace("theta", measure.__name__)] = pd.Series(found, values.index)
    return pd.DataFrame(rows).T[thetas.columns]
