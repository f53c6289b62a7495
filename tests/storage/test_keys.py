"""The keys of each saved format are pinned, so that no change to a class can alter them unseen."""

import io
import json
import pickle
from collections import defaultdict

import pytest

from hazclust._storage import versions
from tests.saved.write_format import FOLDER, examples
from tests.storage.pickles import public_objects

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
    "_infinite",
}
PINNED_WITH_RESULTS = {"best", "results", "separate", "fit", "specification", "_schema", "_cohort"}


class Raw:
    def __setstate__(self, state):
        self.state = state


class RawUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        return Raw if module.startswith("hazclust") else super().find_class(module, name)


def paths(value, leaves, prefix=""):
    if isinstance(value, Raw):
        yield from paths(value.state, leaves, prefix)
    elif isinstance(value, list):
        for item in value:
            yield from paths(item, leaves, prefix)
    elif isinstance(value, dict) and not {"npy", "pandas object"} & set(value):
        for key in filter(lambda key: isinstance(key, str), value):
            yield prefix + key
            if key not in leaves:
                yield from paths(value[key], leaves, f"{prefix}{key}.")


def keys_of(files, leaves=LEAVES):
    states = (RawUnpickler(io.BytesIO(file)).load() for file in files)
    return sorted({key for state in states for key in paths(state, leaves)})


def keys_of_other_types():
    files = defaultdict(list)
    for each in public_objects().values():
        files[type(each).__name__].append(pickle.dumps(each))
    for name in ("HazClustModel", "HazClustResults", "LikelihoodRatioTest"):  # the last is a tuple
        del files[name]
    return {name: keys_of(files[name], LEAVES | PINNED_WITH_RESULTS) for name in sorted(files)}


def test_the_current_format_has_its_pinned_keys():
    assert keys_of(map(pickle.dumps, examples().values())) == PINNED[str(versions.FORMAT_VERSION)]


def test_the_other_public_types_have_their_pinned_keys():
    assert keys_of_other_types() == PINNED[f"{versions.FORMAT_VERSION}, other types"]


@pytest.mark.parametrize("folder", sorted(FOLDER.glob("format_*")), ids=lambda path: path.name)
def test_stored_files_have_their_pinned_keys_and_migrate_to_the_current(folder):
    files = [path.read_bytes() for path in folder.glob("*.pickle")]
    assert keys_of(files) == PINNED[folder.name.removeprefix("format_")]
    migrated = keys_of(pickle.dumps(pickle.loads(file)) for file in files)
    assert set(migrated) <= set(PINNED[str(versions.FORMAT_VERSION)])
