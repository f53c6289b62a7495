import decimal
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from hazclust.exceptions import DataError, DataWarning, FormulaError, HazClustError
from tests.input_helpers import (
    N,
    assert_encodes_itself,
    assert_same_cohort,
    encode,
    read,
    simulated_frame,
    with_values,
)

FRAME = simulated_frame()
RIGHT = "age + bmi + sex + factor(ecog)"
GAPPY = FRAME.assign(
    time=FRAME.time.where(FRAME.index != 0),
    age=FRAME.age.where(FRAME.index != 1),
    sex=FRAME.sex.where(FRAME.index != 2),
    hospital=FRAME.hospital.where(FRAME.index != 3),
    stage=None,
)
GAPPY.loc[4] = np.nan


def test_one_mask_covers_every_input():
    data = GAPPY.set_axis([f"p{i}" for i in range(N)])
    offset = np.where(FRAME.index == 5, np.nan, 0.1)
    strata = [None if i == 6 else i % 2 for i in range(N)]
    cohort, schema = read(RIGHT, data, groups="hospital", offset=offset, strata=strata)
    assert cohort.index.tolist() == [f"p{i}" for i in range(7, N)]
    assert cohort.variables.index.equals(cohort.index)
    np.testing.assert_array_equal(cohort.design[:, 0], FRAME.age[7:])
    assert schema.n_dropped == 7
    assert schema.notes[0].startswith("Dropped 7 of 120 rows with missing values (hospital: 2, ")


