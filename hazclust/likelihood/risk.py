"""The risk score η = x'β + offset + log û. Its squared differences are the paper's (6)."""

import numpy as np

from hazclust._typing import FloatArray
from hazclust.cohort import Cohort, NewRows
from hazclust.likelihood.parameters import Specification


def risk_scores(
    specification: Specification,
    rows: Cohort | NewRows,
    working: FloatArray,
    log_frailty: FloatArray,
) -> FloatArray:
    """Return η, given log û by group. `NEW_GROUP` indexes the appended zero: û is 1."""
    beta = working[specification.coefficients] * specification.at_risk_time
    risks = linear_predictor(rows.design, rows.offset, beta)
    return risks + np.append(log_frailty, 0.0)[rows.group]


def linear_predictor(design: FloatArray, offset: FloatArray | None, beta: FloatArray) -> FloatArray:
    """Return x'β + offset, column by column: a matrix product may round equal rows differently."""
    total = np.zeros(len(design)) if offset is None else offset.copy()
    for column, coefficient in zip(design.T, beta, strict=False):
        total += coefficient * column
    return total
