"""The notes at the end of a summary."""

from hazclust.design.schema import Schema
from hazclust.estimation.fit import Fit
from hazclust.report.facts import Facts
from hazclust.report.frailty import boundary_notes


def notes_on_fit(fit: Fit, schema: Schema, facts: Facts, time_varying: str) -> list[str]:
    """Put any failure first. `time_varying` lists the covariates that change within patients."""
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


def note_on_pooling(facts: Facts, df_complete: int) -> str:
    """Say how the imputations were pooled."""
    text = (
        "Pooled by Rubin's rules, with Barnard and Rubin's degrees of freedom from the "
        f"{df_complete:,} of complete data. FMI is the fraction of missing information."
    )
    if facts.is_weighted:
        text += " The estimates are weighted, with the weights taken as known; counts are not."
    return text
