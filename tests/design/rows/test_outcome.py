import re

import numpy as np
import pandas as pd
import pytest

from hazclust.exceptions import DataError, DataWarning, FormulaError, HazClustError
from tests.input_helpers import N, assert_same_cohort, read, simulated_frame, with_values

FRAME = simulated_frame()
DIED = FRAME.status == 1
WORDS = np.where(DIED, "dead", "alive")


@pytest.mark.parametrize(
    ("status", "expression", "definition"),
    [
        (FRAME.status, "status", "status = 1"),
        (FRAME.status.astype(float), "status", "status = 1"),
        (FRAME.status.astype(str), "status", "status = 1"),
        (FRAME.status.astype("category"), "status", "status = 1"),
        (DIED, "status", "status = True"),
        (DIED.astype("boolean"), "status", "status = True"),
        (DIED.astype(object), "status", "status = True"),
        ([True if died else 0 for died in DIED], "status", "status = True"),
        (DIED.astype("category"), "status", "status = True"),
        (np.where(DIED, "TRUE", "FALSE"), "status", "status = True"),
        (FRAME.status + 1, "status", "status = 2"),
        (FRAME.status + 1, "status == 2", "status == 2"),
        (FRAME.status + 1, "status - 1", "status - 1 = 1"),
        (WORDS, 'status == "dead"', 'status == "dead"'),
        (pd.Categorical(WORDS), "status != 'alive'", "status != 'alive'"),
        (~DIED, "!status", "!status"),
    ],
)
def test_every_coding_of_status_gives_the_same_events(status, expression, definition):
    cohort, schema = read(data=FRAME.assign(status=status), outcome=f"Surv(time, {expression})")
    np.testing.assert_array_equal(cohort.event, DIED)
    assert schema.event_definition == definition


@pytest.mark.parametrize("code", [1, 2, True])
def test_one_status_for_all_means_all_events(code):
    assert read(data=FRAME.assign(status=code))[0].event.all()


def test_no_status_means_all_events():
    cohort, schema = read(outcome="Surv(time)")
    assert cohort.event.all()
    assert schema.event_definition == "every row"


@pytest.mark.parametrize(
    ("status", "message"),
    [
        (FRAME.ecog, r"values 0 \(41 rows\), 1 \(51 rows\), 2 \(28 rows\)"),
        (WORDS, r'values "alive" \(49 rows\), "dead" \(71 rows\)'),
        (np.where(DIED, "Expired", "Discharged"), r'"Discharged" \(49 rows\), "Expired" \(71'),
        (FRAME.status * 2, r"values 0 \(49 rows\), 2 \(71 rows\)"),
        (FRAME.status - 0.5, r"values -0.5 \(49 rows\), 0.5 "),
        (FRAME.time + 1, "If status is a time"),
    ],
)
def test_unclear_status_shows_its_values_and_guesses_none(status, message):
    with pytest.raises(DataError, match=message) as caught:
        read(data=FRAME.assign(status=status))
    assert re.findall(r"== (\S+)", str(caught.value)) == ["value)."]


def test_a_spoilt_status_shows_the_value():
    with pytest.raises(DataError, match=r'not a number in 1 row: "\."'):
        read(data=with_values("status", ["."]))


def test_a_status_named_for_censoring_is_warned_of():
    data = FRAME.assign(CNSR=1 - FRAME.status)
    with pytest.warns(DataWarning, match="CNSR = 1 was read as the event"):
        read(data=data, outcome="Surv(time, CNSR)")
    np.testing.assert_array_equal(read(data=data, outcome="Surv(time, CNSR == 0)")[0].event, DIED)


@pytest.mark.parametrize("status", [FRAME.status, FRAME.status + 1, FRAME.ecog, DIED, WORDS])
@pytest.mark.parametrize(
    "arguments", ["status, time", "0 * age, status, time", "status, age, time"]
)
def test_swapped_time_and_status(status, arguments):
    with pytest.raises(DataError, match="status and time seem to be swapped"):
        read("bmi", FRAME.assign(status=status), f"Surv({arguments})")


