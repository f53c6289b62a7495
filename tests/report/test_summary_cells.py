import html
import re

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import silhouette_samples

from hazclust.exceptions import ConvergenceWarning
from tests.helpers import model_of


def rows_of(result, **options):
    """Return the printed cells of each line, by its first."""
    lines = [re.split(r" {2,}", line) for line in str(result.summary(**options)).splitlines()]
    return {first: rest for first, *rest in lines}


def prose(result):
    return " ".join(str(result.summary()).split())


def fit(cohort, right, **options):
    return model_of(cohort, f"Surv(time, status) ~ {right}", **options).fit(penalty=0)


@pytest.mark.parametrize(
    ("pvalue", "printed"),
    [(0.0009, "<0.001"), (0.0011, "0.001"), (0.0074, "0.007"), (0.049, "0.049"), (0.5, "0.500")],
)
def test_pvalues_are_printed_as_journals_do(cohort, pvalue, printed):
    # An offset moves the coefficient to any z, and leaves its standard error alone.
    plain = fit(cohort, "resp")
    shift = plain.params["resp"] - stats.norm.isf(pvalue / 2) * plain.bse["resp"]
    assert rows_of(fit(cohort, f"resp + offset({shift:.10f} * resp)"))["resp"][3] == printed


def test_every_cell_of_the_estimates(result):
    rows, bounds = rows_of(result, alpha=0.1), result.conf_int(0.1)
    assert rows["Coefficients"] == ["coef", "SE", "z", "p", "HR", "90% CI"]
    assert rows["Baseline"] == ["estimate", "SE", "90% CI"]
    for name, value in result.params.items():
        error, ends = result.bse[name], bounds.loc[name]
        cells = rows[re.sub(r"^(baseline|frailty)\.", "", name)]
        assert cells[:2] == [f"{value:#.4g}", f"{error:#.3g}"]
        if name.startswith(("baseline", "frailty")):
            assert cells[2] == "{:#.4g} to {:#.4g}".format(*ends)
        else:
            assert cells[2] == f"{value / error:.2f}"
            assert cells[4:] == [f"{np.exp(value):.3f}", "{:.3f} to {:.3f}".format(*np.exp(ends))]
    thetas = np.array([result.theta, *bounds.iloc[-1]])
    for name, values in {
        "Kendall's tau": thetas / (thetas + 2),
        "median hazard ratio": stats.f.ppf(0.75, 2 / thetas, 2 / thetas),
    }.items():
        assert rows[name] == [f"{values[0]:#.4g}", "-", "{:#.4g} to {:#.4g}".format(*values[1:])]


@pytest.mark.parametrize(
    ("ratio", "printed"),
    [(0.005, "0.00500"), (0.015, "0.015"), (900, "900.000"), (1500, "1.50e+03")],
)
def test_extreme_hazard_ratios_keep_three_digits(cohort, ratio, printed):
    unit = fit(cohort, "resp").params["resp"] / np.log(ratio)
    rescaled = fit(cohort.assign(resp=cohort["resp"] * unit), "resp")
    assert rows_of(rescaled)["resp"][4] == printed


def test_a_hazard_ratio_too_small_to_hold_is_printed_as_zero(cohort):
    assert rows_of(fit(cohort.assign(age=-1e-6 * cohort["age"]), "age"))["age"][4:] == [
        "0",
        "0 to 0",
    ]


def test_the_header(result):
    n_rounds = len(result.history)
    text = prose(result)
    assert text.startswith("Shared-frailty model with risk clusters Surv(time, status) ~ age")
    for words in (
        "Patients 600 Baseline weibull ",
        " Frailty gamma ",
        " Covariance nonrobust ",
        "Rows dropped 0 Penalty 0.001 ",
        f"Log-likelihood {result.llf:.2f} ",
        f"AIC, BIC {14 - 2 * result.llf:.1f}, {7 * np.log(600) - 2 * result.llf:.1f} ",
        f"Converged yes, {n_rounds} {'iteration' if n_rounds == 1 else 'iterations'} ",
    ):
        assert words in text
    for absent in ("Knots", "boundary", "strata", "chosen by", "several rows", "conditional on"):
        assert absent not in text


def test_a_fit_that_failed_says_so_in_the_title_the_header_and_first_in_the_notes(cohort):
    with pytest.warns(ConvergenceWarning) as caught:
        result = model_of(cohort).fit(3, penalty=0.05, maxiter=1)
    assert "NOT CONVERGED" in str(result.summary()).splitlines()[0]
    assert "Converged NO, 1 iteration " in prose(result)
    failures = [str(w.message) for w in caught if w.category is ConvergenceWarning]
    assert result.summary().notes[0] == failures[0]


