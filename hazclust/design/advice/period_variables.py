"""Variables that only mark the period of split follow-up, and so cannot be held fixed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hazclust._messages import counted, show
from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.design.advice.periods import switched_terms
from hazclust.design.advice.split_rows import RankedTimes
from hazclust.design.advice.time_varying_covariates import time_varying_covariates
from hazclust.design.rows.outcome import SINGLE_ROUNDING
from hazclust.design.schema import Schema
from hazclust.exceptions import DataWarning, _warn
from hazclust.frames.labels import label_of, match_labels

# Keys of Encoding.fitted, once the rows are removed.
PERIODS = "periods of follow-up"
TIME_VARYING = "time-varying covariates"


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
        for term, is_on in switched_terms(cohort, schema, period):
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
