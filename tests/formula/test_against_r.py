"""Designs against R's model.matrix; reference/make_reference.R made the figures."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hazclust._messages import Notes
from hazclust._storage.layouts import SCHEMA as SCHEMA_LAYOUT
from hazclust.exceptions import DataError
from hazclust.formula.evaluator import Evaluator
from hazclust.formula.syntax import parse
from hazclust.frames.table import as_table
from tests.input_helpers import assert_encodes_itself, assert_plain, encode, read_quietly

REFERENCE = Path(__file__).parent / "reference"
DESIGNS = json.loads((REFERENCE / "designs.json").read_text())
COHORT = pd.read_csv(REFERENCE / "cohort.csv")


def letters_and_signs(name):
    """What is left of a name in both styles: sexmale for R's sexmale and our sex[T.male]."""
    name = name.replace("[T.", "").replace("1e5", "1e+05").upper()
    return re.sub(r"[\s`\[\]]", "", name)


def test_every_listed_formula_has_figures():
    assert list(DESIGNS) == (REFERENCE / "formulas.txt").read_text().splitlines()


@pytest.mark.parametrize("right", DESIGNS)
def test_design_equals_model_matrix(right):
    expected = DESIGNS[right]
    cohort, schema = read_quietly(right, COHORT)
    assert cohort.index.tolist() == expected["rows"]
    np.testing.assert_allclose(cohort.design.T, expected["columns"], rtol=1e-10, atol=1e-12)
    for ours, theirs in zip(schema.names, expected["names"], strict=True):
        # R does not number the column of a one-column basis.
        ours = ours.replace("ns(age, 1)[1]", "ns(age, 1)")
        if re.search(r"\b(rcs|lsp|pol|catg)\(", ours):  # rms has names of its own
            ours, theirs = (name.partition(")")[0] for name in (ours, theirs))
        assert letters_and_signs(ours) == letters_and_signs(theirs)


@pytest.mark.filterwarnings("ignore:ph.ecog is missing in")
@pytest.mark.parametrize("right", DESIGNS)
def test_saved_schema_encodes_single_rows_as_in_the_fit(right):
    cohort, schema = read_quietly(right, COHORT)
    assert_plain(SCHEMA_LAYOUT.write(schema))
    schema = SCHEMA_LAYOUT.read(SCHEMA_LAYOUT.write(schema))
    assert_encodes_itself(cohort, schema)
    for position in (0, 1, -1):
        row = encode(schema, COHORT.loc[cohort.index[position]])
        np.testing.assert_array_equal(row.design[0], cohort.design[position])


@pytest.mark.parametrize("right", [right for right in DESIGNS if "outside" in DESIGNS[right]])
def test_values_outside_the_fitted_range_equal_r(right):
    _, schema = read_quietly(right, COHORT)
    outside = COHORT.iloc[:2].assign(age=[25, 101], bmi=[12, 55], creat=[0.1, 4])
    design = encode(schema, outside).design
    np.testing.assert_allclose(design.T, DESIGNS[right]["outside"], rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("sample", json.loads((REFERENCE / "rcs_knots.json").read_text()))
def test_default_knots_equal_those_of_rms(sample):
    data = pd.DataFrame({"x": sample["x"]})
    for count, expected in enumerate(sample["knots"], 3):
        evaluator, call = Evaluator(as_table(data), Notes()), f"rcs(x, {count})"
        if not expected:
            with pytest.raises(DataError, match="too few different values"):
                evaluator.variable(parse(call))
            continue
        evaluator.variable(parse(call))
        np.testing.assert_allclose(evaluator.fitted[call], expected, rtol=1e-11)
        assert bool(evaluator.notes.warnings) == (len(expected) != count)
