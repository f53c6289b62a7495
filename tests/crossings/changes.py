"""The table of changes to the input, none of which changes what the data say."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field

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
        hospital = data["hospital"].map(self.rename, na_action="ignore")
        return self.edit(data.assign(**times, age=data["age"] + self.shift, hospital=hospital))


def saved_and_loaded(result, **options):
    file = io.BytesIO()
    result.save(file, **options)
    return HazClustResults.load(io.BytesIO(file.getvalue()))


CHANGES = {
    "shuffled rows": Change(lambda data: data.sample(frac=1, random_state=0), moves=("row order",)),
    "renamed groups": Change(
        rename=lambda label: f"site {label[::-1]}", moves=("group order",), needs=("groups",)
    ),
    "saved and loaded": Change(after=saved_and_loaded),
    "unit of time": Change(unit=365.25, moves=("baseline", "times")),
    "zero of age": Change(shift=7.0, moves=("baseline", "zero"), needs=("multiplier",)),
}
