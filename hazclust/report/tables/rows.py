"""The rows that the regression table and the forest plot share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal, NamedTuple

import numpy as np

from hazclust.cohort import Timing
from hazclust.descriptive.counts import count_level
from hazclust.design.fitted_terms import FittedTerm, Member, effects_of, has_no_ratios, modifiers
from hazclust.design.new_rows.settings import is_binary
from hazclust.report.facts import Tabulated
from hazclust.report.tables.labels import Labels, stands_for


class Entry(NamedTuple):
    """What one model says in one row."""

    kind: Literal["heading", "curve", "reference", "ratio"]
    ratio: tuple[float, float, float] = (np.nan, np.nan, np.nan)  # with its lower and upper bound
    p: float = np.nan
    counts: tuple[int, int] | None = None  # patients and events


@dataclass
class Row:
    """A variable's own row, or one of its levels, with an entry for each model that has it."""

    variable: str
    level: str
    entries: list[Entry | None]


_Found = tuple[object, str, str, Entry]  # a key, what the title gains, the level, and the entry


def effect_rows(models: Sequence[Tabulated], labels: Labels) -> list[Row]:
    """Line the models up. They share a row only where their ratios compare the same things."""
    blocks: dict[Any, dict[Any, dict[Any, Row]]] = {}
    for place, model in enumerate(models):
        terms = effects_of(model.schema)
        as_shown = cache(partial(_with_levels_if_binary, model))
        for term in terms:
            among = [] if model.facts.is_crude else terms
            is_curve = has_no_ratios(term, among)
            held = [] if is_curve else [as_shown(member) for member in modifiers(term, among)]
            if len(term.members) == 1 and not is_curve:
                term = replace(term, members=(as_shown(term.members[0]),))
            title = _title(term, held, is_curve, labels)
            coding = [(_identity(m), m.has_all_levels) for m in term.members]
            meaning = (tuple(coding), title, is_curve or term.timings)
            block = blocks.setdefault(frozenset(term.sources), {}).setdefault(meaning, {})
            entries = (
                _curve(model, term, among) if is_curve else _entries(model, term, held, labels)
            )
            for key, period, level, entry in entries:
                row = block.setdefault(key, Row(title + period, level, [None] * len(models)))
                row.entries[place] = entry
    return [row for alike in blocks.values() for block in alike.values() for row in block.values()]


def labels_for(labels: Mapping[Any, str] | None, models: Sequence[Tabulated]) -> Labels:
    """Return the labels, to be checked against these models."""
    known = [(model.schema, model.cohorts[0] if model.cohorts else None) for model in models]
    return Labels(labels, known, max(model.facts.n_clusters for model in models))


def _with_levels_if_binary(model: Tabulated, member: Member) -> Member:
    """Show a number coded 0/1 as the factor that it is, with the counts at each value."""
    if model.cohorts and all(is_binary(model.schema, member, c.variables) for c in model.cohorts):
        return replace(member, levels=("0", "1"), has_all_levels=False)
    return member


def _identity(member: Member) -> tuple[object, bool]:
    return stands_for(member) or member.node, bool(member.levels)


def _title(term: FittedTerm, held: Sequence[Member], is_curve: bool, labels: Labels) -> str:
    title = labels.of_term(term.label) or " × ".join(map(labels.of_member, term.members))
    notes = []
    if not is_curve and sum(not member.has_all_levels for member in term.members) > 1:
        notes.append("ratio of HRs")
    if held:
        zeros = (labels.of_level(m, m.levels[0]) if m.levels else "0" for m in held)
        pairs = zip(map(labels.of_member, held), zeros, strict=True)
        notes.append("at " + ", ".join(f"{name} = {zero}" for name, zero in pairs))
    return f"{title} ({', '.join(notes)})" if notes else title


def _curve(model: Tabulated, term: FittedTerm, among: Sequence[FittedTerm]) -> list[_Found]:
    """Test a curve with its interactions: without them it is that of the reference alone."""
    own = set(term.sources)
    columns = [*term.columns, *(j for t in among if own < set(t.sources) for j in t.columns)]
    counts = _counts(model, term, (), (), None) if term.is_curve else None
    return [(None, "", "", Entry("curve", p=model.joint_p(columns), counts=counts))]


def _entries(
    model: Tabulated, term: FittedTerm, held: Sequence[Member], labels: Labels
) -> Iterator[_Found]:
    cells, is_alone = term.cells(), len(term.members) == 1
    has_levels, has_slope = any(cells[0][0]), "log" in term.timings
    if not has_levels and len(term.timings) > 1:
        yield None, "", "", Entry("heading", p=model.joint_p(term.columns))
    references = () if is_alone else tuple(member.levels[:1] for member in term.members)
    for place, when in enumerate(term.timings):
        timing = _timing_text(when, has_slope)
        period = f", {timing}" * bool(timing and has_levels)
        if has_levels:
            own = [columns[place] for _, columns in cells if columns]
            joint = model.joint_p(own) if len(own) > 1 else np.nan
            yield when, period, "", Entry("heading", p=joint)
        for levels, columns in cells:
            counts = None if when == "log" else _counts(model, term, held, columns, when)
            pairs = zip(term.members, levels, strict=True)
            words = ", ".join(_level(m, level, is_alone, labels) for m, level in pairs if level)
            entry = Entry("reference", counts=counts)
            if columns:
                row = model.ratios.iloc[columns[place]]
                entry = Entry("ratio", (row.hazard_ratio, row.lower, row.upper), row.p, counts)
            yield (levels, when, references), period, words or timing, entry


def _counts(
    model: Tabulated, term: FittedTerm, held: Sequence[Member], columns: Sequence[int], when: Timing
) -> tuple[int, int] | None:
    if not model.cohorts or len(term.members) > 1:
        return None
    return count_level(model.cohorts, model.schema, term, held, columns, when)


def _level(member: Member, level: str, is_alone: bool, labels: Labels) -> str:
    text = labels.of_level(member, level)
    if is_alone or member.has_all_levels:
        return text
    return f"{text} vs {labels.of_level(member, member.levels[0])}"


def _timing_text(when: Timing, has_slope: bool) -> str:
    if isinstance(when, tuple):
        start, stop = when
        return f"time {start:.10g} to {stop:.10g}" if stop < np.inf else f"time after {start:.10g}"
    return "change per unit of log time" if when == "log" else "at time 1" * has_slope
