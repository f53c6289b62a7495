"""The summary of a fit with a baseline for each cluster."""

import pandas as pd

from hazclust.estimation.fit import Fit
from hazclust.inference.likelihood_ratio import LikelihoodRatioTest
from hazclust.report.numbers import fixed, p_is
from hazclust.report.render import Report, Section
from hazclust.report.summary import Summary

_EVENTS_FOR_A_PARAMETER = 5


def with_clusters(
    stratified: Summary, fit: Fit, clusters: pd.DataFrame, test: LikelihoodRatioTest | None
) -> Summary:
    """Add the clusters and the test to the summary of the stratified fit."""
    tables = stratified.tables | {"clusters": clusters}
    footnotes = ["The scores are those of the fit that made the clusters, without the frailty."]
    if test is not None:
        tables["common_baseline"] = pd.DataFrame([test._asdict()], ["likelihood_ratio"])
        footnotes.append(
            f"Test of a common baseline: likelihood ratio {test.statistic:.2f} on {test.df} df, "
            f"{p_is(test.pvalue)}."
            + " This test is not robust."
            * (fit.options.cov_type == "robust")
        )
    rows = [
        [str(i), f"{n:,}", f"{events:,}", f"{fixed(low, 2)} to {fixed(high, 2)}"]
        for i, n, events, low, high in clusters[
            ["n", "events", "risk_min", "risk_max"]
        ].itertuples()
    ]
    report = stratified._report
    counted = report.facts[0][0].lower()
    notes = [
        *report.notes,
        "The strata are the clusters. Hazard ratios compare patients of one cluster, and all "
        "intervals take the clusters as given.",
    ]
    needed = _EVENTS_FOR_A_PARAMETER * len(fit.specification.baselines[0].positive)
    notes += [
        f"Cluster {i} has too few events ({events}) for a reliable baseline and test."
        for i, events in clusters["events"].items()
        if events < needed
    ]
    title, formula, facts, sections, _ = report
    title = title.replace("model", "model with a baseline for each cluster", 1)
    section = Section(["Cluster", counted, "events", "risk score"], rows, footnotes)
    return Summary(Report(title, formula, facts, [*sections, section], notes), tables)
