"""Warnings for many small strata, such as matched sets.

Each stratum's parameters are fitted to a few patients, and their errors do not average out. In
simulations with Weibull baselines, the log hazard ratio was too large by about 50 % with 4 patients
a stratum, 15 % with 10, 5 % with 20 and 2 % with 40. The partial likelihood has no such parameters.
"""

from collections.abc import Iterator

import numpy as np

from hazclust._messages import counted
from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.design.schema import Schema
from hazclust.exceptions import DataWarning, _warn
from hazclust.likelihood.parameters import Specification

_FEWEST_STRATA = 10  # with fewer, the bias is small beside the standard error
_PATIENTS_FOR_A_PARAMETER = 15
_FEWEST_FOR_RISKS = 12  # patients a stratum; with fewer, a Cox risk is over 4 % too low


def about_small_strata(
    cohort: Cohort, schema: Schema, specification: Specification
) -> Iterator[str]:
    """Warn where the baselines' parameters bias the coefficients by more than a few percent."""
    stratum, n_strata = cohort.stratum, int(specification.has_hazard.sum())
    if stratum is None or specification.is_cox or n_strata < _FEWEST_STRATA:
        return
    events, patients = _events_and_patients(cohort)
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


def warn_of_low_risks(cohort: Cohort, schema: Schema, specification: Specification) -> None:
    """Warn where Cox's jumps are so large that 1 − exp(−jump) falls short of the share who died."""
    if not specification.is_cox or len(specification.baselines) < _FEWEST_STRATA:
        return
    events, patients = _events_and_patients(cohort)
    size = 1 / np.average(1 / np.maximum(patients, 1), weights=events)
    if size < _FEWEST_FOR_RISKS:
        _warn(
            f"The {len(events):,} strata of {schema.strata_name} hold about {size:.0f} patients "
            "each. The Cox baseline of so few understates the risks, by about a fifth in pairs and "
            "a tenth in sets of four. For risks, fit without strata(), and give the sets as "
            'groups= with frailty="none".',
            DataWarning,
        )


def _events_and_patients(cohort: Cohort) -> tuple[FloatArray, IntArray]:
    stratum = cohort.stratum_or_zero
    count = stratum.max() + 1
    patients = np.bincount(np.unique(cohort.patient_or_row * count + stratum) % count)
    return np.bincount(stratum, cohort.event).astype(float), patients
