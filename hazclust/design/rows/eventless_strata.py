"""Strata without events. Their patients stay in the cohort, with a hazard of zero.

At that estimate they add nothing to the likelihood. So the other rows alone settle the factors'
levels, and must be able to support the model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hazclust._messages import Notes, counted, listing
from hazclust._typing import BoolArray, IntArray
from hazclust.exceptions import DataError
from hazclust.formula.evaluator import Evaluator, Variable
from hazclust.frames.labels import match_labels, unmatched_labels
from hazclust.frames.values import Factor, Numbers, Value, to_factor


def note_eventless_strata(
    strata: Factor, name: str, informative: BoolArray, notes: Notes
) -> list[str]:
    """Tell the user of the strata without events, and give their labels."""
    labels = [strata.levels[code] for code in np.unique(strata.codes[~informative])]
    which = "stratum" if len(labels) == 1 else f"{len(labels):,} strata"
    notes.note(
        f"{name} has no events in the {which} {listing(labels)} "
        f"({counted(int((~informative).sum()))}). The hazard there is estimated as zero: those "
        "patients add nothing to the coefficients, and count in everything else."
    )
    return labels


def without_inestimable_levels(
    variables: Sequence[Variable],
    evaluator: Evaluator,
    rows: IntArray | slice,
    informative: BoolArray,
    model_levels: Mapping[str, Sequence[str]] | None,
) -> tuple[list[Variable], dict[str, list[str]]]:
    """Recode the levels that occur only in strata without events, and list them by variable."""
    recoded, inestimable = list(variables), {}
    for i, variable in enumerate(variables):
        if isinstance(variable.value, Numbers):
            continue
        factor, kept = variable.value, (model_levels or {}).get(variable.node.text, ())
        codes = factor.codes[rows]
        estimable = np.unique(codes[informative])
        others = unmatched_labels([factor.levels[c] for c in np.setdiff1d(codes, estimable)], kept)
        if not others:
            continue
        reference = match_labels(kept[:1], factor.levels)[0] if kept else estimable[0]
        is_other = _has_label(factor, others)
        value = replace(factor, codes=np.where(is_other, max(reference, 0), factor.codes))
        if evaluator.columns.get(factor.name) is factor:
            evaluator.factor_columns.add(factor.name)
        recoded[i], inestimable[variable.node.text] = replace(variable, value=value), others
        evaluator.notes.warn(
            f"{variable.node.label} has {listing(others)} only in strata without events "
            f"({counted(int(is_other[rows].sum()))}), so there is no coefficient for it. The risk "
            "scores of those rows are at the reference level.",
            "Their hazard is zero whatever the score. For a score of their own, merge levels or "
            "strata.",
        )
    return recoded, inestimable


def in_inestimable_levels(
    value: Value, levels: Sequence[str], stratum: Value, eventless: Sequence[str]
) -> BoolArray:
    """Mark the new rows in such levels, which only a stratum without a hazard can take."""
    factor, strata = to_factor(value), to_factor(stratum)
    rows = _has_label(factor, levels)
    if (needs_effect := rows & ~strata.missing & ~_has_label(strata, eventless)).any():
        raise DataError(
            f"{factor.name} had {listing(levels)} only in strata without events, so the fit has "
            f"no coefficient for {counted(int(needs_effect.sum()))} in other strata. Leave out "
            "those rows or that value, or merge levels and fit again."
        )
    return rows


def in_dropped_strata(stratum: Value, dropped: Sequence[str], notes: Notes) -> BoolArray:
    """Mark the new rows in strata that a fit by version 0.2.0 left out."""
    strata = to_factor(stratum)
    if (rows := _has_label(strata, dropped)).any():
        notes.warn(
            f"The stratum {listing(strata.take(np.flatnonzero(rows)).without_unused().levels)} had "
            f"no events in the fit, so the result is missing in {counted(int(rows.sum()))}.",
            "Version 0.2.0 dropped such strata. To predict there, fit again.",
        )
    return rows


def _has_label(factor: Factor, labels: Sequence[str]) -> BoolArray:
    return factor.spread(np.greater_equal(match_labels(factor.levels, labels), 0)) == 1
