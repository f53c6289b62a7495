"""What summaries, tables and forest plots are told of a model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from hazclust.cohort import Cohort
from hazclust.descriptive.counts import events_recur
from hazclust.design.schema import Schema
from hazclust.estimation.fit import Fit
from hazclust.inference.likelihood_ratio import LikelihoodRatioTest
from hazclust.report.frailty import about_penalised_theta, robust_units, row_unit, theta_caveat


@dataclass(frozen=True)
class Facts:
    """The counts and the kind of a model, which may be pooled over imputations."""

    unit: str  # "Patients", or "Rows" where nothing says that a row is a patient
    n_patients: int
    n_events: int
    n_groups: int
    n_dropped: int
    baseline: str
    frailty: str
    theta_meaning: str  # empty without a frailty
    is_robust: bool
    failure: str
    is_crude: bool = False
    is_weighted: bool = False
    n_imputations: int = 0
    n_outer_groups: int = 0
    n_clusters: int = 0
    robust_units: str = ""
    theta_caveat: str = ""  # why θ is not to be trusted
    theta_notes: tuple[str, ...] = ()


class Tabulated(NamedTuple):
    """A model as tables and forest plots see it. It need not come from a single fit."""

    schema: Schema
    ratios: pd.DataFrame  # hazard_ratio, lower, upper and p, a row for each column of the design
    joint_p: Callable[[Sequence[int]], float]  # that these columns' coefficients are all zero
    facts: Facts
    cohorts: Sequence[Cohort] = ()  # for the counts by level, which are means over these
    frailty: Callable[[], pd.DataFrame] = pd.DataFrame  # `frailty_measures`, which may be slow
    notes: Sequence[str] = ()  # sentences that only this kind of result needs

    @property
    def events_recur(self) -> bool:
        if not self.cohorts:
            return self.facts.n_events > self.facts.n_patients
        return events_recur(self.cohorts[0])


def facts_of(fit: Fit, schema: Schema) -> Facts:
    """Take the facts from a fit."""
    specification = fit.specification
    return Facts(
        row_unit(fit, schema),
        fit.n_patients,
        int(fit.group_events.sum()),
        fit.grouping.n_groups,
        schema.n_dropped,
        specification.baseline_name,
        specification.frailty.name,
        specification.frailty.theta_meaning if specification.has_frailty else "",
        fit.options.cov_type == "robust",
        "" if fit.converged else "THE FIT DID NOT CONVERGE; see its summary.",
        is_weighted=fit.weighting is not None,
        n_outer_groups=fit.grouping.count(1) if fit.grouping.is_nested else 0,
        n_clusters=len(fit.clusters.sizes) if fit.clusters else 0,
        robust_units=robust_units(fit, schema),
        theta_caveat=theta_caveat(fit),
        theta_notes=tuple(about_penalised_theta(fit)),
    )


def model_table(
    fit: Fit,
    schema: Schema,
    frailty_tests: Mapping[str, LikelihoodRatioTest],
    silhouette_reference: float | None,
) -> pd.DataFrame:
    """Return ``Summary.tables["model"]`` of a single fit. The tests go by the name of their θ."""
    facts, options = facts_of(fit, schema), fit.options
    values: dict[str, Any] = {
        "baseline": facts.baseline,
        "frailty": facts.frailty,
        "nobs": fit.n_rows,
        "n_events": facts.n_events,
        "n_groups": facts.n_groups,
        "llf": fit.loglike,
        "aic": fit.aic,
        "bic": fit.bic,
        "cov_type": options.cov_type,
        "converged": fit.converged,
        "n_dropped": facts.n_dropped,
        "has_entry_times": fit.specification.has_entry_times,
        "penalty": options.penalty,
    }
    if schema.id_name is not None:
        values["n_patients"] = facts.n_patients
    if fit.weighting is not None:
        values["effective_patients"] = fit.weighting.effective_patients
    if fit.clusters is not None:
        values |= {
            "solver": options.solver,
            "n_clusters": facts.n_clusters,
            "n_neighbors": fit.clusters.n_neighbors,
            "silhouette": fit.clusters.silhouette,
            "silhouette_reference": silhouette_reference,
            "cluster_on": options.cluster_on,
        }
    if facts.n_outer_groups:
        values["n_outer_groups"] = facts.n_outer_groups
    for name, test in frailty_tests.items():
        suffix = name.removeprefix("theta")
        values[f"frailty_statistic{suffix}"], values[f"frailty_pvalue{suffix}"], _ = test
    return pd.Series(values, dtype=object, name="value").to_frame()
