"""`pool`: the checks and warnings that come before pooling."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hazclust._messages import counted, listing
from hazclust.exceptions import ConvergenceWarning, DataWarning, HazClustError, _warn
from hazclust.results import HazClustResults
from hazclust.results._imputations import (
    check_one_model,
    matching_rows,
    moved_centres,
    other_outcomes,
)
from hazclust.results.pooled import PooledResults

_NO_SPREAD = 1e-5  # of a standard error: the same data, fitted from other starts


def pool(results: Iterable[HazClustResults]) -> PooledResults:
    r"""Pool the fits of one model to several imputations, by Rubin's rules.

    Parameters
    ----------
    results : iterable of HazClustResults
        One for each completed data set, best from `HazClustModel.with_data`. Fits that differ in
        their model, coding, knots or rows are refused.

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
    check_one_model(fits)
    if moved := moved_centres(fits):
        raise HazClustError(moved)
    notes = [*_about_outcomes(fits), *_of_the_fits(fits)]
    for text, category in _doubts(fits):
        _warn(text, category)
        notes.insert(0, text)
    return PooledResults(fits, notes)


def _listed(results: Any) -> list[HazClustResults]:
    given = results.values() if isinstance(results, Mapping) else results
    fits = list(given) if isinstance(given, Iterable) else [given]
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
    return fits


def _about_outcomes(fits: Sequence[HazClustResults]) -> list[str]:
    """Refuse fits to other rows, as far as they still have them, and note imputed outcomes."""
    cohorts = {at: c for at, fit in enumerate(fits, 1) if (c := fit._problem.cohort) is not None}
    if 1 not in cohorts:
        return []
    first = cohorts.pop(1)
    differs = [other_outcomes(first, c, matching_rows(first, c, at)) for at, c in cohorts.items()]
    count = int(np.any(differs, axis=0).sum())
    return [f"The outcome differs between the imputations in {counted(count)}."] * bool(count)


def _of_the_fits(fits: Sequence[HazClustResults]) -> list[str]:
    """Return the fits' own warnings and notes; of those that only some have, the first's."""
    each = [[*(n.text for n in fit._fit.notices if n.category), *fit._schema.notes] for fit in fits]
    counts = Counter(text for texts in each for text in set(texts))
    notes = [text for text in each[0] if counts[text] == len(fits)]
    own = {at: [t for t in texts if t not in notes] for at, texts in enumerate(each, 1)}
    if places := [at for at, texts in own.items() if texts]:
        notes.append(
            f"See also the summary of fit {listing(places)}. Fit {places[0]} says: "
            + " ".join(own[places[0]])
        )
    return notes


def _doubts(fits: Sequence[HazClustResults]) -> Iterable[tuple[str, type[Warning]]]:
    values, errors = np.array([fit.params for fit in fits]), fits[0].bse.fillna(0).to_numpy()
    if values.size and (np.ptp(values, axis=0) <= _NO_SPREAD * errors).all():
        yield (
            f"All {len(fits)} fits have the same estimates, so the intervals allow for no missing "
            "value. Check that the model uses an imputed column, and that each frame is a copy: "
            "MICEData changes one frame in place.",
            DataWarning,
        )
    if failed := [place for place, fit in enumerate(fits, 1) if not fit.converged]:
        yield (
            f"Of the {len(fits)} fits, {len(failed)} did not converge (number {listing(failed)}), "
            "so the pooled figures may be wrong. See their summaries, and mend the cause.",
            ConvergenceWarning,
        )
