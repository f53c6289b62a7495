"""The ways to name two levels, and the groups of new rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hazclust import HazClustModel
from hazclust.exceptions import DataWarning, HazClustError
from tests.likelihood.nested.cohorts import FORMULA, model, simulate

DATA = simulate()
BARE = {"groups": None, "within": None}
RESULT = model(DATA).fit(penalty=0)
REUSED = model(DATA, groups="local").fit(penalty=0)


@pytest.mark.parametrize(
    ("terms", "keywords"),
    [
        ("(1 | country/hospital)", BARE),
        ("(1 | country/local)", BARE),
        ("(1 | factor(country) / hospital)", {}),
        ("(1 | country) + (1 | hospital)", BARE),
        ("(1 | hospital) + (1 | country)", BARE),
        ("(1 | country) + (1 | hospital)", {}),
        ("(1 | country) + (1 | country:local)", BARE),
        ("(1 | local:country) + (1 | country)", BARE),
        ("(1 | hospital)", {"groups": None}),
        ("frailty(hospital)", {"groups": None}),
        ("1", {"groups": DATA["local"].to_numpy(), "within": DATA["country"][::-1]}),
    ],
)
def test_every_way_to_name_the_levels_gives_one_model(terms, keywords):
    own = model(DATA, f"{FORMULA} + {terms}", **keywords)
    assert own.loglike(RESULT.params) == pytest.approx(RESULT.llf, abs=1e-9)


def test_arrays_and_the_dot():
    arrays = DATA[["time", "status"]], DATA[["x", "z"]], DATA["hospital"]
    assert HazClustModel(*arrays, within=DATA["country"]).exog_names == RESULT.model.exog_names
    own = model(DATA.drop(columns="local"), "Surv(time, status) ~ .")
    assert own.exog_names == RESULT.model.exog_names


@pytest.mark.parametrize(
    ("terms", "keywords", "message"),
    [
        ("(1 | country) + (1 | local)", BARE, r"crossed, not nested.*\(1 \| "),
        ("(1 | country/hospital/z)", BARE, "at most two levels"),
        ("(1 | country/hospital) + (1 | z)", BARE, "at most two levels"),
        ("(1 | country:local)", BARE, "join the two"),
        ("(1 | country/local) + (1 | local)", BARE, "no crossed"),
        ("(x | country/hospital)", BARE, "no random slopes"),
        ("frailty(hospital) + cluster(country)", BARE, "cannot take"),
        ("(1 | hospital/country)", BARE, "swapped"),
        ("(1 | country/hospital)", {"within": "z"}, "name the outer one once"),
        ("1", {"groups": None}, "needs other groups"),
        ("1", {"within": "hospital"}, "needs other groups"),
        ("1", {"within": ["country", "z"]}, "two levels at most"),
        ("1", {"within": "cuontry"}, "country"),
        ("1", {"subset": "country == 'C1'"}, "has one value"),
        ("1", {"subset": "local == 1"}, "cannot be told apart"),
        ("1", {"frailty": "positive_stable"}, "not available for two levels"),
        ("1", {"frailty": "inverse_gaussian"}, "not available for two levels"),
    ],
)
def test_refusals(terms, keywords, message):
    with pytest.raises(HazClustError, match=message):
        model(DATA, f"{FORMULA} + {terms}", **keywords)


def test_a_label_under_two_outer_groups_is_two_groups_and_the_summary_says_so():
    assert REUSED.n_groups == 32 and REUSED.frailties.index[5] == "C1/1"
    assert_allclose(REUSED.frailties["overall"], RESULT.frailties["overall"])
    assert "each counts as a separate group" in " ".join(REUSED.summary().notes)
    assert "32 (local) in 8 (country)" in str(REUSED.summary())


def test_a_missing_outer_label_drops_the_row_and_says_so():
    result = model(DATA.assign(country=DATA["country"].mask(DATA.index < 3))).fit(penalty=0)
    assert result.nobs == len(DATA) - 3 and "country: 3" in " ".join(result.summary().notes)


def test_outer_groups_that_are_also_a_covariate_or_very_few_warn():
    with pytest.warns(DataWarning, match="country has a level for each group"):
        model(DATA, FORMULA + " + country")
    with pytest.warns(DataWarning, match="country has only 3 groups"):
        model(DATA.query("hospital < 12"))


def test_new_rows_find_their_groups():
    row, risk = DATA.iloc[[60]], RESULT.risk_score[60]  # hospital 5, the second of C1
    bare, country = row[["x", "z"]], np.log(RESULT.outer_frailties.loc["C1", "estimate"])
    anywhere = RESULT.predict(bare).item()
    for found, expected in (
        (RESULT.predict(row), risk),
        (RESULT.predict(row.drop(columns="country")), risk),
        (RESULT.predict(row.assign(country=None)), risk),
        (RESULT.predict(row.assign(country="C4"), groups=5), risk),
        (RESULT.predict(row.assign(hospital=99)), anywhere + country),
        (RESULT.predict(bare, within="C1"), anywhere + country),
        (RESULT.predict(bare.assign(country="C1")), anywhere + country),
        (RESULT.predict(row, marginal=True), anywhere),
        (REUSED.predict(row), risk),
        (REUSED.predict(bare, groups=1, within="C1"), risk),
        (REUSED.predict(row.assign(country="C4"), groups="C1/1"), risk),
        (REUSED.predict(row.assign(country="C99")), anywhere),
    ):
        assert found.item() == pytest.approx(expected)


def test_new_rows_that_may_be_mislaid_warn_or_are_refused():
    row = DATA.iloc[[60]]
    with pytest.warns(DataWarning, match="under another country"):
        RESULT.predict(row.assign(country="C2"))
    with pytest.warns(DataWarning, match="no column .country."):
        RESULT.predict(row.drop(columns="country").assign(hospital=99))
    with pytest.raises(HazClustError, match="cannot be placed without it"):
        REUSED.predict(row.drop(columns="country"))
    with pytest.raises(HazClustError, match="within= was given"):
        model(DATA, within=None).fit(penalty=0).predict(row, within="C1")