def test_swapped_entry_and_exit():
    with pytest.raises(DataError, match="seem to be swapped"):
        read(outcome="Surv(age + time, age, status)")


def test_ones_stay_censored_when_every_two_is_dropped():
    data = FRAME.assign(status=FRAME.status + 1, bmi=FRAME.bmi.where(~DIED))
    with pytest.raises(DataError, match=r"no events \(status = 2\)"):
        read("bmi", data)
    with pytest.raises(DataError, match=r"no events \(status = 2\)"):
        read("age", data, subset="status == 1")


def test_a_subset_can_remove_a_competing_event_but_not_the_censored():
    data = FRAME.assign(status=FRAME.ecog)
    cohort, _ = read(data=data, subset="status != 2")
    np.testing.assert_array_equal(cohort.event, data.status[data.status != 2] == 1)
    with pytest.raises(DataError, match="not clear which is the event"):
        read(data=data, subset="status != 0")


@pytest.mark.parametrize(
    ("data", "expression"),
    [
        (with_values("status", [np.nan], FRAME.assign(status=FRAME.status + 1)), "status == 2"),
        (with_values("status", [None], FRAME.assign(status=WORDS)), 'status == "dead"'),
        (with_values("status", [" "], FRAME.assign(status=WORDS)), 'status != "alive"'),
    ],
)
def test_missing_status_in_a_comparison_is_missing(data, expression):
    cohort, schema = read(data=data, outcome=f"Surv(time, {expression})")
    assert cohort.index.tolist() == list(range(1, N))
    assert schema.n_dropped == 1


def test_misspelt_event_shows_the_real_values():
    with pytest.raises(DataError, match=r'no events.*never "Dead".*"alive", "dead"'):
        read(data=FRAME.assign(status=WORDS), outcome='Surv(time, status == "Dead")')


def test_look_alike_status_is_warned_of():
    data = with_values("status", ["Dead"], FRAME.assign(status=WORDS))
    with pytest.warns(DataWarning, match='"Dead", "dead"'):
        read(data=data, outcome='Surv(time, status == "dead")')


def test_zero_times_move_to_half_the_smallest_positive_time():
    with pytest.warns(DataWarning, match="time is 0 in 2 rows and was set to 0.5, half"):
        cohort, schema = read(data=with_values("time", [0, 0, 1]))
    assert cohort.exit[:3].tolist() == [0.5, 0.5, 1]
    assert schema.notes == (
        "time is 0 in 2 rows and was set to 0.5, half the smallest positive time.",
    )


def test_other_rules_for_zero_times():
    data = with_values("time", [0, 0])
    cohort, schema = read(data=data, zero_times=0.25)
    assert cohort.exit[:2].tolist() == [0.25, 0.25]
    assert "set to 0.25" in schema.notes[0]
    cohort, schema = read(data=data, zero_times="drop")
    assert_same_cohort(cohort, read(data=data.iloc[2:])[0])
    assert (schema.n_dropped, schema.notes) == (2, ("Dropped 2 rows where time is 0.",))
    with pytest.raises(DataError, match=r"time is 0 in 2 rows \(the first at index 0\)"):
        read(data=data, zero_times="raise")


@pytest.mark.parametrize("rule", ["halve", 0, -1, np.nan, np.inf, True, None])
def test_impossible_rule_for_zero_times(rule):
    with pytest.raises(HazClustError, match="zero_times must be"):
        read(zero_times=rule)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (with_values("time", [5, -3]), r"time is negative in 1 row \(at index 1\): -3"),
        (with_values("time", [np.inf]), "time is infinite in 1 row"),
        (with_values("time", ["12,5"]), 'time has text that is not a number in 1 row: "12,5"'),
        (FRAME.assign(time=0), "time is 0 in all 120 rows"),
        (FRAME.assign(time=DIED), "True and False, not times"),
        (FRAME.assign(time=pd.Timestamp("2020-01-01")), r"dates.*Surv\(end - start"),
        (FRAME.assign(status=0), r"no events \(status = 1\) in the 120 rows"),
        (FRAME.iloc[:0], "no rows"),
    ],
)
def test_impossible_outcomes(data, message):
    with pytest.raises(DataError, match=message):
        read(data=data)


