"""The summary of fits that are pooled over imputations."""

from collections.abc import Sequence

import pandas as pd

from hazclust.design.schema import Schema
from hazclust.estimation.fit import Fit
from hazclust.report.coefficients import coefficients
from hazclust.report.frailty import about_two_levels, theta_caveat
from hazclust.report.numbers import fixed, level
from hazclust.report.render import Report, Section
from hazclust.report.summary import Summary, baseline_table, estimate_rows
from hazclust.report.tables.models import Facts


def summarise_pooled(
    fits: Sequence[Fit],
    schema: Schema,
    tables: dict[str, pd.DataFrame],
    facts: Facts,
    notes: Sequence[str],
    alpha: float,
    title: str | None,
) -> Summary:
    """Word the pooled tables."""
    interval, df_complete = f"{level(alpha)} CI", tables["model"]["value"]["df_complete"]
    sections = [coefficients(schema, tables, interval)] if schema.names else []
    if len(tables["baseline"]):
        baseline = baseline_table(fits[0], tables["baseline"], interval)
        sections.append(_with_fmi(baseline, tables["baseline"]))
    if "frailty" in tables:
        text = f"theta is the {facts.theta_meaning}."
        names = fits[0].specification.theta_names
        if schema.nesting:
            text = about_two_levels(facts.theta_meaning, schema)
        for place, name in enumerate(names):
            if at_zero := sum(fit.thetas[place] == 0 for fit in fits):
                subject = name if schema.nesting else "It"
                text += f" {subject} is estimated at 0 in {at_zero} of the {len(fits)} imputations."
        text = f"{text} {theta_caveat(fits[0])}".strip()
        heading, rows = ["Frailty", "estimate", "SE", interval], estimate_rows(tables["frailty"])
        sections.append(_with_fmi(Section(heading, rows, [text]), tables["frailty"]))
    if title is None:
        title = "Shared-frailty model" if "frailty" in tables else "Proportional-hazards model"
        title += f", pooled over {len(fits)} imputations"
    if facts.failure:
        title += " (NOT CONVERGED: see the notes)"
    groups = f"{facts.n_groups:,}" + f" ({schema.group_name})" * bool(schema.group_name)
    groups += f" in {facts.n_outer_groups:,} ({schema.outer_name})" * bool(schema.nesting)
    header = [
        (facts.unit, f"{facts.n_patients:,}", "Baseline", facts.baseline),
        ("Events", f"{facts.n_events:,} ({schema.event_definition})", "Frailty", facts.frailty),
        ("Groups", groups, "Covariance", fits[0].options.cov_type),
        ("Rows dropped", f"{facts.n_dropped:,}", "Imputations", str(len(fits))),
    ]
    method = (
        "Pooled by Rubin's rules, with Barnard and Rubin's degrees of freedom from the "
        f"{df_complete:,} of complete data. FMI is the fraction of missing information."
    )
    if facts.is_weighted:
        method += " The estimates are weighted, with the weights taken as known; counts are not."
    subtitle = schema.formula or schema.outcome
    return Summary(Report(title, subtitle, header, sections, [*notes, method]), tables)


def _with_fmi(table: Section, figures: pd.DataFrame) -> Section:
    rows = [[*row, fixed(fmi, 2)] for row, fmi in zip(table.rows, figures["fmi"], strict=True)]
    return Section([*table.heading, "FMI"], rows, table.footnotes)
