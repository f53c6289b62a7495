"""What sampling weights change in a fit, beside the sums of its likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hazclust._typing import IntArray
from hazclust.cohort import Cohort
from hazclust.design.weights import effective_size
from hazclust.estimation.build import build_likelihood
from hazclust.estimation.likelihood import Likelihood


@dataclass(frozen=True)
class Weighting:
    """The counts to report of a weighted fit, whose posterior holds weighted ones."""

    events: IntArray  # by group
    effective_patients: float

    @classmethod
    def of(cls, cohort: Cohort) -> Weighting | None:
        if cohort.weight is None:
            return None
        events = np.bincount(cohort.group[cohort.event], minlength=cohort.group.max() + 1)
        return cls(events, effective_size(cohort.patients.weight_or_one))


def over_units(likelihood: Likelihood) -> Likelihood:
    """Return the likelihood by the sandwich's units: groups, or else patients."""
    cohort = likelihood.cohort
    if len(likelihood.events) > 1:
        return likelihood
    return build_likelihood(replace(cohort, group=cohort.patient_or_row), likelihood.specification)
