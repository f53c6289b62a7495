"""The keys of each saved format are pinned, so that no change to a class can alter them unseen."""

import io
import json
import pickle

import pytest

from hazclust._storage import versions
from tests.saved.write_format import FOLDER, examples

PINNED = json.loads((FOLDER / "keys.json").read_text())
# Below these, keys are the user's own names or describe an array.
LEAVES = {
    "index",
    "variables",
    "group_labels",
    "own_labels",
    "terms",
    "factor_levels",
    "kinds",
    "fitted",
    "levels",
}


class Raw:
    def __setstate__(self, state):
        self.state = state


class RawUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        return Raw if module.startswith("hazclust") else super().find_class(module, name)


def paths(value, prefix=""):
    if isinstance(value, Raw):
        yield from paths(value.state, prefix)
    elif isinstance(value, list):
        for item in value:
            yield from paths(item, prefix)
    elif isinstance(value, dict) and "npy" not in value:
        for key in filter(lambda key: isinstance(key, str), value):
            yield prefix + key
            if key not in LEAVES:
                yield from paths(value[key], f"{prefix}{key}.")


def keys_of(files):
    return sorted({key for file in files for key in paths(RawUnpickler(io.BytesIO(file)).load())})


def test_the_current_format_has_its_pinned_keys():
    assert keys_of(map(pickle.dumps, examples().values())) == PINNED[str(versions.FORMAT_VERSION)]


@pytest.mark.parametrize("folder", sorted(FOLDER.glob("format_*")), ids=lambda path: path.name)
def test_stored_files_have_their_pinned_keys_and_migrate_to_the_current(folder):
    files = [path.read_bytes() for path in folder.glob("*.pickle")]
    assert keys_of(files) == PINNED[folder.name.removeprefix("format_")]
    migrated = keys_of(pickle.dumps(pickle.loads(file)) for file in files)
    assert set(migrated) <= set(PINNED[str(versions.FORMAT_VERSION)])
