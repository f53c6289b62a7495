"""An object of every public type, pickled by 0.2.0, opens whole."""

import inspect
import json
import pickle

import pytest
from numpy.testing import assert_allclose

import hazclust
from tests.saved.write_public_types import figures, folder_of

FOLDER = folder_of("0.2.0")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())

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
    public = {name for name in hazclust.__all__ if inspect.isclass(getattr(hazclust, name))}
    assert public <= {each["type"] for each in EXPECTED.values()}
