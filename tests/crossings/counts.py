"""A feature fitted twice: with frequency weights, and to the rows that they stand for."""

import pandas as pd

from tests.crossings.case import Case
from tests.crossings.changes import Change
from tests.crossings.comparing import as_parts

SAYS_IT_IS_COUNTED = "as text"
_NEXT_COPY = 10_000  # added to the label and the id


def _counted(data):
    return data.assign(count=1 + data["patient"] // 3 % 5 // 2)


def _repeated(data):
    rows = data.loc[data.index.repeat(_counted(data)["count"])]
    shift = _NEXT_COPY * rows.groupby(level=0).cumcount().to_numpy()
    rows = rows.set_axis(rows.index + shift)
    return rows.assign(patient=rows["patient"] + shift, origin=rows.index)


def with_counts(feature):
    counted = Case(feature, Change(_counted, {"freq_weights": "count"}), "counted")
    repeated = Case(feature, Change(_repeated), "repeated")
    # Methods that take patients of their own get the same from both.
    counted.given_index, counted.used = counted.used.index, repeated.used
    counted.unchanged = repeated
    return counted, repeated


def of_first_copies(value, repeated, counted):
    """Keep, of whatever is labelled by the rows used, the rows that the user gave."""
    value = as_parts(value)
    if isinstance(value, dict):
        return {key: of_first_copies(part, repeated, counted) for key, part in value.items()}
    if isinstance(value, pd.Series | pd.DataFrame) and value.index.equals(repeated.used.index):
        return value.loc[counted.given_index]
    return value