@pytest.mark.parametrize("column", ["sex", "hospital", "age", "time"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_blank_text_is_missing(column, dtype):
    data = with_values(column, ["", "  ", "\xa0"], FRAME.astype({column: str}))
    cohort, _ = read("I(age + 0) + sex", data.astype({column: dtype}), groups="hospital")
    assert_same_cohort(cohort, read(data=FRAME.iloc[3:], groups="hospital")[0])


def test_missing_raise_names_the_columns():
    with pytest.raises(DataError, match=r"missing in 4 rows \(the first at index 0\).*age: 2"):
        read(data=GAPPY, missing="raise")
    with pytest.raises(HazClustError, match='missing must be "drop" or "raise"'):
        read(missing="none")


def test_an_empty_column_is_named():
    with pytest.raises(DataError, match=r"No rows are left.*stage: 120"):
        read("age + stage", GAPPY)


def from_csv(data, **options):
    return pd.read_csv(io.StringIO(data.to_csv(index=False)), **options)


STORES = {
    "nullable": lambda data: data.convert_dtypes(),
    "arrow": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda data: data.astype(object),
    "categorical": lambda data: data.astype(dict.fromkeys(["sex", "hospital", "ecog"], "category")),
    "all text": lambda data: from_csv(data, dtype=str),
    "text with blanks": lambda data: from_csv(data, dtype=str, keep_default_na=False),
    "padded numbers": lambda data: with_values("ecog", [f" {x}" for x in data.ecog[:50]], data),
    "small floats": lambda data: data.astype({"bmi": "float32", "ecog": "float16"}),
    "small nullable floats": lambda data: data.astype({"bmi": "Float32"}),
    "small arrow floats": lambda data: data.astype({"bmi": "float32[pyarrow]"}),
    "sparse": lambda data: data.astype({"age": pd.SparseDtype(float)}),
    "decimals": lambda data: data.assign(
        bmi=data.bmi.map(lambda x: decimal.Decimal(str(x)), na_action="ignore")
    ),
    "bytes": lambda data: data.assign(sex=data.sex.map(str.encode, na_action="ignore")),
    "numbers beside text": lambda data: with_values("bmi", [str(data.bmi[0])], data),
    "arrow dictionary": lambda data: data.assign(
        sex=pd.arrays.ArrowExtensionArray(pa.array(data.sex.astype("category")))
    ),
    "polars": lambda data: pl.read_csv(data.to_csv(index=False).encode()),
    "polars categorical": lambda data: pl.read_csv(data.to_csv(index=False).encode()).cast(
        {"sex": pl.Enum(["female", "male"]), "hospital": pl.Categorical, "age": pl.Int16}
    ),
    "polars lazy": lambda data: pl.read_csv(data.to_csv(index=False).encode()).lazy(),
    "arrow table": lambda data: pa.Table.from_pandas(data),
    "dict of lists": lambda data: data.to_dict("list"),
    "records": lambda data: data.to_records(index=False),
}


@pytest.mark.parametrize("store", STORES)
def test_storage_changes_nothing(store):
    expected, described = read(RIGHT, GAPPY, groups="hospital")
    data = STORES[store](GAPPY)
    cohort, schema = read(RIGHT, data, groups="hospital")
    assert_same_cohort(cohort, expected)
    assert cohort.index.tolist() == list(range(5, N))
    assert schema.names == described.names
    assert_encodes_itself(cohort, schema)
    rows = encode(described, data)
    np.testing.assert_array_equal(rows.design[5:], expected.design)
    np.testing.assert_array_equal(rows.group[5:], expected.group)


def test_numbers_held_as_text_are_noted():
    _, schema = read("age", FRAME.astype({"age": str}))
    assert schema.notes == ("age holds numbers as text, and was read as numbers.",)


@pytest.mark.parametrize("bad", ["12,5", ".", "n/a", "<5", "1 200", "1_000", "unknown", "12 kg"])
@pytest.mark.parametrize("right", ["bmi", "log(bmi)", "I(bmi > 25)", "bmi:sex", "I(bmi == 25)"])
def test_spoilt_numbers_are_shown(bad, right):
    with pytest.raises(DataError, match=f'bmi has text that is not a number in 2 rows: "{bad}"'):
        read(right, with_values("bmi", [bad, bad]))


@pytest.mark.parametrize(
    "column",
    [
        with_values("ecog", ["."]).ecog,
        (FRAME.ecog + 0.5).astype(str).str.replace(".", ","),
        FRAME.bmi.astype(str) + " kg",
        FRAME.bmi.astype(str) + "%",
        with_values("bmi", ["n/a"]).bmi.astype(str).astype("category"),
    ],
)
def test_spoilt_numbers_never_become_a_factor(column):
    with pytest.raises(DataError, match=r"not a number.*write factor\(x\)"):
        read("x", FRAME.assign(x=column))


@pytest.mark.parametrize("labels", [["1", "2", "3a"], ["0", "1", "2+"], ["0-4", "5-9", "60+"]])
def test_codes_with_digits_are_a_factor(labels):
    _, schema = read("x", FRAME.assign(x=np.array(labels)[FRAME.ecog]))
    assert schema.factor_levels == {"x": tuple(labels)}


def test_factor_accepts_numbers_beside_words():
    data = FRAME.assign(x=np.array(["1", "2", "unknown"])[FRAME.ecog])
    assert read("factor(x)", data)[1].factor_levels == {"factor(x)": ("1", "2", "unknown")}


@pytest.mark.parametrize("labels", [["1.1", "1.10", "2"], [2**60, 2**60 + 1, 5]])
def test_different_codes_are_not_merged_as_numbers(labels):
    data = FRAME.assign(x=np.array(labels)[FRAME.ecog])
    with pytest.raises(DataError, match="different labels that are the same number"):
        read("factor(x)", data)


@pytest.mark.filterwarnings("ignore:.*no events in the level")
@pytest.mark.parametrize(
    ("column", "variants", "shown"),
    [
        ("sex", ["Male", "male "], '"Male", "male", "male "'),
        ("sex", ["mâle"], '"male", "mâle"'),
        ("hospital", ["h1", " H1"], '" H1", "H1", "h1"'),
    ],
)
def test_look_alike_labels_are_named(column, variants, shown):
    with pytest.warns(DataWarning, match=f"{column} has labels that look alike.*{shown}"):
        _, schema = read(data=with_values(column, variants * 4), groups="hospital")
    assert any(shown in note for note in schema.notes)


@pytest.mark.parametrize(
    "pattern", ["{}.", "{}; ", "**{}**", "<b>{}</b>", "'{}'", "\x1b[1m{}\x1b[0m"]
)
@pytest.mark.parametrize(("column", "label"), [("sex", "male"), ("hospital", "H1")])
def test_labels_with_stray_marks_are_named(column, label, pattern):
    with pytest.warns(DataWarning, match=f'{column} has .* stray marks: "{label}", '):
        read(data=with_values(column, [pattern.format(label)] * 8), groups="hospital")


def test_signs_are_no_stray_marks():
    assert read("x", FRAME.assign(x=np.array(["ER", "ER+", "ER-"])[FRAME.ecog]))[1].notes == ()


def test_a_code_for_missing_among_labels_is_warned_of():
    with pytest.warns(DataWarning, match='sex has "NA", which counts as a label'):
        read(data=with_values("sex", ["NA"] * 8))


def test_categories_keep_their_order_and_unused_ones_go():
    stage = pd.Categorical(FRAME.stage, ["0", "III", "I", "IV", "II"], ordered=True)
    hospital = pd.Categorical(FRAME.hospital, [f"H{i}" for i in range(9)])
    cohort, schema = read("stage", FRAME.assign(stage=stage, hospital=hospital), groups="hospital")
    assert schema.names == ("stage[T.I]", "stage[T.II]")
    np.testing.assert_array_equal(cohort.design[:, 0], FRAME.stage == "I")
    assert cohort.variables.stage.cat.categories.tolist() == ["III", "I", "II"]
    assert len(schema.group_labels) == 6


def test_levels_seen_only_in_dropped_rows_go():
    data = FRAME.assign(age=FRAME.age.where(FRAME.stage != "I"))
    assert read("age + stage", data)[1].factor_levels == {"stage": ("II", "III")}


def test_a_reference_that_r_would_not_choose_is_noted():
    _, schema = read("x", FRAME.assign(x=np.where(FRAME.sex == "male", "Yes", "no")))
    assert schema.factor_levels == {"x": ("Yes", "no")}
    assert 'R, in most locales, would take "no"' in schema.notes[0]


def test_the_frame_is_neither_changed_nor_shared():
    data = FRAME.assign(start=0.5, o=FRAME.bmi / 9, sex=FRAME.sex.astype("category"))
    data.index = np.arange(N) * 2
    before = data.copy(deep=True)
    cohort, _ = read("bmi + sex", data, "Surv(start, time, status)", offset="o", groups="age")
    pd.testing.assert_frame_equal(data, before)
    ours = [cohort.entry, cohort.exit, cohort.design, cohort.offset, cohort.group]
    ours += [cohort.index.to_numpy(), cohort.variables.bmi.to_numpy()]
    ours += [cohort.variables.sex.array.codes]
    theirs = [data[name].to_numpy() for name in ("start", "time", "bmi", "o", "age")]
    theirs += [data.index.to_numpy(), data.sex.array.codes]
    assert not any(np.shares_memory(a, b) for a in ours for b in theirs)
    assert cohort.design.flags.f_contiguous


@pytest.mark.parametrize(
    "subset",
    [
        "age >= 60 & sex == 'male'",
        "age >= 60 and not sex in ['female']",
        (FRAME.age >= 60) & (FRAME.sex == "male"),
        ((FRAME.age >= 60) & (FRAME.sex == "male")).iloc[::-1].astype("boolean"),
        ((FRAME.age >= 60) & (FRAME.sex == "male")).tolist(),
        pl.Series(((FRAME.age >= 60) & (FRAME.sex == "male")).tolist()),
        FRAME.index[(FRAME.age >= 60) & (FRAME.sex == "male")][::-1],
    ],
)
def test_forms_of_subset(subset):
    cohort, schema = read("age", subset=subset)
    assert cohort.index.equals(FRAME.query("age >= 60 and sex == 'male'").index)
    assert schema.n_dropped == 0


def test_rows_whose_condition_is_missing_are_outside_the_subset():
    cohort, schema = read("bmi", with_values("age", [np.nan]), subset="!(age < 0)")
    assert len(cohort.index) == N - 1
    assert schema.notes == ("The subset leaves out 1 row whose condition is missing.",)


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        (FRAME.status, "mask of 0 and 1"),
        ([1, 2, 500], "1 label not in the index of the data: 500"),
        ([True, False], "2 values, but the data have 120 rows"),
        ("age", "must be a condition"),
        ("age > 200", "selects no rows"),
        ("sex == 'Male'", 'selects no rows. sex is never "Male"'),
    ],
)
def test_impossible_subsets(subset, message):
    with pytest.raises(HazClustError, match=message):
        read(subset=subset)


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        (pd.concat([FRAME, FRAME.age], axis=1), DataError, '2 columns named "age"'),
        (FRAME.set_index("age"), FormulaError, "reset_index"),
        (FRAME.assign(age=[[1]] * N), DataError, "age holds lists"),
        (FRAME.assign(age=1j), DataError, "complex"),
        (pd.read_csv(io.StringIO(FRAME.to_csv(sep=";"))), FormulaError, "set sep="),
        (FRAME.to_numpy(), DataError, "must be a pandas or Polars frame"),
        ("cohort.csv", DataError, "got str"),
    ],
)
def test_unusable_data(data, error, message):
    with pytest.raises(error, match=message):
        read(data=data)
