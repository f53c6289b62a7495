"""What a summary says, and in which order."""

from collections.abc import Sequence

import pandas as pd

from hazclust.design.schema import Schema
from hazclust.estimation.fit import Fit
from hazclust.graph.cuts.subgroups import Subgroups
from hazclust.inference.likelihood_ratio import LikelihoodRatioTest
from hazclust.report import sections
from hazclust.report.clusters import cluster_footnotes
from hazclust.report.facts import Facts
from hazclust.report.frailty import boundary_notes, frailty_footnotes, pooled_frailty_footnote
from hazclust.report.numbers import fixed, level, p_is
from hazclust.report.sections import Section
from hazclust.report.summary import Report, Summary

_EVENTS_FOR_A_PARAMETER = 5


def summarise(
    fits: Sequence[Fit],
    schema: Schema,
    facts: Facts,
    tables: dict[str, pd.DataFrame],
    alpha: float,
    title: str | None,
    subgroups: Subgroups | None = None,
    time_varying: str = "",
    pooling_notes: Sequence[str] = (),
) -> Summary:
    """Word the tables of one fit, or of several that are pooled over imputations.

    `time_varying` lists the covariates that change within patients.
    """
    fit, interval, is_pooled = fits[0], f"{level(alpha)} CI", facts.n_imputations > 0
    model = tables["model"]["value"].to_dict()
    shown = [sections.coefficients(schema, tables, interval)] if schema.names else []
    if not fit.specification.is_cox:
        shown.append(sections.baseline(fit, tables["baseline"], interval))
    if "frailty" in tables:
        if is_pooled:
            footnotes = [pooled_frailty_footnote(fits, schema)]
        else:
            footnotes = frailty_footnotes(fit, schema, model)
        shown.append(sections.estimates("Frailty", tables["frailty"], interval, footnotes))
    if "clusters" in tables:
        footnotes = cluster_footnotes(fit, subgroups, model["silhouette_reference"])
        shown.append(sections.clusters(tables["clusters"], facts.unit, footnotes))
    if is_pooled:
        notes = [*pooling_notes, _note_on_pooling(facts, model["df_complete"])]
    else:
        notes = _notes_on_fit(fit, schema, facts, time_varying)
    if title is None:
        title = "Shared-frailty model" if "frailty" in tables else "Proportional-hazards model"
        title += " with risk clusters" * ("clusters" in tables)
        title += f", pooled over {facts.n_imputations} imputations" * is_pooled
    if facts.failure:
        title += " (NOT CONVERGED: see the notes)"
    subtitle = schema.formula or schema.outcome
    return Summary(Report(title, subtitle, _header(fit, schema, facts), shown, notes), tables)


def _header(fit: Fit, schema: Schema, facts: Facts) -> list[tuple[str, str, str, str]]:
    """Put the data in the left column, and the model in the right one."""
    groups = f"{facts.n_groups:,}" + f" ({schema.group_name})" * bool(schema.group_name)
    groups += f" in {facts.n_outer_groups:,} ({schema.outer_name})" * bool(facts.n_outer_groups)
    options, ties = fit.options, fit.specification.ties
    left = {
        facts.unit: f"{facts.n_patients:,}",
        "Events": f"{facts.n_events:,} ({schema.event_definition})",
        "Groups": groups,
        "Rows dropped": f"{facts.n_dropped:,}",
    }
    right = {"Baseline": facts.baseline, "Frailty": facts.frailty, "Covariance": options.cov_type}
    if facts.n_imputations:
        right["Imputations"] = str(facts.n_imputations)
    else:
        left[facts.unit] += f" ({fit.n_rows:,} rows)" * (fit.n_rows != fit.n_patients)
        right["Baseline"] += f", {str(ties).capitalize()}'s ties" * bool(ties)
        left |= _about_likelihood(fit)
        right |= _about_convergence(fit)
    return [(*a, *b) for a, b in zip(left.items(), right.items(), strict=True)]


def _about_likelihood(fit: Fit) -> dict[str, str]:
    loglike = fixed(fit.loglike, 2)
    if fit.weighting is None:
        return {"Log-likelihood": loglike, "AIC, BIC": f"{fixed(fit.aic, 1)}, {fixed(fit.bic, 1)}"}
    size = f"{fit.weighting.effective_patients:,.0f}"
    return {"Weighted log-lik.": loglike, "Effective size": size}


