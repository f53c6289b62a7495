"""The variables of a model that change within patients, so that no one row describes a patient."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hazclust._messages import counted, listing
from hazclust._typing import BoolArray
from hazclust.cohort import Cohort
from hazclust.design.fitted_terms import fitted_terms
from hazclust.design.schema import Schema
from hazclust.formula.syntax import parse

_ROUNDING = 1e-9  # of a column's range


def changes_within_patients(cohort: Cohort, column: np.ndarray | pd.Series) -> BoolArray:
    """Mark the patients in whose rows a column takes more than one value."""
    values = np.asarray(column) if column.dtype.kind == "f" else pd.factorize(column)[0]
    first = cohort.to_rows(values[cohort.first_rows])
    differs = values != first
    if values.dtype.kind == "f":
        known = values[np.isfinite(values)]
        tolerance = _ROUNDING * np.ptp(known) if len(known) else 0.0
        with np.errstate(invalid="ignore"):
            differs &= ~(np.abs(values - first) <= tolerance)
        differs &= ~(np.isnan(values) & np.isnan(first))
    return cohort.total_by_patient(differs) > 0


def has_time_varying_predictor(cohort: Cohort) -> bool:
    """Tell whether the design, stratum or offset changes within any patient."""
    if cohort.patient is None:
        return False
    columns = (*cohort.design.T, cohort.stratum, cohort.offset)
    return any(c is not None and changes_within_patients(cohort, c).any() for c in columns)


def time_varying_covariates(cohort: Cohort, schema: Schema) -> dict[str, int]:
    """Return each variable that changes within patients, with the number of such patients.

    Covariates, strata and offsets go by their columns' names. A column counts only if a term
    that reads it changes too: ``I(age_now - start)`` does not.
    """
    if cohort.patient is None:
        return {}
    encoding = schema.encoding
    inputs: list[tuple[np.ndarray, tuple[str, ...]]] = [
        (cohort.design[:, c], t.sources) for t in fitted_terms(schema) for c in t.columns
    ]
    for column, texts in ((cohort.stratum, encoding.strata), (cohort.offset, encoding.offsets)):
        if column is not None:
            inputs.append((column, encoding.sources(*map(parse, texts))))
    read = {n for c, names in inputs if changes_within_patients(cohort, c).any() for n in names}
    columns = {name: column for name, column in cohort.variables.items() if name in read}
    counts = {str(n): int(changes_within_patients(cohort, c).sum()) for n, c in columns.items()}
    return {name: count for name, count in counts.items() if count}


def describe_time_varying(counts: Mapping[str, int]) -> str:
    """Write "bili (in 285 patients), albumin (in 284 patients)"."""
    parts = (f"{name} (in {counted(count, 'patient')})" for name, count in counts.items())
    return listing(parts, quote=False)
