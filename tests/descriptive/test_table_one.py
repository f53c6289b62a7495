import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.helpers import model_of


def test_a_column_worked_by_hand(result):
    extra = pd.DataFrame(
        {
            "score": pd.Series([2, 4, 4, 5, 10]),
            "cost": pd.Series([100, 1250.4, 2400.8]),
            "smoker": pd.Series(["yes", "no", "no"]),
            "sampled": pd.Series(["once"]),
        }
    ).reindex(range(600))
    text = result.cluster_profile(extra, formatted=True)["all"]
    expected = {
        "patients, n": "600",
        "score, mean (SD)": "5.00 (3.00)",
        "score, median [Q1, Q3]": "4.00 [4.00, 5.00]",
        "score = missing, n": "595",
        "cost, mean (SD)": "1250 (1150)",
        "cost, median [Q1, Q3]": "1250 [675, 1826]",
        "smoker = no, n (%)": "2 (66.7)",
        "smoker = yes, n (%)": "1 (33.3)",
        "smoker = missing, n": "597",
        "sampled = once, n (%)": "1 (100.0)",
    }
    assert text[list(expected)].to_dict() == expected
    assert "age = missing, n" not in text


def test_each_cluster_is_described_by_its_own_rows(cohort):
    data = cohort.assign(entry=cohort["time"] * (cohort.index % 3) / 4)
    result = model_of(data, "Surv(entry, time, status) ~ age + gender").fit(3)
    numbers, text = result.cluster_profile(), result.cluster_profile(formatted=True)
    for heading, rows in [*data.groupby(result.clusters), ("all", data)]:
        column = numbers[heading].to_dict()
        for name, values in (("age", rows["age"]), ("follow-up", rows["time"] - rows["entry"])):
            assert_allclose(
                [column[name, "", key] for key in ("mean", "sd", "q1", "median", "q3")],
                [np.mean(values), np.std(values, ddof=1), *np.percentile(values, [25, 50, 75])],
            )
        for label, counted in (
            ("events", rows["status"]),
            ("gender = male", rows["gender"] == "male"),
        ):
            cell = f"{counted.sum()} ({100 * counted.mean():.1f})"
            assert text.loc[f"{label}, n (%)", heading] == cell


@pytest.mark.parametrize(
    ("date", "year"), [("2021-01-01", 2021), ("2021-03-15", 2021.2), ("2020-05-02", 2020 + 1 / 3)]
)
def test_dates_are_described_in_years(cohort, result, date, year):
    table = result.cluster_profile(pd.DataFrame({"seen": pd.Timestamp(date)}, cohort.index))
    assert table["all"]["seen", "", "median"] == pytest.approx(year, abs=1e-9)
