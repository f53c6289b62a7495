"""Hazard ratios between settings of the covariates, and joint tests of coefficients."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from hazclust._limits import check_limit
from hazclust._numerics.intervals import critical, two_sided_p
from hazclust._typing import FloatArray
from hazclust.design.fitted_terms import effects_of
from hazclust.design.new_rows.settings import differences, terms_with
from hazclust.design.schema import Schema
from hazclust.exceptions import HazClustError
from hazclust.formula.functions.time_varying import period_labels
from hazclust.inference import wald
from hazclust.likelihood.time_varying import time_factors

MAX_CONTRASTS = 100_000  # rows of contrast() or hazard_ratio_curve()
MAX_CONTRAST_CELLS = 20_000_000  # those rows times the coefficients
_ROUNDING = 1e-9


class Coefficients(NamedTuple):
    """The coefficients of the design's columns, and their covariance."""

    values: FloatArray
    covariance: FloatArray
    df: float = np.inf  # of the intervals, as in Fit.df

    def ratios(self, matrix: FloatArray, offset: FloatArray | float, alpha: float) -> pd.DataFrame:
        """Return exp(matrix β + offset), in the columns of `hazard_ratios`."""
        coef = matrix @ self.values + offset
        error = np.sqrt(np.maximum(wald.variances(matrix, self.covariance), 0))
        return ratio_table(coef, error, self.df, alpha)

    def test(self, matrix: FloatArray) -> tuple[float, int, float]:
        """Return Wald's χ², df and p for matrix β = 0; NaN if the covariance allows no test."""
        errors = np.sqrt(np.diag(self.covariance))
        errors = np.where(errors > 0, errors, 1.0)
        used = matrix.any(0)
        if not used.any():
            return np.nan, 0, np.nan
        # A curve has many more rows than independent ones.
        rows = linalg.orth((matrix * errors)[:, used].T, _ROUNDING).T
        if len(rows) == used.sum():
            rows = np.eye(len(rows))
        try:
            found = wald.chi_square_test(
                wald.Constraints(rows, np.zeros(len(rows))),
                (self.values / errors)[used],
                (self.covariance / np.outer(errors, errors))[np.ix_(used, used)],
                np.zeros(used.sum(), bool),
            )
        except HazClustError:  # a fit without standard errors still has its tables
            return np.nan, len(rows), np.nan
        return float(found.statistic), len(rows), float(found.pvalue)


def ratio_table(
    coef: FloatArray, error: FloatArray, df: float | FloatArray, alpha: float
) -> pd.DataFrame:
    """Lay out log hazard ratios with their test, and then the ratios with their intervals."""
    z, half_width = coef / np.where(error > 0, error, np.nan), critical(alpha, df) * error
    with np.errstate(all="ignore"):
        ratio, lower, upper = np.exp([coef, coef - half_width, coef + half_width])
    ratios = {"hazard_ratio": ratio, "lower": lower, "upper": upper}
    return pd.DataFrame({"coef": coef, "se": error, "z": z, "p": two_sided_p(z, df), **ratios})


def summary_tests(
    schema: Schema, test: Callable[[FloatArray], Sequence[float]], columns: Sequence[str]
) -> dict[str, pd.DataFrame]:
    """Test any ``"curves"``, and the ``"constancy"`` of any effects that change with time."""
    size = len(schema.names)
    hypotheses: dict[str, dict[str, FloatArray]] = {}
    if curves := [term for term in effects_of(schema) if term.is_curve]:
        hypotheses["curves"] = {term.label: np.eye(size)[list(term.columns)] for term in curves}
    if schema.timing:
        hypotheses["constancy"] = wald.constancy_constraints(schema.terms, schema.timing, size)
    return {
        title: pd.DataFrame(map(test, matrices.values()), list(matrices), list(columns))
        for title, matrices in hypotheses.items()
    }


