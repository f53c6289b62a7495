"""The summary's sentences on whether the clusters are real, and on how many there are."""

from collections.abc import Iterator

import numpy as np

from hazclust.estimation.clusters import AUTO_CLUSTERS
from hazclust.estimation.fit import Fit
from hazclust.graph.subgroups import Subgroups
from hazclust.report.numbers import fixed, significant

_FEW_SCORES = 32  # as five yes/no covariates give; gaps between so few say little


def verdict_on_scores(subgroups: Subgroups) -> str:
    """Say whether there are subgroups, in a sentence without its full stop."""
    if subgroups.count == 1:
        return "The scores show no separate subgroups"
    text = f"The scores fall into {subgroups.count} separate subgroups"
    if subgroups.n_distinct <= _FEW_SCORES:
        text += f" (if only because they take just {subgroups.n_distinct} values)"
    return text


def verdict(fit: Fit, subgroups: Subgroups) -> str:
    """Say what the clusters are, and which call would find any subgroups that they miss."""
    boundaries, options = fit.require_clusters().boundaries, fit.options
    text, count, n_clusters = verdict_on_scores(subgroups), subgroups.count, len(boundaries) + 1
    if count == 1:
        return text + ": the clusters are bands of one continuum" * (n_clusters > 1) + "."
    patient = ', cluster_on="patient"' * (not options.with_frailty)
    call = f'fit(n_clusters={count}, solver="mixture"{patient})'
    if subgroups.are_parted_by(boundaries):
        if n_clusters == count:
            return f"{text}, and the clusters are those subgroups."
        return f"{text}, which the clusters cut further; {call} would keep them whole."
    if options.solver == "mixture" and n_clusters == count:
        return f"{text}, but a boundary lies off its valley; see plot_risk_scores()."
    return f"{text}, which these clusters miss; {call} would find them."


def about_penalised_theta(fit: Fit) -> list[str]:
    """Say that θ's profile interval is of the unpenalised fit, where the penalty has moved θ."""
    specification = fit.specification
    unpenalised = np.exp(fit.unpenalised_working[list(specification.theta_positions)])
    return [
        f"The interval of {name} is of the unpenalised fit, where {name} is {significant(plain)}; "
        f"penalty={fit.options.penalty:g} moved the estimate to {significant(theta)}."
        for name, theta, plain in zip(
            specification.theta_names, fit.thetas, unpenalised, strict=True
        )
        if not np.isclose(theta, plain, rtol=0.05, atol=1e-3)
        and (fit.options.cov_type != "robust" or (theta == 0 and fit.weighting is None))
    ]


def about_count(fit: Fit) -> Iterator[str]:
    """Say how "auto" chose the number of clusters."""
    tried = fit.require_clusters().silhouette_by_count
    starts_higher = fit.options.n_clusters == "auto" and min(tried) > AUTO_CLUSTERS[0]
    if len(tried) > 1 or starts_higher:
        listed = ", ".join(f"{count}: {fixed(value, 3)}" for count, value in tried.items())
        why = f"; fewer than {min(tried)} would merge subgroups" * starts_higher
        yield f"Number of clusters chosen by silhouette ({listed}){why}."
