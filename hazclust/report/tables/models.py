"""All that a table asks of a model. Pickles of 0.2.0 look for `Facts` here."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from hazclust.cohort import Cohort
from hazclust.descriptive.counts import events_recur
from hazclust.design.schema import Schema
from hazclust.report.facts import Facts


class Tabulated(NamedTuple):
    """A model as tables and forest plots see it. It need not come from a single fit."""

    schema: Schema
    ratios: pd.DataFrame  # hazard_ratio, lower, upper and p, a row for each column of the design
    joint_p: Callable[[Sequence[int]], float]  # that these columns' coefficients are all zero
    facts: Facts
    cohorts: Sequence[Cohort] = ()  # for the counts by level, which are means over these
    frailty: Callable[[], pd.DataFrame] = pd.DataFrame  # `frailty_measures`, which may be slow
    notes: Sequence[str] = ()  # sentences that only this kind of result needs

    @property
    def events_recur(self) -> bool:
        if not self.cohorts:
            return self.facts.n_events > self.facts.n_patients
        return events_recur(self.cohorts[0])
