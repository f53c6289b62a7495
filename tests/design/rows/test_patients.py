import numpy as np
import pandas as pd
import pytest

from hazclust.design.rows.splitting import split_follow_up
from hazclust.exceptions import DataError, DataWarning, FormulaError
from tests.design.follow_up import CHAINED, COUNTING, UNRELATED, split_at_random
from tests.input_helpers import N, encode, read, read_arrays, read_quietly, simulated_frame
from tests.real_data import rdatasets

WHOLE = simulated_frame().assign(entry=0.0, id=[f"secret{i}" for i in range(N)])
SPLIT = split_follow_up(WHOLE, "time", "status", [1, 100, 200], "entry").drop(columns="period")


def read_rows(data, right="age + sex", **keywords):
    return read(right, data, COUNTING, **{"id": "id", **keywords})


def with_rows(*rows):
    """The cohort and one more patient, with rows of (entry, time, status)."""
    own = pd.DataFrame(rows, columns=["entry", "time", "status"])
    own = own.assign(**WHOLE.drop(columns=own.columns).iloc[0].to_dict()).assign(id="new")
    return pd.concat([WHOLE, own], ignore_index=True)


def test_patients_are_numbered_by_where_their_earliest_rows_stand():
    data = SPLIT.sample(frac=1, random_state=0)
    cohort, schema = read_rows(data)
    order = data.id[data.entry == 0].to_numpy()
    np.testing.assert_array_equal(order[cohort.patient], data.id)
    assert (schema.id_name, schema.notes) == ("id", ())
    assert read()[0].patient is None


def test_ids_of_any_kind():
    codes = pd.factorize(SPLIT.id)[0]
    mixed = [[code, float(code), str(code)][row % 3] for row, code in enumerate(codes)]
    dates, pairs = pd.to_datetime(codes, unit="D"), [("a", code) for code in codes]
    for id in (codes, codes + 2**60, mixed, dates, pairs, SPLIT.id.astype("category")[::-1]):
        np.testing.assert_array_equal(read_rows(SPLIT, id=id)[0].patient, codes)
    for id, exog in ((codes, ["age"]), ("id", ["age", "id"])):
        cohort, schema = read_arrays(SPLIT[["entry", "time", "status"]], SPLIT[exog], id=id)
        np.testing.assert_array_equal(cohort.patient, codes)
        assert schema.names == ("age",)
        assert encode(schema, SPLIT[["age"]]).complete.all()
    with pytest.raises(FormulaError, match="id has 2 columns"):
        read_rows(SPLIT, id=["id", "hospital"])


@pytest.mark.parametrize("id", ["id", SPLIT.id.to_numpy()])
def test_the_dot_and_new_rows_do_without_the_id(id):
    schema = read_rows(SPLIT, ".", id=id, groups="hospital")[1]
    assert list(schema.terms) == ["age", "bmi", "sex", "stage", "ecog"]
    assert encode(schema, WHOLE.drop(columns="id")).complete.all()


def test_dropped_rows_are_counted_and_no_patient_is_named():
    data = SPLIT.assign(
        id=SPLIT.id.mask(SPLIT.index == 0, " "), age=SPLIT.age.mask(SPLIT.index == 1)
    )
    schema = read_rows(data)[1]
    assert "id: 1" in schema.notes[0]
    assert "cost 1 patient part of their follow-up" in schema.notes[1]
    assert "secret" not in repr(schema) + repr(schema.encoding)
    with pytest.raises(DataError, match="id is missing in every row"):
        read_rows(SPLIT.assign(id=None))


@pytest.mark.parametrize(
    "right",
    [
        "ns(age, 3) + bs(bmi, 5)",
        "rcs(age, 4) + poly(bmi, 2)",
        "scale(age) + I(bmi > median(bmi)) + I(ecog - mean(ecog))",
        "cut(age, quantile(age), include.lowest=TRUE) + tvc(scale(bmi), 100)",
    ],
)
def test_splitting_changes_nothing_but_the_number_of_rows(right):
    rng = np.random.default_rng(0)
    whole = WHOLE.assign(
        time=WHOLE.time.mask(WHOLE.index < 2, 0), bmi=WHOLE.bmi.mask(WHOLE.index == 9)
    )
    data = split_at_random(split_at_random(whole, rng), rng)
    data = split_follow_up(data, "time", "status", [1e-13, 0.5, 50], "entry")
    keywords = {"outcome": COUNTING, "subset": "age > quantile(age, 0.1)"}
    one, expected = read_quietly(right, whole, **keywords, id="id")
    many, schema = read_quietly(right, data, **keywords, id="id")
    assert (
        schema.encoding == expected.encoding == read_quietly(right, whole, **keywords)[1].encoding
    )
    order = np.argsort(pd.Index(whole.id).get_indexer(data.id[many.index[many.first_rows]]))
    np.testing.assert_array_equal(many.design[many.first_rows][order], one.design)
    np.testing.assert_allclose(np.bincount(many.patient, many.exit - many.entry)[order], one.exit)


