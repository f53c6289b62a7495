"""A warning for parametric baselines in many small strata, such as matched sets.

Each stratum's parameters are fitted to a few patients, and their errors do not average out. In
simulations with Weibull baselines, the log hazard ratio was too large by about 50 % with 4 patients
a stratum, 15 % with 10, 5 % with 20 and 2 % with 40. The partial likelihood has no such parameters.
"""

from collections.abc import Iterator

import numpy as np

from hazclust._messages import counted
from hazclust.cohort import Cohort
from hazclust.design.schema import Schema
from hazclust.estimation.parameters import Specification

_FEWEST_STRATA = 10  # with fewer, the bias is small beside the standard error
_PATIENTS_FOR_A_PARAMETER = 15


def about_small_strata(
    cohort: Cohort, schema: Schema, specification: Specification
) -> Iterator[str]:
    """Warn where the baselines' parameters bias the coefficients by more than a few percent."""
    stratum, n_strata = cohort.stratum, int(specification.has_hazard.sum())
    if stratum is None or specification.is_cox or n_strata < _FEWEST_STRATA:
        return
    events, count = np.bincount(stratum, cohort.event), len(specification.baselines)
    patients = np.bincount(np.unique(cohort.patient_or_row * count + stratum) % count)
    # An exponential baseline does no better than a Weibull one under censoring.
    parameters = np.array([max(len(each.positive), 2) for each in specification.baselines])
    load = np.average(parameters / np.maximum(patients, events), weights=events)
    if specification.n_coefficients and load * _PATIENTS_FOR_A_PARAMETER > 1:
        yield (
            f"There are few events a stratum: {counted(int(events.sum()), 'event')} in "
            f"{n_strata:,} strata of {schema.strata_name}, which hold "
            f"{counted(int(patients[events > 0].sum()), 'patient')}. A baseline of its own for "
            "each, with parameters, biases the hazard ratios, as a rule away from 1. Use "
            'baseline="cox", which suits matched sets and other small strata.'
        )
