"""Factors whose levels were ordered by sorting, which in R depends on the locale."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise

from hazclust._messages import Notes, listing, shorten
from hazclust.exceptions import FormulaError
from hazclust.formula.syntax import Node
from hazclust.frames.values import Factor

# Unicode's default collation puts these before the digits, in this order.
_SIGNS = " _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"


@dataclass(frozen=True)
class Sorting:
    """Labels in the order that we gave them."""

    name: str
    labels: tuple[str, ...]
    is_plain_text: bool  # else categories or numbers, whose order the user may well intend


@dataclass(frozen=True)
class SortedLabels(Factor):
    """A factor whose order depends on sorted text."""

    sortings: tuple[Sorting, ...] = ()


def sortings_of(*factors: Factor) -> tuple[Sorting, ...]:
    """Give the sorted texts behind the order of factors."""
    return tuple(s for x in factors if isinstance(x, SortedLabels) for s in x.sortings)


def with_sortings(x: Factor, sortings: Iterable[Sorting]) -> Factor:
    """Record the sorted texts that a factor's order depends on; none if the user chose it."""
    own = {field.name: getattr(x, field.name) for field in fields(Factor)}
    return SortedLabels(**own, sortings=tuple(sortings))


def with_first(x: Factor, first: str) -> Factor:
    """Make a level the reference, so that its position no longer depends on sorting."""
    moved = x.with_levels([first, *(level for level in x.levels if level != first)])
    others = (
        replace(s, labels=tuple(label for label in s.labels if label != first))
        for s in sortings_of(x)
    )
    return replace(with_sortings(moved, others), reference=first)


def _letters(label: str) -> str:
    parts = unicodedata.normalize("NFKD", label.casefold())
    return "".join(c for c in parts if not unicodedata.combining(c))


def _with_signs(text: str) -> list[int]:
    return [_SIGNS.index(c) - len(_SIGNS) if c in _SIGNS else ord(c) for c in text]


def _precedes_everywhere(first: str, second: str) -> bool:
    """Tell whether locales agree, those that ignore case, accents or punctuation included."""
    a, b = _letters(first), _letters(second)
    deciding = next((x + y for x, y in zip(a, b, strict=False) if x != y), "")
    bare_a, bare_b = ([c for c in text if c.isalnum()] for text in (a, b))
    in_dictionary = _with_signs(a) < _with_signs(b) and bare_a <= bare_b
    return first < second and deciding.isascii() and in_dictionary


def sorts_alike_in_r(labels: Sequence[str]) -> bool:
    """Tell whether R gives text this order, whatever its locale."""
    return all(_precedes_everywhere(*pair) for pair in pairwise(labels))


def check_order_matches_r(x: Factor, node: Node, notes: Notes) -> None:
    """Ask for ``levels=`` if ``node``, which uses positions, could mean another thing in R."""
    for sorting in sortings_of(x):
        if sorts_alike_in_r(sorting.labels):
            continue
        finding = (
            f"{shorten(node.text)} depends on the order of the levels of {sorting.name}, which is "
            f"{listing(sorting.labels)} here and can be another in R."
        )
        as_in_r = sorted(sorting.labels, key=lambda label: _with_signs(_letters(label)))
        example = listing(as_in_r if sorting.is_plain_text else sorting.labels, 12)
        advice = (
            f"List all levels in your order, as in factor({sorting.name}, levels=c({example}))."
        )
        if sorting.is_plain_text:
            raise FormulaError(f"{finding} {advice}")
        notes.warn(finding, advice)
