"""The summary's sentences on whether the clusters are real, and on how many there are."""

from hazclust.estimation.clusters import AUTO_CLUSTERS
from hazclust.estimation.fit import Fit
from hazclust.graph.cuts.subgroups import Subgroups
from hazclust.report.numbers import fixed

_FEW_SCORES = 32  # as five yes/no covariates give; gaps between so few say little


def cluster_footnotes(fit: Fit, subgroups: Subgroups | None, reference: float) -> list[str]:
    """Return the footnotes to the table of clusters. `reference` is a bell curve's silhouette."""
    clusters = fit.cluster_summary
    footnotes = [] if subgroups is None else [verdict(fit, subgroups)]
    if not clusters.are_ranges:
        footnotes.append("The clusters overlap: each is shown by its lowest and highest score.")
    if len(clusters.sizes) > 1:
        footnotes.append(
            f"Mean silhouette {clusters.silhouette:.3f}; one bell curve cut into "
            f"{len(clusters.sizes)} bands gives {reference:.3f}."
        )
    tried = clusters.silhouette_by_count
    starts_higher = fit.options.n_clusters == "auto" and min(tried) > AUTO_CLUSTERS[0]
    if len(tried) > 1 or starts_higher:
        listed = ", ".join(f"{count}: {fixed(value, 3)}" for count, value in tried.items())
        why = f"; fewer than {min(tried)} would merge subgroups" * starts_higher
        footnotes.append(f"Number of clusters chosen by silhouette ({listed}){why}.")
    if not fit.options.with_frailty:
        footnotes.append('These scores leave out the frailty (cluster_on="patient").')
    if (clusters.events > clusters.with_event).any():
        footnotes.append("Events recur; the percentage is of patients with at least one.")
    return footnotes


def verdict_on_scores(subgroups: Subgroups) -> str:
    """Say whether there are subgroups, and what makes them, without the last full stop."""
    cause, name, n_values = subgroups.cause, subgroups.cause_name, subgroups.n_distinct
    if cause == "infinite":
        return (
            f"There is no verdict on subgroups, since the coefficient of {name} is infinite and "
            "makes a gap of its own in the scores. Merge levels or drop the term"
        )
    if n_values == 1:
        return "Every patient has the same score, so there are no subgroups"
    if subgroups.count == 1:
        if n_values > _FEW_SCORES:
            return "The scores show no separate subgroups"
        values = "two" if n_values == 2 else n_values
        return f"The score takes {values} values only, and shows no separate subgroups"
    which = "some of which" if cause and cause.endswith("in part") else "which"
    if cause in ("groups", "groups in part"):
        groups = "the groups" + f" ({name})" * bool(name)
        return (
            f"The scores have {subgroups.count} peaks, {which} come from the frailties of "
            f"{groups}. Such peaks are sets of hospitals or other groups, not kinds of patient; "
            'fit(cluster_on="patient") leaves the frailty out'
        )
    text = f"The scores fall into {subgroups.count} separate subgroups"
    if n_values <= _FEW_SCORES:
        text += f" (if only because they take just {n_values} values)"
    return text + f", {which} merely reflect the values of {name}" * (cause is not None)


def verdict(fit: Fit, subgroups: Subgroups) -> str:
    """Say what the clusters are, and which call would suit these scores better."""
    clusters, options = fit.cluster_summary, fit.options
    text, count, n_clusters = verdict_on_scores(subgroups), subgroups.count, len(clusters.sizes)
    if subgroups.cause == "infinite" or n_clusters == count == 1:
        return f"{text}."
    are_separated = clusters.are_ranges and subgroups.are_separated_by(clusters.boundaries)
    patient = ', cluster_on="patient"' * (not options.with_frailty)
    call = f'fit(n_clusters={count}, solver="mixture"{patient})'
    if count == 1:
        if subgroups.n_distinct <= _FEW_SCORES:
            each = "one" if subgroups.n_distinct == n_clusters else "a set"
            text += f": each cluster is {each} of those values"
        elif clusters.are_ranges:
            text += ": the clusters are bands of one continuum"
    elif subgroups.cause in ("groups", "groups in part", "variable"):
        pass  # such peaks are already known, or are not subgroups of patients: suggest no call
    elif are_separated and n_clusters == count:
        text += ", and the clusters are those subgroups"
    elif are_separated:
        text += f", which the clusters cut further; {call} would keep them whole"
    elif options.solver == "mixture" and n_clusters == count:
        text += ", but a boundary lies off its valley; see plot_risk_scores()"
    else:
        text += f", which these clusters miss; {call} would find them"

    has_free_cuts = 1 < n_clusters < subgroups.n_distinct and not (
        are_separated and n_clusters == count
    )
    if options.solver == "spectral" and has_free_cuts:
        text += (
            ". Where there is no valley, the spectral solver's cuts are arbitrary: a slight change "
            'of the model can move many patients. Those of the default, solver="partition", are '
            "steadier"
        )
    elif options.solver == "mixture" and has_free_cuts and count == 1:
        largest = clusters.sizes.max() / clusters.sizes.sum()
        text += f". One cluster holds {largest:.0%} of the patients" * bool(largest > 0.75)
        text += '. The mixture is for subgroups; for bands, use the default solver="partition"'
    return f"{text}."
