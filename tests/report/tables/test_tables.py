import copy
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

from hazclust import HazClustModel, regression_table, split_follow_up
from hazclust.exceptions import DataWarning, HazClustError
from tests.helpers import model_of

HR = "HR (95% CI)"


@pytest.fixture(scope="module")
def data(cohort):
    return cohort.assign(stage=np.arange(600) % 3 + 1, dose=np.arange(600) % 7 / 7)


@pytest.fixture(scope="module")
def fit(data):
    def fit(terms, rows=data, **options):
        outcome = "entry, time, status" if "entry" in rows else "time, status"
        return model_of(rows, f"Surv({outcome}) ~ {terms}", **options).fit(penalty=0)

    return fit


def counts(rows):
    return [str(len(rows)), str(rows["status"].sum())]


def test_rows_counts_labels_and_foot(data, fit):
    result = fit('I(age / 10) + relevel(factor(stage), "2")')
    labels = {"age": "Age", "stage": "Stage", ("stage", 3): "III", "hospital": "Hospitals"}
    frame = regression_table(result, labels, alpha=0.1).frame
    assert frame.index.tolist() == [
        ("Age, per 10", ""),
        *(("Stage", level) for level in ("", "2", "1", "III")),
        *((name, "") for name in ("Patients", "Events", "Hospitals", "Frailty θ (90% CI)")),
        ("Median HR (90% CI)", ""),
    ]
    row = result.hazard_ratios(0.1).iloc[2]
    assert frame.iloc[4].tolist() == [
        *counts(data[data["stage"] == 3]),
        f"{row.hazard_ratio:.2f} ({row.lower:.2f} to {row.upper:.2f})",
        f"{row.p:.3f}",
    ]
    assert frame.iloc[2].tolist() == [*counts(data[data["stage"] == 2]), "Reference", ""]
    assert frame["p"].iloc[1] == f"{result.wald_test_terms().table['pvalue'].iloc[1]:.3f}"
    theta = result.theta, *result.conf_int(0.1).loc["frailty.theta"]
    assert frame.iloc[5:, 2].tolist() == [
        *counts(data),
        "12",
        "{:#.3g} ({:#.3g} to {:#.3g})".format(*theta),
        "{:.2f} ({:.2f} to {:.2f})".format(
            *result.summary(alpha=0.1).tables["frailty"].drop(columns="se").iloc[-1]
        ),
    ]


def test_split_rows_with_an_id_give_the_same_tables(data, fit):
    rows = split_follow_up(data, "time", "status", cuts=[10, 40])
    whole, split = (
        fit("age + tvc(gender, cuts=30)"),
        fit("age + tvc(gender, cuts=30)", rows, id="id"),
    )
    frame = regression_table(whole).frame
    assert regression_table(split).frame.equals(frame)
    late = data[(data["time"] > 30) & (data["gender"] == "male")]
    assert frame.loc["gender, time after 30"].loc["male"].tolist()[:2] == counts(late)
    assert split.table_one("gender").frame.equals(whole.table_one("gender").frame)


def test_an_interacting_effect_says_where_it_holds_and_is_not_set_beside_the_crude(data, fit):
    result = fit("gender * factor(stage)")
    frame = regression_table({"Crude": result.crude(), "Adjusted": result}).frame.sort_index()
    assert frame.loc[("gender", "male"), f"Adjusted: {HR}"] == ""
    own = frame.loc[("gender (at stage = 1)", "male")]
    assert own.tolist()[:3] == [*counts(data.query("gender == 'male' and stage == 1")), ""]
    assert ("gender × stage (ratio of HRs)", "male vs female, 3 vs 1") in frame.index
    nested = regression_table(fit("factor(stage) / gender")).frame
    assert ("stage × gender", "2, male vs female") in nested.index
    curved = regression_table(fit("gender * ns(age, 2)")).frame
    assert curved[HR].tolist()[:3] == ["See curve"] * 3


def test_models_keep_their_own_rows_references_and_counts(data, fit):
    older = data[data["age"] > 80]
    frame = regression_table([fit("gender"), fit('relevel(gender, "male") + age', older)]).frame
    assert frame.loc[("gender", "female"), f"Model 1: {HR}"] == "Reference"
    assert frame.loc[("gender", "male"), f"Model 2: {HR}"] == "Reference"
    assert frame.loc[("age", "")].tolist()[:6] == [""] * 4 + counts(older)


def test_without_the_data_only_the_counts_by_level_are_lost(result):
    bare = copy.copy(result)
    bare.remove_data()
    assert regression_table(bare).frame.equals(regression_table(result).frame[[HR, "p"]])


def test_a_level_without_events_has_no_ratio(data, fit):
    rows = data.assign(rare=np.where((data["status"] == 0) & (data["dose"] == 0), "yes", "no"))
    with pytest.warns(DataWarning):
        result = fit("age + rare", rows)
    with pytest.warns(DataWarning, match="In the crude fit of rare"):
        frame = regression_table([result.crude(), result]).frame
    assert frame.loc[("rare", "yes")].tolist()[1:] == ["0", *["Not estimable", ""] * 2]


