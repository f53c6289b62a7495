"""The summary of a fit: what it says, and in which order."""

from collections.abc import Mapping
from typing import Any, ClassVar

import pandas as pd

from hazclust._storage.records import Versioned
from hazclust.design.schema import Schema
from hazclust.estimation.fit import Fit
from hazclust.graph.cuts.subgroups import Subgroups
from hazclust.report import render
from hazclust.report.clusters import about_count, verdict
from hazclust.report.coefficients import coefficients
from hazclust.report.frailty import (
    about_penalised_theta,
    boundary_notes,
    frailty_footnotes,
    robust_units,
)
from hazclust.report.layouts import REPORT
from hazclust.report.numbers import (
    fixed,
    level,
    significant,
    span,
)
from hazclust.report.render import Report, Section

_MEASURES = {
    "kendall_tau": "Kendall's tau",
    "median_hazard_ratio": "median hazard ratio",
    "median_hazard_ratio_outer": "median hazard ratio, outer",
}


class Summary(Versioned):
    """A fit's summary. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    tables : dict of str to pandas.DataFrame
        The unrounded numbers: ``"model"``, ``"coefficients"``, ``"baseline"``, and where the fit
        has them ``"constancy"`` (of the tvc terms), ``"curves"``, ``"frailty"`` and ``"clusters"``.
    notes : list of str
        What the reader should know, including every warning of the fit.
    """

    _layouts: ClassVar = {"_report": REPORT}

    def __init__(self, report: Report, tables: dict[str, pd.DataFrame]):
        self._report = report
        self.tables = tables
        self.notes = list(report.notes)

    def as_text(self) -> str:
        """Return the summary as plain text."""
        return render.as_text(self._report)

    def as_html(self) -> str:
        """Return the summary as a piece of HTML."""
        return render.as_html(self._report)

    def as_latex(self) -> str:
        """Return the summary as a piece of LaTeX, which needs no package."""
        return render.as_latex(self._report)

    def as_csv(self) -> str:
        """Return the summary as comma-separated text, rounded as it prints."""
        return render.as_csv(self._report)

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def summarise(
    fit: Fit,
    schema: Schema,
    tables: dict[str, pd.DataFrame],
    facts: Mapping[str, Any],
    alpha: float,
    title: str | None,
    subgroups: Subgroups | None = None,
    time_varying: str = "",
) -> Summary:
    """Word the given tables and facts. `time_varying` lists what changes within patients."""
    interval = f"{level(alpha)} CI"
    sections = [] if fit.steps else [baseline_table(fit, tables["baseline"], interval)]
    if schema.names:
        sections.insert(0, coefficients(schema, tables, interval))
    if "frailty" in tables:
        heading, rows = ["Frailty", "estimate", "SE", interval], estimate_rows(tables["frailty"])
        sections.append(Section(heading, rows, frailty_footnotes(fit, schema, facts)))
    if "clusters" in tables:
        sections.append(_clusters(fit, tables["clusters"], facts, subgroups))
    if title is None:
        title = "Shared-frailty model" if "frailty" in tables else "Proportional-hazards model"
        title += " with risk clusters" * ("clusters" in tables)
    if not fit.converged:
        title += " (NOT CONVERGED: see the notes)"
    report = Report(
        title,
        schema.formula or schema.outcome,
        _header(fit, schema, facts),
        sections,
        _notes(fit, schema, facts, time_varying),
    )
    model = pd.Series(facts, dtype=object, name="value").to_frame()
    return Summary(report, {"model": model, **tables})


def _counted(facts: Mapping[str, Any]) -> str:
    """With entry times and no id, nothing says that a row is a patient."""
    return "rows" if facts["has_entry_times"] and "n_patients" not in facts else "patients"


def groups_text(fit: Fit, schema: Schema) -> str:
    """Count the groups, and any outer ones."""
    text = f"{len(fit.group_sizes):,}" + f" ({schema.group_name})" * bool(schema.group_name)
    return text + f" in {fit.grouping.n_independent_units:,} ({schema.outer_name})" * bool(
        schema.nesting
    )


def _header(fit: Fit, schema: Schema, facts: Mapping[str, Any]) -> list[tuple[str, str, str, str]]:
    options, ties = fit.options, fit.specification.ties
    size = f"{fit.n_patients:,}" + f" ({fit.n_rows:,} rows)" * (fit.n_rows != fit.n_patients)
    left = [
        (_counted(facts).capitalize(), size),
        ("Events", f"{facts['n_events']:,} ({schema.event_definition})"),
        ("Groups", groups_text(fit, schema)),
        ("Rows dropped", f"{facts['n_dropped']:,}"),
        ("Log-likelihood", fixed(facts["llf"], 2)),
        ("AIC, BIC", f"{fixed(facts['aic'], 1)}, {fixed(facts['bic'], 1)}"),
    ]
    if fit.weighting is not None:
        left[-2:] = [
            ("Weighted log-lik.", fixed(facts["llf"], 2)),
            ("Effective size", f"{fit.weighting.effective_patients:,.0f}"),
        ]
    solver, converged = "none", "yes" if fit.converged else "NO"
    if fit.clusters is not None:
        solver = f"{options.solver}, {fit.clusters.n_neighbors} neighbours"
        converged += f", {len(fit.history)} iteration{'s' * (len(fit.history) != 1)}"
    right = [
        ("Baseline", facts["baseline"] + f", {str(ties).capitalize()}'s ties" * bool(ties)),
        ("Frailty", facts["frailty"]),
        ("Covariance", options.cov_type),
        ("Penalty", f"{options.penalty:g}"),
        ("Solver", solver),
        ("Converged", converged),
    ]
    return [(*a, *b) for a, b in zip(left, right, strict=True)]


