"""The table of changes to the input, none of which changes what the data say."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from hazclust import HazClustResults


@dataclass(frozen=True, eq=False)
class Change:
    """Another way to give the same data.

    `edit` may reorder, relabel or split the rows, as long as each keeps its ``origin``. `moves`
    names what may then differ, for the methods that depend on it.
    """

    edit: Callable = lambda data: data
    model: dict = field(default_factory=dict)  # more keywords of the constructor and of select
    after: Callable = lambda result: result
    unit: float = 1.0  # every time is multiplied by this
    shift: float = 0.0  # is added to age
    rename: Callable = lambda label: label  # of a group
    moves: tuple = ()
    needs: tuple = ()  # it does not apply to a feature that lacks one of these

    def then(self, other):
        return Change(
            lambda data: other.edit(self.edit(data)),
            self.model | other.model,
            lambda result: other.after(self.after(result)),
            self.unit * other.unit,
            self.shift + other.shift,
            lambda label: other.rename(self.rename(label)),
            self.moves + other.moves,
        )

    def apply(self, data):
        times = {name: data[name] * self.unit for name in ("entry", "time") if name in data}
        levels = data.columns.intersection(["hospital", "country"])
        labels = {name: data[name].map(self.rename, na_action="ignore") for name in levels}
        return self.edit(data.assign(**times, **labels, age=data["age"] + self.shift))


def saved_and_loaded(result, **options):
    file = io.BytesIO()
    result.save(file, **options)
    return HazClustResults.load(io.BytesIO(file.getvalue()))


def split_at_random(data):
    """Cut each complete row up to twice: anywhere, and at the time of another row's event."""
    rng, is_complete = np.random.default_rng(5), data.notna().all(axis=1).to_numpy()
    entry, exit = np.asarray(data.get("entry", 0 * data["age"])), data["time"].to_numpy()
    anywhere = entry + (exit - entry) * rng.uniform(0.05, 0.95, len(data))
    at_events = rng.choice(exit[is_complete & (data["status"] == 1)], len(data))
    pieces = []
    for row, cuts in enumerate(np.sort([anywhere, at_events], axis=0).T):
        inside = (entry[row] * 1.0001 < cuts) & (cuts < exit[row] / 1.0001) & is_complete[row]
        ends = [entry[row], *cuts[inside & (rng.random(2) < 0.6)], exit[row]]
        pieces += [(row, a, b, b is ends[-1]) for a, b in pairwise(ends)]
    rows, start, stop, is_last = map(np.array, zip(*pieces, strict=True))
    split = data.iloc[rows].reset_index(drop=True)
    return split.assign(entry=start, time=stop, status=split["status"] * is_last)


SPLIT = "split follow-up"
CHANGES = {
    SPLIT: Change(split_at_random, {"id": "patient"}, moves=("row count",)),
    "shuffled rows": Change(lambda data: data.sample(frac=1, random_state=0), moves=("row order",)),
    "renamed groups": Change(
        rename=lambda label: f"site {label[::-1]}", moves=("group order",), needs=("groups",)
    ),
    "rescaled weights": Change(
        lambda data: data.assign(weight=data["weight"] * 1e4) if "weight" in data else data
    ),
    "saved and loaded": Change(after=saved_and_loaded),
    "unit of time": Change(unit=365.25, moves=("baseline", "times")),
    "zero of age": Change(shift=7.0, moves=("baseline", "zero"), needs=("multiplier",)),
}
