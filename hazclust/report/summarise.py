"""What a summary says, and in which order."""

from collections.abc import Sequence

import pandas as pd

from hazclust.design.schema import Schema
from hazclust.estimation.fit import Fit
from hazclust.graph.cuts.subgroups import Subgroups
from hazclust.report import sections
from hazclust.report.clusters import cluster_footnotes
from hazclust.report.facts import Facts
from hazclust.report.frailty import frailty_footnotes, pooled_frailty_footnote
from hazclust.report.notes import note_on_pooling, notes_on_fit
from hazclust.report.numbers import fixed, level
from hazclust.report.render import Report
from hazclust.report.summary import Summary


def summarise(
    fits: Sequence[Fit],
    schema: Schema,
    facts: Facts,
    tables: dict[str, pd.DataFrame],
    alpha: float,
    title: str | None,
    *,
    pooling_notes: Sequence[str] = (),
    subgroups: Subgroups | None = None,
    time_varying: str = "",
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
        notes = [*pooling_notes, note_on_pooling(facts, model["df_complete"])]
    else:
        notes = notes_on_fit(fit, schema, facts, time_varying)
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
