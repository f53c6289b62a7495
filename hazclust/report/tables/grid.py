"""A table's cells as text, before any format."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

STUB = "Characteristic"
_COLUMNS_OF_A_MODEL = 4  # so many under one heading stay together if they can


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
    stub: str = STUB  # the heading of the labels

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

    def respelt(self, spell: Callable[[str], str]) -> "Grid":
        """Pass all the text through a function."""
        body, foot = (
            [Line(spell(x.variable), spell(x.level), [*map(spell, x.cells)]) for x in block]
            for block in (self.body, self.foot)
        )
        headings = [(spell(over), spell(name)) for over, name in self.headings]
        return Grid(headings, body, foot, [*map(spell, self.notes)])

    def panels(self, fits: Callable[["Grid"], bool]) -> list["Grid"]:
        """Deal the columns of a wide table to few and even parts, each with all the labels."""
        units: list[list[int]] = []
        for _, run in groupby(range(len(self.headings)), lambda j: self.headings[j][0]):
            columns = list(run)
            is_unit = len(columns) <= _COLUMNS_OF_A_MODEL and fits(self._of(columns))
            units += [columns] if is_unit else [[j] for j in columns]

        def dealt(most: int) -> list[list[int]]:
            parts = [units[0]]
            for unit in units[1:]:
                if len(joined := parts[-1] + unit) <= most and fits(self._of(joined)):
                    parts[-1] = joined
                else:
                    parts.append(unit)
            return parts

        fewest = len(dealt(len(self.headings)))
        most = -(-len(self.headings) // fewest)
        while len(parts := dealt(most)) > fewest:
            most += 1
        return [self._of(columns) for columns in parts]

    def _of(self, columns: Sequence[int]) -> "Grid":
        body, foot = (
            [line._replace(cells=[line.cells[j] for j in columns]) for line in block]
            for block in (self.body, self.foot)
        )
        return Grid([self.headings[j] for j in columns], body, foot, self.notes)
