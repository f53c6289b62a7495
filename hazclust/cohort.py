"""The frozen records of clean arrays that the rest of the package works on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hazclust._typing import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Cohort:
    """The rows used in a fit, in the user's order: finite, checked and without gaps."""

    entry: FloatArray | None  # None without entry times; may hold zeros
    exit: FloatArray  # positive, and after entry
    event: BoolArray
    design: FloatArray  # rows by coefficients, no intercept, column-major
    offset: FloatArray | None
    group: IntArray  # positions in Schema.group_labels, all of which occur
    stratum: IntArray | None  # positions in Schema.stratum_labels, each with an event
    index: pd.Index
    variables: pd.DataFrame  # the cleaned source columns of the design, strata and offset

    @property
    def entry_or_zero(self) -> FloatArray:
        return np.zeros(len(self.exit)) if self.entry is None else self.entry

    @property
    def stratum_or_zero(self) -> IntArray:
        return np.zeros(len(self.exit), int) if self.stratum is None else self.stratum


@dataclass(frozen=True)
class NewRows:
    """Rows to predict for, one per input row, encoded as in the fit."""

    design: FloatArray  # zeros in incomplete rows
    offset: FloatArray | None
    group: IntArray  # -1 where the group is unseen, missing or not given
    stratum: IntArray | None
    complete: BoolArray  # False where a covariate, the stratum or the offset is missing
    index: pd.Index
