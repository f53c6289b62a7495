"""A table's cells as text, before any format."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

_COLUMNS_OF_A_MODEL = 4  # up to this many under one heading are kept together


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
    stub: str = "Characteristic"  # the heading of the labels

    @property
    def names(self) -> list[str]:
        return [self.stub, *(name for _, name in self.headings)]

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
    def indented_rows(self) -> list[list[str]]:
        """The names of the columns and then every row, with a level's label indented."""
        lines = [*self.body, *self.foot]
        return [self.names, *(["  " * bool(x.level) + x.label, *x.cells] for x in lines)]

    @property
    def widths(self) -> list[int]:
        """The characters that each column needs."""
        widths = [max(map(len, column)) for column in zip(*self.indented_rows, strict=True)]
        for text, first, count in self.spans:
            shortfall = len(text) - sum(widths[first : first + count]) - 2 * (count - 1)
            widths[first] += max(shortfall, 0)
        return widths

    def map_text(self, change: Callable[[str], str]) -> "Grid":
        """Pass all the text through a function."""
        body, foot = (
            [Line(change(x.variable), change(x.level), [*map(change, x.cells)]) for x in block]
            for block in (self.body, self.foot)
        )
        headings = [(change(over), change(name)) for over, name in self.headings]
        return Grid(headings, body, foot, [*map(change, self.notes)], change(self.stub))

    def panels(self, fits: Callable[["Grid"], bool]) -> list["Grid"]:
        """Split a wide table into few parts of similar size, each with all the labels."""
        units: list[list[int]] = []
        for _, run in groupby(range(len(self.headings)), lambda j: self.headings[j][0]):
            columns = list(run)
            is_unit = len(columns) <= _COLUMNS_OF_A_MODEL and fits(self._with_columns(columns))
            units += [columns] if is_unit else [[j] for j in columns]

        def split(most: int) -> list[list[int]]:
            parts = [units[0]]
            for unit in units[1:]:
                if len(joined := parts[-1] + unit) <= most and fits(self._with_columns(joined)):
                    parts[-1] = joined
                else:
                    parts.append(unit)
            return parts

        fewest = len(split(len(self.headings)))
        most = -(-len(self.headings) // fewest)
        while len(parts := split(most)) > fewest:
            most += 1
        return [self._with_columns(columns) for columns in parts]

    def _with_columns(self, columns: Sequence[int]) -> "Grid":
        body, foot = (
            [line._replace(cells=[line.cells[j] for j in columns]) for line in block]
            for block in (self.body, self.foot)
        )
        return Grid([self.headings[j] for j in columns], body, foot, self.notes, self.stub)
