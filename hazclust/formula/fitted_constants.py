"""Notes on constants that a formula takes from the data, where the rows in use give others."""

from typing import Any

import numpy as np
import pandas as pd

from hazclust._messages import counted
from hazclust._typing import BoolArray, FloatArray
from hazclust.formula.scope import Scope
from hazclust.frames.values import as_dates

_MAX_SHOWN = 9


def note_fitted_constants(
    scope: Scope, in_subset: BoolArray, exit: FloatArray | None = None
) -> None:
    """Note each constant that would differ in the subset, or if patients were counted otherwise."""
    patient = scope.patient
    for constant in scope.fitted_constants:
        x, present = constant.x, ~constant.x.missing
        whose, others, n_changing = f"all rows that have {x.name}", {}, 0
        rows = np.flatnonzero(present & in_subset)
        if patient is not None:
            known = present & (patient >= 0)
            n_values = pd.Series(x.values[known]).groupby(patient[known]).nunique()
            n_changing, whose = int((n_values > 1).sum()), f"all patients who have {x.name}"
            rows = rows[patient[rows] >= 0]
        is_part = bool((present & ~in_subset).any())
        if not (n_changing or is_part) or not len(rows):
            continue
        its = "the subset's" if is_part else "the"
        if n_changing:
            whose = (
                f"each patient's distinct values of {x.name}, which changes within "
                f"{counted(n_changing, 'patient')}"
            )
        if patient is None or n_changing:
            others[f"{its} rows"] = rows
        if patient is not None and exit is not None:
            by_time = rows[np.argsort(exit[rows], kind="stable")]
            first = by_time[np.unique(patient[by_time], return_index=True)[1]]
            others[f"{its} patients" + "' first rows" * bool(n_changing)] = first
        with np.errstate(all="ignore"):
            given = {
                who: _formatted(constant.statistic(np.sort(x.values[own])), constant.is_date)
                for who, own in others.items()
            }
        found = _formatted(constant.found, constant.is_date)
        if set(given.values()) - {found}:
            scope.notes.note(
                f"{constant.what} {found}, from {whose}{', before the subset is taken' * is_part}; "
                f"{', and '.join(f'{who} give {value}' for who, value in given.items())}. "
                "To use another value, write it into the formula."
            )


def _formatted(found: Any, is_date: bool) -> str:
    values = np.atleast_1d(np.asarray(found, dtype=float))
    if is_date:
        texts = list(map(str, as_dates(values).astype("datetime64[D]")))
    else:
        texts = [f"{value:.6g}" for value in values]
    listed = ", ".join([*texts[:_MAX_SHOWN], *["..."] * (len(texts) > _MAX_SHOWN)])
    return listed if len(texts) == 1 else f"({listed})"
