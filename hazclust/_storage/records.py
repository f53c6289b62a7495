"""How a record, or a public object, becomes a state of plain values and back."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, NamedTuple

from hazclust._storage.plain import State
from hazclust._storage.unversioned import as_format_2
from hazclust._storage.versions import stamped, upgraded


def _same(value: Any) -> Any:
    return value


class Field(NamedTuple):
    """An attribute, with the ways to a plain value and back. None is always saved as None."""

    attribute: str
    write: Callable[[Any], Any] = _same
    read: Callable[[Any], Any] = _same


class Layout:
    """How a dataclass or named tuple is saved: each field as it is, under its own name.

    The keywords give the exceptions, as a saved key with its attribute or `Field`.
    """

    def __init__(self, record: Any, /, unsaved: Collection[str] = (), **special: str | Field):
        self.record = record
        names = getattr(record, "_fields", None) or [f.name for f in dataclasses.fields(record)]
        fields = {key: Field(f) if isinstance(f, str) else f for key, f in special.items()}
        settled = {*unsaved, *(field.attribute for field in fields.values())}
        self.fields = {name: Field(name) for name in names if name not in settled} | fields

    def write(self, record: Any) -> State:
        return {
            key: None if (value := getattr(record, field.attribute)) is None else field.write(value)
            for key, field in self.fields.items()
        }

    def read(self, state: State, **unsaved: Any) -> Any:
        given = {
            field.attribute: None if state[key] is None else field.read(state[key])
            for key, field in self.fields.items()
        }
        return self.record(**given, **unsaved)

    def at(self, attribute: str) -> Field:
        """Return the field of another record that holds one of these."""
        return Field(attribute, self.write, self.read)

    def each_at(self, attribute: str) -> Field:
        """Return the field of another record that holds a sequence of these."""
        return Field(
            attribute, lambda each: [*map(self.write, each)], lambda each: (*map(self.read, each),)
        )


class Versioned:
    """A public class that is pickled by its attributes, as a versioned state of plain values.

    The attributes' names are the saved keys, so renaming one needs a migration in versions.py.
    """

    _layouts: ClassVar[Mapping[str, Layout]] = {}  # of the attributes that hold internal records

    def __getstate__(self) -> State:
        records = {name: each.write(getattr(self, name)) for name, each in self._layouts.items()}
        return stamped(**vars(self) | records)

    def __setstate__(self, state: State) -> None:
        state = upgraded("attributes", as_format_2(state))
        records = {name: each.read(state[name]) for name, each in self._layouts.items()}
        vars(self).update(state | records)
