"""Detecting risk clusters that are used again, as strata or as a covariate.

A cluster of the risk score depends on û, and so on the outcomes. Such a column is recognised here
from the data alone, whatever its name, its labels or the order of the rows: its levels are
intervals of the risk score of the model without it, but not of that score without û. Finding that
takes a fit, so a quick screen comes first. handed_out.py recognises more, within one process.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort
from hazclust.design.fitted_terms import FittedTerm, fitted_terms
from hazclust.design.schema import Schema
from hazclust.estimation.handed_out import FEWEST_ROWS
from hazclust.estimation.maximum import find_maximum
from hazclust.exceptions import HazClustError
from hazclust.families import frailty_named
from hazclust.likelihood.build import build_likelihood
from hazclust.likelihood.parameters import Specification

_SCREENED_ROWS = 2000
_SCREENED_LEVELS = 12  # more are seldom clusters, and would slow every model with an age in years


def cluster_columns(cohort: Cohort, schema: Schema, specification: Specification) -> Iterator[str]:
    """Yield the columns that the data show to be clusters of a risk score with û."""
    if len(cohort.exit) < FEWEST_ROWS:
        return
    screen, terms = _Screen(cohort), fitted_terms(schema)
    for name, column in cohort.variables.items():
        sampled, levels = pd.factorize(column.iloc[screen.rows])
        others = _columns_without(str(name), terms, len(schema.names))
        if len(levels) <= _SCREENED_LEVELS and screen.suspects(sampled, others):
            codes = pd.factorize(column, use_na_sentinel=False)[0]
            if _are_intervals_of_risk(codes, cohort, specification, others):
                yield str(name)


def about_reused_clusters(columns: Iterable[str]) -> Iterator[str]:
    """Yield the warning for these columns, if there are any."""
    if listed := ", ".join(columns):
        yield (
            f"The risk clusters of an earlier fit seem to be in {listed}. They hold the "
            "outcomes, through the groups' frailties, so as strata or a covariate they bias the "
            "coefficients and theta, and make tests reject falsely. Use "
            'fit(cluster_on="patient"), and then fit_cluster_baselines().'
        )


def _columns_without(variable: str, terms: Sequence[FittedTerm], n_columns: int) -> BoolArray:
    """Mark the design columns whose terms do not use this variable."""
    kept = np.ones(n_columns, bool)
    for term in terms:
        kept[list(term.columns)] = variable not in term.sources
    return kept


class _Screen:
    """Looks for levels that the covariates sort within each group, but not across the groups."""

    def __init__(self, cohort: Cohort):
        last = int(np.searchsorted(np.cumsum(np.bincount(cohort.group)), _SCREENED_ROWS))
        rows = np.flatnonzero(cohort.group <= max(last, 20))
        self.rows = rows[:: max(len(rows) // _SCREENED_ROWS, 1)]
        self._group = np.unique(cohort.group[self.rows], return_inverse=True)[1]
        offset = [] if cohort.offset is None else [cohort.offset[self.rows]]
        design = np.column_stack([cohort.design[self.rows], *offset])
        self._design = (design - design.mean(0)) / np.maximum(design.std(0), 1e-300)
        self._within = self._centred(self._design)
        moments = self._within.T @ self._within + 1e-8 * np.eye(design.shape[1])
        self._inverse = np.linalg.inv(moments)

    def suspects(self, codes: IntArray, others: BoolArray) -> bool:
        if not (self._group.any() and others.any()) or codes.min() < 0 or not codes.any():
            return False
        own = np.flatnonzero(~others)
        inverse = self._inverse - self._inverse[:, own] @ np.linalg.solve(
            self._inverse[np.ix_(own, own)], self._inverse[own]
        )
        # The discriminant of the levels, within groups.
        members = self._centred(np.eye(codes.max() + 1)[codes, 1:])
        cross = self._within.T @ members
        spread = members.T @ members + 1e-8 * np.eye(members.shape[1])
        shares, axes = np.linalg.eig(np.linalg.solve(spread, cross.T @ inverse @ cross))
        if shares.real.max() < 0.15:
            return False
        scores = self._design @ (inverse @ cross @ axes[:, shares.real.argmax()].real)
        ranks = _ranked(codes, scores)
        within = _discordance(ranks, scores, self._group)
        return within < 0.05 and _discordance(ranks, scores, 0 * ranks) > 1.5 * within + 1e-3

    def _centred(self, columns: FloatArray) -> FloatArray:
        sizes, centred = np.bincount(self._group), columns.copy()
        for column in centred.T:
            column -= (np.bincount(self._group, column) / sizes)[self._group]
        return centred


def _ranked(codes: IntArray, scores: FloatArray) -> IntArray:
    """Number the levels by their mean score."""
    return (np.bincount(codes, scores) / np.bincount(codes)).argsort().argsort()[codes]


def _discordance(ranks: IntArray, scores: FloatArray, group: IntArray) -> float:
    """Return the share of pairs, of one group and two levels, that the scores put wrongly."""
    order = np.lexsort((ranks, scores, group))
    ranks, group = ranks[order], group[order]
    members = np.eye(ranks.max() + 1)[ranks]
    earlier = np.cumsum(members, axis=0) - members
    earlier -= earlier[np.searchsorted(group, group)]
    levels = np.arange(members.shape[1])
    wrong, right = earlier[levels > ranks[:, None]].sum(), earlier[levels < ranks[:, None]].sum()
    return float(wrong / max(wrong + right, 1))


def _are_intervals_of_risk(
    codes: IntArray, cohort: Cohort, specification: Specification, others: BoolArray
) -> bool:
    """Fit the model without the column, and see whether its levels are intervals only with û."""
    design = np.asfortranarray(cohort.design[:, others])
    without = replace(cohort, design=design, stratum=None if others.all() else cohort.stratum)
    frailty = specification.frailty if specification.has_frailty else frailty_named("gamma")
    timing = tuple(compress(specification.timing, others))
    family, timing, ties = specification.family, timing if any(timing) else (), specification.ties
    try:
        simpler = Specification.for_cohort(without, family, frailty, timing=timing, ties=ties)
        likelihood = build_likelihood(without, simpler)
        at = find_maximum(likelihood, None, 30).newton.at
    except (HazClustError, np.linalg.LinAlgError):
        return False
    labels = np.unique(codes[cohort.first_rows], return_inverse=True)[1]

    def misplaced(scores: FloatArray) -> int:
        ranks = _ranked(labels, scores)
        return int((ranks[np.argsort(scores)] != np.sort(ranks)).sum())

    with_u, without_u = (misplaced(likelihood.risk_scores(at, each)) for each in (True, False))
    return with_u <= 0.05 * len(labels) and without_u >= 3 * with_u + max(0.01 * len(labels), 6)
