"""Formulas as they are written for coxph, coxme, frailtyEM and rms."""

import re

import numpy as np
import pandas as pd
import pytest

from hazclust.exceptions import DataError, FormulaError
from tests.input_helpers import assert_encodes_itself, assert_same_cohort, read, simulated_frame

FRAME = simulated_frame()
DAY = pd.Timestamp("2019-12-01") + pd.to_timedelta(FRAME.time, unit="D")


@pytest.mark.parametrize(
    ("theirs", "plain"),
    [
        ("age + strat(sex)", "age + strata(sex)"),
        ("age * rms::strat(sex)", "age * strata(sex)"),
        ("age + survival::strata(sex, shortlabel = TRUE)", "age + strata(sex)"),
        ("age + survival:::cluster(hospital)", "age + frailty(hospital)"),
        ("age + (1 | as.factor(hospital))", "age + frailty(hospital)"),
        ("asis(age) + catg(ecog, c(2, 1, 0))", "age + factor(ecog, 2:0)"),
        ("bmi + frailty(as.numeric(age))", "bmi + frailty(age)"),
        ("scale(age)[, 1] + c(scale(bmi))", "scale(age) + scale(bmi)"),
        ("as.vector(scale(age)) + logb(bmi, 2)", "scale(age) + log2(bmi)"),
        ("ns(age, 3, knots = NULL) + cut(bmi, 3, labels = NULL)", "ns(age, 3) + cut(bmi, 3)"),
        ("dplyr::if_else(age > 60, 1, 0)", "ifelse(age > 60, 1, 0)"),
        ("I(age - np.nanmean(age)) + np.fmin(bmi, 25)", "I(age - mean(age)) + pmin(bmi, 25)"),
        ("I(age / np.var(age))", "I(age / np.std(age)^2)"),
    ],
)
def test_other_names_for_the_same_model(theirs, plain):
    cohort, schema = read(theirs, outcome="survival::Surv(time, status == 1)")
    assert_same_cohort(cohort, read(plain)[0])
    assert_encodes_itself(cohort, schema)


@pytest.mark.parametrize(
    ("theirs", "instead"),
    [
        ("nsx(age, 3)", "ns(age, df=3)"),
        ("rstpm2::nsx(log(age), knots = c(4, 4.2))", "ns(log(age), knots=c(4, 4.2))"),
        ("pspline(age, df = 2.8)", "ns(age, df=3)"),
        ("pspline(age, df = 0)", "ns(age, df=4)"),
        ("s(bmi)", "ns(bmi, df=4)"),
        ("nsk(age, df = 3)", "rcs(age, 4)"),
        ("rcs(age, nk = 3)", "rcs(age, 3)"),
        ("scored(ecog)", "factor(ecog)"),
        (
            "cut2(age, g = 3)",
            "cut(age, quantile(age, seq(0, 1, length.out=4)), include.lowest=TRUE)",
        ),
        ("max(age, 60)", "pmax(age, 60)"),
        ("factor(sex, exclude = NULL)", 'ifelse(is.na(sex), "unknown", sex)'),
        ("addNA(sex)", 'ifelse(is.na(sex), "unknown", sex)'),
    ],
)
def test_a_refusal_gives_a_call_that_works(theirs, instead):
    with pytest.raises(FormulaError, match=re.escape(instead)):
        read(theirs)
    assert read(instead)[1].names


def test_the_advice_for_tt_is_tvc():
    with pytest.raises(FormulaError, match=r"tvc\(age, cuts="):
        read("tt(age)")


def test_pmin_keeps_the_survivors():
    data = FRAME.assign(death=DAY.where(FRAME.status == 1), end=DAY, start=DAY.min(), never=np.nan)
    cohort, _ = read("age", data, "Surv(pmin(death, end, never, na.rm=TRUE) - start + 1, status)")
    np.testing.assert_array_equal(cohort.exit, FRAME.time - FRAME.time.min() + 1)


@pytest.mark.parametrize(
    ("spelling", "pattern"),
    [
        *[(pattern, pattern) for pattern in ("%d/%m/%Y", "%m/%d/%y", "%d%b%Y", "%Y%m%d", "%d%m%Y")],
        ("%d.%m.%Y 14:30", "%d.%m.%Y"),
        ("%Y-%m-%d 14:30:00", "%F %T"),
    ],
)
def test_dates_in_any_format(spelling, pattern):
    data = FRAME.assign(day=DAY.dt.strftime(spelling))
    cohort, schema = read(f"I(as.Date(day, format='{pattern}') - as.Date('2019-12-01'))", data)
    np.testing.assert_array_equal(cohort.design[:, 0], FRAME.time)
    assert_encodes_itself(cohort, schema)


def test_parts_of_a_date():
    cohort, _ = read("year(day) + lubridate::month(day)", FRAME.assign(day=DAY))
    np.testing.assert_array_equal(cohort.design.T, [DAY.dt.year, DAY.dt.month])


@pytest.mark.parametrize(
    ("pattern", "error", "message"),
    [
        ("%d/%m/%Y", DataError, 'in 1 row: "30/02/2020"'),
        ("%d/%m/%y", DataError, "in 120 rows"),
        ("%m/%Y", FormulaError, "a year, a month and a day"),
        ("%d/%M/%Y", FormulaError, "a year, a month and a day"),
    ],
)
def test_dates_that_do_not_fit_the_format(pattern, error, message):
    data = FRAME.assign(day=["30/02/2020", *DAY.dt.strftime("%d/%m/%Y")[1:]])
    with pytest.raises(error, match=message):
        read(f"as.Date(day, '{pattern}')", data)
