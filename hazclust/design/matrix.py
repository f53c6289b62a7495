"""From evaluated variables to the named columns of the design."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import islice, product
from math import prod

import numpy as np

from hazclust._limits import check_design_size
from hazclust._typing import FloatArray
from hazclust.formula.syntax import Node
from hazclust.formula.terms import Term
from hazclust.frames.values import Factor, Value

# A variable of a term, and whether (being a factor) it has a column for its first level too.
CodedTerm = tuple[tuple[Node, bool], ...]
_RESERVED = ("baseline.", "frailty.theta")


def code_terms(
    terms: Sequence[Term], values: Mapping[Node, Value], strata: Collection[Node]
) -> list[CodedTerm]:
    """Apply R's rule: a factor drops its first level if the rest of its term came earlier."""
    # The baseline stands for the intercept and for the main effects of the strata.
    earlier = [frozenset[Node](), frozenset(strata)]
    coded = []
    for term in terms:
        members = frozenset(term)
        factors = [node for node in term if isinstance(values[node], Factor)]
        rests = {node: members - {node} for node in factors}
        all_levels = {node for node in factors if not any(map(rests[node].issubset, earlier))}
        coded.append(tuple((node, node in all_levels) for node in term))
        earlier.append(members)
    return coded


def _width(value: Value, all_levels: bool) -> int:
    if isinstance(value, Factor):
        return len(value.levels) - (not all_levels)
    return value.values.shape[1] if value.kind == "basis" else 1


def _skipped_cells(term: CodedTerm) -> int:
    """All cells of a:b would add up to the intercept, so the first is the reference."""
    return int(all(all_levels for _, all_levels in term))


def count_columns(
    terms: Sequence[CodedTerm], n_timings: Sequence[int], values: Mapping[Node, Value]
) -> int:
    """Count the design's columns without building any."""
    return sum(
        n * (prod(_width(values[node], has_all) for node, has_all in term) - _skipped_cells(term))
        for term, n in zip(terms, n_timings, strict=True)
    )


def _cells(term: CodedTerm, values: Mapping[Node, Value]) -> Iterator[tuple[int, ...]]:
    """Give each column's level or basis column of every variable, the first varying fastest."""
    ranges = []
    for node, all_levels in reversed(term):
        first = int(isinstance(values[node], Factor) and not all_levels)
        ranges.append(range(first, first + _width(values[node], all_levels)))
    return (cell[::-1] for cell in islice(product(*ranges), _skipped_cells(term), None))


def variable_label(node: Node) -> str:
    """Name a variable, in backticks if it could pass for a baseline or frailty parameter."""
    return f"`{node.label}`" if node.label.startswith(_RESERVED) else node.label


def name_columns(term: CodedTerm, values: Mapping[Node, Value]) -> list[str]:
    """Name the columns of one term."""

    def piece(node: Node, all_levels: bool, position: int) -> str:
        value = values[node]
        if isinstance(value, Factor):
            return f"{variable_label(node)}[{'' if all_levels else 'T.'}{value.levels[position]}]"
        return variable_label(node) + (f"[{position + 1}]" if value.kind == "basis" else "")

    return [
        ":".join(piece(*member, position) for member, position in zip(term, cell, strict=True))
        for cell in _cells(term, values)
    ]


def _column(value: Value, position: int) -> np.ndarray:
    if isinstance(value, Factor):
        return np.equal(value.codes, position)
    return value.values[:, position] if value.kind == "basis" else value.values


def build_design(
    terms: Sequence[CodedTerm], n_timings: Sequence[int], values: Mapping[Node, Value], n_rows: int
) -> FloatArray:
    """Fill a column-major design, in which tvc() repeats a column once for each timing."""
    n_columns = count_columns(terms, n_timings, values)
    check_design_size(n_rows, n_columns)
    design = np.empty((n_rows, n_columns), order="F")
    columns = iter(design.T)
    for term, count in zip(terms, n_timings, strict=True):
        first, *others = (values[node] for node, _ in term)
        for cell in _cells(term, values):
            column = next(columns)
            column[:] = _column(first, cell[0])
            for value, position in zip(others, cell[1:], strict=True):
                with np.errstate(all="ignore"):  # an overflow is reported by the caller
                    column *= _column(value, position)
            for copy in islice(columns, count - 1):
                copy[:] = column
    return design