@pytest.mark.parametrize(
    ("alone", "rest", "options"),
    [
        (["age + I(age^2)", "gender"], "", {}),
        (["ns(age, 2)", "factor(stage)"], " + strata(gender) + offset(dose)", {"baseline": "cox"}),
        (["tvc(age, cuts=30)", "gender"], "", {"baseline": "piecewise", "frailty": "lognormal"}),
    ],
)
def test_crude_ratios_are_those_of_separate_fits_to_the_same_rows(data, fit, alone, rest, options):
    gaps = data.assign(gender=data["gender"].mask(data.index % 50 == 0))
    result = fit(" + ".join(alone) + rest, gaps, **options)
    separate = [
        fit(term + rest, gaps.dropna(), **options).summary().tables["coefficients"]
        for term in alone
    ]
    assert_allclose(result.crude().hazard_ratios(), pd.concat(separate), rtol=1e-5)


def test_a_crude_interaction_has_its_main_effects_and_arrays_work(data, fit):
    crude = fit("age * gender + dose").crude().hazard_ratios()
    assert_allclose(crude.iloc[-1], fit("age * gender").hazard_ratios().iloc[-1], rtol=1e-5)
    model = HazClustModel(data[["time", "status"]], data[["age", "gender"]], data["hospital"])
    arrays = model.fit(penalty=0)
    assert_allclose(arrays.crude().hazard_ratios(), crude.iloc[:2], rtol=1e-5)
    assert regression_table(arrays).frame.equals(regression_table(fit("age + gender")).frame)


def test_table_one_against_pandas(data, result):
    extra = data[["dose"]].assign(events=data["stage"].astype(str).mask(data["dose"] == 0))
    frame = result.table_one("gender", extra, {"age": "Age"}).frame
    women, men = (data[data["gender"] == gender] for gender in ("female", "male"))
    assert list(frame) == ["All", "gender: female", "gender: male", "SMD"]
    assert frame.iloc[0].tolist() == ["600", str(len(women)), str(len(men)), ""]
    age = men["age"]
    assert (
        frame.loc[("Age", "Mean (SD)"), "gender: male"] == f"{age.mean():#.3g} ({age.std():#.3g})"
    )
    gap = abs(age.mean() - women["age"].mean()) / np.sqrt((age.var() + women["age"].var()) / 2)
    assert frame.loc[("Age", ""), "SMD"] == f"{gap:.2f}"
    assert frame.loc[("events, n (%)", "Missing, n"), "All"] == str((data["dose"] == 0).sum())
    shares = pd.crosstab(data["gender"], extra["events"], normalize="index").to_numpy()[:, 1:]
    spread = sum(np.diag(p) - np.outer(p, p) for p in shares) / 2
    distance = np.sqrt(np.diff(shares.T).T @ np.linalg.solve(spread, np.diff(shares.T))).item()
    assert frame.loc[("events, n (%)", ""), "SMD"] == f"{distance:.2f}"


def test_table_one_by_cluster_by_values_and_by_nothing(data, result):
    frame = result.table_one("cluster").frame
    profile = result.cluster_profile(formatted=True).loc["age, median [Q1, Q3]"]
    assert frame.loc[("age", "Median [Q1, Q3]")].tolist()[1:4] == profile.tolist()[:3]
    assert result.table_one(result.clusters[::-1]).frame.equals(frame)
    assert result.table_one().frame.equals(frame[["All"]])
    apart = result.table_one(data["gender"].eq("male").mask(data["dose"] == 0)).frame
    assert apart.loc[("gender, n (%)", ""), "SMD"] == "∞"
    assert apart.iloc[0]["gender group: Missing"] == str((data["dose"] == 0).sum())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r, d: r.table_one("gendr"), 'Did you mean "gender"'),
        (lambda r, d: r.table_one("age"), "too many"),
        (lambda r, d: r.table_one(data=d.index.astype(str).to_series(d.index, "name")), "too many"),
        (lambda r, d: r.table_one("cluster", d.assign(cluster=1)), "Both"),
        (lambda r, d: regression_table(r.model), "got HazClustModel"),
        (lambda r, d: regression_table({}), "got none"),
        (lambda r, d: regression_table(r, {"gender": {"male": "Men"}}), "pairs"),
        (lambda r, d: regression_table(r).save("table.pdf"), ".docx"),
    ],
)
def test_bad_input_is_refused(data, result, call, words):
    with pytest.raises(HazClustError, match=words):
        call(result, data)


@pytest.mark.parametrize("keeps_terms", [True, False])
def test_patsy_columns_are_fitted_and_counted_as_their_terms(cohort, keeps_terms):
    data = cohort.assign(stage=np.resize(list("abc"), len(cohort)))
    exog = patsy.dmatrix("stage + bs(age, df=3)", data, return_type="dataframe")
    exog = exog if keeps_terms else exog.drop(columns="Intercept")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Intercept")
        model = HazClustModel(data[["time", "status"]], exog, groups=data["hospital"])
    crude = model.fit(penalty=0).crude()
    alone = [
        model_of(data, f"Surv(time, status) ~ {term}").fit(penalty=0).params[:-3]
        for term in ("stage", "bs(age, df=3)")
    ]
    assert_allclose(crude.hazard_ratios()["coef"], np.concatenate(alone), atol=1e-5)
    frame, rows = regression_table(crude).frame, data[data["stage"] == "b"]
    assert frame.iloc[0, :2].tolist() == [f"{len(rows):,}", f"{rows['status'].sum():,}"]
    assert frame["HR (95% CI)"].tolist().count("See curve") == 1
