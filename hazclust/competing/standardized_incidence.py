"""Cumulative incidence if everyone had each value of an exposure."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hazclust._arguments import check_alpha, read_times
from hazclust.competing.predictions import Cause, CompetingRequest
from hazclust.exceptions import HazClustError
from hazclust.prediction.limits import check_standardization_size
from hazclust.prediction.population import Population
from hazclust.prediction.standardization import (
    comparisons,
    values_to_compare,
    warn_if_alike,
)


def standardize_incidence(
    populations: Mapping[Cause, Population], values: Sequence[Any] | None, times: Any, alpha: float
) -> pd.DataFrame:
    """Average over the patients, for each value. A fit may lack the exposure."""
    alpha, points = check_alpha(alpha), read_times(times, "incidence")
    fits, by_fit = {cause: each.fit for cause, each in populations.items()}, [*populations.values()]
    every = pd.concat([each.cohort.variables.reset_index(drop=True) for each in by_fit], axis=1)
    exposure, schemas = by_fit[0].exposure, [each.schema for each in by_fit]
    naming = next((each for each in schemas if exposure in each.variable_names), schemas[0])
    values = values_to_compare(naming, every.loc[:, ~every.columns.duplicated()], exposure, values)
    # If nothing tells the groups apart, placing patients in one raises the error that says so.
    is_idle = exposure not in every and not any(f.specification.has_frailty for f in fits.values())

    if exposure == naming.group_name and exposure not in every and naming.nesting:
        raise HazClustError(
            "Under two levels, the incidence cannot be standardised by group: the differences "
            f"would need the groups' correlation for every cause. Compare by {naming.outer_name}, "
            "or predict for each group."
        )
    for each in by_fit:
        each.check(points)
    are_placed = [
        each.compares_frailties and (each.fit.specification.has_frailty or is_idle)
        for each in by_fit
    ]
    tables, reference = [], None
    for value in values:
        rows = [
            each.rows_at(value, value if is_placed else None, points)
            for each, is_placed in zip(by_fit, are_placed, strict=True)
        ]
        request = CompetingRequest.read(fits, rows, "incidence", points).distinct()
        n_kinds = len(request.rows[0].group)
        check_standardization_size(n_kinds, len(points), len(values), "incidence", len(fits))
        for each, own in zip(by_fit, rows, strict=True):
            each.warn_of_few_events(own, points, "standardized_incidence")
        curve, scale = request.mean()
        lower, upper = request.interval(scale, alpha, of_mean=True)
        reference, covariance = reference or curve, request.covariance
        columns = {"estimate": curve.value, "se": curve.standard_error(covariance)}
        columns |= {"lower": lower[0], "upper": upper[0]}
        with np.errstate(all="ignore"):
            columns |= comparisons(
                covariance, curve, reference, float(curve is reference), alpha, lambda risk: risk
            )
        tables.append(pd.DataFrame(columns, request.columns))
    if exposure not in every and len(values) > 1:
        warn_if_alike(by_fit)
    by_cause = [pd.concat([t.loc[c] for t in tables], keys=values, names=[exposure]) for c in fits]
    return pd.concat(by_cause, keys=list(fits), names=["cause"])
