"""Checks that other rows fit the coding which a model keeps."""

from collections.abc import Sequence

from hazclust._messages import listing
from hazclust.exceptions import DataError
from hazclust.formula.functions.factors import onto_levels
from hazclust.frames.values import Factor


def on_model_levels(factor: Factor, levels: Sequence[str]) -> Factor:
    """Recode the rows in use to the model's levels, which must be just those that occur."""
    try:
        factor = onto_levels(factor, levels)
    except DataError as error:
        raise DataError(f"{error} Or build the model on a frame that has every level.") from None
    present = set(factor.without_unused().levels)
    if absent := [level for level in levels if level not in present]:
        raise DataError(
            f"{factor.name} has {listing(absent)} in none of the rows that can be used, so the "
            "model's parameters cannot all be estimated. Build a new model for these rows."
        )
    return factor


def check_status_coding(definition: str, kept: str) -> None:
    """Refuse a status in which 1 would mean the opposite of what it did."""
    if definition.endswith(" = 2") != kept.endswith(" = 2"):
        raise DataError(
            f"An event was {kept} in the model's own rows, but would be {definition} in these. "
            "Code the status alike, and check that there are events."
        )
