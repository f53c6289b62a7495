import formulaic
import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import sparse

from hazclust._storage.layouts import SCHEMA as SCHEMA_LAYOUT
from hazclust.exceptions import DataError, DataWarning
from tests.input_helpers import (
    N,
    assert_encodes_itself,
    assert_plain,
    assert_same_cohort,
    encode,
    read,
    read_arrays,
    simulated_frame,
    with_values,
)

FRAME = simulated_frame()
ENDOG, EXOG = FRAME[["time", "status"]], FRAME[["age", "bmi"]]
EXPECTED = read("age + bmi", groups="hospital")[0]


@pytest.mark.parametrize(
    "endog",
    [
        ENDOG,
        ENDOG.to_numpy(),
        ENDOG.to_numpy().tolist(),
        ENDOG.to_records(index=False),
        ENDOG.set_axis([0, 1], axis=1),
        ENDOG.set_axis(["age", "bmi"], axis=1),
        (FRAME.time, FRAME.status.iloc[::-1]),
        [FRAME.time.tolist(), (FRAME.status + 1).to_numpy()],
        pl.DataFrame(ENDOG.to_dict("list")),
    ],
)
def test_forms_of_endog(endog):
    assert_same_cohort(read_arrays(endog, EXOG, FRAME.hospital)[0], EXPECTED)


@pytest.mark.parametrize(
    ("exog", "names"),
    [
        (EXOG, ("age", "bmi")),
        (EXOG.iloc[::-1], ("age", "bmi")),
        (dict(EXOG.iloc[::-1].items()), ("age", "bmi")),
        (EXOG.assign(const=1.0), ("age", "bmi")),
        (pl.DataFrame(EXOG.to_dict("list")), ("age", "bmi")),
        (patsy.dmatrix("age + bmi", FRAME), ("age", "bmi")),
        (formulaic.model_matrix("age + bmi", FRAME), ("age", "bmi")),
        (formulaic.model_matrix("age + bmi", FRAME, output="numpy"), ("age", "bmi")),
        (EXOG.to_numpy(), ("x1", "x2")),
        (EXOG.to_numpy().tolist(), ("x1", "x2")),
        (pd.DataFrame(EXOG.to_numpy()), ("x1", "x2")),
        (sparse.csr_array(EXOG.to_numpy()), ("x1", "x2")),
    ],
)
def test_forms_of_exog(exog, names):
    cohort, schema = read_arrays(ENDOG, exog, FRAME.hospital)
    assert_same_cohort(cohort, EXPECTED)
    assert (schema.names, schema.formula, schema.outcome) == (names, None, "Surv(time, status)")
    assert_plain(SCHEMA_LAYOUT.write(schema))
    schema = SCHEMA_LAYOUT.read(SCHEMA_LAYOUT.write(schema))
    assert_encodes_itself(cohort, schema)
    rows = encode(schema, exog, marginal=True)
    np.testing.assert_array_equal(rows.design, cohort.design[rows.index])
    np.testing.assert_array_equal(encode(schema, [70, 25], groups="H1").design, [[70, 25]])
    np.testing.assert_array_equal(encode(schema, [[1, 70, 25]], groups="H1").design, [[70, 25]])


@pytest.mark.parametrize("exog", [FRAME.age, FRAME.age.to_numpy()])
def test_one_covariate(exog):
    cohort, schema = read_arrays(ENDOG, exog)
    np.testing.assert_array_equal(cohort.design[:, 0], FRAME.age)
    np.testing.assert_array_equal(encode(schema, exog).design, cohort.design)


def test_no_covariates_with_entry_strata_and_offset():
    endog = np.column_stack([np.ones(N), ENDOG])
    cohort, schema = read_arrays(endog, None, strata=FRAME.sex.tolist(), offset=FRAME.bmi)
    written = read("strata(sex) + offset(bmi)", FRAME.assign(a=1), "Surv(a, time, status)")
    assert_same_cohort(cohort, written[0])
    assert_encodes_itself(cohort, schema)


