"""Validation predicts from the values at entry. This warns if those values change later."""

from dataclasses import replace

import numpy as np

from hazclust._messages import listing
from hazclust.cohort import Cohort
from hazclust.design.advice.period_variables import TIME_VARYING, period_variables
from hazclust.design.advice.time_varying_covariates import (
    describe_time_varying,
    has_time_varying_predictor,
    time_varying_covariates,
)
from hazclust.design.new_rows.outcomes import validation_sample_of
from hazclust.design.schema import Schema
from hazclust.exceptions import DataWarning, _warn
from hazclust.nonparametric.risk_sets import ROUNDING


def warn_of_time_varying(
    schema: Schema, fitted: Cohort | None, validated: Cohort, horizon: float
) -> None:
    """Name what changes by the horizon, in the patients validated or in those of the fit."""
    spans = [_until(validated, horizon)]
    if fitted is not None and fitted is not validated:
        spans.append(_until(fitted, horizon))
    kept = schema.encoding.fitted.get(TIME_VARYING, {}) if fitted is None else {}
    counts = next(filter(None, (time_varying_covariates(span, schema) for span in spans)), kept)
    end = validated.patients.entry_or_zero.max() + horizon
    periods = {n: v for n, v in period_variables(fitted, schema).items() if v.cuts[0] < end}
    if counts:
        names = describe_time_varying(counts)
    elif periods:
        names = listing(periods, quote=False)
    elif has_time_varying_predictor(spans[0]):  # they were given by keyword
        names = "the strata or the offset"
    else:
        return
    advice = "To predict from the values at entry, fit one row a patient with those values."
    if periods and periods.keys() >= counts.keys():
        advice = (
            f"Fit the unsplit rows with {next(iter(periods.values())).tvc_call}, where x is the "
            "covariate whose effect changes."
        )
    _warn(
        f"These change within patients: {names}. The model is of their current values, but each "
        "prediction holds them at their values at entry. So the measures can show poor "
        f"calibration and discrimination even if the model is right. {advice}",
        DataWarning,
    )


def _until(cohort: Cohort, horizon: float) -> Cohort:
    """Keep each patient's rows up to the horizon, or to an earlier event or gap."""
    if cohort.patient is None:
        return cohort
    end = cohort.patients.entry_or_zero + np.minimum(validation_sample_of(cohort).time, horizon)
    is_kept = cohort.entry_or_zero * (1 + ROUNDING) < cohort.to_rows(end)
    is_kept[cohort.first_rows] = True
    return replace(cohort.take(np.flatnonzero(is_kept)), variables=cohort.variables[is_kept])
