"""The linear predictor between two cuts, where it is a + k log t for each row."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort, NewRows
from hazclust.likelihood.parameters import Specification


class Period(NamedTuple):
    """A stretch of time (start, stop], in the user's unit, and the parameters that act in it."""

    start: float
    stop: float
    positions: IntArray  # coefficients, then baseline terms
    is_log: BoolArray


class Terms(NamedTuple):
    """Some rows in one period. Their log hazard is log h0 + w'(design + slopes log t) + offset."""

    positions: IntArray  # of w among the working parameters
    design: FloatArray  # parameters by rows
    slopes: FloatArray | None
    offset: FloatArray | float

    def log_risk(self, working: FloatArray) -> FloatArray:
        return working[self.positions] @ self.design + self.offset

    def power(self, working: FloatArray) -> FloatArray | None:
        """Return k, the power of t in the hazard."""
        return None if self.slopes is None else working[self.positions] @ self.slopes

    def at(self, times: FloatArray) -> "Terms":
        """Return the terms fixed at these working times."""
        if self.slopes is None:
            return self
        return self._replace(design=self.design + self.slopes * np.log(times), slopes=None)


def periods(specification: Specification) -> list[Period]:
    """Return the periods; without cuts there is one."""
    time_varying, p = specification.time_varying, specification.n_coefficients
    if time_varying is None:
        return [Period(0.0, np.inf, np.arange(p), np.zeros(p, bool))]
    positions = np.r_[specification.coefficients, specification.baseline_terms]
    timing = [*time_varying.timing, *time_varying.baseline_terms]
    is_log = np.array([when == "log" for when in timing])
    found = []
    for start, stop in pairwise([0.0, *time_varying.cuts, np.inf]):
        acts = np.array([not isinstance(w, tuple) or w[0] <= start < w[1] for w in timing])
        found.append(Period(start, stop, positions[acts], is_log[acts]))
    return found


def terms_of(
    specification: Specification, period: Period, rows: Cohort | NewRows, which: IntArray
) -> Terms:
    """Return the terms of some rows, in working units."""
    coefficients = period.positions[period.positions < specification.n_coefficients]
    design = np.ones((len(period.positions), len(which)))
    for column, position in zip(design, coefficients, strict=False):
        np.subtract(rows.design[:, position][which], specification.centre[position], out=column)
    slopes, time_varying = None, specification.time_varying
    if time_varying and time_varying.has_log:
        slopes = design * period.is_log[:, None]
        origins = np.where(np.isin(period.positions, coefficients), 1.0, time_varying.risk_time)
        design *= np.where(period.is_log, np.log(specification.time_unit / origins), 1.0)[:, None]
    offset = 0.0 if rows.offset is None else rows.offset[which]
    return Terms(period.positions, design, slopes, offset)
