"""The counts, person-time and standardised differences of the tables, against sums by hand."""

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from hazclust import HazClustModel, regression_table
from hazclust.exceptions import DataError, DataWarning, LimitError
from tests import real_data
from tests.helpers import split_follow_up

SPELLS = "Surv(entry, exit, status)"


def fit(formula, data, **options):
    options = {"frailty": "none", "baseline": "cox"} | options
    return HazClustModel.from_formula(formula, data, **options).fit(penalty=0)


@pytest.fixture(scope="module")
def trial():
    rng, n = np.random.default_rng(0), 401
    data = pd.DataFrame({name: rng.integers(0, 2, n) for name in ("trt", "sex", "site")})
    data = data.assign(time=rng.uniform(1, 90, n), status=rng.integers(0, 2, n), entry=0.0)
    return data.assign(exit=data["time"], age=rng.normal(70, 9, n), w=rng.integers(1, 4, n))


@pytest.mark.parametrize("design", ["plain", "split", "late", "strata", "weights", "freq_weights"])
def test_counts_and_follow_up(trial, design):
    data = trial.assign(entry=(design == "late") * trial["time"] * trial["sex"] / 2)
    rows = split_follow_up(data, [20, 50]) if design == "split" else data
    options = {"split": {"id": "patient"}}.get(design, {design: "w"} if "weights" in design else {})
    result = fit(
        f"{SPELLS} ~ trt + age" + " + strata(site)" * (design == "strata"), rows, **options
    )
    first, second = result.table_one("trt").frame, regression_table(result).frame
    for arm, own in data.groupby("trt"):
        repeated = own.loc[own.index.repeat(own["w"])] if "weights" in design else own
        counted = repeated if design == "freq_weights" else own
        n, events, column = len(counted), counted["status"].sum(), first[f"trt: {arm}"]
        assert second.loc[("trt", str(arm))].iloc[:2].tolist() == [str(n), str(events)]
        assert column.iloc[0] == str(n)
        assert column["Events, n (%)", ""] == f"{events} ({100 * repeated['status'].mean():.1f})"
        quartiles = (repeated["exit"] - repeated["entry"]).quantile([0.5, 0.25, 0.75])
        shown = [float(x.strip("[],")) for x in column.iloc[-1].split()]
        assert shown == pytest.approx(quartiles.tolist(), abs=0.6 if design == "weights" else 0.051)


def test_standardised_differences():
    # The arms' x have means 2 and 6, and variances 2.5 and 10: 4 / 2.5 = 1.6.
    data = pd.DataFrame(
        {
            "arm": np.repeat(["a", "b", "c"], 5),
            "x": [0, 1, 2, 3, 4, 2, 4, 6, 8, 10, 1, 2, 3, 4, 5],
            "two": list("yynnnyyyynyyynn"),
            "three": list("pppqrpqqrrppqqr"),
            "apart": list("uuuuuvvvvvuuuvv"),
            "w": [4, 1, 1, 1, 1, 1, 1, 1, 1, 4, 1, 1, 1, 1, 1],
        }
    ).assign(time=np.arange(1, 16), status=1)

    def differences(rows, **options):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Robust standard errors from 10")
            result = fit("Surv(time, status) ~ 1", rows, **options)
        column = result.table_one(rows["arm"], rows[["x", "two", "three", "apart"]]).frame["SMD"]
        return column[column != ""].tolist()

    def between_shares(*shares):  # Yang and Dalton (2012), without the first level
        covariance = sum(np.diag(p) - np.outer(p, p) for p in shares) / 2
        gap = np.subtract(*shares)
        return f"{np.sqrt(gap @ np.linalg.solve(covariance, gap)):.2f}"

    # two: 0.4 / sqrt((0.4 * 0.6 + 0.8 * 0.2) / 2). Arm c lies between, and so changes nothing.
    expected = ["1.60", "0.89", between_shares([0.2, 0.2], [0.4, 0.4]), "∞"]
    assert differences(data[:10]) == differences(data) == expected
    # Weighted, x has means 1.25 and 7.5, and variances 17.5 and 70 over 8 - 20 / 8.
    assert differences(data[:10], weights="w") == [
        f"{6.25 / np.sqrt((17.5 + 70) / 2 / 5.5):.2f}",
        f"{0.125 / np.sqrt((0.625 * 0.375 + 0.25) / 2):.2f}",
        between_shares([1 / 8, 1 / 8], [2 / 8, 5 / 8]),
        "∞",
    ]


@pytest.mark.parametrize(
    "terms", ["{trt} + age", "{sex} * {trt}", "{sex} * age", "tvc({trt}, cuts=30)"]
)
def test_a_covariate_coded_0_1_is_shown_as_a_factor(trial, terms):
    as_number, as_factor = (
        fit("Surv(time, status) ~ " + terms.format(trt=form % "trt", sex=form % "sex"), trial)
        for form in ("%s", "factor(%s)")
    )
    for model in (lambda r: r, lambda r: r.crude()):
        ours, theirs = (regression_table(model(r)).frame for r in (as_number, as_factor))
        main = theirs.index[[" × " not in name for name, _ in theirs.index]]
        assert ours.loc[main].equals(theirs.loc[main])


