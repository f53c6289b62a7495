"""Whether rows without an id continue one another, in a way that chance does not explain.

Among unrelated patients, entries and exits coincide often if times are in whole years. So no
count of coincidences can tell; each test below looks for what independent rows do not give.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from hazclust._messages import Notes
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import Cohort

_FEWEST_AT_A_CUT = 8
_CHANCE = 1e-5
_COLUMNS_TRIED = 3
_SAMPLE = 1_000
_LARGE = 20_000  # rows


@dataclass(frozen=True)
class RankedTimes:
    """Entries and exits as positions among the distinct times, in single precision."""

    entry: IntArray
    exit: IntArray
    times: FloatArray

    @classmethod
    def of(cls, cohort: Cohort) -> "RankedTimes | None":
        """Return None if all rows enter at one time, so that none can continue another."""
        entry, exit = cohort.entry, cohort.exit
        if entry is None or entry.min() == entry.max():
            return None
        with np.errstate(over="ignore"):
            both = np.concatenate([entry, exit]).astype(np.float32)
        ranks, times = pd.factorize(both, sort=True)
        return cls(ranks[: len(entry)], ranks[len(entry) :], times.astype(float))

    def count(self, ranks: IntArray) -> IntArray:
        return np.bincount(ranks, minlength=len(self.times))

    def cuts(self) -> BoolArray:
        """Mark the times at which rows end and others start, and which no row runs through."""
        lasts = self.entry < self.exit
        entries, exits = self.count(self.entry[lasts]), self.count(self.exit[lasts])
        through = np.cumsum(entries - exits) - entries
        is_cut: BoolArray = (through == 0) & (entries > 0) & (exits > 0)
        return is_cut


def warn_of_split_rows(cohort: Cohort, notes: Notes) -> None:
    """Ask for ``id=`` if patients seem to have several rows."""
    if cohort.patient is not None or cohort.entry is None:
        return
    # The rows that freq_weights repeat would pass for ties by chance.
    given = cohort.given_rows
    if rows_seem_split(cohort if isinstance(given, slice) else cohort.take(given)):
        notes.warn(
            "Rows begin where others end, as when a patient has several, but without id= each "
            "row counts as a patient.",
            "Counts, clusters and standardised results are then wrong. Name the column of the "
            'patients, as in id="patient". If each row is a patient, give id=range(len(data)).',
        )


def rows_seem_split(cohort: Cohort) -> bool:
    """Tell whether exits are other rows' entries beyond chance."""
    if (ranked := RankedTimes.of(cohort)) is None:
        return False
    if _is_split_at_cuts(ranked, cohort.event):
        return True
    if len(ranked.times) < 2 or not ranked.count(ranked.exit)[ranked.entry].any():
        return False
    # A regular grid, since the mere order of fine times is more even than chance.
    steps = (ranked.times - ranked.times[0]) / np.median(np.diff(ranked.times))
    grid = np.round(np.fmin(steps, 1e12)).astype(np.int64)
    rows = np.flatnonzero(grid[ranked.entry] < grid[ranked.exit])
    # Entries before the first exit, as at the origin, continue nothing.
    late = rows[ranked.entry[rows] >= ranked.exit.min()]
    if not len(late):
        return False
    entry, exit = ranked.entry[late], ranked.exit[rows]
    chance = _chance_ties(ranked.count(entry), ranked.count(exit))
    differences = _Differences.of(grid, ranked, late, rows)
    return any(
        _coincide_beyond_chance(kind[late], entry, kind[rows], exit, chance)
        or differences.cancel(kind)
        for kind in _kinds_of_row(cohort)
    )


def _is_split_at_cuts(ranked: RankedTimes, event: BoolArray) -> bool:
    """Most rows that could continue others do so at times that nobody is followed through."""
    links = np.minimum(ranked.count(ranked.entry), ranked.count(ranked.exit[~event]))
    at_cuts = links[ranked.cuts()]
    is_large = at_cuts >= _FEWEST_AT_A_CUT
    is_all = at_cuts.sum() == links.sum() >= 5 * _FEWEST_AT_A_CUT
    return bool(is_all or 2 * at_cuts[is_large].sum() > links.sum())


