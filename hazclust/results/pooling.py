"""`pool`: the checks and warnings that come before pooling."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from hazclust._limits import check_limit
from hazclust._messages import counted, listing, shorten
from hazclust.exceptions import ConvergenceWarning, DataWarning, HazClustError, _warn
from hazclust.imputation.checks import (
    check_one_model,
    has_other_groups,
    matching_rows,
    moved_centres,
    other_entries,
    other_outcomes,
    subset_may_differ,
)
from hazclust.results import HazClustResults
from hazclust.results.pooled import PooledResults

MAX_IMPUTATIONS = 5_000
MAX_POOLED_CELLS = 100_000_000  # imputations times the square of the number of parameters

_NO_SPREAD = 1e-5  # of a standard error: the same data, fitted from other starts
_FIGURE = re.compile(r"(?<![\w.\[])-?\d[\d.,]*(e[-+]?\d+)?")  # but not the digits of a name
_NOT_IMPUTED = "Unless you imputed that, the fits are of different rows and must not be pooled."

Finding = tuple[str, type[Warning] | None]  # None for a note


def pool(results: Iterable[HazClustResults]) -> PooledResults:
    r"""Pool the fits of one model to several imputations, by Rubin's rules.

    Parameters
    ----------
    results : iterable of HazClustResults
        One for each completed data set, best from `HazClustModel.with_data`. Fits that differ in
        their model, penalty, coding, knots or rows are refused. The rows may differ where the fits
        share a ``subset`` that depends on an imputed column; the counts are then means.

    Returns
    -------
    PooledResults
        It also goes into `regression_table`, and pickles with its results.

    Notes
    -----
    Over m imputations, the estimate is the mean, and its variance is :math:`W + (1 + 1/m) B`,
    where W is the mean of the variances and B the variance of the estimates. Intervals and tests
    take Barnard and Rubin's degrees of freedom; those of complete data are the events less the
    parameters, and for θ the groups less one. A baseline's positive parameters are pooled in
    logs, and θ as :math:`\log(\theta + 1/d)`, where d is the mean number of events in a group.

    References
    ----------
    Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.

    Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple imputation.
    Biometrika.

    Reiter, J. P. (2007). Small-sample degrees of freedom for multi-component significance tests
    with multiple imputation for missing data. Biometrika.

    Examples
    --------
    With ``model`` built on the incomplete data, and a list of ``completed`` frames::

        pooled = hazclust.pool(model.with_data(frame).fit() for frame in completed)
    """
    fits = _listed(results)
    imputations = [fit._imputation for fit in fits]
    check_one_model(imputations)
    if moved := moved_centres(imputations):
        raise HazClustError(moved)
    notes = _of_the_fits(fits)
    for text, category in _doubts(fits):
        if category:
            _warn(text, category)
        notes.insert(0, text)
    return PooledResults(fits, notes)


def _listed(results: Any) -> list[HazClustResults]:
    given = results.values() if isinstance(results, Mapping) else results
    fits = list(islice(given, MAX_IMPUTATIONS + 1)) if isinstance(given, Iterable) else [given]
    advice = "About as many as the percentage of incomplete rows are enough."
    check_limit(len(fits), MAX_IMPUTATIONS, "imputations", advice)
    if wrong := {type(fit).__name__ for fit in fits if not isinstance(fit, HazClustResults)}:
        raise HazClustError(
            "pool() takes a list of fitted results, one for each imputation; got "
            f"{listing(sorted(wrong), quote=False)}. Use model.with_data(frame).fit() for each."
        )
    if len(fits) < 2:
        raise HazClustError(
            f"pool() needs at least two results, and got {len(fits)}: one imputation cannot show "
            "how uncertain the missing values are. Fit several completed data sets."
        )
    cells = len(fits) * len(fits[0]._fit.names) ** 2
    check_limit(cells, MAX_POOLED_CELLS, "covariances (imputations times parameters^2)", advice)
    return fits


def _about_rows(fits: Sequence[HazClustResults]) -> Iterable[Finding]:
    """Refuse fits to other rows, and name what differs though it is seldom imputed."""
    cohorts = {at: c for at, fit in enumerate(fits, 1) if (c := fit._problem.cohort) is not None}
    may_differ, has_moved = (
        subset_may_differ([fit._imputation for fit in fits]),
        len({fit.nobs for fit in fits}) > 1,
    )
    outcomes = entries = np.zeros(1, bool)
    is_regrouped, is_paired = False, True
    for at in list(cohorts)[1:]:
        first, other = cohorts[min(cohorts)], cohorts[at]
        rows = matching_rows(first, other, (min(cohorts), at), may_differ)
        outcomes = outcomes | other_outcomes(first, other, rows)
        entries = entries | other_entries(first, other, rows)
        is_regrouped |= has_other_groups(first, other, rows)
        has_moved, is_paired = has_moved or rows.min() < 0, is_paired and rows.max() >= 0
    findings = [
        f"The {what} differs between the imputations in {counted(int(marks.sum()))}."
        for what, marks in (("outcome", outcomes), ("time of entry", entries))
        if marks.any()
    ]
    if has_moved:
        yield _about_subset(fits, is_paired)
    else:
        # The counts are all that is left of a fit whose data were removed.
        events = {fit.n_events for fit in fits}
        is_regrouped |= len({tuple(np.sort(fit._fit.group_sizes)) for fit in fits}) > 1
        if len(events) > 1 and not outcomes.any():
            findings.append(f"The fits have from {min(events):,} to {max(events):,} events.")
    if is_regrouped:
        findings.append("The grouping of the patients differs between the imputations.")
    yield from ((f"{finding} {_NOT_IMPUTED}", DataWarning) for finding in findings)


def _about_subset(fits: Sequence[HazClustResults], is_paired: bool) -> Finding:
    """Give a note, or a warning if it cannot be checked that one rule chose from one cohort."""
    data_options, sizes = fits[0]._schema.data_options, [fit.nobs for fit in fits]
    condition = data_options.subset if data_options else None
    if condition is None and not is_paired:
        raise HazClustError(
            "The fits differ in rows: their subsets have no label of the index in common. To "
            "choose rows by an imputed column, give every fit the same condition as subset=."
        )
    text = (
        f"The subset{f' {shorten(condition)}' if condition else ''} chooses other rows in each "
        f"imputation, from {min(sizes):,} to {max(sizes):,}, as it does when it depends on an "
        "imputed column. The counts are rounded means, and the intervals are approximate."
    )
    if condition is None:
        advice = 'Check that one rule made every mask, or give it as text, as in subset="age > 70".'
    elif not is_paired:
        advice = "Give every frame the same index, so that pool can check that they are one cohort."
    else:
        return text, None
    return f"{text} {advice}", DataWarning


def _of_the_fits(fits: Sequence[HazClustResults]) -> list[str]:
    """Return the fits' own warnings and notes, once for all that differ only in their figures."""
    kinds: dict[str, dict[int, str]] = {}
    for at, fit in enumerate(fits, 1):
        for text in [*(n.text for n in fit._fit.notes if n.category), *fit._schema.notes]:
            kind = _FIGURE.sub("", text)
            # Two notes of one fit are about two things, however alike they read.
            kinds.setdefault(text if at in kinds.get(kind, ()) else kind, {})[at] = text
    notes = []
    for texts in kinds.values():
        (at, text), *others = texts.items()
        if list(texts.values()) == [text] * len(fits):
            notes.append(text)
        else:
            like = f", like {len(others)} more of the {len(fits)}," * bool(others)
            notes.append(f"Fit {at}{like} says: {text}")
    return notes


def _doubts(fits: Sequence[HazClustResults]) -> Iterable[Finding]:
    yield from _about_rows(fits)
    values, errors = np.array([fit.params for fit in fits]), fits[0].bse.fillna(0).to_numpy()
    if values.size and (np.ptp(values, axis=0) <= _NO_SPREAD * errors).all():
        yield (
            f"All {len(fits)} fits have the same estimates, so the intervals allow for no missing "
            "value. Check that the model uses an imputed column, and that each frame is a copy: "
            "MICEData changes one frame in place.",
            DataWarning,
        )
    elif repeats := len(fits) - len({id(fit._fit) for fit in fits}):
        yield (
            f"The list repeats {counted(repeats, 'fit')}, so the intervals allow too little for "
            "the missing values. Give each imputation's fit once.",
            DataWarning,
        )
    if failed := [place for place, fit in enumerate(fits, 1) if not fit.converged]:
        yield (
            f"Of the {len(fits)} fits, {len(failed)} did not converge (number {listing(failed)}), "
            "so the pooled figures may be wrong. See their summaries, and mend the cause.",
            ConvergenceWarning,
        )
