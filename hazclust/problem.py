"""A model with its data: the one record that the model, its results and `select` share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hazclust._arguments import check_choice
from hazclust.cohort import Cohort, in_strata_with_events
from hazclust.design.advice.period_variables import check_periods
from hazclust.design.new_rows.other_rows import read_like
from hazclust.design.schema import Schema
from hazclust.estimation.handed_out import handed_out_columns
from hazclust.estimation.reused_clusters import about_reused_clusters, cluster_columns
from hazclust.estimation.small_strata import about_small_strata
from hazclust.exceptions import DataError, DataWarning, HazClustError, _warn
from hazclust.families import Frailty, Knots, baseline_named, frailty_named
from hazclust.likelihood.base import Likelihood
from hazclust.likelihood.build import build_likelihood
from hazclust.likelihood.natural import NaturalLikelihood
from hazclust.likelihood.no_hazard import NoHazard
from hazclust.likelihood.parameters import Specification

DATA_REMOVED = (
    "This needs the patients' rows, which remove_data() removed. The summary, Wald tests and "
    "predictions for new data still work; for the rest, fit again."
)


@dataclass(frozen=True, eq=False)
class Problem:
    """The rows, how they were coded, and the model to fit to them."""

    cohort: Cohort | None  # None once the data are removed
    schema: Schema
    specification: Specification
    data_warnings: tuple[str, ...] = ()  # to be emitted; the schema's notes hold them too

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        schema: Schema,
        baseline: str,
        frailty: str,
        knots: Knots,
        left_truncation: Any,
        ties: str | None,
        like: Specification | None = None,
    ) -> Problem:
        """Check the user's choice of model against the data."""
        family, distribution = baseline_named(baseline), frailty_named(frailty)
        if distribution.n_parameters:
            _check_groups(cohort, schema, distribution)
        if not isinstance(left_truncation, bool | np.bool_):
            raise HazClustError(f"left_truncation must be True or False; got {left_truncation!r}.")
        if left_truncation and cohort.entry is None:
            raise HazClustError(
                "left_truncation=True needs entry times: Surv(entry, exit, status)."
            )
        if not family.is_parametric:
            ties = "efron" if ties is None else ties.lower() if isinstance(ties, str) else ties
            check_choice("ties", ties, ("efron", "breslow"))
            if left_truncation:
                raise HazClustError(
                    'left_truncation=True is not available with baseline="cox": it needs the '
                    "hazard before entry, where few or none are at risk. Leave it out, since entry "
                    "times work without it, or use a parametric baseline."
                )
        elif ties is not None:
            raise HazClustError(
                f"The {family.name} baseline needs no rule for ties. Leave out ties=, or use "
                'baseline="cox".'
            )
        distribution.check_events(cohort.events_by_group())
        specification = Specification.for_cohort(
            cohort, family, distribution, knots, bool(left_truncation), schema.timing, ties, like
        )
        found = (
            *_about_periods(cohort, schema, specification),
            *about_small_strata(cohort, schema, specification),
            *about_reused_clusters(cluster_columns(cohort, schema, specification)),
        )
        return cls(cohort, replace(schema, notes=schema.notes + found), specification, found)

    def with_data(self, data: Any) -> Problem:
        """Return the same model on other rows."""
        own = self.specification
        cohort, schema = read_like(self.schema, data, own.has_frailty)
        families = own.baseline_name, own.frailty.name
        if schema.stratum_labels != self.schema.stratum_labels and not own.is_cox:
            known = dict(zip(self.schema.stratum_labels, own.baselines, strict=True))
            baselines = tuple(known.get(label, NoHazard()) for label in schema.stratum_labels)
            own = replace(own, baselines=baselines)
        return Problem.of(cohort, schema, *families, None, own.left_truncation, own.ties, own)

    def emit_warnings(self) -> Problem:
        """Emit the stored data warnings. `of` does not, since it may run in a worker."""
        not_stored = about_reused_clusters(handed_out_columns(self.rows))
        for warning in dict.fromkeys([*self.data_warnings, *not_stored]):
            _warn(warning, DataWarning)
        return self

    @property
    def rows(self) -> Cohort:
        if self.cohort is None:
            raise HazClustError(DATA_REMOVED)
        return self.cohort

    @property
    def names(self) -> list[str]:
        return self.specification.names(self.schema.names, self.schema.stratum_labels)

    @cached_property
    def likelihood(self) -> Likelihood:
        return build_likelihood(self.rows, self.specification)

    @cached_property
    def natural(self) -> NaturalLikelihood:
        return NaturalLikelihood(self.rows, self.specification)


def _check_groups(cohort: Cohort, schema: Schema, frailty: Frailty) -> None:
    """Refuse groups that cannot carry this frailty."""
    if schema.grouping.n_groups < 2:
        raise DataError(
            "A shared frailty needs at least two groups. Name their column, as in "
            'groups="hospital", or use frailty="none".'
        )
    if cohort.stratum is not None:
        informative = cohort.group[in_strata_with_events(cohort.stratum, cohort.event)]
        if informative.min() == informative.max():
            raise DataError(
                "A shared frailty needs at least two groups, and the strata with events hold "
                'only one. Merge strata, or use frailty="none".'
            )
    if schema.grouping.is_nested and not frailty.can_nest:
        raise HazClustError(
            f'frailty="{frailty.name}" is not available for two levels of grouping. Use "gamma" '
            'or "lognormal", or leave out the outer level.'
        )


def _about_periods(cohort: Cohort, schema: Schema, specification: Specification) -> list[str]:
    """Check the periods among the rows that bear on the likelihood."""
    if cohort.entry is None:
        return []
    rows = np.flatnonzero(in_strata_with_events(cohort.stratum, cohort.event))
    if len(rows) < len(cohort.exit):
        variables = cohort.variables.iloc[rows]
        cohort = replace(cohort.take(rows), variables=variables, index=variables.index)
    steps = [each.steps for each in specification.baselines[: cohort.stratum_or_zero.max() + 1]]
    return check_periods(cohort, schema, steps if any(steps) else None, specification.is_cox)
