"""The arguments entry=, given= and frailty= of a prediction, as a number for each row."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from hazclust._messages import Notes, listing
from hazclust._typing import FloatArray
from hazclust.cohort import NewRows
from hazclust.design.new_rows.new_data import NewData
from hazclust.exceptions import DataError, HazClustError
from hazclust.frames.columns import read_column
from hazclust.frames.table import align
from hazclust.frames.values import as_numbers


def apply_conditions(rows: NewRows, column: Callable[[str], pd.Series], new: NewData) -> NewRows:
    """Add the three to the rows. A missing value leaves its row incomplete.

    `column` finds a column by its name.
    """
    arguments = {"entry": new.entry, "given": new.given, "frailty": new.frailty}
    read = {
        name: _numbers(
            name, column(value).to_numpy() if isinstance(value, str) else value, rows.index
        )
        for name, value in arguments.items()
        if value is not None
    }
    complete = rows.complete.copy()
    for values in read.values():
        complete &= ~np.isnan(values)
    filled = {name: np.where(complete, values, 1.0) for name, values in read.items()}
    if "entry" in filled and "given" in filled and (filled["given"] < filled["entry"]).any():
        raise HazClustError(
            "given= lies before entry=. Both are times on the model's scale, and survival can only "
            "be known from entry on."
        )
    return replace(
        rows,
        complete=complete,
        entry=filled.get("entry"),
        given=filled.get("given"),
        log_frailty=np.log(filled["frailty"]) if "frailty" in filled else None,
    )


def _numbers(name: str, given: Any, index: pd.Index) -> FloatArray:
    if isinstance(given, np.ndarray) and given.ndim == 0:
        given = given[()]
    is_one = not is_list_like(given)
    column = pd.Series([given]) if is_one else align(given, index, name)
    numbers = as_numbers(read_column(column, name, Notes()))
    values = numbers.values
    is_valid = np.isfinite(values) & (values > 0 if name == "frailty" else values >= 0)
    wrong = ~is_valid & (is_one | ~np.isnan(values))
    if numbers.kind != "number" or wrong.any():
        wanted = "a positive number (1 is no frailty)" if name == "frailty" else "a time from 0 on"
        raise DataError(
            f"{name}= must be {wanted}, a column's name, or a value for each row; got "
            f"{listing(column[wrong] if wrong.any() else column, 3)}."
        )
    return np.broadcast_to(values, len(index))
