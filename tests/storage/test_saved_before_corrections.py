"""Results of 0.1.0 predict from the coding that they were fitted with, right or wrong."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hazclust import HazClustResults

FOLDER = Path(__file__).parents[1] / "saved" / "before_corrections"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
NEW_ROWS = pd.DataFrame(EXPECTED["new_rows"])


@pytest.mark.parametrize("name", EXPECTED["results"])
def test_predictions_are_those_of_the_fit(name):
    result, expected = HazClustResults.load(FOLDER / f"{name}.pickle"), EXPECTED["results"][name]
    assert list(result.params.index) == expected["names"]
    for rows in (slice(None), slice(1), slice(5, 6)):
        survival = np.ravel(result.predict(NEW_ROWS[rows], "survival", 30))
        np.testing.assert_allclose(survival, expected["survival"][rows], rtol=1e-10)
    own = np.ravel(result.predict(None, "survival", 30))[: len(NEW_ROWS)]
    np.testing.assert_allclose(own, expected["survival"], rtol=1e-10)
