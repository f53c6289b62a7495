"""The crude hazard ratios of a result."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd

from hazclust._storage.layouts import COHORT, SCHEMA
from hazclust._storage.records import Layout, Versioned
from hazclust.cohort import Cohort
from hazclust.design.schema import Schema
from hazclust.estimation.fit import Fit
from hazclust.estimation.notes import about_sandwich
from hazclust.exceptions import DataWarning, _warn
from hazclust.inference.contrasts import Coefficients
from hazclust.inference.crude import crude_fits
from hazclust.inference.estimable import Estimable, Infinite
from hazclust.report.facts import Facts, Tabulated, facts_of
from hazclust.results.table import regression_table


class CrudeResults(Versioned):
    """Each variable of a model fitted alone, from `HazClustResults.crude`."""

    _layouts: ClassVar = {
        "_schema": SCHEMA,
        "_cohort": COHORT,
        "_coefficients": Layout(Coefficients),
        "_facts": Layout(Facts),
    }

    def __init__(self, fit: Fit, schema: Schema, cohort: Cohort):
        size, failures = len(schema.names), []
        self._schema, self._cohort = schema, cohort
        self._coefficients = Coefficients(np.zeros(size), np.zeros((size, size)))
        self._infinite: list[int] = []
        for term, alone, own, infinite in crude_fits(fit, schema, cohort):
            columns = list(term.columns)
            self._coefficients.values[columns] = own.values
            self._coefficients.covariance[np.ix_(columns, columns)] = own.covariance
            self._infinite += infinite
            failures += [term.label] * (not alone.converged)
            _warn_of(alone, term.label)
        failure = f"The fit did not converge for {', '.join(failures)}." if failures else ""
        self._facts = replace(facts_of(fit, schema), failure=failure, is_crude=True)

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the rows and columns of `HazClustResults.hazard_ratios`, each from its own fit."""
        return self._estimable.table(self._schema, alpha, is_crude=True)

    @property
    def _estimable(self) -> Estimable:
        coefficients = self._coefficients
        return Estimable(coefficients, [Infinite(self._infinite, coefficients.covariance)])

    def _tabulated(self, alpha: float) -> Tabulated:
        ratios, joint_p = self.hazard_ratios(alpha), self._estimable.joint_p
        return Tabulated(self._schema, ratios, joint_p, self._facts, [self._cohort])

    def __repr__(self) -> str:
        return str(regression_table(self))

    def _repr_html_(self) -> str:
        return regression_table(self)._repr_html_()


def _warn_of(crude: Fit, label: str) -> None:
    # The adjusted model has already warned of too few groups, and with more cause.
    n_units, is_weighted = crude.grouping.n_independent_units, crude.lacks("likelihood")
    known = list(about_sandwich(n_units, len(crude.names), is_weighted))
    for note in crude.notes:
        matters = note.is_failure or note.category is DataWarning
        if note.category and matters and note not in known:
            _warn(f"In the crude fit of {label}: {note.text}", note.category)
