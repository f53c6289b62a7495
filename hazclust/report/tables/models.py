"""All that a table asks of a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from hazclust.cohort import Cohort
from hazclust.design.schema import Schema
from hazclust.estimation.fit import Fit
from hazclust.report.clusters import about_penalised_theta
from hazclust.report.frailty import robust_units, theta_caveat


@dataclass(frozen=True)
class Facts:
    """What stands at a table's foot and in its notes."""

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
    # By level: the estimate and its two limits. It may be slow.
    thetas: Callable[[], Sequence[tuple[float, ...]]] = tuple

    @property
    def events_recur(self) -> bool:
        if not self.cohorts:
            return self.facts.n_events > self.facts.n_patients
        return bool(self.cohorts[0].total_by_patient(self.cohorts[0].event).max() > 1)


def facts_of(fit: Fit, schema: Schema) -> Facts:
    """Take the facts from a fit."""
    specification = fit.specification
    return Facts(
        "Rows" if specification.has_entry_times and schema.id_name is None else "Patients",
        fit.n_patients,
        int(fit.group_events.sum()),
        len(fit.group_sizes),
        schema.n_dropped,
        specification.baseline_name,
        specification.frailty.name,
        specification.frailty.theta_meaning if specification.has_frailty else "",
        fit.options.cov_type == "robust",
        "" if fit.converged else "THE FIT DID NOT CONVERGE; see its summary.",
        is_weighted=fit.weighting is not None,
        n_outer_groups=0 if fit.outer is None else fit.n_independent_units,
        n_clusters=len(fit.clusters.sizes) if fit.clusters else 0,
        robust_units=robust_units(fit, schema),
        theta_caveat=theta_caveat(fit),
        theta_notes=tuple(about_penalised_theta(fit)),
    )