def test_gaps_recurrent_events_and_changing_strata():
    data = with_rows((0, 5, 1), (5, 9, 1), (20, 30, 0))
    data.loc[N + 1, ["sex", "age"]] = ["male" if data.sex[N] == "female" else "female", 99]
    with pytest.warns(DataWarning, match="more than one event in 1 patient"):
        cohort, schema = read_rows(data, "age + strata(sex)")
    assert (cohort.patient[N:].tolist(), len(schema.notes)) == ([N] * 3, 1)


@pytest.mark.parametrize("entry", [0.3, float(np.float32(0.3)) - 3e-8, 0.3 + 1e-15])
def test_rounding_at_a_join(entry):
    cohort, schema = read_rows(with_rows((0, 0.1 + 0.2, 0), (entry, 9, 1)))
    assert cohort.entry[-1] == cohort.exit[-2]
    assert "but for rounding" in schema.notes[0]


def test_errors_name_the_patients():
    with pytest.raises(DataError, match=r'1 patient \(id "new"\) overlap.*\(0, 9\] and \(8, 12\]'):
        read_rows(with_rows((8, 12, 1), (0, 9, 0)))
    with pytest.raises(DataError, match=r'"new"\) overlap: without entry times.*groups="id"'):
        read("age", with_rows((0, 9, 0), (0, 9, 0)), id="id")
    moved = with_rows((0, 9, 0), (9, 12, 1))
    moved.loc[N + 1, "hospital"] = "far"
    with pytest.raises(DataError, match=r'"new"\) are in more than one group of hospital.*"far"'):
        read_rows(moved, groups="hospital")


def test_rows_without_follow_up_among_a_patients_others():
    cohort, schema = read_rows(with_rows((0, 0, 0), (0, 9, 1)))
    assert len(cohort.exit) == N + 1
    assert "neither follow-up nor an event" in schema.notes[0]
    with pytest.warns(DataWarning, match="half the smallest"):
        assert read_rows(with_rows((0, 9, 0), (9, 9, 1)))[0].exit[-1] == 9 + WHOLE.time.min() / 2
    with pytest.raises(DataError, match=r'"new"\), a row without follow-up has no room'):
        read_rows(with_rows((0, 9, 1), (9, 9, 1), (9, 20, 0)))


def test_selective_loss_counts_patients():
    fine = split_follow_up(WHOLE, "time", "status", range(0, 400, 10), "entry")
    early = fine.assign(age=fine.age.mask((fine.entry < 30) & (fine.index % 2 == 0)))
    assert len(read_rows(early)[1].notes) == 2
    with pytest.warns(DataWarning, match=r"they hold \d+% of the events"):
        read_rows(fine.assign(age=fine.age.mask((fine.status == 1) & (fine.bmi > 26))))
    dead = WHOLE.id[WHOLE.status == 1][:50]
    with pytest.warns(DataWarning, match="50 of 50 had the event"):
        read_rows(fine.assign(age=fine.age.mask(fine.id.isin(dead))))


@pytest.mark.filterwarnings("ignore:There is more than one event")
@pytest.mark.parametrize("kind", CHAINED)
def test_chained_rows_ask_for_an_id(kind):
    data = CHAINED[kind](400, np.random.default_rng(1)).sample(frac=1, random_state=0)
    with pytest.warns(DataWarning, match="without id= each row counts as a patient"):
        read_rows(data, "sex + stage", id=None, groups="hospital")
    for id in ("id", range(len(data))):
        notes = read_rows(data, "sex + stage", id=id, groups="hospital")[1].notes
        assert len(notes) == (kind == "recurrent events" and id == "id")


@pytest.mark.parametrize(
    ("name", "outcome", "right"),
    [
        ("cgd", "Surv(tstart, tstop, status)", "treat"),
        ("heart", "Surv(start, stop, event)", "age + transplant"),
        ("bladder2", "Surv(start, stop, event)", "rx + number + size"),
    ],
)
@pytest.mark.filterwarnings("ignore:There is more than one event")
def test_real_chained_rows(name, outcome, right):
    data = rdatasets.data("survival", name)
    with pytest.warns(DataWarning, match="without id="):
        read(right, data, outcome)
    assert read(right, data, outcome, id="id")[0].patient.max() + 1 == data.id.nunique()


@pytest.mark.parametrize("kind", UNRELATED)
@pytest.mark.parametrize("n", [100, 1_000, 25_000])
def test_ordinary_delayed_entry_draws_no_warning(kind, n):
    data = UNRELATED[kind](n, np.random.default_rng(2))
    assert read_rows(data, "sex", id=None)[1].notes == ()
    assert read_rows(data, "sex + stage", id=None, groups="hospital")[1].notes == ()
