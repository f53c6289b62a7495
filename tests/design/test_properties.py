import warnings

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from hazclust.exceptions import DataWarning, HazClustError
from tests.input_helpers import (
    N,
    assert_encodes_itself,
    assert_same_cohort,
    encode,
    read,
    with_values,
)

FRAME = with_values("bmi", [np.nan], with_values("sex", ["male", None]))
RIGHT = "ns(age, 2) + scale(bmi) * sex + poly(ecog, 2) + strata(stage) + (1 | hospital)"
COHORT, SCHEMA = read(RIGHT, FRAME)


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, database=None, deadline=None)


@seeded(20)
@given(st.permutations(range(N)))
def test_row_order_changes_nothing(order):
    cohort, schema = read(RIGHT, FRAME.iloc[order])
    back = np.argsort(cohort.index)
    for name in ("exit", "event", "design", "group", "stratum"):
        np.testing.assert_array_equal(getattr(cohort, name)[back], getattr(COHORT, name))
    assert schema.encoding == SCHEMA.encoding


@seeded(20)
@given(st.lists(st.integers() | st.text(max_size=2) | st.dates() | st.none(), min_size=1))
def test_the_index_changes_nothing(labels):
    data = FRAME.set_axis(pd.Index((labels * N)[:N]))
    cohort, _ = read(RIGHT, data)
    assert_same_cohort(cohort, COHORT)
    assert cohort.index.equals(data.index[2:])


NUMERIC = st.sampled_from(["int16", "Int64", "Float32", "int32[pyarrow]", "string", object])
TEXT = st.sampled_from(["category", "string", "string[pyarrow]", object])


@seeded(30)
@given(
    st.fixed_dictionaries(
        dict.fromkeys(["time", "status", "age", "ecog"], NUMERIC)
        | dict.fromkeys(["sex", "stage", "hospital"], TEXT)
    )
)
def test_dtypes_change_nothing(dtypes):
    cohort, schema = read(RIGHT, FRAME.astype(dtypes))
    assert_same_cohort(cohort, COHORT)
    assert schema.names == SCHEMA.names


@seeded(30)
@given(st.lists(st.integers() | st.text(min_size=1), min_size=6, max_size=6, unique_by=str))
def test_group_labels_change_nothing(labels):
    renamed = [label if str(label).strip() else f"<{label}>" for label in labels]
    groups = [renamed[int(hospital[1])] for hospital in FRAME.hospital]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        cohort, schema = read(RIGHT, FRAME.assign(hospital=groups))
    assert schema.group_labels[cohort.group].tolist() == groups[2:]
    np.testing.assert_array_equal(
        encode(schema, FRAME.assign(hospital=groups)).group[2:], cohort.group
    )


@seeded(20)
@given(st.integers(-9, 9), st.integers(0, 2_000))
def test_units_and_origins_change_no_fitted_transform(power, origin):
    data = FRAME.assign(**{c: (FRAME[c] + origin) * 10.0**power for c in ("age", "bmi", "ecog")})
    np.testing.assert_allclose(read(RIGHT, data)[0].design, COHORT.design, atol=1e-10)


ATOMS = st.sampled_from(
    ["age", "bmi", "sex", "stage", "ecog", ".", "0", "1", "2", "1e308", "'male'", "NA", "TRUE"]
)
OPERATORS = st.sampled_from(["+", "-", "*", "/", ":", "^", "%in%", "%%", "==", "<", "&", "|"])
FUNCTIONS = st.sampled_from(
    [
        *("I", "log", "factor", "C", "relevel", "cut", "ifelse", "scale", "poly", "ns", "bs"),
        *("c", "strata", "offset", "as.numeric", "is.na", "quantile", "seq", "interaction"),
    ]
)
EXPRESSIONS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("({} {} {})".format, inner, OPERATORS, inner)
        | st.builds("{}({})".format, FUNCTIONS, st.lists(inner, max_size=3).map(", ".join))
        | st.builds("{}{}".format, st.sampled_from("-!"), inner)
    ),
    max_leaves=6,
)


@seeded(300)
@given(EXPRESSIONS | st.text("age sx1.+-*:^()[],'`\"\\%~|!=#\né", max_size=20))
def test_any_text_gives_a_design_or_one_of_our_errors(right):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        try:
            cohort, schema = read(right, FRAME)
        except HazClustError:
            return
        assert np.isfinite(cohort.design).all()
        assert_encodes_itself(cohort, schema)
