"""Placing and checking the knots of the flexible baselines."""

from numbers import Integral

import numpy as np

from hazclust._typing import FloatArray
from hazclust.exceptions import HazClustError, LimitError
from hazclust.families.baselines.base import Knots

MAX_KNOTS = 100
_EVENTS_PER_DEFAULT_KNOT = 20


def interior_knots(
    knots: Knots, event_times: FloatArray, *, max_by_default: int, above: float
) -> FloatArray:
    """Return rising knots between `above` and the last event, with events between them."""
    last = event_times.max()
    if knots is None:
        count = min(max_by_default, len(event_times) // _EVENTS_PER_DEFAULT_KNOT)
        return _quantile_knots(count, event_times, above)
    if isinstance(knots, Integral) and not isinstance(knots, bool) and int(knots) >= 0:
        _check_count(int(knots))
        placed = _quantile_knots(int(knots), event_times, above)
        if len(placed) < int(knots):
            raise HazClustError(
                f"The event times are too few or too tied for knots={knots}: only {len(placed)} "
                "of those quantiles differ. Ask for fewer, or give the times as a list."
            )
        return placed

    given = _as_times(knots)
    outside = given[(given <= above) | (given >= last)]
    if len(outside):
        raise HazClustError(
            f"Knots must lie above {above:g} and below the last event time, {last:g}, but "
            f"{outside[0]:g} does not. Give interior knots only, in the unit of the times."
        )
    events = np.bincount(np.searchsorted(given, event_times), minlength=len(given) + 1)
    if not events.all():
        empty = int(np.argmin(events))
        raise HazClustError(
            f"No event falls between {np.r_[0, given][empty]:g} and {given[empty]:g}, so the "
            "hazard there cannot be estimated. Remove or move one of these knots."
        )
    return given


def _quantile_knots(count: int, event_times: FloatArray, above: float) -> FloatArray:
    # Knots at observed times keep tied events on the same side in any time unit.
    probabilities = np.arange(1, count + 1) / (count + 1)
    knots = np.unique(np.quantile(event_times, probabilities, method="inverted_cdf"))
    return knots[(knots > above) & (knots < event_times.max())]


def _as_times(knots: object) -> FloatArray:
    try:
        given = np.asarray(knots, dtype=float)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    if given.ndim != 1 or not np.isfinite(given).all() or len(np.unique(given)) < len(given):
        raise HazClustError(
            f"knots must be a count, such as 3, or a list of different times, such as [7, 30]; "
            f"got {knots!r}."
        )
    _check_count(len(given))
    return np.sort(given)


def _check_count(count: int) -> None:
    if count > MAX_KNOTS:
        raise LimitError(f"{count:,} knots are past the limit of {MAX_KNOTS}. Use fewer.")
