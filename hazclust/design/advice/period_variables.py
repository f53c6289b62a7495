"""Variables and terms that mark the periods of follow-up that the user has split.

Such a variable cannot be held fixed in a prediction, and such a term may repeat the baseline.
Periods are known by the rows and not by a name: they lie between times that no row runs through.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from hazclust._messages import Notes, counted, listing, shorten, show
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.design.advice.split_rows import RankedTimes
from hazclust.design.advice.time_varying_covariates import time_varying_covariates
from hazclust.design.checks import centre_within, first_dependence, is_clearly_independent
from hazclust.design.new_rows.new_data import NewData
from hazclust.design.rows.outcome import SINGLE_ROUNDING
from hazclust.design.schema import Schema
from hazclust.exceptions import DataError, DataWarning, _warn
from hazclust.formula.syntax import parse
from hazclust.frames.labels import label_of, match_labels

# Keys of Encoding.fitted, once the rows are removed.
PERIODS = "periods of follow-up"
TIME_VARYING = "time-varying covariates"
_SAMPLE = 3_000  # rows, which is more than a design has columns
_FEWEST_ROWS = 10  # in which a column must be zero to count as switched off
_NEGLIGIBLE = 1e-7


class PeriodVariable(NamedTuple):
    """The times at which a variable changes for everyone, and its value in each period."""

    cuts: tuple[float, ...]
    labels: tuple[str, ...]  # one more than the cuts; none if it is x in some periods, else 0

    @property
    def tvc_call(self) -> str:
        cuts = ", ".join(map(show, self.cuts)) if len(self.cuts) <= 6 else "..."
        return f"tvc(x, cuts=c({cuts}))"

    def period_at(self, times: FloatArray, just_after: bool = False) -> IntArray:
        slack = SINGLE_ROUNDING if just_after else -SINGLE_ROUNDING
        return np.searchsorted(self.cuts, times * (1 + slack))


def period_variables(cohort: Cohort | None, schema: Schema) -> dict[str, PeriodVariable]:
    """Find the variables that are constant between the times that no row runs through."""
    if cohort is None:
        kept = schema.encoding.fitted.get(PERIODS, {})
        return {name: PeriodVariable(*each) for name, each in kept.items()}
    if (ranked := RankedTimes.of(cohort)) is None:
        return {}
    period: IntArray = np.cumsum(ranked.cuts(), dtype=np.intp)[ranked.entry]
    if not period.any():
        return {}
    entry = cohort.entry_or_zero
    order = np.argsort(entry)
    first = order[np.diff(period[order], prepend=-1) > 0]
    period = np.searchsorted(period[first], period)
    found = {}
    for name, column in cohort.variables.items():
        codes = pd.factorize(column)[0]
        if codes.any() and (codes == codes[first][period]).all():
            starts = first[np.diff(codes[first], prepend=-1) != 0]
            cuts, values = entry[starts[1:]].tolist(), column.iloc[starts].tolist()
            found[str(name)] = PeriodVariable(tuple(cuts), tuple(map(label_of, values)))
    if not found:
        for term, is_on in _switched_terms(cohort, schema, period):
            if cuts := entry[first[1:][np.diff(is_on)]].tolist():
                found[term] = PeriodVariable(tuple(cuts), ())
    return found


def keeping_periods(cohort: Cohort | None, schema: Schema) -> Schema:
    """Store the period variables and time-varying covariates, before the rows are removed."""
    if cohort is None:
        return schema
    periods = {name: tuple(each) for name, each in period_variables(cohort, schema).items()}
    others = {n: c for n, c in time_varying_covariates(cohort, schema).items() if n not in periods}
    kept = {key: found for key, found in ((PERIODS, periods), (TIME_VARYING, others)) if found}
    return replace(schema, encoding=replace(schema.encoding, fitted=schema.encoding.fitted | kept))


def warn_outside_period(
    name: str,
    variable: PeriodVariable,
    column: pd.Series | None,
    start: FloatArray,
    end: FloatArray,
) -> None:
    """Warn of rows whose prediction over (start, end] leaves the period that they hold."""
    last = variable.period_at(end)
    outside = variable.period_at(start, just_after=True) < last
    if column is not None and variable.labels:
        codes, values = pd.factorize(column)
        known, of_period = np.unique(variable.labels, return_inverse=True)
        held = np.array([*match_labels(map(label_of, values), known.tolist()), -1])[codes]
        outside |= held != of_period[last]
    if count := int((outside & (start <= end) & (end > 0)).sum()):
        _warn(
            f"{name} tells the period of follow-up, and first changes at time "
            f"{show(variable.cuts[0])}. A prediction holds it fixed, so for {counted(count)} it "
            "applies one period's hazard to times outside that period, and is not what such "
            f"patients can expect. Fit the unsplit rows with {variable.tvc_call}, where x is the "
            "covariate whose effect changes; or keep entry= and times= within the row's period.",
            DataWarning,
        )


def check_periods(
    cohort: Cohort,
    schema: Schema,
    knots_by_stratum: Sequence[Sequence[float]] | None,
    has_free_steps: bool,
) -> list[str]:
    """Refuse terms that repeat the baseline, and give warnings of interactions that lack one.

    ``knots_by_stratum`` is for a piecewise baseline, and ``has_free_steps`` for Cox's.
    """
    ranked = RankedTimes.of(cohort) if schema.names else None
    if ranked is None or not (is_cut := ranked.cuts()).any():
        return []
    cuts, period = ranked.times[is_cut], np.cumsum(is_cut.astype(np.intp))[ranked.entry]
    stratum = cohort.stratum_or_zero
    steps = np.full((stratum.max() + 1, len(cuts)), has_free_steps)
    if knots_by_stratum is not None:
        steps |= [_are_among(cuts, knots) for knots in knots_by_stratum]
    timing = schema.timing or (None,) * len(schema.names)
    constant = np.flatnonzero([when is None for when in timing])
    if steps.any():
        _refuse_repeated_levels(cohort, schema, constant, _levels(steps, stratum, period))
    if has_free_steps:
        return []
    steps |= _are_among(cuts, [when[0] for when in timing if isinstance(when, tuple)])
    levels = _levels(steps, stratum, period)
    rows = _sample(period)
    needs = [
        *_written_interactions(cohort, schema, period, rows),
        *((term, 1.0 * on[period[rows]]) for term, on in _switched_terms(cohort, schema, period)),
    ]
    if not needs:
        return []
    supplied = _centred(cohort.design[rows][:, constant], levels[rows])
    left = _centred(np.column_stack([shape for _, shape in needs]), levels[rows])
    left -= supplied @ np.linalg.lstsq(supplied, left, rcond=1e-10)[0]
    lacking = dict.fromkeys(
        compress((term for term, _ in needs), np.abs(left).max(0) > _NEGLIGIBLE)
    )
    if not lacking:
        return []
    return [
        f"The effect in {listing(lacking, quote=False)} changes with time, but the baseline has no "
        "free level to go with it, so the hazard ratios depend on where the covariate is zero and "
        'can be badly wrong. Write tvc(x, cuts=c(...)) or tvc(x, "log"), which need no split '
        "rows, or add the period as a factor."
    ]


def _are_among(cuts: FloatArray, knots: Sequence[float]) -> BoolArray:
    near = np.isclose(cuts[:, None], np.asarray(knots), rtol=2 * SINGLE_ROUNDING, atol=0)
    return np.asarray(near.any(1))


def _levels(steps: BoolArray, stratum: IntArray, period: IntArray) -> IntArray:
    """Number the rows by the free level of the baseline that they lie under."""
    starts = np.column_stack([np.ones(len(steps), bool), steps])
    levels: IntArray = np.cumsum(starts).reshape(starts.shape)[stratum, period]
    return levels


def _centred(columns: FloatArray, levels: IntArray) -> FloatArray:
    """Take each level's mean from the columns, in units of their ranges."""
    centred = np.array(columns, order="F")
    for column in centred.T:
        column -= column[0]
        column /= np.abs(column).max() or 1.0
        centre_within(column, levels)
    return centred


