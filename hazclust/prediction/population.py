"""The patients over whom a standardised result is averaged, at each value of an exposure."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from hazclust._limits import check_strata_count
from hazclust._messages import counted, listing, show
from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import NEW_GROUP, NewRows
from hazclust.design.advice.period_variables import period_variables
from hazclust.design.advice.split_rows import rows_seem_split
from hazclust.design.advice.time_varying_covariates import (
    changes_within_patients,
    describe_time_varying,
    time_varying_covariates,
)
from hazclust.design.new_rows.conditions import apply_conditions
from hazclust.design.new_rows.new_data import NewData
from hazclust.design.new_rows.same_patients import own_column
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError
from hazclust.frames.labels import label_of, match_labels
from hazclust.prediction.extrapolation import late_starts
from hazclust.prediction.rows import kept_column
from hazclust.problem import Problem


class Population:
    """A fit's patients, each with the covariates of their first row.

    `conditions` holds entry=, given= and frailty=. They may name a column of any of the `causes`.
    """

    def __init__(
        self, fit: Fit, problem: Problem, exposure: str, conditions: NewData, *causes: Problem
    ):
        self.fit, self.cohort, self.schema = fit, problem.rows, problem.schema
        self.exposure, self.problem, self._causes = exposure, problem, causes or [problem]
        variables = [name for each in self._causes for name in each.schema.variable_names]
        names = dict.fromkeys([*variables, *self.schema.level_names])
        if not isinstance(exposure, str) or exposure not in names:
            raise HazClustError(
                "The exposure must be a column that the model uses: one of "
                f"{', '.join(map(str, names))}; got {exposure!r}."
            )
        self._conditions = conditions
        self._first_values = self.cohort.variables.iloc[self.cohort.first_rows]

    def check(self, times: FloatArray) -> None:
        """Refuse if first rows do not describe the patients up to these times."""
        check_strata_count(len(self.fit.specification.baselines), "standardisation")
        cohort = self.cohort
        periods = period_variables(cohort, self.schema)
        varying = self._varying_before(times.max())
        for name, period in periods.items():
            if name in varying or cohort.patient is None:
                raise HazClustError(
                    f"{name} tells the period of follow-up, and a standardised result would keep "
                    "each patient in one period throughout. Fit the unsplit rows with "
                    f"{period.tvc_call}, where x is the covariate whose effect changes."
                )
        if varying:
            raise HazClustError(
                "A standardised result holds every variable but the exposure at its first value, "
                f"and these change within patients: {describe_time_varying(varying)}. The model "
                "does not say how they would go on. Fit a model of their values at entry, with "
                "tvc() for an effect that changes with time."
            )
        if cohort.patient is None and rows_seem_split(cohort):
            raise HazClustError(
                "Rows begin where others end, but the fit has no id=, so a standardised result "
                "would count a patient once for each row. Fit again with the column of the "
                'patients, as in id="patient". If each row is a patient, give id=range(len(data)).'
            )

    def rows_at(self, value: Any, group: Any, times: FloatArray) -> NewRows:
        """Encode the patients at one value of the exposure, and in one group if that is named."""
        changed = self._first_values.copy()
        code = NEW_GROUP if group is None else self._code_of(group)
        for name, own in self._traits(value, group).items():
            changed[name] = own.array.repeat(len(changed))
        changed[self.exposure] = value
        rows = self.schema.encode(NewData(changed[self._first_values.columns], marginal=True))
        if not rows.complete.all():
            raise HazClustError(f"The formula gives no value at {self.exposure} = {value!r}.")

        def column(name: str) -> pd.Series:
            if name in changed:
                return changed[name]
            return kept_column(self._causes, name).iloc[self.cohort.first_rows]

        rows = replace(rows, group=np.full(len(changed), code), weight=self.cohort.patients.weight)
        rows = apply_conditions(rows, column, self._conditions_by_patient)
        if not rows.complete.all():
            raise HazClustError("entry=, given= and frailty= need a value for every patient.")
        if group is not None and rows.log_frailty is not None:
            raise HazClustError("A named group has its own frailty, so leave out frailty=.")
        if late := late_starts(rows, times):
            name, count = late
            raise HazClustError(
                f"{name}= lies past the time {show(times.min())} for {counted(count, 'patient')}, "
                "who would count as certain to survive to it. Start everyone at one time, by "
                f"giving {name}= a number, and ask only for later times. Times are on the model's "
                "own scale, and do not count from entry."
            )
        return rows

    def _traits(self, value: Any, group: Any) -> dict[Any, pd.Series]:
        """Return one row of the variables that the named group, and the exposure's level, fix.

        A hospital brings its traits, since no patient could be there without them.
        """
        traits = {}
        if group is not None and self.exposure not in self.schema.level_names:
            traits = dict(self._traits_of_groups.iloc[[self._code_of(group)]].items())
        known = self._traits_of_levels
        if known.shape[1] and (at := match_labels([label_of(value)], known.index.tolist())[0]) >= 0:
            traits |= dict(known.iloc[[at]].items())
        return traits

    @property
    def compares_frailties(self) -> bool:
        """Whether the exposure is the groups, as a frailty and not as a term or strata."""
        schema = self.schema
        return self.exposure in schema.level_names and self.exposure not in schema.variable_names

    @property
    def group_labels(self) -> pd.Index:
        """The outer groups' labels if they are the exposure, and else the groups'."""
        return self.schema.grouping.labels(self._level)

    @property
    def trait_names(self) -> list[str]:
        """The variables that come with each value of the exposure."""
        return self._traits_of_levels.columns.tolist()

    @cached_property
    def _traits_of_groups(self) -> pd.DataFrame:
        return self._constant_within(self.cohort.group)

    @cached_property
    def _traits_of_levels(self) -> pd.DataFrame:
        schema, cohort = self.schema, self.cohort
        if self.exposure in schema.categorical_variables:
            codes, labels = pd.factorize(cohort.variables[self.exposure])
        elif self.exposure in schema.level_names:
            codes = cohort.groups_by_level[self._level]
            labels = self.group_labels
        else:
            return pd.DataFrame()
        traits = self._constant_within(codes).drop(columns=self.exposure, errors="ignore")
        return traits.set_axis([label_of(label) for label in labels.tolist()])

    def _constant_within(self, unit: IntArray) -> pd.DataFrame:
        """Return the variables that have one value in each unit, with a row for each."""
        variables, first = self.cohort.variables, np.unique(unit, return_index=True)[1]
        names = []
        # Where each patient is a group, the covariates are the patients' own.
        if len(first) < len(self._first_values):
            for name, column in variables.items():
                codes = pd.factorize(column)[0]
                if (codes == codes[first][unit]).all():
                    names.append(name)
        return variables[names].iloc[first]

    @property
    def _level(self) -> int:
        return self.schema.grouping.level_named(self.exposure)

    def _code_of(self, group: Any) -> int:
        """Return the code of a group, or of a new group within this outer group."""
        if self.fit.lacks("frailty"):
            raise HazClustError('With frailty="none" the groups do not differ. Fit with a frailty.')
        known = [label_of(each) for each in self.group_labels.tolist()]
        place = match_labels([label_of(group)], known)[0]
        if place < 0:
            raise HazClustError(f"{show(group)} is not one of the fit's groups: {listing(known)}.")
        return int(self.schema.grouping.new_within[place]) if self._level else place

    @cached_property
    def _conditions_by_patient(self) -> NewData:
        cohort, by_patient = self.cohort, {}
        for name in ("entry", "given", "frailty"):
            if is_list_like(each := getattr(self._conditions, name)):
                column = own_column(cohort, self.schema, each, name)
                by_patient[name] = column.iloc[cohort.first_rows].to_numpy()
        return replace(self._conditions, **by_patient)

    def _varying_before(self, horizon: float) -> dict[str, int]:
        """Count the changes of all but the exposure, unless all of them come after the horizon."""
        cohort = self.cohort
        varying = time_varying_covariates(cohort, self.schema)
        varying.pop(self.exposure, None)
        if varying and cohort.patients.entry_or_zero.max() < horizon:
            rows = np.arange(len(cohort.exit))
            early = np.where(
                cohort.entry_or_zero < horizon, rows, cohort.to_rows(rows[cohort.first_rows])
            )
            columns = (cohort.variables[name].iloc[early] for name in varying)
            if not any(changes_within_patients(cohort, column).any() for column in columns):
                return {}
        return varying
