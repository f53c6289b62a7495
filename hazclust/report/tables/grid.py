"""A table's cells as text, before any format."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

STUB = "Characteristic"


class Line(NamedTuple):
    """A variable's own row, or that of one of its levels."""

    variable: str
    level: str
    cells: Sequence[str]

    @property
    def label(self) -> str:
        return self.level or self.variable


class Grid(NamedTuple):
    """Headings, rows and notes."""

    headings: Sequence[tuple[str, str]]  # of the cells: what spans the column, and its own name
    body: Sequence[Line]
    foot: Sequence[Line]
    notes: Sequence[str]

    @property
    def names(self) -> list[str]:
        return [STUB, *(name for _, name in self.headings)]

    @property
    def flat_headings(self) -> list[str]:
        return [f"{over}: {name}" if over else name for over, name in self.headings]

    @property
    def spans(self) -> list[tuple[str, int, int]]:
        """Each spanning heading, with its first column (the labels are 0) and how many it takes."""
        spans, first = [], 1
        for over, columns in groupby(over for over, _ in self.headings):
            count = len(list(columns))
            spans += [(over, first, count)] * bool(over)
            first += count
        return spans

    @property
    def widths(self) -> list[int]:
        """The characters that each column needs, a level's indent included."""
        lines = [*self.body, *self.foot]
        rows = [self.names, *(["  " * bool(x.level) + x.label, *x.cells] for x in lines)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for text, first, count in self.spans:
            lacking = len(text) - sum(widths[first : first + count]) - 2 * (count - 1)
            widths[first] += max(lacking, 0)
        return widths
