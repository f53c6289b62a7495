"""The terms of a fitted design: what each is made of, and what its coefficients mean."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

from hazclust.cohort import Timing
from hazclust.design.encoding import Encoding
from hazclust.design.matrix import variable_label
from hazclust.design.schema import Schema
from hazclust.formula.functions.time_varying import without_tvc
from hazclust.formula.syntax import Node, parse

# Columns that patsy or formulaic made, and that compare no two kinds of patient.
_MATRIX_BASIS = re.compile(r"\b(bs|cr|cc|cs|te|ns|poly)\(.*\)\[\d+\]|\)\.(Linear|Quadratic)")


@dataclass(frozen=True)
class Member:
    """One variable of a term."""

    node: Node  # without tvc()
    sources: tuple[str, ...]
    levels: tuple[str, ...]  # empty for a number
    has_all_levels: bool
    is_basis: bool


@dataclass(frozen=True)
class FittedTerm:
    """A term and its columns, in which those that tvc() makes of one column are adjacent."""

    label: str
    members: tuple[Member, ...]
    columns: tuple[int, ...]
    timings: tuple[Timing, ...]

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for member in self.members for name in member.sources))

    @property
    def is_curve(self) -> bool:
        return any(member.is_basis for member in self.members)

    def cells(self) -> list[tuple[tuple[str, ...], tuple[int, ...]]]:
        """Pair each member's level ("" for a number) with the columns; a reference has none."""
        n_timings = len(self.timings)
        starts = range(0, len(self.columns), n_timings)
        columns = [self.columns[at : at + n_timings] for at in starts]
        is_alone = len(self.members) == 1
        choices = [m.levels[not (m.has_all_levels or is_alone) :] or ("",) for m in self.members]
        cells = [cell[::-1] for cell in product(*reversed(choices))]
        return list(zip(cells, [()] * (len(cells) - len(columns)) + columns, strict=True))


def fitted_terms(schema: Schema) -> list[FittedTerm]:
    """Return the terms in the order of their columns."""
    encoding, terms, start = schema.encoding, [], 0
    widths = [len(columns) for columns in schema.terms.values()]
    if encoding.matrix_columns is not None:  # the schema joins the columns of a patsy term
        widths = [len(encoding.levels.get(term[0][0], "..")) - 1 for term in encoding.terms]
    for texts, width in zip(encoding.terms, widths, strict=True):
        written = [parse(text) for text, _ in texts]
        members = tuple(
            _member(without_tvc(node), all_levels, schema.names[start], encoding)
            for node, (_, all_levels) in zip(written, texts, strict=True)
        )
        timings = encoding.timings(written)
        label = ":".join(map(variable_label, written))
        terms.append(FittedTerm(label, members, tuple(range(start, start + width)), timings))
        start += width
    return terms


def _member(node: Node, all_levels: bool, first_column: str, encoding: Encoding) -> Member:
    levels = tuple(encoding.levels.get(node.text, ()))
    is_basis = not levels and node.kind == "call" and f"{node.label}[1]" in first_column
    return Member(node, encoding.sources(node), levels, all_levels, is_basis)


def effects_of(schema: Schema) -> list[FittedTerm]:
    """Return the terms as a reader takes them: those that make one curve count as one."""
    terms = fitted_terms(schema)
    if schema.encoding.matrix_columns is not None:
        return _with_matrix_terms(terms, schema)
    # age + I(age^2) is a basis made by hand.
    alone = [term.members[0] for term in terms if len(term.members) == 1]
    uses: Counter[tuple[str, ...]] = Counter(
        m.sources for m in alone if not m.levels and len(m.sources) == 1
    )
    joined: dict[object, FittedTerm] = {}
    for term in terms:
        members = tuple(
            replace(m, is_basis=True) if not m.levels and uses[m.sources] > 1 else m
            for m in term.members
        )
        term = replace(term, members=members)
        parts = frozenset(m.sources if m.is_basis else m.node for m in members)
        key = parts if term.is_curve else term.label
        if first := joined.get(key):
            label, columns = f"{first.label} + {term.label}", first.columns + term.columns
            term = replace(first, label=label, columns=columns)
        joined[key] = term
    return list(joined.values())


def matrix_terms(schema: Schema) -> dict[str, list[int]]:
    """Join columns by their names too, since a slice of patsy's frame has lost its terms."""
    terms: dict[str, list[int]] = {}
    for label, columns in schema.terms.items():
        suffix = r"\[T\.[^\]]*\]" + r"|(?<=\))\[\d+\]" * bool(_MATRIX_BASIS.search(label))
        terms.setdefault(re.sub(suffix, "", label), []).extend(columns)
    return terms


def _with_matrix_terms(terms: Sequence[FittedTerm], schema: Schema) -> list[FittedTerm]:
    """Join the columns of a patsy basis; every other column of a matrix stands for itself."""
    by_start, effects = {term.columns[0]: term for term in terms}, []
    for label, columns in matrix_terms(schema).items():
        own = [by_start[column] for column in columns if column in by_start]
        if any(_MATRIX_BASIS.search(term.label) for term in own):
            member = Member(Node("name", label, text=label), (label,), (), False, True)
            own = [FittedTerm(label, (member,), tuple(columns), (None,))]
        effects += own
    return effects


def modifiers(term: FittedTerm, terms: Sequence[FittedTerm]) -> list[Member]:
    """Return what a term interacts with. Its coefficients hold where their columns are zero."""
    own = set(term.sources)
    found = {
        member.node: member
        for other in terms
        if own < set(other.sources)
        for member in other.members
        if own.isdisjoint(member.sources)
    }
    return list(found.values())


def has_no_ratios(term: FittedTerm, terms: Sequence[FittedTerm]) -> bool:
    """Tell a term whose coefficients compare no patients: a basis, or one that a basis modifies."""
    return term.is_curve or any(member.is_basis for member in modifiers(term, terms))


def columns_without_ratios(schema: Schema, *, is_crude: bool = False) -> list[int]:
    """Return the columns of such terms. In a crude fit no other term modifies one."""
    terms = effects_of(schema)
    among = [] if is_crude else terms
    return [column for term in terms if has_no_ratios(term, among) for column in term.columns]
