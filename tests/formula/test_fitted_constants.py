import pandas as pd
import pytest

from hazclust import split_follow_up
from tests.input_helpers import read, simulated_frame

FRAME = simulated_frame()
SPLIT = split_follow_up(FRAME, "time", "status", [100, 200])
OUTCOME = "Surv(entry, time, status)"


def notes(*args, **keywords):
    return [note for note in read(*args, **keywords)[1].notes if "write it into" in note]


@pytest.mark.filterwarnings("ignore::hazclust.exceptions.DataWarning")
def test_the_median_of_a_value_that_changes_says_whose_it_is():
    visits = {"a": [1, 1, 1, 1], "b": [2, 7, 8], "c": [3, 9]}
    rows = [
        {"id": id, "entry": at, "time": at + 1, "status": at == len(values) - 1, "x": x}
        for id, values in visits.items()
        for at, x in enumerate(values)
    ]
    (note,) = notes("I(x > median(x))", pd.DataFrame(rows[::-1]), OUTCOME, id="id")
    assert note.startswith(
        "median(x) is 5, from each patient's distinct values of x, which changes within 2 "
        "patients; the rows give 2, and the patients' first rows give 2."
    )


@pytest.mark.parametrize(
    "term",
    ["scale(bmi)", "ns(bmi, 3)", "rcs(bmi, 3)", "I(bmi - mean(bmi))", "I(bmi > quantile(bmi, .9))"],
)
def test_a_note_only_where_the_constant_is_in_doubt(term):
    assert not notes(term, FRAME)
    assert not notes(term, SPLIT, OUTCOME, id="id")
    changing = SPLIT.assign(bmi=SPLIT.bmi + SPLIT.period)
    assert "changes within" in notes(term, changing, OUTCOME, id="id")[0]
    assert "before the subset" in notes(term, FRAME, subset="bmi > 24")[0]


def test_a_subset_has_its_own_median():
    (note,) = notes("I(age > median(age))", FRAME, subset="age > 55")
    assert f"median(age) is {FRAME.age.median():g}," in note
    assert f"rows give {FRAME.age[FRAME.age > 55].median():g}." in note