def estimate_rows(table: pd.DataFrame) -> list[list[str]]:
    """Word each estimate with its standard error and interval."""
    return [
        [
            _MEASURES.get(row.Index, row.Index),
            significant(row.estimate),
            significant(row.se, 3),
            span(significant(row.lower), significant(row.upper)),
        ]
        for row in table.itertuples()
    ]


def baseline_table(fit: Fit, table: pd.DataFrame, interval: str) -> Section:
    """Word the baseline's parameters, with its knots."""
    baselines = [baseline for baseline in fit.specification.baselines if baseline.positive]
    knots = [", ".join(f"{knot:.5g}" for knot in baseline.knots) for baseline in baselines]
    footnotes = []
    if any(knots):
        listed = " | ".join(text or "none" for text in knots)
        footnotes.append(f"Knots{' by stratum' * (len(knots) > 1)}: {listed}.")
    if changing := fit.specification.time_varying:
        text = "The baseline is that of a patient with the events' mean of each tvc() variable."
        if any(isinstance(when, tuple) for when in changing.baseline_terms):
            text += " A period's estimate is the log of a factor on it."
        if "log" in changing.baseline_terms:
            text += f" log_time is the power of a factor t/{changing.risk_time:.5g} on it."
        footnotes.append(text)
    return Section(["Baseline", "estimate", "SE", interval], estimate_rows(table), footnotes)


def _clusters(
    fit: Fit, table: pd.DataFrame, facts: Mapping[str, Any], subgroups: Subgroups | None
) -> Section:
    rows = [
        [
            str(row.Index),
            f"{row.n:,}",
            f"{row.events:,} ({row.event_share:.1%})",
            f"{fixed(row.risk_min, 2)} to {fixed(row.risk_max, 2)}",
            fixed(row.silhouette, 3),
        ]
        for row in table.itertuples()
    ]
    footnotes = [] if subgroups is None else [verdict(fit, subgroups)]
    if not fit.require_clusters().are_ranges:
        footnotes.append("The clusters overlap: each is shown by its lowest and highest score.")
    if len(table) > 1:
        footnotes.append(
            f"Mean silhouette {facts['silhouette']:.3f}; one bell curve cut into {len(table)} "
            f"bands gives {facts['silhouette_reference']:.3f}."
        )
    footnotes += about_count(fit)
    if not fit.options.with_frailty:
        footnotes.append('These scores leave out the frailty (cluster_on="patient").')
    if fit.clusters is not None and (fit.clusters.events > fit.clusters.with_event).any():
        footnotes.append("Events recur; the percentage is of patients with at least one.")
    return Section(
        ["Cluster", _counted(facts), "events", "risk score", "silhouette"], rows, footnotes
    )


def _notes(fit: Fit, schema: Schema, facts: Mapping[str, Any], time_varying: str) -> list[str]:
    notes = [note.text for note in sorted(fit.notes, key=lambda n: not n.is_failure)]
    notes += about_penalised_theta(fit) + boundary_notes(fit, schema)
    notes += schema.notes
    if fit.weighting is not None:
        units = robust_units(fit, schema)
        notes.append(
            f"The estimates are weighted. Their standard errors are robust over the {units}, and "
            "take the weights as known. Counts are not weighted"
            + ", nor is the forming of the clusters" * (fit.clusters is not None)
            + "."
        )
    elif fit.specification.is_cox:
        notes.append(
            "The log-likelihood is on the scale of the partial likelihood. Compare it, and AIC and "
            "BIC, only with Cox fits of the same strata and ties."
        )
    if fit.options.cov_type == "robust" and fit.weighting is None:
        name = f" ({schema.outer_name})" * bool(schema.nesting and not fit.n_shared)
        notes.append(f"Standard errors are robust over the {robust_units(fit, schema)}{name}.")
    if schema.stratum_labels:
        text = f"Each of the {len(schema.stratum_labels):,} strata has its own baseline."
        if fit.clusters is not None:
            text += " Risk scores and clusters leave the baselines out: they rank risk relative "
            text += "to the patient's own stratum."
        notes.append(text)
    if fit.specification.left_truncation:
        notes.append("The likelihood is conditional on every patient's survival to entry.")
    if changing := fit.specification.time_varying:
        notes.append(
            f"Effects change with time, so the risk score is taken at time "
            f"{changing.risk_time:.5g}, the median of the event times."
        )
    if fit.clusters is not None and fit.n_rows != fit.n_patients:
        text = "Each patient's risk score and cluster come from their first row."
        if time_varying:
            text += " So the clusters are of the risk at entry, and ignore later values "
            text += f"of {time_varying}."
        notes.append(text)
    elif fit.clusters is not None and _counted(facts) == "rows":
        notes.append("Clusters are of rows; if a patient has several rows, give id=.")
    return notes
