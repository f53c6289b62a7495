"""Cohorts made from the rows of another."""

import numpy as np
import pandas as pd

from hazclust._typing import IntArray
from hazclust.cohort import Cohort, NewRows


def take_rows(cohort: Cohort, rows: IntArray, group: IntArray | None = None) -> Cohort:
    """Return these rows, in groups renumbered from 0, without the source variables."""
    return Cohort(
        entry=None if cohort.entry is None else cohort.entry[rows],
        exit=cohort.exit[rows],
        event=cohort.event[rows],
        design=np.asfortranarray(cohort.design[rows]),
        offset=None if cohort.offset is None else cohort.offset[rows],
        group=np.unique(cohort.group[rows], return_inverse=True)[1] if group is None else group,
        stratum=None if cohort.stratum is None else cohort.stratum[rows],
        index=pd.RangeIndex(len(rows)),
        variables=pd.DataFrame(),
    )


def as_new_rows(cohort: Cohort) -> NewRows:
    """Return the fitted rows as rows to predict for."""
    complete = np.ones(len(cohort.exit), bool)
    return NewRows(
        cohort.design, cohort.offset, cohort.group, cohort.stratum, complete, cohort.index
    )
