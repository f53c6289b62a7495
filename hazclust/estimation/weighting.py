"""What sampling weights change in a fit, beside the sums of its likelihood."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazclust._numerics.weighted_statistics import effective_size
from hazclust._typing import IntArray
from hazclust.cohort import Cohort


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
