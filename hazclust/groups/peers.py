"""Which groups cannot be compared with others, because the covariates or strata identify them."""

import numpy as np
from scipy import linalg, sparse

from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.design.schema import Schema
from hazclust.estimation.fit import Peers


def peers_by_level(cohort: Cohort, schema: Schema) -> tuple[Peers, ...]:
    """Describe the groups, and then any outer groups."""
    levels = cohort.groups_by_level
    return tuple(Peers(_is_alone(cohort, g), _traits(cohort, schema, g)) for g in levels)


def _is_alone(cohort: Cohort, group: IntArray) -> BoolArray:
    """Mark the groups whose indicator the strata and covariates can reproduce.

    The model then fits such a group's level freely, and expects just the events that it had. Rows
    in a stratum without events say nothing of any group.
    """
    stratum, n_groups = cohort.stratum_or_zero, group.max() + 1
    sizes = np.bincount(stratum)
    is_informative = (np.bincount(stratum, cohort.event) > 0)[stratum]
    cells = sparse.csr_array((1.0 * is_informative, (group, stratum)), (n_groups, len(sizes)))
    total = np.bincount(group, is_informative)
    unexplained = total - cells.power(2) @ (1 / np.maximum(sizes, 1))
    if cohort.design.shape[1]:
        centred = np.empty_like(cohort.design)
        for column, values in zip(centred.T, cohort.design.T, strict=True):
            means = np.bincount(stratum, values) / np.maximum(sizes, 1)
            column[:] = (values - means[stratum]) * is_informative
            column /= np.linalg.norm(column) or 1.0
        sums = np.array([np.bincount(group, column) for column in centred.T])
        unexplained -= (sums * (linalg.pinvh(centred.T @ centred, 1e-12) @ sums)).sum(0)
    return unexplained <= 1e-7 * total


def _traits(cohort: Cohort, schema: Schema, group: IntArray) -> tuple[str, ...]:
    """Name the variables and strata that are constant within each group."""
    if group.max() == cohort.patient_or_row.max():  # the groups are the patients
        return ()
    one_row = np.empty(group.max() + 1, np.intp)
    one_row[group] = np.arange(len(group))
    columns: dict[str, FloatArray | IntArray] = {
        str(name): values.factorize()[0] for name, values in cohort.variables.items()
    }
    if cohort.stratum is not None and schema.strata_name:
        columns[schema.strata_name] = cohort.stratum
    same_group = one_row[group]
    return tuple(name for name, x in columns.items() if (x == x[same_group]).all() and np.ptp(x))
