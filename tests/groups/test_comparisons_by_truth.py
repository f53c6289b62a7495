"""The comparison of hospitals, against the truth of simulated cohorts of each design."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from hazclust.exceptions import DataWarning, HazClustError, LimitError
from tests.helpers import model_of

N_HOSPITALS, SIZE = 150, 30
DESIGNS = {
    "one row": ("Surv(exit, status) ~ x", {}),
    "split rows": ("Surv(entry, exit, status) ~ x + worse", {"id": "patient"}),
    "delayed entry": ("Surv(entry, exit, status) ~ x", {}),
    "strata": ("Surv(exit, status) ~ x + strata(ward)", {}),
    "a stratum without events": ("Surv(exit, status) ~ x + strata(ward)", {}),
}


def simulate(design, effects, seed=0):
    """The hazard is 2t e^(x/2) times the hospital's effect.

    The hospitals differ in x and in whatever the design adds, so ignoring that would show.
    """
    rng = np.random.default_rng(seed)
    hospital = np.repeat(np.arange(len(effects)), SIZE)
    n = len(hospital)
    mix = rng.random(len(effects))[hospital]
    x, ward = rng.normal(2 * mix - 1), rng.random(n) < mix
    rate, entry = np.exp(x / 2) * effects[hospital], np.zeros(n)
    if design == "delayed entry":
        entry = mix * rng.random(n)
    if "strat" in design:
        rate = rate * np.where(ward, 4 if design == "strata" else 1e-12, 1)
    squared = entry**2 + rng.exponential(size=n) / rate
    change = np.full(n, np.inf)
    if design == "split rows":  # from then on the hazard is three times as high
        change = rng.uniform(0.05, 0.1 + 2 * mix)
        squared = np.minimum(squared, change**2 + (squared - change**2) / 3)
    end = entry + rng.uniform(0.5, 1.5, n)
    exit, status = np.minimum(np.sqrt(squared), end), np.sqrt(squared) < end
    data = pd.DataFrame(
        {"hospital": hospital, "x": x, "ward": ward, "entry": entry, "patient": np.arange(n)}
    )
    first = data.assign(exit=np.minimum(exit, change), status=status & (exit <= change), worse=0)
    second = data.assign(entry=change, exit=exit, status=status, worse=1)[exit > change]
    return pd.concat([first, second], ignore_index=True)


def fitted(design, effects, baseline):
    formula, options = DESIGNS[design]
    return model_of(simulate(design, effects), formula, baseline=baseline, **options).fit(penalty=0)


def share_outside(table, column, truth):
    return ((table[f"{column}_lower"] > truth) | (table[f"{column}_upper"] < truth)).mean()


@pytest.mark.filterwarnings("ignore:.*no events")
@pytest.mark.parametrize("baseline", ["weibull", "cox"])
@pytest.mark.parametrize("design", DESIGNS)
class TestEachDesign:
    def test_identical_hospitals_do_not_differ(self, design, baseline):
        result = fitted(design, np.ones(N_HOSPITALS), baseline)
        table = result.compare_groups()
        assert share_outside(table, "ratio", 1) <= 0.08
        assert share_outside(table, "shrunk", 1) == 0
        pearson = ((table["observed"] - table["expected"]) ** 2 / table["expected"]).mean()
        assert pearson == pytest.approx(1, abs=0.3)
        assert result.test_frailty().pvalue > 0.01

    def test_hospitals_that_differ_have_their_true_ratios(self, design, baseline):
        effects = np.random.default_rng(1).gamma(5, 1 / 5, N_HOSPITALS)
        result = fitted(design, effects, baseline)
        table = result.compare_groups().dropna()  # one may lie wholly in the eventless stratum
        assert len(table) >= N_HOSPITALS - 5 * ("without" in design)
        effects = effects[table.index]
        truth = effects / np.average(effects, weights=table["expected"])
        assert share_outside(table, "ratio", truth) <= 0.09
        assert 0.01 <= share_outside(table, "shrunk", truth) <= 0.1
        assert share_outside(table, "rank", truth.argsort().argsort() + 1) <= 0.1
        precision = np.sqrt(table["expected"])
        assert np.polyfit(truth, table["ratio"], 1, w=precision)[0] == pytest.approx(1, abs=0.15)
        assert np.polyfit(table["shrunk"], truth, 1)[0] == pytest.approx(1, abs=0.15)
        assert (truth > 1)[table["chance_worse"] > 0.9].mean() > 0.9
        assert result.test_frailty().pvalue < 1e-6


@pytest.mark.parametrize("call", ["compare_groups", "plot_funnel", "test_frailty"])
def test_weights_are_refused_by_name(cohort, call):
    with pytest.warns(DataWarning, match="Weights distort theta"):
        model = model_of(
            cohort.assign(w=1 + cohort.index % 2), groups=cohort.index % 30, weights="w"
        )
    with pytest.raises(HazClustError, match="does not hold for a fit with weights="):
        getattr(model.fit(penalty=0), call)()


@pytest.fixture(scope="module")
def with_a_lone_hospital():
    effects = np.r_[3, np.random.default_rng(2).gamma(5, 1 / 5, 29)]
    data = simulate("one row", effects)
    wing = np.where(data["hospital"] == 0, np.where(data["ward"], "east", "west"), "none")
    return data.assign(special=data["hospital"] == 0, wing=wing, country=data["hospital"] % 5)


@pytest.mark.filterwarnings("ignore:Within each hospital")
@pytest.mark.parametrize("baseline", ["weibull", "cox"])
@pytest.mark.parametrize("term", ["strata(special)", "special", "wing", "strata(wing)"])
def test_a_hospital_with_a_level_of_its_own_has_no_ratio(with_a_lone_hospital, term, baseline):
    data, formula = with_a_lone_hospital, "Surv(exit, status) ~ x"
    result = model_of(data, f"{formula} + {term}", baseline=baseline).fit(penalty=0)
    with pytest.warns(DataWarning, match=r"no ratio for 1 group \(hospital 0\)"):
        table = result.compare_groups()
    assert table.loc[0, "ratio":].isna().all()
    others = model_of(data[~data["special"]], formula, baseline=baseline).fit(penalty=0)
    expected = others.compare_groups()
    # The lone hospital is one in 30 of those that give θ and the coefficients.
    columns = ["expected", "ratio", "shrunk", "shrunk_lower", "shrunk_upper"]
    np.testing.assert_allclose(table.loc[1:, columns], expected[columns], rtol=1 / 30)
    assert table["rank_upper"].max() == 29

    result.remove_data()
    with pytest.warns(DataWarning, match="no ratio for 1 group"):
        pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).compare_groups(), table)


@pytest.mark.filterwarnings("ignore:Within each hospital")
def test_nor_has_it_a_point_in_the_funnel_under_two_levels(with_a_lone_hospital):
    formula = "Surv(exit, status) ~ x + strata(special)"
    result = model_of(with_a_lone_hospital, formula, within="country").fit(penalty=0)
    with pytest.warns(DataWarning, match="no ratio for 1 group"):
        ax = result.plot_funnel().axes[0]
    assert sum(len(line.get_xdata()) for line in ax.lines if line.get_marker() != "None") == 29
    pyplot.close("all")


@pytest.mark.filterwarnings("ignore:.*no events \\(", "ignore:Within each hospital")
def test_a_hospital_in_strata_without_events_has_no_ratio(with_a_lone_hospital):
    data = with_a_lone_hospital.assign(special=lambda d: d["hospital"] < 2)
    data["status"] &= ~data["special"]
    with pytest.warns(DataWarning, match="no ratio for 2 groups"):
        result = model_of(data, "Surv(exit, status) ~ x + strata(special)").fit(penalty=0)
        table = result.compare_groups()
    assert list(table.index[table["shrunk"].isna()]) == [0, 1]


@pytest.mark.parametrize("term", ["teaching", "strata(teaching)"])
def test_a_trait_of_hospitals_compares_like_with_like_and_says_so(term):
    teaching = np.arange(40) % 2
    data = simulate("one row", 1.0 + 2 * teaching).assign(teaching=np.repeat(teaching, SIZE))
    result = model_of(data, f"Surv(exit, status) ~ x + {term}").fit(penalty=0)
    with pytest.warns(DataWarning, match="only one value of teaching, so each is compared with"):
        table = result.compare_groups()
    np.testing.assert_allclose(table["shrunk"].groupby(teaching).mean(), 1, atol=0.05)


@pytest.mark.parametrize(
    "limit, options, call",
    [
        ("groups.league.MAX_RANKED_GROUPS", {}, lambda r: r.compare_groups()),
        ("groups.frailty.MAX_INNER_GROUPS", {"within": "country"}, lambda r: r.frailties),
        ("results._methods.intervals.MAX_PROFILE_WORK", {}, lambda r: r.conf_int(method="profile")),
    ],
)
def test_costly_calls_have_a_limit(with_a_lone_hospital, monkeypatch, limit, options, call):
    result = model_of(with_a_lone_hospital, "Surv(exit, status) ~ x", **options).fit(penalty=0)
    monkeypatch.setattr(f"hazclust.{limit}", 29)
    with pytest.raises(LimitError, match="the limit is 29"):
        call(result)