def test_the_table_of_clusters(cohort, result):
    rows, scores = rows_of(result), result.risk_score
    widths = silhouette_samples(scores.to_frame(), result.clusters)
    assert rows["Cluster"] == ["patients", "events", "risk score", "silhouette"]
    for cluster, own in cohort.assign(risk=scores, width=widths).groupby(result.clusters):
        assert rows[str(cluster)] == [
            str(len(own)),
            f"{own['status'].sum()} ({100 * own['status'].mean():.1f}%)",
            f"{own['risk'].min():.2f} to {own['risk'].max():.2f}",
            f"{own['width'].mean():.3f}",
        ]


def test_the_silhouettes_behind_a_choice_are_listed(cohort):
    model = model_of(cohort)
    tried = {count: model.fit(count) for count in (2, 3, 4, 5)}
    listed = ", ".join(f"{count}: {each.silhouette:.3f}" for count, each in tried.items())
    assert f"chosen by silhouette ({listed})." in prose(model.fit())
    assert "cut into 2 bands" in prose(tried[2])
    assert "bell curve" not in prose(model.fit(1))


def test_theta_at_zero(boundary_result):
    rows = rows_of(boundary_result)
    for name, none in (("theta", "0"), ("Kendall's tau", "0"), ("median hazard ratio", "1.000")):
        assert rows[name][:2] == [none, "-"]
        assert rows[name][2].startswith(f"{none} to ")
    assert "likelihood ratio 0.00, p = 1.000." in prose(boundary_result)
    assert "theta is on the boundary" in prose(boundary_result)


def test_the_test_of_theta(cohort):
    result = fit(cohort, "age")
    gain = result.llf - fit(cohort, "age", frailty="none").llf
    assert f"likelihood ratio {2 * gain:.2f}, p < 0.001." in prose(result)


def test_knots_and_strata(cohort):
    options = {"baseline": "piecewise", "knots": [7.25, 30], "frailty": "none"}
    plain = prose(fit(cohort, "age", **options))
    assert plain.startswith("Proportional-hazards model Surv")
    assert "Knots: 7.25, 30." in plain
    stratified = prose(fit(cohort, "age + strata(gender)", **options))
    assert "Knots by stratum: 7.25, 30 | 7.25, 30." in stratified
    assert "Each of the 2 strata has its own baseline." in stratified


def test_a_stratum_with_too_few_events_for_a_knot_is_listed(cohort):
    data = cohort.assign(small=cohort.index < 25)
    result = fit(data, "age + strata(small)", baseline="piecewise")
    assert re.search(r"Knots by stratum: [\d., ]+ \| none\.", prose(result))


def test_with_entry_times_it_counts_rows(cohort):
    data = cohort.assign(entry=cohort["time"] * (cohort.index % 2) / 4)
    model = model_of(data, "Surv(entry, time, status) ~ age")
    text = prose(model.fit(2))
    assert all(words in text for words in ("Rows 600", "Cluster rows", "Clusters are of rows"))
    assert "Clusters are of rows" not in prose(model.fit(penalty=0))


def test_html_and_latex_have_the_cells_of_the_text(result):
    summary = result.summary()
    lines = [re.split(r" {2,}", line) for line in summary.as_text().splitlines()]
    expected = [cells for cells in lines if len(cells) >= 4]
    assert len(expected) == 6 + 5 + 3 + 4 + 4
    assert expected == [
        [html.unescape(cell) for cell in re.findall(r"<t[dh] [^>]*>(.*?)</t[dh]>", row)]
        for row in re.findall(r"<tr>(.*?)</tr>", summary.as_html())
    ]
    latex = summary.as_latex().replace(r"\textless{}", "<").replace(r"\%", "%")
    latex, found = re.sub(r"\\textbf|\$", "", latex), []
    for columns, body in re.findall(r"\\begin{tabular\*?}([^\n]*)(.*?)\\end", latex, re.DOTALL):
        rows = [row.split(" & ") for row in re.findall(r"(.*) \\\\", re.sub("[{}]", "", body))]
        assert {len(row) for row in rows} == {len(re.sub(r"\\\w+|[^lr]", "", columns))}
        found += rows
    assert found == expected