class Comparison(NamedTuple):
    """Log hazard ratios as matrix β + offset, with the settings that each row belongs to."""

    matrix: FloatArray
    offset: FloatArray
    settings: dict[str, list[Any]]  # the rows are their product, the last varying fastest
    time_index: pd.Index | None  # the times or periods, which vary faster still

    def row_labels(self, shown: Sequence[str], label: str | None = None) -> pd.Index:
        """Label the rows by these settings, which must include all that vary."""
        levels = [] if label is None else [pd.Index([label], name="contrast")]
        levels += [pd.Index(v, name=name) for name, v in self.settings.items() if name in shown]
        levels += [] if self.time_index is None else [self.time_index]
        if len(levels) == 1:
            return levels[0]
        rows = list(product(*levels))
        return pd.MultiIndex.from_tuples(rows, names=[level.name for level in levels])


def check_contrast_count(count: int, n_coefficients: int = 1) -> None:
    """Refuse more hazard ratios than one call can hold."""
    advice = "Give fewer values, times or settings in at=."
    check_limit(count, MAX_CONTRASTS, "hazard ratios (values x settings x times)", advice)
    cells = count * n_coefficients
    check_limit(cells, MAX_CONTRAST_CELLS, "hazard ratios times coefficients", advice)


def compare(
    schema: Schema,
    settings: dict[str, list[Any]],
    reference: Mapping[str, Any],
    times: FloatArray | None,
) -> Comparison:
    """Set each combination of the settings against the same with the reference's values."""
    n_rows = math.prod(map(len, settings.values()))
    changed = [name for name, value in reference.items() if settings[name] != [value]]
    time_index, time_values = _time_index(schema, changed, times)
    check_contrast_count(n_rows * max(len(time_values), 1), len(schema.names))
    first = pd.DataFrame(list(product(*settings.values())), columns=list(settings))
    second = first.assign(**{name: [value] * len(first) for name, value in reference.items()})
    matrix, offset = differences(schema, first, second, changed)
    if time_index is not None:
        factors = time_factors(schema.timing or (None,) * len(schema.names), time_values)
        matrix = (matrix[:, None] * factors).reshape(len(matrix) * len(time_values), -1)
        offset = offset.repeat(len(time_values))
    return Comparison(matrix, offset, settings, time_index)


def _time_index(
    schema: Schema, changed: Sequence[str], times: FloatArray | None
) -> tuple[pd.Index | None, FloatArray]:
    """Return the labels of the times or periods, and a time in each."""
    if times is not None:
        return pd.Index(times, name="time"), times
    timings = {when for term in terms_with(schema, changed) for when in term.timings} - {None}
    if "log" in timings:
        raise HazClustError(
            f"The effect of {', '.join(changed)} changes with time. Say when to take it, as in "
            "times=[30, 90]."
        )
    if not timings:
        return None, np.empty(0)
    ends = sorted({end for when in timings if isinstance(when, tuple) for end in when})
    labels = pd.Index(period_labels(list(pairwise(ends))), name="period")
    return labels, np.array([*ends[1:-1], 2 * ends[-2]])


def interaction_p(
    test: Callable[[FloatArray], Sequence[float]], comparison: Comparison, variable: str, by: str
) -> FloatArray:
    """Test that a variable's ratios are the same at all values of `by`; give each row its test."""
    names = list(comparison.settings)
    shape = [*map(len, comparison.settings.values()), -1]
    rows = np.arange(len(comparison.matrix)).reshape(shape)
    rows = np.moveaxis(rows, (names.index(by), names.index(variable)), (-2, -1))
    p = np.empty(rows.size)
    for block in rows.reshape(-1, *rows.shape[-2:]):
        own = comparison.matrix[block]
        interaction = own[1:] - own[0]
        interaction[np.abs(interaction) <= _ROUNDING * np.abs(own).max((0, 1))] = 0
        p[block] = test(interaction.reshape(-1, own.shape[-1]))[-1]
    return p