@pytest.mark.parametrize(
    "outcome",
    [
        "Surv(start, time, status)",
        "Surv(event = status, time2 = time, time = start)",
        'survival::Surv(start, time, status, type = "counting")',
    ],
)
def test_entry_times(outcome):
    cohort, _ = read(data=FRAME.assign(start=FRAME.ecog / 2), outcome=outcome)
    np.testing.assert_array_equal(cohort.entry, FRAME.ecog / 2)
    np.testing.assert_array_equal(cohort.exit, FRAME.time)


@pytest.mark.parametrize(
    ("start", "message"),
    [(9, "not after .* 1 row .*entry 9, exit 7"), (-1, "start is negative")],
)
def test_impossible_entry(start, message):
    data = with_values("start", [start], with_values("time", [7]).assign(start=0))
    with pytest.raises(DataError, match=message):
        read(data=data, outcome="Surv(start, time, status)")


def test_entry_at_zero_follows_the_rule_for_zero_times():
    data = with_values("time", [0]).assign(start=0)
    cohort, _ = read(data=data, outcome="Surv(start, time, status)", zero_times=0.1)
    assert (cohort.entry[0], cohort.exit[0]) == (0, 0.1)


@pytest.mark.parametrize("error", [0.1 + 0.2 - 0.3, 0.3 - 0.2 - 0.1, 2.3e-13, 1e-300])
@pytest.mark.parametrize("unit", [1, 1 / 365.25, 86_400])
@pytest.mark.parametrize("outcome", ["Surv(time, status)", "Surv(0 * age, time, status)"])
def test_a_time_that_is_zero_but_for_rounding(error, unit, outcome):
    data = with_values("time", [error, 0, error])
    data = data.assign(time=data.time * unit)
    cohort, schema = read(data=data, outcome=outcome, zero_times="drop")
    assert cohort.index.tolist() == list(range(3, N))
    assert "zero but for rounding" in schema.notes[0]
    with pytest.raises(DataError, match="time is 0 in 3 rows"):
        read(data=data, outcome=outcome, zero_times="raise")


@pytest.mark.parametrize("shape", [0.1, 0.2, 0.5])
def test_true_times_may_be_tiny(shape):
    for seed in range(20):
        time = np.random.default_rng(seed).weibull(shape, N)
        np.testing.assert_array_equal(read(data=FRAME.assign(time=time))[0].exit, time)


def test_one_huge_time_does_not_make_the_others_zero():
    assert read(data=with_values("time", [1e18]))[1].notes == ()


@pytest.mark.parametrize("error", [0, 1.5e-14, -1.5e-14, 2.3e-13, -3e-6])
def test_rows_that_leave_on_entry_follow_the_rule_for_zero_times(error):
    data = with_values("time", [0, 0, 1])
    data = data.assign(out=data.age + data.time / 365.25 + error * (data.time == 0))

    def follow_up(rule):
        cohort, _ = read("bmi", data, "Surv(age, out, status)", zero_times=rule)
        np.testing.assert_array_equal(cohort.entry, data.age[cohort.index])
        return (cohort.exit - cohort.entry) * 365.25

    with pytest.warns(DataWarning, match="out equals the entry time age in 2 rows"):
        np.testing.assert_allclose(follow_up("half"), [0.5, 0.5, *data.time[2:]])
    np.testing.assert_allclose(follow_up(0.1 / 365.25), [0.1, 0.1, *data.time[2:]])
    np.testing.assert_allclose(follow_up("drop"), data.time[2:])
    with pytest.raises(DataError, match="out equals the entry time age in 2 rows"):
        follow_up("raise")
    with pytest.raises(DataError, match="too little to add"):
        follow_up(1e-20)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": FRAME.time.where(DIED)}, "0 of 49 had the event, against 71 of 71"),
        ({"age": FRAME.age.mask(DIED & (FRAME.ecog > 0))}, r"\(age: \d+\) differ in outcome"),
        ({"status": FRAME.status.where(DIED)}, "no row that is left is censored"),
        ({"age": FRAME.age.where(FRAME.time > 70), "status": 1}, "rate of events"),
    ],
)
def test_dropped_rows_that_differ_in_outcome(change, message):
    with pytest.warns(DataWarning, match=message):
        read(data=FRAME.assign(**change))


