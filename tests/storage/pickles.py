"""New objects of every public type, and a look at what their pickles name."""

import io
import pickle
import warnings
from functools import cache

from tests.saved import write_other_objects, write_public_types


@cache
def public_objects():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the cohort is small, and one pickle is old
        first_release = pickle.loads(write_other_objects.FILE.read_bytes())
        return write_public_types.objects() | {"prediction_0.1.0": first_release["prediction"]}


def globals_in(file):
    """Return every class and function that a pickle names."""
    found = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            found.add(named := super().find_class(module, name))
            return named

    Watching(io.BytesIO(file)).load()
    return found
