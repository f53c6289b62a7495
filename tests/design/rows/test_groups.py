"""Groups, strata and offsets: in the formula and as keywords."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hazclust._storage.layouts import SCHEMA as SCHEMA_LAYOUT
from hazclust.exceptions import DataError, DataWarning, FormulaError
from tests.input_helpers import (
    N,
    assert_encodes_itself,
    assert_same_cohort,
    encode,
    read,
    simulated_frame,
    with_values,
)

FRAME = simulated_frame().set_axis(np.arange(N) * 3 + 7)
NUMBER = FRAME.hospital.str[1].astype(int).to_numpy()


@pytest.mark.parametrize(
    "groups",
    [
        "hospital",
        ["hospital"],
        FRAME.hospital,
        FRAME.hospital.sample(frac=1, random_state=0),
        FRAME[["hospital"]],
        FRAME.hospital.tolist(),
        FRAME.hospital.to_numpy(dtype="U2"),
        pd.Categorical(FRAME.hospital),
        pl.Series(FRAME.hospital.tolist()),
        NUMBER * 5,
        NUMBER + 2**60,
        NUMBER / 10,
        NUMBER[:, None],
        [("north", int(number)) for number in NUMBER],
        [datetime.date(2020, 1, 1 + number) for number in NUMBER],
        [int(number) if number < 3 else f"h{number}" for number in NUMBER],
        [str(number) if i % 2 else float(number) for i, number in enumerate(NUMBER)],
    ],
)
def test_forms_and_types_of_groups(groups):
    cohort, schema = read(data=FRAME, groups=groups)
    np.testing.assert_array_equal(cohort.group, NUMBER)
    if not isinstance(groups, list) or len(groups) > 1:
        np.testing.assert_array_equal(encode(schema, FRAME, groups=groups).group, NUMBER)


def test_group_labels_stay_whole_beside_a_gap():
    _, schema = read(data=with_values("h", [np.nan], FRAME.assign(h=NUMBER)), groups="h")
    pd.testing.assert_index_equal(schema.group_labels, pd.Index(list(range(6)), name="h"))


def test_no_groups():
    cohort, schema = read()
    assert (schema.group_name, schema.group_labels.tolist()) == (None, ["all"])
    assert not cohort.group.any()


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (FRAME.hospital.reset_index(drop=True), "cannot be aligned.*lacks 82 rows"),
        (FRAME.hospital.set_axis([0] * N), "cannot be aligned.*repeated"),
        (NUMBER[1:], "119 values, but the data have 120 rows"),
        (np.ones((N, 2)), "must be one column"),
    ],
)
def test_groups_are_never_paired_by_guess(groups, message):
    with pytest.raises(DataError, match=message):
        read(data=FRAME, groups=groups)


@pytest.mark.parametrize("count", [2, 3])
def test_very_few_groups_are_warned_of(count):
    with pytest.warns(DataWarning, match=f"h has only {count} groups"):
        read(data=FRAME.assign(h=NUMBER % count), groups="h")


def test_groups_of_one_or_without_events_are_ordinary():
    groups = np.where(FRAME.status == 0, -1, np.arange(N))
    cohort, schema = read(data=FRAME, groups=groups)
    np.testing.assert_array_equal(schema.group_labels[cohort.group], groups)
    assert schema.notes == ()


@pytest.mark.parametrize(
    ("right", "keywords"),
    [
        ("age + frailty(hospital)", {"groups": "hospital"}),
        ("age + (1 | hospital)", {"groups": "hospital"}),
        ("(1 | factor(hospital)) + age", {"groups": FRAME.hospital}),
        ("age + strata(sex)", {"strata": "sex"}),
        ("age + strata(sex)", {"strata": FRAME.sex.tolist()}),
        ("age + strata(sex, stage)", {"strata": ["sex", "stage"]}),
        ("age + strata(sex) + strata(stage)", {"strata": FRAME[["sex", "stage"]]}),
        ("age + strata(bmi > 25)", {"strata": FRAME.bmi > 25}),
        ("age + strata(bmi > 25)", {"strata": "bmi > 25"}),
        ("age + offset(bmi)", {"offset": "bmi"}),
        ("age + offset(log(bmi))", {"offset": "log(bmi)"}),
        ("age + offset(log(bmi))", {"offset": np.log(FRAME.bmi)}),
        ("age + offset(bmi) + offset(ecog)", {"offset": (FRAME.bmi + FRAME.ecog).to_numpy()}),
    ],
)
def test_special_terms_equal_their_keywords(right, keywords):
    written, given = read(right, FRAME), read("age", FRAME, **keywords)
    assert_same_cohort(written[0], given[0])
    assert_encodes_itself(*written)
    assert_encodes_itself(*given)


def test_strata_are_labelled():
    cohort, schema = read("age + strata(sex, ecog)", FRAME)
    assert schema.strata_name == "sex, ecog"
    expected = "sex=" + FRAME.sex + ", ecog=" + FRAME.ecog.astype(str)
    assert [schema.stratum_labels[code] for code in cohort.stratum] == expected.tolist()
    assert schema.categorical_variables == ("sex", "ecog")


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("age:strata(sex)", ("age:strata(sex)[female]", "age:strata(sex)[male]")),
        ("age * strata(sex)", ("age", "age:strata(sex)[T.male]")),
    ],
)
def test_a_slope_for_each_stratum(right, names):
    cohort, schema = read(right, FRAME)
    assert (schema.names, schema.stratum_labels) == (names, ("female", "male"))
    np.testing.assert_array_equal(cohort.design[:, 1], FRAME.age * (FRAME.sex == "male"))
    assert_encodes_itself(cohort, schema)
    assert encode(schema, {"age": 50}, strata="male").design[0, 1] == 50


@pytest.mark.parametrize("strata", ["stage", "stage, sex"])
def test_strata_without_events_keep_their_rows(strata):
    barren = FRAME.stage == "II"
    data, right = FRAME.assign(status=FRAME.status * ~barren), f"age + strata({strata})"
    cohort, schema = read(right, data)
    assert len(cohort.exit) == len(FRAME)
    assert schema.n_dropped == 0
    assert f"({barren.sum()} rows). The hazard there is estimated as zero" in " ".join(schema.notes)
    rows = encode(SCHEMA_LAYOUT.read(SCHEMA_LAYOUT.write(schema)), data)
    assert rows.complete.all()
    np.testing.assert_array_equal(rows.stratum, cohort.stratum)


@pytest.mark.parametrize(
    ("change", "keywords"),
    [
        ({"age": np.nan}, {}),
        ({"bmi": np.nan}, {"subset": "bmi > 0"}),
        ({"time": 0}, {"zero_times": "drop"}),
    ],
)
def test_groups_that_are_lost_are_named(change, keywords):
    data = FRAME.assign(**{name: FRAME[name].mask(NUMBER == 2, v) for name, v in change.items()})
    _, schema = read("age", data, groups="hospital", **keywords)
    assert 'Dropping rows left out 1 whole group of hospital: "H2".' in schema.notes


def test_groups_outside_the_subset_are_not_lost():
    assert read("age", FRAME, groups="hospital", subset="hospital != 'H2'")[1].notes == ()


@pytest.mark.parametrize("right", ["age", "sex", "age + strata(sex)"])
def test_without_a_frailty_any_groups_will_do(right):
    assert read(right, FRAME, groups="sex", has_frailty=False)[1].notes == ()


@pytest.mark.parametrize(
    ("right", "keywords", "message"),
    [
        ("age + frailty(hospital / stage)", {}, "two grouping levels"),
        ("age + frailty(stage)", {"groups": "hospital"}, "two grouping levels"),
        ("age", {"groups": ["hospital", "stage"]}, "within="),
        ("age + (age | hospital)", {}, "no random slopes"),
        ("age + (1 + age || hospital)", {}, "no random slopes"),
        ("age * frailty(hospital)", {}, "no random slopes"),
        ("age + offset(bmi)", {"offset": "bmi"}, "Give it once"),
        ("age + strata(sex)", {"strata": "stage"}, "different strata"),
        ("age + strata(sex, na.group = TRUE)", {}, r"Write strata\(a, b\)"),
        ("age + I(2 * offset(bmi))", {}, "a term of its own"),
        ("age", {"strata": "ecog + bmi"}, "give a list"),
        ("age + tt(age)", {}, "write tvc"),
        ("pspline(age)", {}, r"ns\(age, df=4\)"),
        ("age", {"groups": "hosptal"}, 'no column "hosptal". Did you mean "hospital"'),
        ("age", {"strata": "Sex"}, 'Did you mean "sex"'),
    ],
)
def test_models_that_are_not_offered_are_explained(right, keywords, message):
    with pytest.raises(FormulaError, match=message):
        read(right, FRAME, **keywords)
