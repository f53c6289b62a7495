"""An object of every public type opens whole, whether 0.2.0 pickled it or this release."""

import inspect
import json
import pickle
import subprocess
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hazclust
from hazclust.results.crude import CrudeResults
from tests.saved.write_public_types import figures, folder_of
from tests.storage.pickles import globals_in, public_objects

FOLDER = folder_of("0.2.0")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
PUBLIC = {getattr(hazclust, name) for name in hazclust.__all__} | {CrudeResults}
PUBLIC = set(filter(inspect.isclass, PUBLIC))

# NumPy's and pandas' own, about their old pickles.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def opened(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.filterwarnings("ignore::hazclust.exceptions.DataWarning")  # the cohort is small
def test_it_gives_its_figures_and_can_be_saved_again(name):
    expected, first = EXPECTED[name], opened(name)
    for each in (first, pickle.loads(pickle.dumps(first))):
        found = figures(each)
        assert (found["type"], found["words"]) == (expected["type"], expected["words"])
        for key, values in expected["numbers"].items():
            assert_allclose(found["numbers"][key], values, rtol=1e-6, atol=1e-9, err_msg=key)
        assert repr(each)


def test_every_public_type_is_stored():
    assert {each.__name__ for each in PUBLIC} == {each["type"] for each in EXPECTED.values()}


@pytest.mark.parametrize("name", [*EXPECTED, "prediction_0.1.0"])
def test_a_new_pickle_names_only_public_classes(name):
    objects = [public_objects()[name], *([opened(name)] if name in EXPECTED else [])]
    assert globals_in(pickle.dumps(objects)) <= PUBLIC


@pytest.mark.parametrize(
    "name", ["selection", "bootstrap", "cross_validation", "subgroups", "summary", "pooled_summary"]
)
def test_frames_come_back_equal(name):
    first = public_objects()[name]
    again = pickle.loads(pickle.dumps(first))
    assert repr(again) == repr(first) and vars(again).keys() == vars(first).keys()
    before, after = (getattr(each, "tables", vars(each)) for each in (first, again))
    for key, value in before.items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(after[key], value, check_exact=True)
        elif isinstance(value, pd.Series):
            pd.testing.assert_series_equal(after[key], value, check_exact=True)


def test_every_stored_pickle_opens_in_a_process_that_has_not_imported_hazclust():
    files = [*FOLDER.parent.rglob("*.pickle"), *FOLDER.parent.rglob("*.bin")]
    code = (
        "import pathlib, pickle, sys\n"
        "for name in sys.argv[1:]:\n"
        "    opened = pickle.loads(pathlib.Path(name).read_bytes())\n"
        "    assert repr(opened) and repr(pickle.loads(pickle.dumps(opened)))\n"
    )
    # The first file's class is in a module that is gone, so pickle itself must bring the finder.
    command = [sys.executable, "-W", "ignore", "-c", code, FOLDER / "crude.pickle", *files]
    done = subprocess.run(command, cwd=FOLDER.parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
