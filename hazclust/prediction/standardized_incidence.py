"""Cumulative incidence if everyone had each value of an exposure."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hazclust._arguments import check_alpha
from hazclust._typing import IntArray
from hazclust.cohort import NewRows
from hazclust.design.schema import Schema
from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError
from hazclust.prediction.competing import Cause, CompetingRequest
from hazclust.prediction.standardization import (
    comparisons,
    rows_with,
    values_to_compare,
    warn_if_alike,
)


def standardize_incidence(
    fitted: Mapping[Cause, tuple[Fit, Schema, pd.DataFrame]],
    exposure: str,
    values: Sequence[Any] | None,
    times: Any,
    alpha: float,
    conditioned: Callable[[NewRows, pd.DataFrame], NewRows],
    first_rows: IntArray | slice,
) -> pd.DataFrame:
    """Average over the patients' first rows, for each value. A fit may lack the exposure."""
    alpha, fits = check_alpha(alpha), {cause: fit for cause, (fit, _, _) in fitted.items()}
    every = pd.concat([own.reset_index(drop=True) for _, _, own in fitted.values()], axis=1)
    schemas = [schema for _, schema, _ in fitted.values()]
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
    tables, reference = [], None
    for value in values:
        rows = []
        for fit, schema, variables in fitted.values():
            of_groups = exposure in schema.level_names and exposure not in variables
            group = value if of_groups and (fit.specification.has_frailty or is_idle) else None
            patients = variables.iloc[first_rows]
            rows.append(rows_with(fit, schema, patients, exposure, value, group, conditioned))
        request = CompetingRequest.read(fits, rows, "incidence", times)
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
        warn_if_alike(fits.values(), naming, exposure)
    by_cause = [pd.concat([t.loc[c] for t in tables], keys=values, names=[exposure]) for c in fits]
    return pd.concat(by_cause, keys=list(fits), names=["cause"])
