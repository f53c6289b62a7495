import pytest

from hazclust import split_follow_up
from hazclust._messages import Notes
from hazclust.design.new_rows.match_groups import find_groups
from hazclust.exceptions import DataWarning
from tests.input_helpers import read, simulated_frame, with_values

FRAME = simulated_frame()
pytestmark = pytest.mark.parametrize("mark", ["\0", "\x1a", "\x7f", "\u200b", "\ufeff", "\u3164"])


@pytest.mark.filterwarnings("ignore:.*(event|only one)")
@pytest.mark.parametrize(
    "keywords", [{"groups": "hospital"}, {"strata": "hospital"}, {"right": "hospital"}]
)
def test_a_label_with_an_invisible_character(mark, keywords):
    data = with_values("hospital", [f"H1{mark}"] * 20)
    with pytest.warns(DataWarning, match="hospital has labels that look alike"):
        read(data=data, **keywords)


def test_a_label_of_which_nothing_shows(mark):
    with pytest.warns(DataWarning, match="not as a missing value"):
        read(data=with_values("hospital", [mark] * 20), groups="hospital")


def test_an_id_with_an_invisible_character(mark):
    rows = split_follow_up(FRAME.assign(id=[f"P{n}" for n in FRAME.index]), "time", "status", 1)
    with pytest.warns(DataWarning, match="count as different patients, in 1 case"):
        schema = read(
            "age", with_values("id", [f"P0{mark}"], rows), "Surv(entry, time, status)", id="id"
        )[1]
    assert "P0" not in " ".join(schema.notes)


def test_a_new_row_with_an_invisible_character(mark):
    notes, known = Notes(), read(groups="hospital")[1].group_labels
    find_groups(with_values("hospital", [f"H1{mark}"]).hospital, "hospital", known, notes)
    assert "looks like a group of the fit" in notes.warnings[0]