def test_the_forest_plot_and_arrays_count_at_each_value(trial):
    model = HazClustModel(trial[["time", "status"]], trial[["trt"]], frailty="none")
    labels = {("trt", 1): "Treated"}
    ax = model.fit(penalty=0).plot_hazard_ratios(Figure().subplots(), labels=labels).axes[0]
    counts = {f"{own['status'].sum()}/{len(own)}" for _, own in trial.groupby("trt")}
    assert counts <= {text.get_text() for text in ax.texts}
    assert ax.get_yticklabels()[-1].get_text().strip() == "Treated"


def test_recurrent_events_say_what_they_count():
    data = real_data.load("cgd")
    result = fit("Surv(tstart, tstop, status) ~ treat", data, id="id", groups="id", frailty="gamma")
    column = result.table_one().frame["All"].droplevel("level")
    assert column["Patients with an event, n (%)"] == "44 (34.4)"
    assert column["All events, n"] == "76"
    assert "All of a patient's events count" in " ".join(str(regression_table(result)).split())


def test_dates_are_shown_as_dates(trial):
    days = pd.Series(
        pd.date_range("2020-01-01", "2020-12-30", freq="D")[np.arange(401) % 101 + 200]
    )
    forms = {"a": days, "b": days.dt.date, "c": days.astype(str)}
    data = pd.DataFrame(forms | {"d": days.dt.tz_localize("Europe/Rome")})
    column = fit("Surv(time, status) ~ trt", trial).table_one(data=data).frame["All"]
    quartiles = days.quantile([0.5, 0.25, 0.75]).dt.date
    for name in data:
        assert column[name, "Median [Q1, Q3]"] == "{} [{}, {}]".format(*quartiles)
        mean = days.mean().round("D").date()
        assert column[name, "Mean (SD)"] == f"{mean} ({days.std() / pd.Timedelta(days=1):.1f} days)"


def test_text_among_numbers_is_named(trial):
    result = fit("Surv(time, status) ~ trt", trial)
    crp = trial["age"].round().astype(str).mask(trial.index < 7, "<5").rename("crp")
    with pytest.warns(DataWarning, match=r'crp has text .* in 7 rows: "<5"'):
        result.table_one(data=crp)
    with pytest.raises(DataError, match=r'crp has text .* in 7 rows: "<5"'):
        result.table_one(data=trial["age"].astype(object).mask(trial.index < 7, "<5").rename("crp"))
    bands = pd.Series(np.array(["<1", "1", "2", "3+", "unknown"])[trial.index % 5], name="bands")
    assert len(result.table_one(data=bands).frame.loc["bands, n (%)"]) == 6


def test_a_variable_that_changes_is_said_to_show_its_first_value(trial):
    rows = split_follow_up(trial, [30]).assign(on=lambda d: d["trt"] * (1 - d["piece"]))
    result = fit(f"{SPELLS} ~ on + age", rows, id="patient")
    text = " ".join(str(result.table_one(data=rows[["sex", "piece"]])).split())
    assert "Only the first value is shown of what changes later: on, piece." in text
    count = ((trial["trt"] == 1) & (trial["time"] > 30)).sum()
    with pytest.warns(DataWarning, match=f"on changes during follow-up in {count} patients"):
        assert result.table_one("on").frame.iloc[0]["on: 1"] == str(trial["trt"].sum())


@pytest.mark.parametrize("kind", [int, str])
def test_matched_sets_are_not_listed(trial, kind):
    data = trial.assign(set=[f"s{i // 4}" if kind is str else i // 4 for i in trial.index])
    table = fit("Surv(time, status) ~ trt + strata(set, site)", data).table_one()
    names = table.frame.index.unique("variable")
    assert "site, n (%)" in names
    assert not names.str.startswith("set").any()
    assert "The 101 strata of set are not listed." in " ".join(str(table).split())


def test_limits(trial):
    result = fit("Surv(time, status) ~ trt * age", trial)
    with pytest.raises(LimitError, match="hazard ratios"):
        result.hazard_ratio_curve("age", range(10**9), at={"trt": 0})
    with pytest.raises(LimitError, match="hazard ratios"):
        result.contrast({"trt": 1}, {"trt": 0}, {"age": range(1000)}, np.arange(1, 1000))
    with pytest.raises(LimitError, match="lines in a forest plot"):
        result.plot_effect("trt", at={"age": range(3000)})
    wide = pd.DataFrame(np.zeros((len(trial), 1100)))
    with pytest.raises(LimitError, match="variables times subgroups"):
        result.table_one(trial.index % 50, wide)