def _kinds_of_row(cohort: Cohort) -> Iterator[IntArray]:
    """Number the rows by what a patient's rows may share: the group, and some or all covariates."""

    def with_group(values: FloatArray) -> IntArray:
        codes: IntArray = pd.factorize(cohort.group * len(values) + pd.factorize(values)[0])[0]
        return codes

    yield cohort.group
    columns = list(cohort.design.T)
    if len(columns) > 1:
        mixture = np.zeros(len(cohort.group))
        for j, column in enumerate(columns):
            mixture += column * (np.cos(j) / np.abs(column).max())
        yield with_group(mixture)
    step = len(cohort.group) // _SAMPLE + 1
    columns.sort(key=lambda column: -len(np.unique(column[::step])))
    yield from map(with_group, columns[:_COLUMNS_TRIED])


def _count_in_cells(first: IntArray, second: IntArray) -> tuple[IntArray, IntArray]:
    cells, distinct = pd.factorize(np.concatenate([first, second]))
    parts = cells[: len(first)], cells[len(first) :]
    return np.bincount(parts[0], None, len(distinct)), np.bincount(parts[1], None, len(distinct))


def _chance_ties(entries: IntArray, exits: IntArray) -> float:
    """Bound the ties of an entry with an exit that independent rows expect (Cauchy-Schwarz)."""
    return float(np.sqrt((entries @ (entries - 1) + 1.0) * (exits @ (exits - 1) + 1.0)))


def _coincide_beyond_chance(
    kind_in: IntArray, entry: IntArray, kind_out: IntArray, exit: IntArray, in_any_kind: float
) -> bool:
    """The test for fine times: entries tie with exits far more than either do among themselves."""
    alike = np.bincount(kind_out, minlength=kind_in.max() + 1)[kind_in].mean() / len(exit)
    if 2 * in_any_kind * alike >= len(entry):  # not even if every row were linked
        return False
    width = max(entry.max(), exit.max()) + 1
    entries, exits = _count_in_cells(kind_in * width + entry, kind_out * width + exit)
    chance = max(_chance_ties(entries, exits), in_any_kind * alike)
    links = np.minimum(entries, exits).sum()
    return bool(links > 2 * chance and pdtrc(links - 1, chance) < _CHANCE)


@dataclass(frozen=True)
class _Differences:
    """The test for coarse times.

    Entries less exits, differenced within blocks of neighbouring times, vary at least as Poisson
    counts do if rows are independent; trends and heaps only add to that. Joined rows cancel, so
    they vary less. Each item here is what one row adds to one block.
    """

    row: IntArray
    block: IntArray
    by_entry: FloatArray
    by_exit: FloatArray

    @classmethod
    def of(
        cls, grid: IntArray, ranked: RankedTimes, late: IntArray, rows: IntArray
    ) -> "_Differences":
        # In a large cohort a smooth trend outweighs the noise, and third differences remove it.
        weights = np.array([1.0, -1.0] if len(rows) < _LARGE else [1.0, -3.0, 3.0, -1.0])
        block, weight = pd.factorize(grid // len(weights))[0], weights[grid % len(weights)]
        by_entry = np.zeros(len(ranked.entry))
        by_entry[late] = weight[ranked.entry[late]]
        in_one = block[ranked.entry] == block[ranked.exit]
        apart = late[~in_one[late]]
        return cls(
            np.concatenate([rows, apart]),
            block[np.concatenate([ranked.exit[rows], ranked.entry[apart]])],
            np.concatenate([(by_entry * in_one)[rows], by_entry[apart]]),
            np.concatenate([weight[ranked.exit[rows]], np.zeros(len(apart))]),
        )

    def cancel(self, kind: IntArray) -> bool:
        cell = pd.factorize(kind[self.row] * (self.block.max() + 1) + self.block)[0]
        squares = (self.by_entry - self.by_exit) ** 2
        sums = [np.bincount(cell, w) for w in (self.by_entry, self.by_exit, squares, squares**2)]
        entries, exits, variance, fourth = (total[sums[2] ** 2 > sums[3]] for total in sums)
        # The cap keeps one heap, such as the end of the study, from hiding all the rest.
        shortfall = np.sum(1 - np.minimum((entries - exits) ** 2 / variance, 6))
        noise = 2 * np.sum(1 - fourth / variance**2)
        # A quota of entries at each age also lowers the variance, but not through the exits.
        together = entries * exits / variance
        return bool(
            shortfall > 4 * np.sqrt(noise) + 0.02 * noise
            and together.sum() > 3 * np.sqrt(together @ together)
        )