def _term_of(schema: Schema, column: int) -> str:
    return next(shorten(term) for term, columns in schema.terms.items() if column in columns)


def _refuse_repeated_levels(
    cohort: Cohort, schema: Schema, columns: IntArray, levels: IntArray
) -> None:
    if not len(columns):
        return
    centred = _centred(cohort.design[:, columns], levels)
    is_absorbed = np.abs(centred).max(0) < 1e-9
    if is_absorbed.any():
        raise DataError(
            f"{_term_of(schema, columns[is_absorbed.argmax()])} repeats the baseline, which "
            "already has a free level in each of these periods. Leave the term out; interactions "
            "with the period can stay."
        )
    centred /= np.linalg.norm(centred, axis=0)
    if is_clearly_independent(centred.T @ centred):
        return
    padded = np.vstack([centred, np.zeros((len(columns), len(columns)))])
    if found := first_dependence(padded, [schema.names[j] for j in columns]):
        raise DataError(
            f"{found} within the periods: together, that repeats the baseline, which already has "
            "a free level in each. For an effect in each period, write tvc(x, cuts=c(...))."
        )


def _sample(period: IntArray) -> IntArray:
    """Choose rows throughout the data, and some from every period."""
    order = np.argsort(period, kind="stable")
    firsts = np.flatnonzero(np.r_[True, np.diff(period[order]) > 0])
    spread = np.linspace(0, len(order) - 1, _SAMPLE).astype(int)
    return order[np.union1d(spread, firsts[:: len(firsts) // _SAMPLE + 1])]


def _is_function_of_time(
    column: pd.Series, cohort: Cohort, period: IntArray, rows: IntArray
) -> bool:
    """Tell if a variable is fixed by the period, or rises or falls with the entry or exit."""
    codes = pd.factorize(column.iloc[rows], sort=True)[0]
    if codes.max() < 1:
        return False
    if codes.max() > 1:
        for times in (cohort.entry_or_zero[rows], cohort.exit[rows]):
            by_time = pd.Series(codes).groupby(times)
            changes = np.diff(by_time.min())
            is_monotone = (changes >= 0).all() or (changes <= 0).all()
            # A row whose zero time was moved may be out of step.
            if is_monotone and (codes != by_time.transform("min")).mean() < 0.01:
                return True
    if len(set(zip(period[rows], codes, strict=True))) > len(set(period[rows])):
        return False
    return bool(column.groupby(period).nunique().max() == 1)


def _written_interactions(
    cohort: Cohort, schema: Schema, period: IntArray, rows: IntArray
) -> Iterator[tuple[str, FloatArray]]:
    """For terms of time and something else, give how they vary when only time does."""
    variables, encoding = cohort.variables, schema.encoding
    if encoding.matrix_columns is not None:
        return
    of_time = {
        name for name in variables if _is_function_of_time(variables[name], cohort, period, rows)
    }
    for (label, columns), term in zip(schema.terms.items(), encoding.terms, strict=True):
        names = set(encoding.sources(*(parse(text) for text, _ in term)))
        if not (names & of_time and names & set(variables) - of_time):
            continue
        for held in {int(np.abs(cohort.design[:, j]).argmax()) for j in columns[:20]}:
            one_patient = {
                name: column.array[rows if name in of_time else np.full(len(rows), held)]
                for name, column in variables.items()
            }
            try:
                new = schema.encode_with(Notes(), NewData(pd.DataFrame(one_patient), marginal=True))
            except DataError:  # a combination of levels that the fit never met
                continue
            if new.complete.all():
                yield from ((shorten(label), new.design[:, j]) for j in columns)


def _switched_terms(
    cohort: Cohort, schema: Schema, period: IntArray
) -> Iterator[tuple[str, BoolArray]]:
    """For columns computed as x in some periods and 0 in others, mark those periods.

    A covariate that truly changes may start at 0 too. So x itself must be another column, or
    several such columns must share the periods out.
    """
    design, sizes, rows = cohort.design, np.bincount(period), _sample(period)
    columns = [j for j in range(len(schema.names)) if not (schema.timing and schema.timing[j])]
    acting = {j: np.bincount(period, design[:, j] != 0) > 0 for j in columns}
    switched = {j: on for j, on in acting.items() if sizes[~on].sum() >= _FEWEST_ROWS}
    for j, on in switched.items():
        own = rows[on[period[rows]]]
        is_copy = design[own, j].any() and any(
            k != j and np.allclose(design[own, j], design[own, k], 1e-9, 0) for k in columns
        )
        covered = on.copy()
        for other in switched.values():
            if not (covered & other).any():
                covered |= other
        if is_copy or covered.all():
            yield _term_of(schema, j), on
