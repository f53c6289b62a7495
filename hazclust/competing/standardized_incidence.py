"""Cumulative incidence if everyone had each value of an exposure."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from hazclust._typing import FloatArray
from hazclust.cohort import NewRows
from hazclust.competing.causes import Cause
from hazclust.competing.predictions import CompetingRequest
from hazclust.exceptions import HazClustError
from hazclust.prediction.population import Population
from hazclust.prediction.standardization import Mean, standardize


def standardize_incidence(
    populations: Mapping[Cause, Population], values: Sequence[Any] | None, times: Any, alpha: float
) -> pd.DataFrame:
    """Return a table by cause, value and time. A fit may lack the exposure."""
    causes, by_cause = tuple(populations), list(populations.values())
    exposure, schema, fits = by_cause[0].exposure, by_cause[0].schema, [p.fit for p in by_cause]
    of_groups = all(each.compares_frailties for each in by_cause)
    if of_groups and schema.grouping.is_nested and exposure == schema.group_name:
        raise HazClustError(
            "Under two levels, the incidence cannot be standardised by group: the differences "
            f"would need the groups' correlation for every cause. Compare by {schema.outer_name}, "
            "or predict for each group."
        )

    def mean_of(rows: list[NewRows], points: FloatArray, alpha: float) -> Mean:
        return CompetingRequest(causes, tuple(fits), tuple(rows), "incidence", points).mean(alpha)

    tables = standardize(by_cause, mean_of, "incidence", values, times, alpha)
    parts = [pd.concat({v: t.loc[c] for v, t in tables.items()}, names=[exposure]) for c in causes]
    return pd.concat(parts, keys=causes, names=["cause"])
