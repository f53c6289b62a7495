"""Frames from SAS, Stata and SPSS files give the cohort of the CSV, or a warning that says why."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from hazclust.exceptions import DataError, DataWarning
from hazclust.frames.table import aligned_frame
from tests.input_helpers import (
    assert_same_cohort,
    encode,
    read,
    read_arrays,
    simulated_frame,
    with_values,
)

SAS_ZERO = 16.0**-65
FRAME = simulated_frame()
CSV = with_values("bmi", [25.1, 25.1, np.nan], with_values("time", [0, 0]))
CSV = CSV.assign(
    sex=CSV.sex.where(CSV.index != 5, ""),
    site=CSV.hospital.str[1].astype(int),
    age=CSV.age.where(CSV.index != 6),
)
RIGHT = "age + I(bmi > 25.1) + sex + factor(ecog) + I(site != 0) + strata(stage)"


def through_sas(data, path, **options):
    pyreadstat.write_xport(data, str(path), file_format_version=5)
    return pd.read_sas(path, format="xport", **options)


def through_stata(data, path, labels=None, **options):
    data.astype({"bmi": "float32"}).to_stata(path, write_index=False, value_labels=labels)
    return pd.read_stata(path, **options)


def through_spss(data, path, labels=None):
    pyreadstat.write_sav(data, str(path), variable_value_labels=labels)
    return pd.read_spss(path)


@pytest.mark.parametrize("groups", ["hospital", "site"])
@pytest.mark.parametrize(
    ("through", "options"),
    [
        (through_sas, {"encoding": None}),
        (through_sas, {"encoding": "utf-8"}),
        (through_stata, {}),
        (through_stata, {"convert_missing": True}),
        (through_spss, {}),
    ],
)
def test_a_file_gives_the_cohort_of_the_csv(through, options, groups, tmp_path):
    data = through(CSV, tmp_path / "file", **options)
    expected, described = read(RIGHT, CSV, groups=groups, zero_times=0.5)
    cohort, schema = read(RIGHT, data, groups=groups, zero_times=0.5)
    assert_same_cohort(cohort, expected)
    assert (schema.names, schema.stratum_labels) == (described.names, described.stratum_labels)
    pd.testing.assert_index_equal(schema.group_labels, described.group_labels)
    for fitted in (schema, described):
        rows = encode(fitted, data)
        np.testing.assert_array_equal(rows.design[rows.complete], expected.design)
        np.testing.assert_array_equal(rows.group[rows.complete], expected.group)
    shown = aligned_frame(data, cohort.index)
    assert set(shown.sex) == {"female", "male"}
    assert (shown.ecog.min(), shown.age.dtype.kind) == (0, "f")


@pytest.mark.parametrize("dtype", [float, "Float64", "float64[pyarrow]", object, "category", str])
def test_sas_zero_in_any_type(dtype):
    column = FRAME.ecog.replace(0, SAS_ZERO).astype(dtype)
    cohort, schema = read("I(x != 0)", FRAME.assign(x=column))
    np.testing.assert_array_equal(cohort.design[:, 0], FRAME.ecog != 0)
    assert "x is 5.4e-79 in 41 rows" in schema.notes[0]
    np.testing.assert_array_equal(encode(schema, {"x": column}).design, cohort.design)


def test_sas_zero_in_arrays_and_keywords():
    sas = FRAME[["time", "status", "ecog"]].replace(0, SAS_ZERO).to_numpy()
    cohort, schema = read_arrays(sas[:, :2], FRAME.age, strata=sas[:, 2])
    assert_same_cohort(cohort, read("age + strata(ecog)")[0])
    assert encode(schema, [50], strata=SAS_ZERO).stratum.tolist() == [0]


def test_a_coding_that_was_fitted_with_sas_zero_keeps_it():
    _, schema = read("factor(ecog) + I(age > 0 & bmi > 25)")
    levels = schema.encoding.levels | {"factor(ecog)": (f"{SAS_ZERO:.15g}", "1", "2")}
    old = replace(
        schema,
        encoding=replace(schema.encoding, levels=levels, fitted={}, group_column="site"),
        group_labels=pd.Index([SAS_ZERO, 1]),
    )
    rows = encode(old, {"ecog": [SAS_ZERO, 2], "site": [SAS_ZERO, 1], "age": SAS_ZERO, "bmi": 30})
    assert (rows.design.tolist(), rows.group.tolist()) == ([[0, 0, 1], [0, 1, 1]], [0, 1])


def test_bytes_in_another_encoding_are_warned_of():
    sites = FRAME.hospital.replace("H1", "Zürich").str.encode("latin-1")
    with pytest.warns(DataWarning, match="not UTF-8.*encoding="):
        read(groups=sites)


@pytest.mark.parametrize("through", [through_stata, through_spss])
@pytest.mark.parametrize(
    "x",
    [with_values("age", [999] * 9).age // 3, FRAME.age // 3, with_values("ecog", [333] * 9).ecog],
)
def test_one_value_label_makes_a_factor_of_a_measurement(through, x, tmp_path):
    data = through(FRAME.assign(x=x, status=1), tmp_path / "file", {"x": {333: "unknown"}})
    with pytest.warns(DataWarning, match=r"x is categorical.*convert_categoricals.*factor\(x\)"):
        read("x", data)
    assert len(read("factor(x)", data)[1].names) == x.nunique() - 1


def test_value_labels_in_a_calculation_are_named(tmp_path):
    data = through_stata(with_values("age", [999]), tmp_path / "file", {"age": {999: "unknown"}})
    with pytest.raises(DataError, match=r'"unknown".*convert_categoricals=False'):
        read("log(age)", data)


@pytest.mark.parametrize("through", [through_stata, through_spss])
def test_a_fully_labelled_column_is_an_ordinary_factor(through, tmp_path):
    data = through(FRAME, tmp_path / "file", {"ecog": {0: "active", 1: "limited", 2: "resting"}})
    assert_same_cohort(read("ecog", data)[0], read("factor(ecog)")[0])


@pytest.mark.parametrize(
    "codes",
    [
        ["038.9", "410.1", "428.0", "486"],
        ["410.1", "428.0", "486"],
        ["410", "428", "584"],
        ["4280", "41071", "486", "5849"],
        ["38.9", "410.1", "428.0", "486"],
        ["01", "02", "07"],
        [b"02139", b"10001", b"94110"],
    ],
)
def test_codes_that_read_as_numbers_are_warned_of(codes):
    data = FRAME.assign(x=np.resize(np.array(codes, dtype=object), len(FRAME)))
    with pytest.warns(DataWarning, match=r"looks like codes.*factor\(x\)"):
        read("x", data)
    assert len(read("factor(x)", data)[1].names) == len(codes) - 1
    assert len(read("as.numeric(x)", data)[1].names) == 1


@pytest.mark.parametrize("x", [FRAME.bmi / 100, FRAME.age + 100, FRAME.ecog + 2019, FRAME.ecog])
def test_measurements_as_text_are_no_codes(x):
    np.testing.assert_allclose(read("x", FRAME.assign(x=x.astype(str)))[0].design[:, 0], x)


@pytest.mark.parametrize("doses", [["250", "500", "2000"], ["12.5", "25", "100"], ["1", "2", "12"]])
def test_round_doses_as_text_are_no_codes(doses):
    x = np.resize(np.array(doses, dtype=object), len(FRAME))
    np.testing.assert_allclose(read("x", FRAME.assign(x=x))[0].design[:, 0], x.astype(float))