@pytest.mark.parametrize("share", [0.02, 0.1, 0.5])
def test_rows_dropped_at_random_draw_no_warning(share):
    for seed in range(20):
        gaps = np.random.default_rng(seed + 1).random(N) < share
        assert read(data=FRAME.assign(age=FRAME.age.mask(gaps)))[1].n_dropped == gaps.sum()


START = pd.Timestamp("2019-03-01") + pd.to_timedelta(FRAME.age, unit="D")
DURATION = pd.to_timedelta(FRAME.time, unit="D")


@pytest.mark.parametrize("dtype", ["timedelta64[ns]", "timedelta64[s]", object])
def test_durations_count_days(dtype):
    cohort, _ = read(data=FRAME.assign(time=DURATION.astype(dtype)))
    np.testing.assert_array_equal(cohort.exit, FRAME.time)


@pytest.mark.parametrize(
    "time",
    ["end - start", "as.numeric(as.Date(end) - as.Date(start))", "difftime(end, start)"],
)
@pytest.mark.parametrize(
    "store",
    [
        lambda dates: dates,
        lambda dates: dates.dt.date,
        lambda dates: dates.dt.tz_localize("Asia/Tokyo"),
        lambda dates: dates.dt.strftime("%Y-%m-%d"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the day in UTC")
def test_differences_of_dates_count_days(time, store):
    data = FRAME.assign(start=store(START), end=store(START + DURATION).where(FRAME.index > 0))
    cohort, _ = read(data=data, outcome=f"Surv({time}, status)")
    np.testing.assert_array_equal(cohort.exit, FRAME.time[1:])


@pytest.mark.parametrize("bad", ["2020-02-30", "2020-13-01", "31/01/2020", "unknown", "20200131"])
@pytest.mark.parametrize("time", ["end - start", "as.Date(end) - start"])
def test_one_bad_date_is_named(bad, time):
    data = FRAME.assign(start=START, end=(START + DURATION).dt.strftime("%Y-%m-%d"))
    with pytest.raises(DataError, match=f'not a date.* in 1 row: "{bad}"\\.'):
        read(data=with_values("end", [bad], data), outcome=f"Surv({time}, status)")


def test_ambiguous_dates_are_not_guessed():
    data = FRAME.assign(start="01/02/2020", end="03/04/2020")
    with pytest.raises(DataError, match=r'"03/04/2020".*to_datetime'):
        read(data=data, outcome="Surv(end - start, status)")


@pytest.mark.parametrize(
    "outcome", ["Surv(time = time, event = status)", "Surv(event = status, time)"]
)
def test_named_arguments_of_surv(outcome):
    assert_same_cohort(read(outcome=outcome)[0], read()[0])


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        ('Surv(time, age, type = "interval2")', "right-censored"),
        ('Surv(time, status, type = "left")', "right-censored"),
        ("Surv(time, status, origin = 3)", "cannot take origin="),
        ("Surv()", "has no time"),
        ("time", r"A formula has Surv\(time, status\)"),
        ("", "Put the outcome first"),
        ('Surv("time", "status")', "without quotes"),
    ],
)
def test_unsupported_outcomes(outcome, message):
    with pytest.raises(FormulaError, match=message):
        read(outcome=outcome)
