"""Wald tests of linear constraints.

statsmodels' own would spread the NaN of a θ on the boundary over every test, and its rank check
depends on the units of the covariates.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError
from statsmodels.stats.contrast import ContrastResults

from hazclust._numerics.chi_square import quadratic_form
from hazclust._typing import BoolArray, FloatArray
from hazclust.cohort import Timing
from hazclust.exceptions import HazClustError, LimitError

MAX_PAIRS_BY_PARAMETERS = 50_000_000
_ROWS_AT_ONCE = 2_000

_ON_BOUNDARY = (
    "Zero is the edge of the range of theta and of a baseline's scale and shape, where a Wald "
    "test does not hold. For theta, use test_frailty(), or under weights= its conf_int()."
)


class Constraints(NamedTuple):
    """The hypothesis R p = q about the parameters p."""

    matrix: FloatArray
    values: FloatArray

    @classmethod
    def read(cls, hypothesis: Any, names: Sequence[str]) -> "Constraints":
        if isinstance(hypothesis, pd.DataFrame | pd.Series):
            hypothesis = hypothesis.to_numpy()
        try:
            parsed = DesignInfo(list(names)).linear_constraint(hypothesis)
        except (PatsyError, ValueError) as error:
            raise HazClustError(
                f"Cannot read the hypothesis ({error}). Write it with the names in params, as in "
                f'"{names[0]} = 0": {", ".join(names)}.'
            ) from None
        return cls(parsed.coefs, parsed.constants.ravel())

    def on_boundary(self, params: FloatArray, positive: BoolArray) -> BoolArray:
        """Mark the rows that put a positive parameter at zero, or use one estimated there."""
        used = self.matrix != 0
        alone = (used.sum(1) == 1) & used[:, positive].any(1)
        at_zero = alone & (self.values * self.matrix.sum(1) <= 0)
        return at_zero | used[:, positive & (params == 0)].any(1)

    def effect(self, params: FloatArray) -> FloatArray:
        used = self.matrix.any(0)
        return self.matrix[:, used] @ params[used]


def covariance_of(left: FloatArray, covariance: FloatArray, right: FloatArray) -> FloatArray:
    """Return L C R', with NaN only where an unknown entry of C is really used."""
    known = np.isfinite(covariance)
    product = left @ np.where(known, covariance, 0.0) @ right.T
    return np.where((left != 0) @ ~known @ (right != 0).T, np.nan, product)


def variances(matrix: FloatArray, covariance: FloatArray) -> FloatArray:
    """Return the diagonal of R C R', a block at a time: the whole has a cell for every two rows."""
    blocks = np.split(matrix, range(_ROWS_AT_ONCE, len(matrix), _ROWS_AT_ONCE))
    known = np.isfinite(covariance)
    filled, unknown = np.where(known, covariance, 0.0), (~known).astype(float)
    variances = []
    for block in blocks:
        used = (block != 0).astype(float)
        is_unknown = (used @ unknown * used).any(1)
        variances.append(np.where(is_unknown, np.nan, (block @ filled * block).sum(1)))
    return np.concatenate(variances)


def z_test(
    constraints: Constraints, params: FloatArray, covariance: FloatArray, positive: BoolArray
) -> ContrastResults:
    """Test each constraint on its own."""
    on_boundary = constraints.on_boundary(params, positive)
    if on_boundary.all():
        raise HazClustError(_ON_BOUNDARY)
    effect = constraints.effect(params)
    error = np.sqrt(variances(constraints.matrix, covariance))
    z = np.where(on_boundary, np.nan, (effect - constraints.values) / error)
    return ContrastResults(effect=effect, statistic=z, sd=error, distribution="norm")


def chi_square_test(
    constraints: Constraints, params: FloatArray, covariance: FloatArray, positive: BoolArray
) -> ContrastResults:
    """Test all the constraints together."""
    if constraints.on_boundary(params, positive).any():
        raise HazClustError(_ON_BOUNDARY)
    variance = covariance_of(constraints.matrix, covariance, constraints.matrix)
    if not np.isfinite(variance).all():
        raise HazClustError("These parameters have no standard errors; see the summary's notes.")
    error = np.sqrt(np.diag(variance))
    z = (constraints.effect(params) - constraints.values) / error
    statistic, df, unexplained = quadratic_form(z, variance / np.outer(error, error), 1e-12)
    unit_rows = constraints.matrix / np.linalg.norm(constraints.matrix, axis=1, keepdims=True)
    if df < np.linalg.matrix_rank(unit_rows):
        raise HazClustError(
            "The covariance of these constraints is singular, as it is when a robust covariance "
            "has too few groups. Test fewer at once."
        )
    if unexplained > 1e-5:
        raise HazClustError("The constraints contradict each other. Remove one.")
    return ContrastResults(
        chi2=statistic, df_denom=df, statistic=statistic, distribution="chi2", distargs=(df,)
    )


def term_constraints(
    terms: Mapping[str, Sequence[int]], size: int, skip_single: bool, combine: Sequence[str]
) -> list[tuple[str, FloatArray]]:
    """Return the constraint matrix of each term, then of each set of terms containing a name."""
    chosen = [(name, list(columns)) for name, columns in terms.items()]
    chosen = [(name, columns) for name, columns in chosen if len(columns) > skip_single]
    for part in combine:
        columns = [column for name in terms if part in name for column in terms[name]]
        if not columns:
            raise HazClustError(f"No term contains {part!r}. The terms are {', '.join(terms)}.")
        chosen.append((part, columns))
    return [(name, np.eye(size)[columns]) for name, columns in chosen]


def pairwise_contrasts(
    columns: Sequence[int], levels: Sequence[str], size: int
) -> tuple[FloatArray, list[str]]:
    """Return each level of a treatment-coded factor against each earlier one, with labels."""
    n_pairs = len(levels) * (len(levels) - 1) // 2
    if n_pairs * size > MAX_PAIRS_BY_PARAMETERS:
        raise LimitError(
            f"{len(levels):,} levels make {n_pairs:,} pairs, past the limit of "
            f"{MAX_PAIRS_BY_PARAMETERS // size:,} for {size:,} parameters. Test the pairs that "
            "matter with t_test(), or the whole factor with wald_test_terms()."
        )
    coding = np.vstack([np.zeros(size), np.eye(size)[list(columns)]])
    pairs = list(combinations(range(len(levels)), 2))
    labels = [f"{levels[later]}-{levels[earlier]}" for earlier, later in pairs]
    return np.array([coding[later] - coding[earlier] for earlier, later in pairs]), labels


def constancy_constraints(
    terms: Mapping[str, Sequence[int]], timing: Sequence[Timing], size: int
) -> dict[str, FloatArray]:
    """Return, for each tvc term, the constraints that make its effect constant."""
    unit, constraints = np.eye(size), {}
    for name, columns in terms.items():
        rows = []
        for j in columns:
            if (when := timing[j]) == "log":
                rows.append(unit[j])
            elif isinstance(when, tuple) and when[0] > 0:
                rows.append(unit[j] - unit[j - 1])
        if rows:
            constraints[name] = np.array(rows)
    return constraints
