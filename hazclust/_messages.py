"""Phrases that errors, warnings and notes share."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hazclust._typing import BoolArray
from hazclust.exceptions import DataError, DataWarning, _warn


@dataclass
class Notes:
    """The notes and warnings about the data. Warnings are held back until no error can follow."""

    sentences: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        if sentence not in self.sentences:
            self.sentences.append(sentence)

    def warn(self, finding: str, advice: str) -> None:
        """Queue a warning; its finding also goes into the summary."""
        if finding not in self.sentences:
            self.sentences.append(finding)
            self.warnings.append(f"{finding} {advice}")

    @contextmanager
    def delivered(self) -> Iterator[None]:
        """Emit the warnings after a success, or add them to a DataError, which they may explain."""
        try:
            yield
        except DataError as error:
            error.args = (" ".join([str(error), *self.warnings[:3]]),)
            raise
        for message in self.warnings:
            _warn(message, DataWarning)


def counted(count: int, noun: str = "row") -> str:
    """Write "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shorten(text: str, width: int = 80) -> str:
    """Cut text that would swamp a message."""
    return text if len(text) <= width else text[: width - 3] + "..."


def show(value: object) -> str:
    """Write a value as the user would type it."""
    if isinstance(value, str):
        # Two labels that differ by an invisible character must not print alike.
        spelt = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in shorten(value))
        return f'"{spelt}"'
    if isinstance(value, float | np.floating):
        return f"{value:.15g}"
    return shorten(str(value))


def listing(values: Iterable[object], most: int = 6, *, quote: bool = True) -> str:
    """List the first few values and count the rest."""
    items = list(values)
    shown = ", ".join(show(item) if quote else shorten(str(item)) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def rows_at(mask: BoolArray, index: pd.Index) -> str:
    """Count the marked rows and point to the first."""
    count, first = int(mask.sum()), show(index[int(mask.argmax())])
    return f"{counted(count)} ({'' if count == 1 else 'the first '}at index {first})"


def closest(name: str, candidates: Sequence[str]) -> str | None:
    """Find the candidate that ``name`` is most likely a misspelling of."""
    folded = {candidate[:100].casefold().strip(): candidate for candidate in candidates}
    matches = difflib.get_close_matches(name[:100].casefold().strip(), folded, n=1, cutoff=0.7)
    return folded[matches[0]] if matches else None


def suggestion(name: str, candidates: Sequence[str]) -> str:
    """Ask " Did you mean ...?", or nothing if no candidate is close."""
    match = closest(name, candidates)
    return "" if match is None else f" Did you mean {show(match)}?"
