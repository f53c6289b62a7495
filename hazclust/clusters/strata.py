"""Whether the strata differ in risk by enough to mislead a reader of the clusters."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from hazclust._messages import counted, show
from hazclust._typing import IntArray
from hazclust.estimation.fit import Fit
from hazclust.estimation.notes import Note
from hazclust.exceptions import ClusterWarning
from hazclust.likelihood.risk import risk_scores
from hazclust.nonparametric.risk_sets import RiskSets
from hazclust.problem import Problem

_ALPHA = 0.01  # of the test that no stratum differs from the rest
_LARGE_RATIO = 1.5  # a smaller one also matters if it exceeds the scores' standard deviation
_MAX_AS_COVARIATE = 50  # strata; more are matched sets or the like


def strata_notes(fit: Fit, problem: Problem, labels: IntArray) -> Iterator[Note]:
    """Warn of the stratum whose hazard lies furthest from the others', at equal risk scores."""
    rows = problem.rows
    if rows.stratum is None or not labels.any() or not fit.found_maximum:
        return
    scores = risk_scores(fit.specification, rows, fit.working, fit.groups.log_frailty)
    risks, weights = np.exp(scores - scores.max()), rows.weight_or_one
    sets = RiskSets.of_rows(rows, np.arange(len(risks)))
    observed = np.bincount(rows.stratum, weights * rows.event)
    total = observed.sum()
    with np.errstate(all="ignore"):
        # The events that each stratum would have if all shared one baseline.
        expected = np.bincount(
            rows.stratum, weights * risks * sets.while_at_risk(sets.deaths / sets.total(risks))
        )
        ratios = observed / expected * (total - expected) / (total - observed)
        deviances = special.kl_div(observed, expected)
        deviances = 2 * (deviances + special.kl_div(total - observed, total - expected))
        distances = np.abs(np.log(ratios))
    is_large = distances > min(np.log(_LARGE_RATIO), scores.std())
    differs = is_large & (deviances > special.chdtri(1, _ALPHA / len(observed)))
    if not differs.any():
        return

    # With two strata the distances are equal, and the one at higher risk is named.
    stratum = int(np.argmax(np.where(differs, distances * (1 + 1e-6 * (ratios > 1)), 0)))
    ratio, own = ratios[stratum], labels[rows.patients.stratum == stratum]
    end, cluster = ("lowest", 0) if ratio > 1 else ("highest", labels.max())
    misplaced = np.count_nonzero(own == cluster)
    example = f", yet the {end} cluster has {misplaced:,} of its {counted(len(own), 'patient')}"
    name = problem.schema.strata_name or "the strata"
    advice = f"For clusters of overall risk, make {name} a covariate; for none, use penalty=0."
    if len(observed) > _MAX_AS_COVARIATE:
        advice = "With so many strata, as of matched sets, fit no clusters: use penalty=0."
    yield Note(
        "The risk score leaves out the strata, so the clusters do not rank patients of different "
        f"strata. Stratum {show(problem.schema.stratum_labels[stratum])} has "
        f"{observed[stratum] / expected[stratum]:.2f} times the events that its scores would give "
        f"under one common baseline{example * bool(misplaced)}. {advice}",
        ClusterWarning,
    )