def _about_convergence(fit: Fit) -> dict[str, str]:
    solver, converged = "none", "yes" if fit.converged else "NO"
    if fit.clusters is not None:
        solver = f"{fit.options.solver}, {fit.clusters.n_neighbors} neighbours"
        converged += f", {len(fit.history)} iteration{'s' * (len(fit.history) != 1)}"
    return {"Penalty": f"{fit.options.penalty:g}", "Solver": solver, "Converged": converged}


def _notes_on_fit(fit: Fit, schema: Schema, facts: Facts, time_varying: str) -> list[str]:
    notes = [note.text for note in sorted(fit.notes, key=lambda n: not n.is_failure)]
    notes += [*facts.theta_notes, *boundary_notes(fit, schema), *schema.notes]
    if facts.is_weighted:
        notes.append(
            "The estimates are weighted. Their standard errors are robust over the "
            f"{facts.robust_units}, and take the weights as known. Counts are not weighted"
            + ", nor is the forming of the clusters" * (fit.clusters is not None)
            + "."
        )
    elif fit.specification.is_cox:
        notes.append(
            "The log-likelihood is on the scale of the partial likelihood. Compare it, and AIC and "
            "BIC, only with Cox fits of the same strata and ties."
        )
    if facts.is_robust and not facts.is_weighted:
        name = f" ({schema.outer_name})" * (fit.grouping.is_nested and not fit.n_shared)
        notes.append(f"Standard errors are robust over the {facts.robust_units}{name}.")
    if schema.stratum_labels:
        text = f"Each of the {len(schema.stratum_labels):,} strata has its own baseline."
        if fit.clusters is not None:
            text += " Risk scores and clusters leave the baselines out: they rank risk relative "
            text += "to the patient's own stratum."
        notes.append(text)
    if fit.specification.left_truncation:
        notes.append("The likelihood is conditional on every patient's survival to entry.")
    if effects := fit.specification.time_varying:
        notes.append(
            f"Effects change with time, so the risk score is taken at time "
            f"{effects.risk_time:.5g}, the median of the event times."
        )
    if fit.clusters is not None and fit.n_rows != fit.n_patients:
        text = "Each patient's risk score and cluster come from their first row."
        if time_varying:
            text += " So the clusters are of the risk at entry, and ignore later values "
            text += f"of {time_varying}."
        notes.append(text)
    elif fit.clusters is not None and facts.unit == "Rows":
        notes.append("Clusters are of rows; if a patient has several rows, give id=.")
    return notes


def _note_on_pooling(facts: Facts, df_complete: int) -> str:
    text = (
        "Pooled by Rubin's rules, with Barnard and Rubin's degrees of freedom from the "
        f"{df_complete:,} of complete data. FMI is the fraction of missing information."
    )
    if facts.is_weighted:
        text += " The estimates are weighted, with the weights taken as known; counts are not."
    return text


def with_clusters(
    stratified: Summary, fit: Fit, clusters: pd.DataFrame, test: LikelihoodRatioTest | None
) -> Summary:
    """Add the clusters and the test to the summary of a fit with a baseline for each cluster."""
    tables = stratified.tables | {"clusters": clusters}
    footnotes = ["The scores are those of the fit that made the clusters, without the frailty."]
    if test is not None:
        tables["common_baseline"] = pd.DataFrame([test._asdict()], ["likelihood_ratio"])
        caveat = " This test is not robust." * (fit.options.cov_type == "robust")
        footnotes.append(
            f"Test of a common baseline: likelihood ratio {test.statistic:.2f} on {test.df} df, "
            f"{p_is(test.pvalue)}.{caveat}"
        )
    rows = [
        [str(row.Index), f"{row.n:,}", f"{row.events:,}", sections.risk_range(row)]
        for row in clusters.itertuples()
    ]
    title, formula, facts, shown, notes = stratified._report
    counted = facts[0][0].lower()
    notes = [
        *notes,
        "The strata are the clusters. Hazard ratios compare patients of one cluster, and all "
        "intervals take the clusters as given.",
    ]
    needed = _EVENTS_FOR_A_PARAMETER * len(fit.specification.baselines[0].positive)
    notes += [
        f"Cluster {i} has too few events ({events}) for a reliable baseline and test."
        for i, events in clusters["events"].items()
        if events < needed
    ]
    title = title.replace("model", "model with a baseline for each cluster", 1)
    section = Section(["Cluster", counted, "events", "risk score"], rows, footnotes)
    return Summary(Report(title, formula, facts, [*shown, section], notes), tables)