@pytest.mark.parametrize("return_type", ["matrix", "dataframe"])
def test_a_patsy_design_keeps_its_names_and_terms(return_type):
    exog = patsy.dmatrix("C(stage) + age", FRAME, return_type=return_type)
    cohort, schema = read_arrays(ENDOG, exog, FRAME.hospital)
    assert schema.names == ("C(stage)[T.II]", "C(stage)[T.III]", "age")
    assert schema.terms == {"C(stage)": (0, 1), "age": (2,)}
    new = patsy.dmatrix(exog.design_info, FRAME.iloc[:2], return_type=return_type)
    np.testing.assert_array_equal(encode(schema, new, marginal=True).design, cohort.design[:2])


def test_text_columns_become_factors_and_new_frames_match_by_name():
    cohort, schema = read_arrays(ENDOG, FRAME[["age", "sex"]], FRAME.hospital)
    assert schema.names == ("age", "sex[T.male]")
    rows = encode(schema, FRAME.iloc[:, ::-1])
    np.testing.assert_array_equal(rows.design, cohort.design)
    np.testing.assert_array_equal(rows.group, cohort.group)


def test_arrays_get_the_checks_of_formulas():
    exog = np.ma.masked_array(EXOG.to_numpy(), mask=np.arange(2 * N).reshape(N, 2) == 2)
    with pytest.warns(DataWarning, match="time is 0 in 1 row"):
        cohort, schema = read_arrays(with_values("time", [0])[["time", "status"]], exog)
    assert (schema.n_dropped, 1 in cohort.index) == (1, False)


@pytest.mark.parametrize(
    ("endog", "exog", "groups", "message"),
    [
        (FRAME.time, EXOG, None, r"1 column. It needs \(time, status\)"),
        (ENDOG.iloc[:, ::-1], EXOG, None, "status and time seem to be swapped"),
        (ENDOG, EXOG.iloc[1:], None, "exog has 119 rows"),
        (ENDOG, EXOG.set_axis(FRAME.index + 1), None, "exog cannot be aligned"),
        (ENDOG.to_numpy(), EXOG, FRAME.hospital.iloc[::-1], "different indexes"),
        (ENDOG, EXOG.to_numpy(), FRAME.hospital.tolist()[1:], "119 values"),
        (ENDOG, np.column_stack([np.full(N, 2), EXOG]), None, "x1 is constant.*intercept"),
        (ENDOG, patsy.dmatrix("0 + stage", FRAME), None, "collinear"),
        (ENDOG, np.ones((N, 2, 2)), None, "rows by columns"),
    ],
)
def test_impossible_arrays(endog, exog, groups, message):
    with pytest.raises(DataError, match=message):
        read_arrays(endog, exog, groups)


@pytest.mark.parametrize("wrap", [np.asarray, np.ndarray.tolist, pd.DataFrame])
@pytest.mark.parametrize("prepend", [True, False])
def test_the_constant_of_an_array_is_left_out(prepend, wrap):
    exog = sm.add_constant(EXOG.to_numpy(), prepend=prepend)
    cohort, schema = read_arrays(ENDOG, wrap(exog))
    np.testing.assert_array_equal(cohort.design, EXOG)
    assert schema.names == ("x1", "x2")
    assert "left out as the intercept" in schema.notes[0]
    schema = SCHEMA_LAYOUT.read(SCHEMA_LAYOUT.write(schema))
    for new in (exog, EXOG.to_numpy()):
        np.testing.assert_array_equal(encode(schema, wrap(new)).design, EXOG)
    # In one row a covariate of 1 looks like the constant.
    for row in ([[1.0, 25.0]], [[70.0, 1.0]]):
        new = sm.add_constant(np.array(row), prepend=prepend, has_constant="add")
        assert encode(schema, wrap(new)).design.tolist() == row


def test_a_status_of_all_ones_is_no_constant():
    assert read_arrays(np.column_stack([FRAME.time, np.ones(N)]), EXOG)[0].event.all()


def test_arrays_without_their_groups_are_warned_of():
    _, schema = read_arrays(ENDOG, EXOG, FRAME.hospital)
    with pytest.warns(DataWarning, match="the new rows have none.*groups="):
        assert (encode(schema, EXOG).group == -1).all()


def test_new_arrays_need_the_fitted_width():
    with pytest.raises(DataError, match="3 columns, but the model was fitted to 2: age, bmi"):
        encode(read_arrays(ENDOG, EXOG)[1], np.full((4, 3), 2.0))
